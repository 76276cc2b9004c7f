"""Data to fit or score: in memory, in chunks that can be read again, or on a cluster."""

from functools import partial
from typing import Any

from sojourn._core.sequences import Sequences
from sojourn._data.chunked import Chunked
from sojourn._data.dataset import Dataset, heading, not_in_memory
from sojourn._data.in_memory import InMemory
from sojourn._data.inputs import Inputs, gather, require_rows
from sojourn._data.layout import ANY_LAYOUT, Layout
from sojourn._data.partitioned import Partitioned
from sojourn._data.readers import chunk_reader, is_big_map, is_chunks, map_reader
from sojourn._data.times import check_use


def _is_distributed(y: Any) -> bool:
    first = y[0] if isinstance(y, list | tuple) and y else y
    return hasattr(type(first), "__dask_graph__") or isinstance(y, Partitioned)


def held_rows(given: Inputs, layout: Layout) -> Sequences:
    """The rows, for a verb that cannot take them a chunk at a time."""
    check_use(given.timestamps, layout)
    if isinstance(given.y, Partitioned) or is_chunks(given.y):
        raise not_in_memory("This method")
    return gather(given, layout)


def open_chunks(given: Inputs, layout: Layout) -> Chunked:
    return Chunked(chunk_reader(given, layout), layout)


def open_dataset(given: Inputs, layout: Layout = ANY_LAYOUT) -> Dataset:
    check_use(given.timestamps, layout)
    if _is_distributed(given.y):
        from sojourn._data.cluster import OnCluster

        return OnCluster(given, layout)
    if is_big_map(given.y):
        return Chunked(map_reader(given, layout), layout, partial(gather, given, layout))
    if is_chunks(given.y):
        return open_chunks(given, layout)
    rows = require_rows(gather(given, layout))
    return InMemory(rows, layout.noted(heading(rows)))
