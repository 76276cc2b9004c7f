"""Gather data, in any of the forms that users have, into rows."""

import re
from collections.abc import Sequence, ValuesView
from typing import Any, NamedTuple

import numpy as np

from sojourn._core.encoding import RowError, is_missing
from sojourn._core.errors import SojournError
from sojourn._core.messages import name_of
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.tables.table import DataTable

_FILE_NAME = re.compile(r"\.(csv|tsv|txt|jsonl?|parquet|xlsx?|npy|gz)$", re.IGNORECASE)


class Inputs(NamedTuple):
    """The arguments that every verb takes."""

    y: Any
    lengths: Any = None
    covariates: Any = None
    labels: Any = None


def library_of(value: Any) -> str:
    """The package that an object comes from, found without importing any."""
    return type(value).__module__.partition(".")[0]


def _is_single(value: Any) -> bool:
    return isinstance(value, str | bytes) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0


def _column_names(part: Any) -> tuple[str, ...] | None:
    if isinstance(part, DataTable):
        return part.columns
    if library_of(part) not in ("pandas", "polars"):
        return None
    if len(part.shape) == 2:
        return tuple(map(str, part.columns))
    return (str(part.name),) if part.name not in (None, "") else None


def _as_array(name: str, part: Any) -> Array:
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
    if library_of(part) == "polars" and not hasattr(part, "to_numpy"):
        raise SojournError(name_of(name) + " is a lazy Polars frame. Call .collect() on it first.")
    try:
        array = np.asarray(part.to_numpy() if library_of(part) in ("pandas", "polars") else part)
    except ValueError:
        raise SojournError(f"The rows of {name} differ in length. Give each row every column.") from None
    listed = isinstance(part, list | tuple)
    if listed and array.dtype.kind == "O" and any(type(v) is int and v.bit_length() > 1023 for v in array.flat):
        raise SojournError(name_of(name) + " holds a whole number that is too large for a float. Rescale it.")
    if array.dtype.kind in "US" and listed:
        # NumPy would have turned numbers and NaN among the strings into text.
        return np.array(part, object)
    return array


def _as_table(name: str, part: Any, columns: Sequence[str] | None = None) -> tuple[Array, Any]:
    """The values, shape (T, features), and the names of their columns. Known `columns` are found by name."""
    array, names = _as_array(name, part), _column_names(part)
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
    array = array[:, None] if array.ndim == 1 else array
    if not columns or not names or names == tuple(columns) or set(columns).isdisjoint(names):
        return array, names
    if lacking := [column for column in columns if column not in names]:
        raise SojournError(
            name_of(name)
            + f" lacks {', '.join(map(repr, lacking))}, of the columns {', '.join(map(repr, columns))}. Rename "
            "its columns, or pass an array to match them by position."
        )
    return array[:, [names.index(column) for column in columns]], tuple(columns)


def _parts(y: Any, features: int | None) -> Sequence[Any]:
    """The sequences in `y`."""
    if not isinstance(y, list | tuple) or not y or _is_single(y[0]):
        return [y]
    if any(_is_single(part) for part in y):
        raise SojournError("y mixes single values with sequences. Give one sequence, or a list of arrays.")
    width, plain = len(y[0]), isinstance(y[0], list | tuple)
    flat = (not y[0] or _is_single(y[0][0])) if plain else getattr(y[0], "ndim", 2) == 1
    if flat and all(len(part) == width for part in y):
        if (width == features and (plain or width > 1)) or (plain and features is None and width == 1):
            return [y]
        if plain and features is None and len(y) > 1:
            raise SojournError(
                f"y is {len(y)} lists of {width} values, which could be rows or sequences. "
                "Pass np.array(y) for rows, or [np.array(part) for part in y] for sequences."
            )
    return y


def _joined(arrays: Sequence[Array]) -> Array:
    if len(arrays) == 1:
        return arrays[0]
    mixed = len({array.dtype.kind in "fiub" for array in arrays}) > 1
    return np.concatenate(arrays, dtype=object if mixed else None)


def _check_widths(name: str, tables: Sequence[Array]) -> None:
    for k, table in enumerate(tables):
        if table.shape[1] != tables[0].shape[1]:
            raise SojournError(
                name_of(name) + f"[{k}] has {table.shape[1]} columns, but {name}[0] has {tables[0].shape[1]}."
            )


