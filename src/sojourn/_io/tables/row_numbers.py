"""The numbers of a live stream, a cell at a time."""

import math
import re

from sojourn._errors import SojournError
from sojourn._io.tables.options import Options
from sojourn._io.tables.spellings import flag, is_number, number_in, quoted

STREAM = "the stream"
# Most cells need none of the care below.
_PLAIN = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]*)?")


class Numbers:
    """Reads numbers, holding the stream to the first decimal mark that it shows."""

    def __init__(self, options: Options, point_is_doubtful: bool) -> None:
        self._decimal, self._point_is_doubtful = options.decimal, point_is_doubtful
        self._codes = {number_in(word, options.decimal or ".") for word in options.missing_words}

    def read(self, cell: str, name: str, line: int) -> float:
        if self._decimal == "." and _PLAIN.fullmatch(cell):
            return math.nan if (plain := float(cell)) in self._codes else plain
        if self._decimal is None:
            point, comma = number_in(cell, "."), number_in(cell, ",")
            if (point is None) != (comma is None):
                self._decimal = "," if point is None else "."
            elif point != comma and ("," in cell or self._point_is_doubtful):
                problem = f"could have a decimal mark or a thousands mark. Give the first with {flag('decimal')}."
                raise _cell_error(cell, name, line, problem)
        number = number_in(cell, self._decimal or ".")
        if number is not None and math.isfinite(number):
            return math.nan if number in self._codes else number
        if number is not None or cell.lower().lstrip("+-") in ("inf", "infinity"):
            raise _cell_error(cell, name, line, "is infinite. Mend it, or leave the cell empty.")
        remedy = f"set {flag('decimal')}" if is_number(cell) else f"declare it with {flag('missing')}"
        raise _cell_error(cell, name, line, f"is not a number. Mend it, or {remedy}.")


def _cell_error(cell: str, name: str, line: int, problem: str) -> SojournError:
    return SojournError(f"On line {line} of {STREAM}, column {quoted(name)}: {quoted(cell)} {problem}")
