"""The one parser of numbers as people write them, for files and for streams."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache

from sojourn._core.errors import SojournError
from sojourn._data.tables.spellings import MISSING_NUMBERS, flag, is_date, is_missing

CURRENCIES = "$€£¥₹"
FOOTNOTES = "*#†‡"
_SPACES = " \u00a0\u202f\u2009"
_GROUP_MARKS = f"{_SPACES}'’"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{thousands}{_GROUP_MARKS}][0-9]{{3}})+"
    lakhs = rf"[1-9][0-9]?(?:[{thousands}][0-9]{{2}})+[{thousands}][0-9]{{3}}"
    digits = rf"(?:(?:[0-9]+|{grouped}|{lakhs})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return re.compile(rf"[+-]?(?:{digits}(?:e[+-]?[0-9]+)?|inf|infinity)", re.IGNORECASE | re.ASCII)


# By decimal mark.
_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAINLY = {".": str.maketrans("", "", f",{_GROUP_MARKS}"), ",": str.maketrans(",", ".", f".{_GROUP_MARKS}")}
_SIGN = re.compile(f"[{_SPACES}]?[{CURRENCIES}%][{_SPACES}]*")


class NumberError(SojournError):
    """What is wrong with a cell, for the caller to say where it is."""


def number_in(cell: str, decimal: str) -> float | None:
    """The number that a cell spells with this decimal mark, if it spells one."""
    if not _NUMBER[decimal].fullmatch(cell):
        cell = _SIGN.sub("", cell.strip().rstrip(FOOTNOTES)).strip().replace("−", "-")
        if cell.startswith("(") and cell.endswith(")"):
            cell = "-" + cell[1:-1]
        if not _NUMBER[decimal].fullmatch(cell):
            return None
    return float(cell.translate(_PLAINLY[decimal]))


def is_number(cell: str) -> bool:
    return number_in(cell, ".") is not None or (("," in cell or "." in cell) and number_in(cell, ",") is not None)


@lru_cache(maxsize=4096)
def is_typed(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def is_word(cell: str) -> bool:
    return not is_typed(cell) and not is_missing(cell, MISSING_NUMBERS)


def mark_shown(cell: str) -> str | None:
    """The decimal mark, if only one makes a number of the cell."""
    point, comma = number_in(cell, "."), number_in(cell, ",")
    return None if (point is None) == (comma is None) else "," if point is None else "."


class NumberReader:
    """Reads one column's cells. With no `decimal`, a cell that the two marks read differently is refused."""

    def __init__(self, decimal: str | None, missing: Sequence[str], separator: str | None) -> None:
        self.decimal, self._missing = decimal, MISSING_NUMBERS.union(missing)
        #: The numbers that stand for a missing value.
        self.codes = {code for word in missing if (code := number_in(word, decimal or ".")) is not None}
        # Where semicolons part the cells, a point may well part thousands.
        self.point_is_decimal = decimal == "." or (decimal is None and separator != ";")

    def read(self, cell: str) -> float:
        """The number in a trimmed cell, or NaN if it is missing."""
        if is_missing(cell, self._missing):
            return math.nan
        number = number_in(cell, self.decimal or ".")
        if number is None and is_number(cell):
            mark = self.decimal or "."
            raise NumberError(f"does not have the decimal mark {mark!r}. Mend it, or set " + flag("decimal") + ".")
        if number is None:
            remedies = "declare it with " + flag("missing") + ", or read the column as symbols with " + flag("symbols")
            raise NumberError("is not a number. Mend it, " + remedies + ".")
        if math.isinf(number):
            raise NumberError("is infinite. Mend it, or leave the cell empty.")
        doubtful = self.decimal is None and ("," in cell or not self.point_is_decimal)
        if doubtful and number_in(cell, ",") not in (None, number):
            raise NumberError(
                "could have a decimal mark or a thousands mark. Give the first with " + flag("decimal") + "."
            )
        return math.nan if number in self.codes else number
