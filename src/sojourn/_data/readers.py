"""Sources that give their rows a chunk at a time, as often as they are asked."""

import array
import mmap
from collections import deque
from collections.abc import Callable, Iterable, Iterator, ValuesView
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.messages import argument
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.frames import is_a
from sojourn._data.inputs import Inputs, collect
from sojourn._data.layout import Layout
from sojourn._data.tables.table import DataTable
from sojourn._data.weights import as_weights

_CHUNK_VALUES = 2**19

_HELD = (list, tuple, str, bytes, range, dict, ValuesView, set, deque, array.array, DataTable)

# Collected rows. Those that carry on the sequence before them have an offset.
Reader = Callable[[], Iterator[Sequences]]


def is_chunks(y: Any) -> bool:
    if isinstance(y, _HELD) or hasattr(y, "__array__") or is_a(y, "polars", "LazyFrame"):
        return False
    return isinstance(y, Iterable) or callable(y)


def chunk_reader(given: Inputs, layout: Layout) -> Reader:
    chunks = given.y
    if isinstance(chunks, Iterator):
        raise SojournError(
            "y can be read only once, and fitting reads it again for each pass. Pass the function that makes "
            "the chunks, not its result; or list(y) for values; or use sojourn.stream for one pass."
        )
    if given._replace(weights=None).extras():
        raise SojournError(
            "Chunks are one sequence, and take no lengths=, times=, "
            + argument("covariates")
            + " or "
            + argument("labels")
            + ". Use sojourn.scan."
        )

    weights = None if given.weights is None else as_weights(given.weights)

    def read() -> Iterator[Sequences]:
        known = layout
        made = chunks if isinstance(chunks, Iterable) else chunks()
        if not isinstance(made, Iterable):
            raise SojournError(f"y is a function, so it must return or yield chunks of rows, not {made!r:.80}.")
        for chunk in made:
            if np.isscalar(chunk) and not isinstance(chunk, str):
                raise SojournError(f"y gives single values, such as {chunk!s}. Make it give arrays of many rows.")
            rows = collect(Inputs(chunk), known)
            if len(rows):
                known = known.after(rows)
                yield replace(rows, offset=int(chunk.continues if isinstance(chunk, DataTable) else True), index=None)

    return read if weights is None else lambda: _weighted(read(), weights)


def _weighted(chunks: Iterator[Sequences], weights: Array) -> Iterator[Sequences]:
    count = 0
    for rows in chunks:
        first = count - (count > 0 and rows.offset > 0)
        count = first + len(rows.lengths)
        if count <= len(weights):
            yield replace(rows, weights=weights[first:count])
    as_weights(weights, count)


def is_big_map(y: Any) -> bool:
    return isinstance(y, np.memmap) and y.size > _CHUNK_VALUES and y.ndim <= 2


def map_reader(given: Inputs, layout: Layout) -> Reader:
    whole, height = collect(given, layout), max(_CHUNK_VALUES // given.y[0].size, 1)
    maps = [part for part in given if isinstance(part, np.memmap)]

    def read() -> Iterator[Sequences]:
        for start in range(0, len(whole), height):
            rows = whole.cut(start, min(start + height, len(whole))).copy()
            for part in maps:
                _let_go(part)
            yield rows

    return read


def _let_go(part: Any) -> None:
    """Pages that were read count as this process's memory until it lets go of them. A private map cannot."""
    mapping = getattr(part, "_mmap", None)
    if mapping is not None and part.mode != "c" and hasattr(mmap, "MADV_DONTNEED"):
        mapping.madvise(mmap.MADV_DONTNEED)
