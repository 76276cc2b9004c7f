"""Which column plays which part, decided once from a file's first rows."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import polars as pl

from sojourn._core.errors import SojournError
from sojourn._data.tables.cells import are_numbers, are_whole, find_decimal, present, spelled_numbers, symbol_text
from sojourn._data.tables.clock import Clock, find_clock, is_time_of_day
from sojourn._data.tables.opening import chunks_of
from sojourn._data.tables.options import Options, as_list
from sojourn._data.tables.spellings import (
    find_column,
    flag,
    is_date,
    is_default_name,
    is_time_name,
    listed,
    name_key,
    quoted,
    words_in,
)
from sojourn._data.tables.table_file import TableFile

Kind = Literal["number", "date", "text", "empty"]
_INDEX_NAMES = ("index", "idx", "row", "rownames", "unnamed:0", "column1", "id", "no", "#", "obs")
_SEQUENCE_WORDS = {"sequence", "seq", "series", "segment", "subject", "session", "trial", "run", "id"}


@dataclass(frozen=True)
class Plan:
    values: list[str]
    clock: Clock | None
    sequence: str | None
    labels: str | None
    covariates: list[str]
    # Columns read as symbols on request, and those that only look like symbols.
    symbols: set[str]
    words: set[str]
    whole: set[str]
    decimals: dict[str, str | None]
    possible_sequences: list[str]

    @property
    def keys(self) -> list[str]:
        return [*as_list(self.sequence), *(self.clock.columns if self.clock else [])]

    @property
    def used(self) -> list[str]:
        return [*self.keys, *self.values, *as_list(self.labels), *self.covariates]


def make_plan(source: TableFile, options: Options) -> Plan:
    """Match the names given, find the rest where that is obvious, and note each choice."""

    def found(names: list[str]) -> list[str]:
        return [find_column(name, source.names, source.name) for name in names]

    options = options.settled(source.names)
    sample = next(chunks_of(source, source.names, options, keyed=True))
    kinds = {name: _kind(sample[name], options) for name in source.names}
    sequence, labels, time = (
        next(iter(found(as_list(name))), None) for name in (options.sequence, options.labels, options.time)
    )
    covariates = found(as_list(options.covariates))
    symbols = found(as_list(options.symbols))
    values = found(as_list(options.columns))
    if len(set(values)) < len(values):
        raise SojournError(flag("columns") + f" names a column twice: {listed(values)}.")
    free = [name for name in source.names if name not in (sequence, labels, time, *covariates, *values)]
    counters = [name for name in free if kinds[name] == "number" and _counts_time(sample, name, sequence, options)]
    if options.time is None and not source.is_array and (values or len(free) > 1):
        time = _obvious_time(sample, [name for name in free if kinds[name] == "date"], counters, source)
    clock = None
    if time is not None:
        clock = _with_time_of_day(find_clock(sample, time, source, options), sample, free)
        if options.time is None or clock.time_of_day_column:
            source.notes["time"] = f"Took the time from {' and '.join(map(quoted, clock.columns))}."
        free = [name for name in free if name not in clock.columns]
    stacking = _stacking(sample, free, clock) if clock and not sequence else []
    if options.columns is None:
        rest = [name for name in free if name not in counters and not _is_index(sample, name, options)]
        values = free if source.is_array else symbols
        values = values or _obvious_values(rest or free, kinds, source, sample.height, stacking)
        source.notes["values"] = f"Took the values from {listed(values)}."
    if options.symbols is True:
        symbols = values
    for name in values:
        if kinds[name] == "empty" and name not in symbols:
            kinds[name] = _kind(sample[name], options, rows=sample.height)
        if kinds[name] == "date" and name not in symbols:
            raise SojournError(
                f"Column {quoted(name)} of {source.name} holds times, not values. Give it as " + flag("time") + "."
            )
    words = {name for name in values if kinds[name] == "text" and name not in symbols}
    numeric = [name for name in (*values, *covariates) if name not in words and name not in symbols]
    decimals = {name: find_decimal(sample, name, options) for name in numeric}
    if commas := [name for name, mark in decimals.items() if mark == "," and not options.decimal]:
        source.notes["decimal"] = f"Read {listed(commas)} with a decimal comma."
    if words:
        source.notes["symbols"] = f"Read {listed(sorted(words))} as symbols."
    whole = {name for name in (sequence, labels) if name and are_whole(symbol_text(sample[name], options))}
    others = [] if sequence else [name for name in free if name not in values]
    possible = _possible_sequences(sample, others, kinds, source) or [name for name in stacking if name in others]
    return Plan(values, clock, sequence, labels, covariates, set(symbols), words, whole, decimals, possible)


def _kind(cells: pl.Series, options: Options, rows: int = 1000) -> Kind:
    if cells.dtype.is_temporal():
        return "date"
    if cells.dtype.is_numeric():
        return "number"
    text = present(cells.drop_nulls().head(rows), options).drop_nulls().head(1000)
    if text.is_empty():
        return "empty"
    if are_numbers(text).sum() >= len(text) / 3:
        return "number"
    head = text.head(50)
    dated = sum(map(is_date, head)) > len(head) / 2
    if dated or (options.date_format and is_time_name(cells.name)):
        return "date"
    return "text"


def _steps(sample: pl.DataFrame, name: str, sequence: str | None, options: Options) -> pl.Series:
    """The changes in a numeric column from row to row, counted in the way its sequence mostly runs."""
    head = sample.head(5000)
    text = present(head[name], options)
    numbers = spelled_numbers(text, ".").fill_null(spelled_numbers(text, ","))
    frame = pl.DataFrame({"number": numbers, "group": head[sequence] if sequence else 0})
    change = pl.col("number").diff()
    way = pl.when(change.sign().sum() < 0).then(-1).otherwise(1)
    return frame.select((change * way).over("group")).to_series().drop_nulls()


def _counts_time(sample: pl.DataFrame, name: str, sequence: str | None, options: Options) -> bool:
    """Whether a numeric column runs one way as time does. A reaction time has only the name."""
    unnamed = name == "column_1" and all(map(is_default_name, sample.columns[:-1]))
    if not unnamed and not is_time_name(name):
        return False
    steps = _steps(sample, name, sequence, options).to_numpy()
    moving = steps[steps != 0]
    if unnamed:
        regular = len(steps) > 1 and np.isclose(steps, np.median(steps)).mean() > 0.7
        return bool(regular and (steps > 0).all())
    return not len(steps) or (len(moving) > 0 and np.sign(moving).mean() >= 0.6)


def _is_index(sample: pl.DataFrame, name: str, options: Options) -> bool:
    if name_key(name) not in _INDEX_NAMES or all(map(is_default_name, sample.columns[:-1])):
        return False
    steps = _steps(sample, name, None, options)
    return len(steps) > 0 and bool((steps == steps.round()).all() and (steps > 0).all())


def _obvious_time(sample: pl.DataFrame, dates: list[str], counters: list[str], source: TableFile) -> str | None:
    candidates = [name for name in dates if not is_time_of_day(sample[name])] or dates or counters
    # Of several, the finest is the one that tells rows apart.
    counts = {name: sample[name].n_unique() for name in candidates}
    finest = [name for name in candidates if counts[name] == max(counts.values())]
    if len(finest) > 1:
        source.warnings["time"] = (
            f"The time could be any of {listed(finest)}. The first was used; choose with " + flag("time") + "."
        )
    return finest[0] if finest else None


def _with_time_of_day(clock: Clock, sample: pl.DataFrame, free: list[str]) -> Clock:
    """Join a column of dates with the column of times beside it."""
    hours = [name for name in free if name != clock.column and is_time_of_day(sample[name])]
    has_hours = ":" in str(sample[clock.column][0])
    if clock.kind == "date" and len(hours) == 1 and not has_hours:
        return replace(clock, time_of_day_column=hours[0])
    return clock


def _stacking(sample: pl.DataFrame, free: list[str], clock: Clock) -> list[str]:
    """Columns that cut the rows into blocks, in each of which the same times occur once."""
    few = [name for name in free if 1 < sample[name].rle().len() == sample[name].n_unique() <= sample.height / 2]
    if not few or sample.select(clock.columns).n_unique() > 0.9 * sample.height:
        return []
    return [name for name in few if sample.select(name, *clock.columns).n_unique() == sample.height]


def _obvious_values(
    free: list[str], kinds: dict[str, Kind], source: TableFile, rows: int, stacking: list[str]
) -> list[str]:
    for kind in ("number", "text"):
        candidates = [name for name in free if kinds[name] == kind]
        if len(candidates) == 1:
            return candidates
        if candidates:
            advice = ""
            if source.separator == "," and source.names == ["column_1", "column_2"]:
                advice = " If each line is one number, set " + flag("decimal") + " to ','."
            elif rows == 1:
                advice = " If that one row is the whole series, save it as a column: a row for each step."
            elif stacking:
                advice = f" If {quoted(stacking[0])} tells sequences apart, give it as " + flag("sequence") + "."
            raise SojournError(
                f"{source.name} has several columns that could be the values: {listed(candidates)}. Choose one "
                "or more with " + flag("columns") + ("." + advice)
            )
    if empty := [name for name in free if kinds[name] == "empty" and not is_default_name(name)]:
        raise SojournError(f"There are no values in {listed(empty)} of {source.name}: every cell is missing.")
    raise SojournError(
        f"Found no values in {source.name}, whose columns are {listed(source.names)}. Name them with "
        + flag("columns")
        + "; if the cells are run together, give the "
        + flag("separator")
        + "."
    )


def _possible_sequences(
    sample: pl.DataFrame, others: list[str], kinds: dict[str, Kind], source: TableFile
) -> list[str]:
    """Unused columns that may tell several series apart. One that is named so earns a warning."""
    repeating = [name for name in others if 1 < sample[name].n_unique() <= sample.height / 2]
    named = [name for name in repeating if _SEQUENCE_WORDS.intersection(words_in(name))]
    if named:
        source.warnings["sequence"] = (
            f"All rows were read as one sequence. If column {quoted(named[0])} tells sequences apart, give "
            "it as " + flag("sequence") + "."
        )
    return named or [name for name in repeating if kinds[name] == "text"]
