"""A file holds symbols as text; a model may hold them as numbers."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from sojourn._core.encoding import Symbols
from sojourn._core.types import Array

# Only spellings that lose nothing: 007 and 1.10 are codes, not numbers.
_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,14})(?:\.0|\.[0-9]{0,14}[1-9])?")


def is_text(alphabet: Symbols | None) -> bool:
    return any(isinstance(symbol, str | bool) for symbol in alphabet or ())


def are_plain_numbers(cells: Iterable[Any]) -> bool:
    return all(_PLAIN_NUMBER.fullmatch(cell) for cell in set(cells) if isinstance(cell, str))


def as_number(cell: Any) -> Any:
    if not isinstance(cell, str) or not _PLAIN_NUMBER.fullmatch(cell):
        return cell
    return int(number) if (number := float(cell)).is_integer() else number


class Spellings(dict[Any, Any]):
    """Leads from a cell to the symbol of `alphabet` that it spells. With none, plain numbers become numbers."""

    def __init__(self, alphabet: Symbols | None = None) -> None:
        self._known = {as_number(symbol): symbol for symbol in alphabet or ()}
        self._truths = {str(symbol).lower(): symbol for symbol in alphabet or () if isinstance(symbol, bool)}
        super().__init__({symbol: symbol for symbol in alphabet or ()})

    def __missing__(self, cell: Any) -> Any:
        number = as_number(cell)
        symbol = self._truths.get(str(cell).lower(), self._known.get(number, number))
        if isinstance(cell, str):
            self[cell] = symbol
        return symbol


def respelled(values: Array, spellings: Sequence[Spellings | None]) -> Array:
    """Values with each column's own spellings applied, as floats if that leaves no text."""
    if values.dtype != object or all(each is None for each in spellings):
        return values
    table = values.reshape(len(values), -1).copy()
    for column, each in zip(table.T, spellings, strict=True):
        if each is not None:
            column[:] = [each[cell] for cell in column.tolist()]
    numeric = {str, bool}.isdisjoint(map(type, table.ravel().tolist()))
    return (table.astype(float) if numeric else table).reshape(values.shape)