def bounds_of(lengths: Any, size: int) -> Array:
    if lengths is None:
        return np.array([0, size])
    counts = _as_array("lengths", lengths)
    numbers = counts.ndim == 1 and counts.dtype.kind in "iuf" and len(counts) and np.isfinite(counts).all()
    if not numbers or (counts % 1).any():
        raise SojournError("lengths must be a flat list of whole numbers, one for each sequence.")
    if (counts < 1).any():
        raise SojournError(f"Sequence {int((counts < 1).argmax())} has no rows. Leave it out.")
    # In floats, since a sum that wrapped round would send the kernels out of bounds.
    if (total := counts.sum(dtype=np.float64)) != size:
        raise SojournError(f"lengths add up to {total:,.0f}, but the data have {size:,} rows.")
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def alongside(name: str, value: Any, lengths: Array) -> Array:
    """Covariates or labels: given for all rows, or sequence by sequence."""
    by_sequence = (
        isinstance(value, list | tuple)
        and len(value) == len(lengths)
        and all(not _is_single(part) and len(part) == size for part, size in zip(value, lengths, strict=True))
    )
    tables = [_as_table(name, part)[0] for part in (value if by_sequence else [value])]
    _check_widths(name, tables)
    table = _joined(tables)
    if len(table) != lengths.sum():
        raise SojournError(
            name_of(name) + f" has {len(table):,} rows, but it needs {lengths.sum():,}: one for each step."
        )
    return table


def as_covariates(value: Any, lengths: Array) -> Array:
    table = alongside("covariates", value, lengths)
    try:
        if table.dtype.kind == "O":
            table = np.where(np.vectorize(is_missing, otypes=[bool])(table), np.nan, table)
        if table.dtype.kind not in "fiubO":
            raise ValueError
        table = np.ascontiguousarray(table, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise SojournError("covariates must be numbers. Turn a category into columns of 0 and 1.") from None
    if (huge := np.abs(table) > 1e150).any():
        row, column = np.argwhere(huge)[0]
        size = "infinite" if np.isinf(table[row, column]) else "so large that its square overflows"
        raise RowError(f"Covariate {column} is {size} at row {row}. Give a number within 1e150 of 0.", int(row))
    return table


def gather(given: Inputs, features: int | None = None, columns: Sequence[str] | None = None) -> Sequences:
    """The rows, not yet encoded. `features` and `columns` are those of the model, if it is known."""
    y, lengths, covariates, labels = given
    parts = _parts(list(y) if isinstance(y, ValuesView) else y, features)
    if len(parts) > 1 and all(type(part) is np.ndarray and part.ndim == 1 for part in parts):
        tables, names = [_joined(parts)[:, None]], None
    else:
        first, names = _as_table("y", parts[0], columns)
        tables = [first, *(_as_table(f"y[{k}]", part, names)[0] for k, part in enumerate(parts[1:], 1))]
    _check_widths("y", tables)
    values = _joined(tables)
    if len(parts) > 1:
        if lengths is not None:
            raise SojournError("Give either a list of sequences or lengths=, not both.")
        lengths = [len(part) for part in parts]
    index = None
    if isinstance(y, DataTable):
        lengths = y.lengths if lengths is None else lengths
        covariates = y.covariates if covariates is None else covariates
        labels = y.labels if labels is None else labels
        index = y.time
    elif all(library_of(part) == "pandas" and hasattr(part, "index") for part in parts):
        index = parts[0].index.append([part.index for part in parts[1:]]) if parts[1:] else parts[0].index
    if features and not len(values):
        values = values.reshape(0, features)
    if (features and values.shape[1] != features) or not values.shape[1]:
        wanted = "(T,) or (T, 1)" if features == 1 else f"(T, {features or 'features'})"
        got = values.shape if values.shape[1] != 1 else values.shape[:1]
        remedy = "Transpose them." if len(values) == features else "Give one row for each step."
        raise SojournError(f"The data must have shape {wanted}, but have shape {got}. {remedy}")
    rows = Sequences(values, bounds_of(lengths, len(values)), columns=names, index=index)
    if covariates is not None:
        rows.covariates = as_covariates(covariates, rows.lengths)
    if labels is not None:
        table = alongside("labels", labels, rows.lengths)
        if table.shape[1] != 1:
            raise SojournError(f"labels must be one column, but has shape {table.shape}.")
        rows.labels = table[:, 0]
    return rows


def require_rows(rows: Sequences) -> Sequences:
    if not len(rows):
        raise SojournError("The data have no rows. Give at least one.")
    return rows
