"""Data that are read a chunk at a time, once for each pass."""

import array
import mmap
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence, ValuesView
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._core import progress
from sojourn._core.errors import SojournError
from sojourn._core.messages import argument
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.dataset import Dataset, Size
from sojourn._data.excerpts import excerpt
from sojourn._data.inputs import Inputs, alongside, bounds_of, gather, library_of
from sojourn._data.tables.table import DataTable
from sojourn._inference.e_step import EStep, Expectation
from sojourn._inference.forward_backward import Job, LocalPieces, by_sequence, forward_backward
from sojourn._inference.forward_only import ForwardSums
from sojourn._inference.position import Position
from sojourn._inference.process import Process

_CHUNK_VALUES = 2**19

_HELD = (list, tuple, str, bytes, range, dict, ValuesView, set, deque, array.array, DataTable)

# Rows, and whether they carry on the sequence before them.
Reader = Callable[[], Iterator[tuple[Sequences, bool]]]
Layout = tuple[int | None, Sequence[str] | None]


def is_chunks(y: Any) -> bool:
    if isinstance(y, _HELD) or hasattr(y, "__array__") or library_of(y) == "polars":
        return False
    return isinstance(y, Iterable) or callable(y)


def chunk_reader(given: Inputs, layout: Layout, look_at: Callable[[DataTable], None] = lambda table: None) -> Reader:
    chunks = given.y
    if isinstance(chunks, Iterator):
        raise SojournError(
            "y can be read only once, and fitting reads it again for each pass. Pass the function that makes "
            "the chunks, not its result; or list(y) for values; or use sojourn.stream for one pass."
        )
    if any(extra is not None for extra in given[1:]):
        raise SojournError(
            "Chunks are one sequence, and take no lengths=, "
            + argument("covariates")
            + " or "
            + argument("labels")
            + ". Use sojourn.scan."
        )

    def read() -> Iterator[tuple[Sequences, bool]]:
        features, columns = layout
        made = chunks if isinstance(chunks, Iterable) else chunks()
        if not isinstance(made, Iterable):
            raise SojournError(f"y is a function, so it must return or yield chunks of rows, not {made!r:.80}.")
        for chunk in made:
            if np.isscalar(chunk) and not isinstance(chunk, str):
                raise SojournError(f"y gives single values, such as {chunk!s}. Make it give arrays of many rows.")
            if isinstance(chunk, DataTable):
                look_at(chunk)
            rows = gather(Inputs(chunk), features, columns)
            if len(rows):
                features, columns = rows.values.shape[1], rows.columns
                yield rows, chunk.continues if isinstance(chunk, DataTable) else True

    return read


def is_big_map(y: Any) -> bool:
    return isinstance(y, np.memmap) and y.size > _CHUNK_VALUES and y.ndim <= 2


def map_reader(given: Inputs, layout: Layout) -> Reader:
    y = given.y
    bounds, height = bounds_of(given.lengths, len(y)), max(_CHUNK_VALUES // y[0].size, 1)
    extras = []
    for name, extra in (("covariates", given.covariates), ("labels", given.labels)):
        table = None if extra is None else alongside(name, extra, np.diff(bounds))
        # A map is kept as one, so that its pages can be let go.
        extras.append(extra if isinstance(extra, np.memmap) else table)

    def read() -> Iterator[tuple[Sequences, bool]]:
        for start in range(0, len(y), height):
            stop = min(start + height, len(y))
            inner = bounds[bounds.searchsorted(start, "right") : bounds.searchsorted(stop)]
            values, covariates, labels = (_copy_out(part, start, stop) for part in (y, *extras))
            rows = gather(Inputs(values, np.diff([start, *inner, stop]), covariates, labels), *layout)
            yield rows, bool(bounds[bounds.searchsorted(start)] != start)

    return read


def _copy_out(whole: Any, start: int, stop: int) -> Array | None:
    if whole is None:
        return None
    part = np.array(whole[start:stop])
    # Pages that were read count as this process's memory until it lets go of them. A private map cannot.
    mapping = getattr(whole, "_mmap", None)
    if mapping is not None and whole.mode != "c" and hasattr(mmap, "MADV_DONTNEED"):
        mapping.madvise(mmap.MADV_DONTNEED)
    return part


class Chunked(Dataset):
    def __init__(self, read: Reader, about: dict[str, Any], load: Callable[[], Sequences] | None = None) -> None:
        self._read, self.about, self._load = read, about, load
        self._count: int | None = None
        self._size: Size | None = None
        self._excerpt: Sequences | None = None

    def _placed(self) -> Iterator[Sequences]:
        position = Position()
        for rows, continues in self._read():
            if rows.columns:
                self.about["columns"] = list(rows.columns)
            rows = (position if continues else Position(origin=position.origin)).place(rows)
            yield rows
            position = Position.after(rows, None, 0)
            progress.report(f"{position.origin:,} rows read")
        if self._count not in (None, position.origin):
            raise SojournError(
                f"The chunks held {self._count:,} rows when first read, and {position.origin:,} now. "
                "Give a source that starts afresh, with the same data, each time that it is read."
            )
        if not position.origin:
            raise SojournError("The data have no rows. Give at least one.")
        self._count = position.origin

    def _encoded(self, model: Process) -> Iterator[Sequences]:
        size, past = Size(), None
        for rows in self._placed():
            rows = model._encoded(replace(rows, past=past if rows.offset else None))
            past = Position.after(rows, None, model._lookback).past
            size = size if self._size else size.plus(rows)
            yield rows
        self._size = self._size or size

    def size(self, model: Process) -> Size:
        for _ in () if self._size else self._encoded(model):
            pass
        return self._size or Size()

    def expect(self, model: Process, e_step: EStep) -> Expectation:
        running = ForwardSums(model, e_step, pieces=4)
        for rows in self._encoded(model):
            running = running.plus(rows.copy())
        return running.total()

    def log_likelihoods(self, model: Process) -> Array:
        scores: list[Array] = []
        message, continues = None, []
        for rows in self._encoded(model):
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
        return self._load() if self._load else super().whole(purpose)

    def excerpt(self, size: int, *, symbols: bool = False) -> Sequences:
        # Reading may be slow, so one excerpt serves all later calls.
        if self._excerpt is None or symbols:
            self._excerpt = excerpt(self._placed(), max(size, 2**16), symbols)
        return self._excerpt if len(self._excerpt) <= size else excerpt([self._excerpt], size, symbols)
