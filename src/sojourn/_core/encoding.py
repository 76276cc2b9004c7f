"""Turn the values that a user gave into the floats that the engine reads."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.limits import MAX_SYMBOLS, check_limit
from sojourn._core.messages import advice
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array

Symbols = tuple[str | int | float | bool, ...]


class RowError(SojournError):
    """An error about one row. The command uses `row` to name the line of the file."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


def refuse_values(rows: Sequences, bad: Array, reason: str) -> None:
    """Raise for the first true entry of `bad`, which has the shape of `rows.values`."""
    if np.count_nonzero(bad):
        row, column = map(int, np.argwhere(bad)[0])
        value = rows.values[row, column]
        shown = value.item() if isinstance(value, np.generic) else value
        raise RowError(f"The data hold {shown!r} at " + rows.place(row, column) + ". " + reason, rows.number(row))


def is_missing(value: Any) -> bool:
    # pandas' markers are known by name, so that pandas need not be imported.
    return (
        value is None
        or (isinstance(value, float | np.floating) and math.isnan(value))
        or type(value).__name__ in ("NAType", "NaTType")
    )


def _is_number(value: Any) -> bool:
    return not isinstance(value, str | bytes | complex) and hasattr(value, "__float__")


def as_numbers(rows: Sequences) -> Array:
    values = rows.values
    if values.dtype.kind not in "fiub":
        missing = np.vectorize(is_missing, otypes=[bool])(values)
        numeric = np.vectorize(_is_number, otypes=[bool])(values) & (values.dtype.kind == "O")
        refuse_values(
            rows,
            ~(missing | numeric),
            "That is not a number. "
            + advice("nan-is-missing", "Use NaN for a missing value")
            + ", or "
            + advice("categorical", 'emission="categorical" for symbols')
            + ".",
        )
        values = np.where(missing, np.nan, values.astype(object))
        if any(type(value) is int and value.bit_length() > 1023 for value in values.flat):
            raise SojournError("The data hold a whole number that is too large for a float. Rescale it.")
    values = np.ascontiguousarray(values, dtype=np.float64)
    refuse_values(
        rows,
        np.isinf(values),
        "Values must be finite. " + advice("nan-is-missing", "Use NaN for a missing value") + ".",
    )
    return values


def as_counts(rows: Sequences) -> Array:
    values = as_numbers(rows)
    bad = (values < 0) | (values > np.floor(values))
    refuse_values(
        rows,
        bad,
        "Counts must be whole numbers from 0 up. Mend it, or "
        + advice("other-emission", "choose another emission")
        + ".",
    )
    return values


def check_symbols(symbols: Sequence[Any] | None, size: int) -> Symbols | None:
    """A declared alphabet, as plain Python values. None stands for 0, 1, 2, …"""
    check_limit(size, MAX_SYMBOLS, "symbols", "Merge the rare ones.")
    if symbols is None:
        return None
    if not np.iterable(symbols):
        raise SojournError(f"symbols must be a list, not {symbols!r}.")
    plain = tuple(symbol.item() if isinstance(symbol, np.generic) else symbol for symbol in symbols)
    if not all(isinstance(s, str | int) or (isinstance(s, float) and math.isfinite(s)) for s in plain):
        raise SojournError("symbols must be strings or finite numbers.")
    if len(plain) != size or len(set(plain)) != size:
        raise SojournError(f"symbols must name {size} different symbols, but names {len(set(plain))} in {len(plain)}.")
    return plain


def alphabet_of(values: Array) -> Symbols:
    """The symbols that occur, sorted."""
    flat = values.ravel()
    found = set(flat.tolist()) if flat.dtype.kind in "OT" else np.unique(flat).tolist()
    plain = (s.item() if isinstance(s, np.generic) else s for s in found if not is_missing(s))
    symbols = [int(s) if isinstance(s, float) and s.is_integer() else s for s in plain]
    check_limit(len(symbols), MAX_SYMBOLS, "symbols", "Merge the rare ones, or choose a numeric emission.")
    return tuple(sorted(symbols, key=lambda s: (isinstance(s, str), s)))


def from_codes(codes: Array, symbols: Symbols | None) -> Array:
    if symbols is None:
        return codes.astype(np.int64)
    mixed = len({isinstance(symbol, str) for symbol in symbols}) > 1
    alphabet: Array = np.array(symbols, dtype=object if mixed else None)
    return alphabet[codes.astype(np.int64)]
