"""Data that are read a chunk at a time, once for each pass."""

import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from sojourn._core import progress
from sojourn._core.errors import SojournError
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.dataset import Dataset, Size, heading
from sojourn._data.excerpts import excerpt
from sojourn._data.grid import Grid
from sojourn._data.inputs import checked
from sojourn._data.layout import Layout
from sojourn._data.readers import Reader
from sojourn._data.spacing import Spacing, filled
from sojourn._data.spool import spool
from sojourn._inference.e_step import EStep, Expectation
from sojourn._inference.forward_backward import Job, LocalPieces, by_sequence, forward_backward
from sojourn._inference.forward_only import ForwardSums
from sojourn._inference.last_state import ByLastState
from sojourn._inference.position import Position
from sojourn._inference.process import Process

# Sums that are carried forward cost a pass for each cell. Past this many cells, a temporary file is quicker.
_MOST_CELLS_CARRIED = 3
_AFRESH = "Give a source that starts afresh, with the same data, each time that it is read."


def _in_turn(chunks: Iterable[Sequences]) -> Iterator[Sequences]:
    """Each with its place in the whole data."""
    position = Position()
    for chunk in chunks:
        rows = (position if chunk.offset else Position(origin=position.origin)).place(chunk)
        yield rows
        position = Position.after(rows, None, 0)


def _checksum(array: Array, before: int) -> int:
    if array.dtype.kind in "OTU":
        return zlib.crc32("".join(f"{entry!r}," for entry in array.ravel().tolist()).encode(), before)
    return zlib.crc32(np.ascontiguousarray(array).view(np.uint8).data, before)


def _left_behind() -> Iterator[Sequences]:
    raise SojournError(
        "This fit was pickled without its data, which were read in chunks or from a memory map. Call "
        "fit.model.fit(y) for a fit that has them."
    )


class Chunked(Dataset):
    """`load` gives all the rows at once, where that is possible."""

    def __init__(self, read: Reader, layout: Layout, load: Callable[[], Sequences] | None = None) -> None:
        self._read, self._layout, self.about, self._load = read, layout, {}, load
        self._grid: Grid | None = None
        self._count: int | None = None
        self._checksums: dict[str, int] | None = None  # of the first pass; None if changes are not looked for
        self._size: Size | None = None
        self._excerpt: Sequences | None = None

    def __getstate__(self) -> dict[str, Any]:
        # The source may be a file of any size, or a function that cannot be pickled.
        return self.__dict__ | {"_read": _left_behind, "_load": self._load and _left_behind}

    def kept(self) -> Dataset:
        self._checksums = self._checksums or {}
        return self

    def _on_grid(self) -> Iterator[Sequences]:
        time_before = None
        for rows in _in_turn(self._read()):
            if rows.off_grid and self._grid is None and not rows.origin:
                break
            yield filled(checked(rows), self._grid, time_before) if self._grid else checked(rows)
            time_before = None if rows.timestamps is None else rows.timestamps[-1:].copy()
        else:
            return
        # The grid of a frame's time depends on all of it, which takes a pass of its own.
        spacing = Spacing(self._layout)
        for rows in _in_turn(self._read()):
            spacing.add(rows)
        self._grid = spacing.grid()
        yield from self._on_grid()

    def chunks(self) -> Iterator[Sequences]:
        """One pass over the rows, not encoded. Those that carry on a sequence have an offset."""
        count, checksums = 0, dict[str, int]()
        for rows in _in_turn(self._on_grid()):
            self.about.update(self._layout.noted(heading(rows)))
            if self._checksums is not None:
                for name, array in rows.arrays("values", "labels", "covariates").items():
                    checksums[name] = _checksum(array, checksums.get(name, 0))
            yield rows
            count += len(rows)
            progress.report(f"{count:,} rows read")
        if self._count not in (None, count):
            raise SojournError(f"The chunks held {self._count:,} rows when first read, and {count:,} now. {_AFRESH}")
        if not count:
            raise SojournError("The data have no rows. Give at least one.")
        if changed := [name for name, first in (self._checksums or {}).items() if checksums.get(name) != first]:
            raise SojournError(f"The data's {changed[0]} have changed since the fit first read them. {_AFRESH}")
        self._count, self._checksums = count, checksums or None

    def encoded(self, model: Process) -> Iterator[Sequences]:
        """One pass over the encoded rows, which remember those before them."""
        size, before = Size(), Position()
        for rows in self.chunks():
            rows = model._encoded(replace(rows, past=before.past, latest=before.latest) if rows.offset else rows)
            before = Position.after(rows, None, model._lookback)
            size = size if self._size else size.plus(rows)
            yield rows
        self._size = self._size or size

    def size(self, model: Process) -> Size:
        for _ in () if self._size else self.encoded(model):
            pass
        return self._size or Size()

    def expect(self, model: Process, e_step: EStep) -> Expectation:
        if model._chain.n_cells > _MOST_CELLS_CARRIED and (found := self._expect(model, e_step, carry=False)):
            return found
        found = self._expect(model, e_step, carry=True)
        assert found
        return found

    def _expect(self, model: Process, e_step: EStep, *, carry: bool) -> Expectation | None:
        """If the chain does not forget and may not `carry`, the rest go to a temporary file: None if it is full."""
        running, chunks = ForwardSums(model, e_step, pieces=4, carry=carry), self.encoded(model)
        for rows in chunks:
            running = running.plus(rows.copy())
            if running.stalled:
                try:
                    with spool(model, chain(running.parts, chunks)) as pieces:
                        return running.total_with(pieces)
                except OSError:
                    return None
        return running.total()

    def by_last_state(self, model: Process, e_step: EStep) -> ByLastState:
        running = ForwardSums(model, e_step, pieces=4)
        for rows in self.encoded(model):
            running = running.plus(rows.copy())
        return running.by_last_state()

    def log_likelihoods(self, model: Process) -> Array:
        scores: list[Array] = []
        message, continues = None, []
        for rows in self.encoded(model):
            pieces = LocalPieces(model, rows)
            visits = forward_backward(model, pieces, Job(), strict=False, start=message if rows.offset else None)
            message, part = (
                visits[-1].last,
                by_sequence([v.log_likelihoods for v in visits], [False, *pieces.continues[1:]]),
            )
            if rows.offset and len(part) == 1:
                scores[-1][-1] += part[0]
            else:
                scores.append(part)
                continues.append(rows.offset > 0)
        return by_sequence(scores, continues)

    def whole(self, purpose: str) -> Sequences:
        if self._load is None:
            return super().whole(purpose)
        for _ in self.chunks() if self._checksums else ():
            pass
        return self._load()

    def excerpt(self, size: int, *, symbols: bool = False) -> Sequences:
        # Reading may be slow, so one excerpt serves all later calls.
        if self._excerpt is None or symbols:
            self._excerpt = excerpt(self.chunks(), max(size, 2**16), symbols)
        return self._excerpt if len(self._excerpt) <= size else excerpt([self._excerpt], size, symbols)
