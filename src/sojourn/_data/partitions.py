"""Turn a Dask collection into rows that stay on the workers."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import dask
import dask.array
import dask.bag
import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.messages import argument
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.chunked import Layout
from sojourn._data.inputs import Inputs, alongside, bounds_of, gather
from sojourn._data.partitioned import Partitioned
from sojourn._inference.threads import serially

_TOGETHER = "Sort the rows by sequence and then by time."


def _alone(function: Callable[..., Any], *parts: Any) -> Any:
    with serially():
        return function(*parts)


def task(function: Callable[..., Any], *parts: Any, **settings: Any) -> Any:
    """A lazy call. Only `parts` are looked into by Dask, which would take models and messages apart."""
    name = f"sojourn{function.__name__}"
    return dask.delayed(partial(_alone, partial(function, **settings)), name=name, pure=False)(*parts)


class _Part(NamedTuple):
    rows: Sequences
    # The names of its first and last sequences. None is the name of no other.
    first: Any
    last: Any


class Outline(NamedTuple):
    lengths: Array
    first: Any
    last: Any
    columns: tuple[str, ...] | None


def _from_frame(frame: Any, *, columns: list[str], table: tuple[Any, ...], layout: Layout) -> _Part:
    sequence, covariates, labels = table
    lengths, first, last = None, 0, 0
    if sequence is not None and len(frame):
        codes, names = frame[sequence].factorize()
        if (codes < 0).any():
            raise SojournError(f"Column {sequence!r} has an empty cell. Name the sequence of every row.")
        if (back := np.diff(codes) < 0).any():
            raise SojournError(f"Sequence {names[codes[back.argmax() + 1]]!r} comes back after another. {_TOGETHER}")
        lengths, first, last = np.bincount(codes), names[0], names[-1]
    extras = (frame[names] if names else None for names in (covariates, labels))
    rows = gather(Inputs(frame[columns], lengths, *extras), *layout)
    rows.index = None
    return _Part(rows, first, last)


def _from_block(values: Any, covariates: Any, labels: Any, *, cuts: Any, ends: Any, layout: Layout) -> _Part:
    return _Part(gather(Inputs(values, cuts, covariates, labels), *layout), *ends)


def _from_sequences(sequences: Any, *, layout: Layout) -> _Part:
    parts = [np.asarray(part) if isinstance(part, list) else part for part in sequences]
    return _Part(gather(Inputs(parts), *layout), None, None)


def _blocks(given: Inputs, layout: Layout) -> list[Any]:
    y = given.y.copy().compute_chunk_sizes() if np.isnan(given.y.shape).any() else given.y
    if y.ndim not in (1, 2):
        raise SojournError(f"y must have shape (T,) or (T, features), but has shape {y.shape}.")

    bounds = bounds_of(given.lengths, len(y))

    def blocks(name: str, array: Any) -> Any:
        if array is None:
            return [None] * len(y.chunks[0])
        if hasattr(array, "to_dask_array"):
            array = (array.astype(object) if name == "labels" else array).to_dask_array(lengths=True)
        elif not isinstance(array, dask.array.Array):
            table = alongside(name, array, np.diff(bounds))
            array = dask.array.from_array(table, chunks=(y.chunks[0], table.shape[1:]), name=False)
        elif np.isnan(array.shape).any():
            array = array.copy().compute_chunk_sizes()
        if len(array) != len(y):
            raise SojournError(f"{name} has {len(array):,} rows, but it needs {len(y):,}: one for each step.")
        return array.rechunk((y.chunks[0], *array.shape[1:])).to_delayed().ravel()

    edges, parts = pairwise(np.cumsum([0, *y.chunks[0]])), []
    arrays = zip(blocks("y", y), blocks("covariates", given.covariates), blocks("labels", given.labels), strict=True)
    for (start, stop), block in zip(edges, arrays, strict=True):
        if stop > start:
            first, last = bounds.searchsorted([start, stop - 1], "right")
            cuts = np.diff([start, *bounds[first:last], stop])
            parts.append(task(_from_block, *block, cuts=cuts, ends=(first, last), layout=layout))
    return parts


def _parts(given: Inputs, layout: Layout) -> list[Any]:
    y = given.y
    if isinstance(y, dask.array.Array):
        return _blocks(given, layout)
    if any(extra is not None for extra in given[1:]):
        raise SojournError(
            "lengths=, "
            + argument("covariates")
            + " and "
            + argument("labels")
            + " go with a Dask array. For a frame, name their columns in sojourn.distributed.Partitioned."
        )
    if isinstance(y, list | tuple):
        return [task(_from_sequences, [sequence], layout=layout) for sequence in y]
    if isinstance(y, dask.bag.Bag):
        return [task(_from_sequences, part, layout=layout) for part in y.to_delayed()]
    table = y if isinstance(y, Partitioned) else Partitioned(y)
    columns, roles = table._observed(layout[1]), (table._sequence, table._covariates, table._labels)
    frames = table._frame[list(dict.fromkeys([*columns, *table._roles]))].to_delayed()
    return [task(_from_frame, frame, columns=columns, table=roles, layout=layout) for frame in frames]


def _outline(part: _Part) -> Outline | None:
    return Outline(part.rows.lengths, part.first, part.last, part.rows.columns) if len(part.rows) else None


def _placed(part: _Part, *, offset: int, origin: int) -> Sequences:
    rows = part.rows
    return Sequences(rows.values, rows.bounds, offset, origin, None, rows.labels, rows.covariates, rows.columns)


def partitions(given: Inputs, layout: Layout) -> tuple[list[Any], list[Outline], list[bool]]:
    """Lazy rows that know their place; their outlines; and whether each carries on the sequence before it."""
    parts = dask.persist(*_parts(given, layout))
    lazy, continues, offset, origin = [], [], 0, 0
    outlines: list[Outline] = []
    seen: set[Any] = set()
    for part, outline in zip(parts, dask.compute(*(task(_outline, part) for part in parts)), strict=True):
        if outline is None:
            continue
        continues.append(bool(outlines and outline.first is not None and outline.first == outlines[-1].last))
        begun = {outline.first, outline.last} - {None, outline.first if continues[-1] else None}
        if begun & seen:
            raise SojournError(f"Sequence {(begun & seen).pop()!r} comes back after another. {_TOGETHER}")
        seen |= begun
        offset *= continues[-1]
        lazy.append(task(_placed, part, offset=offset, origin=origin))
        outlines.append(outline)
        offset = int(outline.lengths[-1]) + (offset if len(outline.lengths) == 1 else 0)
        origin += int(outline.lengths.sum())
    if not lazy:
        raise SojournError("The data have no rows. Give at least one.")
    return lazy, outlines, continues
