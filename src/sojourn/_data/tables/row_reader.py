"""One row of a live stream: from named cells of text to values."""

import math
import re
import unicodedata
from dataclasses import dataclass
from itertools import chain

from sojourn._core.errors import SojournError
from sojourn._data.tables.options import Names, Options, as_list
from sojourn._data.tables.spellings import (
    FORMULA_START,
    MISSING_NUMBERS,
    MISSING_SYMBOLS,
    TOTAL,
    find_column,
    flag,
    is_date,
    is_number,
    is_time_name,
    matches,
    number_in,
    quoted,
)

STREAM = "the stream"
# Most cells need none of the care below.
_PLAIN = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]*)?")


@dataclass(frozen=True, slots=True)
class Row:
    """One step: floats with NaN for missing, or symbols with None. `time` is as it was written."""

    values: tuple[float | str | None, ...]
    line: int
    time: str | None = None
    time_column: str | None = None
    sequence: str | None = None
    sequence_column: str | None = None
    label: str | None = None
    covariates: tuple[float, ...] = ()
    # The names of `values`, and of all the cells.
    columns: tuple[str, ...] = ()
    names: tuple[str, ...] = ()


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
                problem = "could have a decimal mark or a thousands mark. Give the first with " + flag("decimal") + "."
                raise _cell_error(cell, name, line, problem)
        number = number_in(cell, self._decimal or ".")
        if number is not None and math.isfinite(number):
            return math.nan if number in self._codes else number
        if number is not None or cell.lower().lstrip("+-") in ("inf", "infinity"):
            raise _cell_error(cell, name, line, "is infinite. Mend it, or leave the cell empty.")
        remedy = ("set " + flag("decimal")) if is_number(cell) else ("declare it with " + flag("missing"))
        raise _cell_error(cell, name, line, "is not a number. Mend it, or " + remedy + ".")


def _cell_error(cell: str, name: str, line: int, problem: str) -> SojournError:
    return SojournError(f"On line {line} of {STREAM}, column {quoted(name)}: {quoted(cell)} " + problem)


class RowReader:
    """Settles from the first row which column plays which part."""

    def __init__(self, record: dict[str, str], options: Options, numbers: Numbers) -> None:
        self._names, self._numbers = tuple(record), numbers
        options = options.settled(self._names)

        def found(wanted: Names | bool | None) -> list[str]:
            return [find_column(name, self._names, STREAM) for name in as_list(wanted)]

        values, self._covariates = found(options.columns), found(options.covariates)
        self._time, self._sequence, self._labels = (
            next(iter(found(name)), None) for name in (options.time, options.sequence, options.labels)
        )
        free = [name for name in record if name not in (*values, *self._covariates, self._sequence, self._labels)]
        if options.time is None and len(free) + len(values) > 1:
            self._time = next(chain((name for name in free if is_date(record[name])), filter(is_time_name, free)), None)
        self._values = tuple(values or (name for name in free if name != self._time))
        self._symbols = self._values if options.symbols is True else found(options.symbols)
        self._no_number, self._no_symbol = (
            words.union(options.missing_words) for words in (MISSING_NUMBERS, MISSING_SYMBOLS)
        )

    def is_step(self, record: dict[str, str], line: int) -> bool:
        """As in a file, an empty row is no step where rows have a time or a sequence."""
        if (self._time or self._sequence) and not any(record.values()):
            return False
        if self._time and (not (time := record[self._time]) or TOTAL.fullmatch(time)):
            raise SojournError(
                f"On line {line} of {STREAM}, column {quoted(self._time)}: {quoted(time)} is not a time. Leave "
                "out rows of units or totals, or use " + flag("no_time") + "."
            )
        return True

    def read(self, record: dict[str, str], line: int) -> Row:
        values = tuple(
            self._symbol(_field(record, name)) if name in self._symbols else self._number(record, name, line)
            for name in self._values
        )
        sequence = _as_symbol(_field(record, self._sequence)) if self._sequence else None
        if sequence == "":
            raise SojournError(f"On line {line} of {STREAM}, {quoted(self._sequence)} is empty. Name its sequence.")
        label = self._symbol(_field(record, self._labels)) if self._labels else None
        return Row(
            values,
            line,
            _field(record, self._time) if self._time else None,
            self._time,
            sequence,
            self._sequence,
            None if label == "?" else label,
            tuple(self._number(record, name, line) for name in self._covariates),
            self._values,
            self._names,
        )

    def _symbol(self, cell: str) -> str | None:
        return None if cell.lower() in self._no_symbol else _as_symbol(cell)

    def _number(self, record: dict[str, str], name: str, line: int) -> float:
        cell = _field(record, name)
        return math.nan if cell.lower() in self._no_number else self._numbers.read(cell, name, line)


def _as_symbol(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return unicodedata.normalize("NFC", cell[1:] if re.match(f"'{FORMULA_START}", cell) else cell)


def _field(record: dict[str, str], name: str) -> str:
    if name in record:
        return record[name].strip()
    found = matches(name, list(record))
    return record[found[0]].strip() if found else ""
