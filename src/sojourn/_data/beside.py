"""What comes beside the observations, with an entry for each row: covariates, labels, times, a target."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sojourn._core.encoding import RowError, is_missing
from sojourn._core.errors import SojournError
from sojourn._core.formulas.codes import codes_of, is_word
from sojourn._core.messages import argument, name_of
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.arrays import Columns, is_single, stacked
from sojourn._data.frames import aligned, column_names, is_frame


def _is_by_sequence(value: Any, lengths: Array) -> bool:
    if not isinstance(value, list | tuple) or len(value) != len(lengths):
        return False
    given = [(part, size) for part, size in zip(value, lengths, strict=True) if part is not None]
    if any(is_single(part) for part, _ in given):
        return False
    # Where every sequence is one row, its entry may be that row.
    return bool(lengths.max() > 1) or all(len(part) == size for part, size in given)


def alongside(name: str, value: Any, lengths: Array, index: Any = None, known: Columns = None) -> tuple[Array, Columns]:
    """A table and its columns' names, given for all rows or sequence by sequence. None is a sequence of blanks.

    A pandas object is put in the order of `index`, and columns in the order of those that are `known`.
    """
    if not _is_by_sequence(value, lengths):
        table, names = stacked(name, [aligned(value, index)], known)
        if len(table) != lengths.sum():
            raise SojournError(
                name_of(name) + f" has {len(table):,} rows, but it needs {lengths.sum():,}: one for each step."
            )
        return table, names
    parts, present = [], np.array([part is not None for part in value])
    for k, (part, size, stop) in enumerate(zip(value, lengths, np.cumsum(lengths), strict=True)):
        if part is None and name.endswith("covariates"):
            raise SojournError(name_of(name) + f"[{k}] is None. Give every sequence its covariates.")
        if part is not None:
            if not isinstance(part, dict) and len(part) != size:
                raise SojournError(
                    name_of(name) + f"[{k}] has {len(part):,} rows, but it needs {size:,}: one for each step."
                )
            parts.append(part if index is None else aligned(part, index[stop - size : stop]))
    table, names = stacked(name, parts, known) if parts else (np.empty((0, 1)), None)
    if len(table) != lengths[present].sum():
        raise SojournError(name_of(name) + " must have a row for each step of each sequence.")
    return table if present.all() else _spread(table, np.repeat(present, lengths), int(lengths.sum())), names


def _spread(table: Array, places: Array, size: int) -> Array:
    spread = blanks(table, size)
    spread[places] = table
    return spread


def blanks(like: Array, size: int) -> Array:
    """Missing rows, of a type that can also hold those of `like`."""
    exact = like.dtype.kind == "f" or (like.dtype.kind in "iu" and np.abs(like).max(initial=0) < 2**53)
    return np.full((size, *like.shape[1:]), np.nan if exact else None)


def for_rows(name: str, value: Any, rows: Sequences) -> Array:
    """A table that the caller gave for their own rows, laid out as `rows` are."""
    table, own = alongside(name, value, rows.callers_lengths(), rows.index)[0], rows.callers_rows()
    return table if own is None else _spread(table, own, len(rows))


def covariate_names(covariates: Any, y: Any) -> Columns:
    """Those that can be told without reading any data."""
    first = y if covariates is None else covariates
    first = first[0] if isinstance(first, list | tuple) and first else first
    if covariates is None:
        names = getattr(first, "covariate_columns", None) or getattr(first, "covariates", None)
        return tuple(map(str, names)) if isinstance(names, list | tuple) and names else None
    return tuple(map(str, first)) if isinstance(first, Mapping) else column_names(first) if is_frame(first) else None


def checked_covariates(rows: Sequences) -> Array | None:
    """As floats, unless they are for formulas and hold words or dates. Up to here they may hold anything."""
    if (table := rows.covariates) is None:
        return None
    if rows.for_formulas and table.dtype.kind not in "fiub":
        return table.astype("M8[us]" if table.dtype.kind == "M" else table.dtype).astype(object)
    try:
        if table.dtype.kind == "O":
            table = np.where(np.vectorize(is_missing, otypes=[bool])(table), np.nan, table)
        if table.dtype.kind not in "fiubO":
            raise ValueError
        table = np.ascontiguousarray(table, np.float64)
    except (TypeError, ValueError, OverflowError):
        row = int(np.array([is_word(codes_of(column)) for column in table.T]).any(axis=0).argmax())
        raise RowError(
            "covariates must be numbers, but those at "
            + rows.place(row)
            + " are not. Turn a category into columns of 0 and 1, or fit with "
            + argument("formulas")
            + ".",
            rows.number(row),
        ) from None
    if (huge := np.abs(table) > 1e150).any():
        row, column = map(int, np.argwhere(huge)[0])
        size = "infinite" if np.isinf(table[row, column]) else "so large that its square overflows"
        which = repr(rows.covariate_names[column]) if rows.covariate_names else column
        raise RowError(
            f"Covariate {which} is {size} at " + rows.place(row) + ". Give a number within 1e150 of 0.",
            rows.number(row),
        )
    return table
