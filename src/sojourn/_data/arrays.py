"""One argument, in any of the forms that users have, as a table with named columns."""

import operator
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np

from sojourn._core.errors import SojournError, warn
from sojourn._core.messages import name_of
from sojourn._core.sequences import concatenated
from sojourn._core.types import Array
from sojourn._data.frames import column_names, is_a, is_frame, is_temporal
from sojourn._data.tables.table import DataTable

_FILE_NAME = re.compile(r"\.(csv|tsv|txt|jsonl?|parquet|xlsx?|npy|gz)$", re.IGNORECASE)

Columns = tuple[str, ...] | None


def is_single(value: Any) -> bool:
    return isinstance(value, str | bytes) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0


def _objects(items: list[Any]) -> Array:
    """Flat, whatever they are. NumPy unpickles such an array in half the time that any of its constructors takes."""
    array = np.empty(0, object)
    array.__setstate__((1, (len(items),), array.dtype, False, items))  # type: ignore[arg-type]
    return array


def as_array(name: str, part: Any) -> Array:
    if isinstance(part, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(part), np.nan, part.data.astype(np.result_type(part, float)))
    if isinstance(part, DataTable):
        return part.values
    if isinstance(part, str):
        if _FILE_NAME.search(part[-8:]):
            raise SojournError(
                name_of(name) + f" is {part!r:.80}, the name of a file. Read it with sojourn.read first."
            )
        return np.array(list(part), object)
    if is_a(part, "polars", "LazyFrame"):
        raise SojournError(name_of(name) + " is a lazy Polars frame. Call .collect() on it first.")
    listed = isinstance(part, list | tuple)
    if listed and part and type(part[0]) is str:
        return _objects(list(part))
    try:
        array = np.asarray(part.to_numpy() if is_frame(part) or is_a(part, "pandas", "Index") else part)
    except ValueError:
        raise SojournError(f"The rows of {name} differ in length. Give each row every column.") from None
    if listed and array.dtype.kind == "O" and any(type(v) is int and v.bit_length() > 1023 for v in array.flat):
        raise SojournError(name_of(name) + " holds a whole number that is too large for a float. Rescale it.")
    if array.dtype.kind in "US" and listed:
        # NumPy would have turned numbers and NaN among the strings into text.
        return np.array(part, object)
    return array


def matching(name: str, names: Columns, known: Columns) -> list[int] | None:
    """Where each of the `known` columns is among `names`. None means that they go by position."""
    if not known or not names or names == known:
        return None
    if set(known).isdisjoint(names):
        # Another series may well be scored under a model, but another covariate is seldom meant.
        if name.endswith("covariates") and not any("".join(each).isdecimal() for each in (names, known)):
            warn(
                name_of(name) + f" has {_listed(names)}, but the model knows {_listed(known)}. They are matched by "
                "position. Rename them, or pass an array."
            )
        return None
    if lacking := [column for column in known if column not in names]:
        raise SojournError(
            name_of(name) + f" lacks {_listed(lacking)}, of the columns {_listed(known)}. Rename "
            "its columns, or pass an array to match them by position."
        )
    if twice := [column for column in known if max(names.count(column), known.count(column)) > 1]:
        raise SojournError(
            name_of(name) + f" cannot be matched by name, as {twice[0]!r} names two columns. Rename one."
        )
    return [names.index(column) for column in known]


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names))


def by_name(name: str, table: Array, names: Columns, known: Columns) -> tuple[Array, Columns]:
    order = matching(name, names, known)
    return (table, names) if order is None else (table[:, order], known)


def as_table(name: str, part: Any, known: Columns = None) -> tuple[Array, Columns]:
    """The values, shape (T, columns), and the names of their columns. Those that are `known` are found by name."""
    array = as_array(name, part)
    names = part.columns if isinstance(part, DataTable) else column_names(part) if is_frame(part) else None
    if array.ndim == 0:
        raise SojournError(
            name_of(name)
            + f" must be an array, a list, or a pandas or Polars object, not {type(part).__name__}. Put a "
            "single value in a list, and read a file with sojourn.read."
        )
    if array.ndim > 2:
        raise SojournError(
            name_of(name)
            + f" must have shape (T,) or (T, features), but has shape {array.shape}. If its first axis counts "
            f"sequences, pass list({name})."
        )
    table = array[:, None] if array.ndim == 1 else array
    if (order := matching(name, names, known)) is None:
        return table, names
    # Columns that are left out must not turn the others into objects.
    return table[:, order] if isinstance(part, DataTable) or array.ndim == 1 else _picked(name, part, order), known


def _picked(name: str, frame: Any, order: list[int]) -> Array:
    return as_array(name, getattr(frame, "iloc", frame)[:, order])


def from_mapping(name: str, columns: Mapping[Any, Any], known: Columns) -> tuple[Array, Columns]:
    """A table that is given as a column, or as a single value, for each name."""
    arrays = [np.atleast_1d(as_array(name, [part] if is_single(part) else part)) for part in columns.values()]
    # NumPy would join dates to other columns as their ticks.
    arrays = [array.astype("M8[us]").astype(object) if array.dtype.kind == "M" else array for array in arrays]
    if len({array.shape for array in arrays}) != 1 or arrays[0].ndim != 1:
        raise SojournError(name_of(name) + " must give one column for each name, and all of one length.")
    return by_name(name, concatenated(arrays).reshape(len(arrays), -1).T, tuple(map(str, columns)), known)


def _end_to_end(name: str, parts: Sequence[Any]) -> Array | None:
    """Many flat arrays or lists as one column, with no work for each; None if they are of other kinds."""
    kinds = set(map(type, parts))
    if kinds == {np.ndarray} and all(part.ndim == 1 for part in parts):
        return concatenated(parts)[:, None]
    if not (kinds <= {list, tuple} and all(parts)):
        return None
    heads = {type(part[0]): part[0] for part in parts}
    if all(map(is_single, heads.values())):
        joined: list[Any] = reduce(operator.iconcat, parts, [])
        with suppress(SojournError):  # it is found again, and the sequence named
            return (_objects(joined) if str in heads else as_array(name, joined))[:, None]
    return None


def stacked(name: str, parts: Sequence[Any], known: Columns = None) -> tuple[Array, Columns]:
    """The tables of several sequences as one. The first that has names sets the order of the columns."""
    if len(parts) > 1 and (column := _end_to_end(name, parts)) is not None:
        return column, None
    tables: list[Array] = []
    names = None
    for k, part in enumerate(parts):
        if name.endswith("covariates") and is_a(part, "polars", "DataFrame") and any(map(is_temporal, part.dtypes)):
            part = part.to_dict()
        read = from_mapping if isinstance(part, Mapping) and name != "y" else as_table
        table, own = read(f"{name}[{k}]" if k else name, part, names or known)
        if tables and table.shape[1] != tables[0].shape[1]:
            raise SojournError(
                name_of(name) + f"[{k}] has {table.shape[1]} columns, but {name}[0] has {tables[0].shape[1]}."
            )
        tables.append(table)
        names = names or own
    return tables[0] if len(tables) == 1 else concatenated(tables), names
