"""Data to fit or score: in memory, in chunks that can be read again, or on a cluster."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

from sojourn._core.sequences import Sequences
from sojourn._core.time_step import Step
from sojourn._data.chunked import Chunked, chunk_reader, is_big_map, is_chunks, map_reader
from sojourn._data.dataset import Dataset, not_in_memory
from sojourn._data.in_memory import InMemory
from sojourn._data.inputs import Inputs, gather, require_rows
from sojourn._data.scales import check_scale, transform_of
from sojourn._data.tables.table import DataTable


def about(columns: Sequence[str] | None, y: Any) -> dict[str, Any]:
    found: dict[str, Any] = {"columns": list(columns)} if columns else {}
    if isinstance(getattr(y, "step", None), Step):
        found["step"] = asdict(y.step)
    if transform := transform_of(y):
        found["transform"] = transform
    return found


def _is_distributed(y: Any) -> bool:
    first = y[0] if isinstance(y, list | tuple) and y else y
    return hasattr(type(first), "__dask_graph__") or type(y).__module__ == "sojourn.distributed"


def held_rows(given: Inputs, features: int | None = None, columns: Sequence[str] | None = None) -> Sequences:
    """The rows, for a verb that cannot take them a chunk at a time."""
    if is_chunks(given.y) or type(given.y).__module__ == "sojourn.distributed":
        raise not_in_memory("This method")
    return gather(given, features, columns)


def open_dataset(
    given: Inputs,
    features: int | None = None,
    columns: Sequence[str] | None = None,
    *,
    fitted_to: Mapping[str, Any] | None = None,
) -> Dataset:
    check_scale(fitted_to, given.y)
    if _is_distributed(given.y):
        from sojourn._data.cluster import OnCluster

        return OnCluster(given, (features, columns))
    if is_big_map(given.y):
        return Chunked(map_reader(given, (features, columns)), {}, partial(gather, given, features, columns))
    if is_chunks(given.y):
        found = about(None, given.y)

        def look_at(table: DataTable) -> None:
            check_scale(fitted_to, table)
            found.update(about(None, table))

        return Chunked(chunk_reader(given, (features, columns), look_at), found)
    rows = require_rows(gather(given, features, columns))
    return InMemory(rows, about(rows.columns, given.y))
