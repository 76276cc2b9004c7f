"""One row of a live stream: from named cells of text to values."""

import math
import re
from dataclasses import dataclass
from itertools import chain

from sojourn._core.errors import SojournError
from sojourn._core.messages import text_of
from sojourn._data.tables.numerals import NumberError, NumberReader, is_word, mark_shown
from sojourn._data.tables.options import Names, Options, as_list
from sojourn._data.tables.spellings import (
    MISSING_SYMBOLS,
    TOTAL,
    as_symbol,
    find_column,
    flag,
    is_date,
    is_missing,
    is_time_name,
    matches,
    quoted,
)

STREAM = "the stream"
# Most cells need no parser.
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
    covariates: tuple[float | str, ...] = ()
    # The names of `values`, and of all the cells.
    columns: tuple[str, ...] = ()
    names: tuple[str, ...] = ()


def _cell_error(cell: str, name: str, line: int, problem: str) -> SojournError:
    return SojournError(f"On line {line} of {STREAM}, column {quoted(name)}: {quoted(cell)} " + problem)


class RowReader:
    """Settles from the first row which column plays which part."""

    def __init__(self, record: dict[str, str], options: Options, separator: str | None) -> None:
        self._names, self._separator = tuple(record), separator
        self._options = options = options.settled(self._names, STREAM)
        wants_all = options.wants_all(self._names)

        def found(wanted: Names | bool | None) -> list[str]:
            return [find_column(name, self._names, STREAM) for name in as_list(wanted)]

        values, self._covariates = [] if wants_all else found(options.columns), found(options.covariates)
        self._time, self._sequence, self._labels = (
            next(iter(found(name)), None) for name in (options.time, options.sequence, options.labels)
        )
        free = [name for name in record if name not in (*values, *self._covariates, self._sequence, self._labels)]
        if options.time is None and len(free) + len(values) > 1:
            self._time = next(chain((name for name in free if is_date(record[name])), filter(is_time_name, free)), None)
        free = [name for name in free if name != self._time]
        if wants_all:
            free = [name for name in free if not is_word(record[name]) and not is_date(record[name])]
        self._values = tuple(values or free)
        self._symbols = self._values if options.symbols is True else found(options.symbols)
        self._no_symbol = {name: MISSING_SYMBOLS.union(options.missing_in(name)) for name in self._names}
        self._use_decimal(options.decimal)

    def _use_decimal(self, decimal: str | None) -> None:
        missing_in, names = self._options.missing_in, (*self._values, *self._covariates)
        self._numbers = {name: NumberReader(decimal, missing_in(name), self._separator) for name in names}

    def is_step(self, record: dict[str, str], line: int) -> bool:
        """As in a file, an empty row is no step where rows have a time or a sequence."""
        if (self._time or self._sequence) and not any(record.values()):
            return False
        if self._time and (not (time := record[self._time]) or TOTAL.fullmatch(time)):
            problem = "is not a time. Leave out rows of totals, or use " + flag("no_time") + "."
            raise _cell_error(time, self._time, line, problem)
        return True

    def read(self, record: dict[str, str], line: int) -> Row:
        values = tuple(
            self._symbol(record, name) if name in self._symbols else self._number(record, name, line)
            for name in self._values
        )
        sequence = as_symbol(_field(record, self._sequence)) if self._sequence else None
        if sequence == "":
            raise SojournError(f"On line {line} of {STREAM}, {quoted(self._sequence)} is empty. Name its sequence.")
        label = self._symbol(record, self._labels) if self._labels else None
        return Row(
            values,
            line,
            _field(record, self._time) if self._time else None,
            self._time,
            sequence,
            self._sequence,
            None if label == "?" else label,
            tuple(self._covariate(record, name, line) for name in self._covariates),
            self._values,
            self._names,
        )

    def _symbol(self, record: dict[str, str], name: str) -> str | None:
        cell = _field(record, name)
        return None if is_missing(cell, self._no_symbol[name]) else as_symbol(cell)

    def _covariate(self, record: dict[str, str], name: str, line: int) -> float | str:
        """A word or a date is for the model to judge, since a formula may read it."""
        try:
            return self._number(record, name, line)
        except SojournError:
            if not (is_word(cell := _field(record, name)) or is_date(cell)):
                raise
            return as_symbol(cell)

    def _number(self, record: dict[str, str], name: str, line: int) -> float:
        cell, reader = _field(record, name), self._numbers[name]
        if reader.decimal == "." and _PLAIN.fullmatch(cell):
            return math.nan if (plain := float(cell)) in reader.codes else plain
        # The stream is held to the first decimal mark that it shows.
        if reader.decimal is None and (shown := mark_shown(cell)):
            self._use_decimal(shown)
        try:
            return self._numbers[name].read(cell)
        except NumberError as error:
            raise _cell_error(cell, name, line, text_of(error)) from None


def _field(record: dict[str, str], name: str) -> str:
    if name in record:
        return record[name].strip()
    found = matches(name, list(record))
    return record[found[0]].strip() if found else ""
