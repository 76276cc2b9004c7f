"""Which column plays which part, decided once from a file's first rows."""

from dataclasses import dataclass
from typing import Literal

import polars as pl

from sojourn._core.errors import SojournError
from sojourn._data.tables.cells import are_numbers, are_whole, find_decimal, present, symbol_text
from sojourn._data.tables.clock import Clock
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
from sojourn._data.tables.timing import Timing

Kind = Literal["number", "date", "text", "empty"]
_INDEX_NAMES = ("index", "idx", "row", "rownames", "unnamed:0", "column1", "id", "no", "#", "obs")
_SAMPLE_CELLS = 2_000_000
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
    #: The caller's options, as they apply to this file.
    options: Options
    #: The covariates that are not numbers: how one of dates is read, or None for one of words.
    other_covariates: dict[str, Clock | None]

    @property
    def keys(self) -> list[str]:
        return [*as_list(self.sequence), *(self.clock.columns if self.clock else [])]

    @property
    def used(self) -> list[str]:
        parts = [name for clock in self.other_covariates.values() if clock for name, _ in clock.parts]
        return [*self.keys, *self.values, *as_list(self.labels), *self.covariates, *parts]


def make_plan(source: TableFile, options: Options) -> Plan:
    """Match the names given, find the rest where that is obvious, and note each choice."""

    def found(names: list[str]) -> list[str]:
        return [find_column(name, source.names, source.name) for name in names]

    options = options.settled(source.names, source.name)
    sample = next(
        chunks_of(source, source.names, options, keyed=True, most=max(1000, _SAMPLE_CELLS // len(source.names)))
    )
    kinds = {name: _kind(sample[name], options) for name in source.names}
    sequence, labels, time = (
        next(iter(found(as_list(name))), None) for name in (options.sequence, options.labels, options.time)
    )
    sequence, wants_all = sequence or source.sequence, options.wants_all(source.names)
    covariates = found(as_list(options.covariates))
    symbols = declared = found(as_list(options.symbols))
    values = [] if wants_all else found(as_list(options.columns))
    if len(set(values)) < len(values):
        raise SojournError(flag("columns") + f" names a column twice: {listed(values)}.")
    free = [name for name in source.names if name not in (sequence, labels, time, *covariates, *values)]
    timing, numbers = Timing(sample, free, sequence, source, options), [n for n in free if kinds[n] == "number"]
    dated = [name for name in covariates if kinds[name] == "date"]
    counters = list(filter(timing.counts_time, numbers))
    if options.time is None and not source.is_array and (values or len(free) + len(dated) > 1):
        time = timing.obvious([name for name in free if kinds[name] == "date"] or dated, numbers, counters)
    clock = None if time is None else timing.clock(time)
    if clock is not None:
        if options.time is None or clock.parts:
            source.notes["time"] = f"Took the time from {' and '.join(map(quoted, clock.columns))}."
        free = [name for name in free if name not in clock.columns]
    stacking = _stacking(sample, free, clock) if clock and not sequence else []
    if options.columns is None or wants_all:
        rest = [name for name in free if name not in counters and not _is_index(timing, name, source)] or free
        if source.is_array:
            values = free
        elif wants_all:
            values = [name for name in rest if kinds[name] == "number" or name in symbols]
        values = values or symbols or _obvious_values(sample, rest, kinds, source, stacking)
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
    for name in values:
        if name in words or (name in symbols and kinds[name] == "text"):
            _check_symbols(sample[name], source, options, guessed=name in words)
    other: dict[str, Clock | None] = {name: None for name in covariates if kinds[name] == "text" or name in declared}
    other |= {name: clock if name == time else timing.clock(name) for name in dated if name not in other}
    numeric = [name for name in (*values, *covariates) if name not in (*words, *symbols, *other)]
    decimals = {name: find_decimal(sample, name, options) for name in numeric}
    if commas := [name for name, mark in decimals.items() if mark == "," and not options.decimal]:
        source.notes["decimal"] = f"Read {listed(commas)} with a decimal comma."
    if words:
        source.notes["symbols"] = f"Read {listed(sorted(words))} as symbols."
    whole = {name for name in (sequence, labels) if name and are_whole(symbol_text(sample[name], options))}
    if options.time is None and clock is None:
        timing.warn_of_unread_dates([name for name in free if kinds[name] == "text" and name not in values])
    others = [] if sequence else [name for name in free if name not in values]
    possible = [name for name in stacking if name in others]
    possible += [name for name in _possible_sequences(sample, others, kinds, clock, source) if name not in possible]
    return Plan(
        values, clock, sequence, labels, covariates, set(symbols), words, whole, decimals, possible, options, other
    )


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


def _is_index(timing: Timing, name: str, source: TableFile) -> bool:
    if name_key(name) not in _INDEX_NAMES or all(map(is_default_name, source.names[:-1])):
        return False
    steps = timing.steps(name, by_sequence=False)
    return len(steps) > 0 and bool((steps == steps.round()).all() and (steps > 0).all())


def _check_symbols(cells: pl.Series, source: TableFile, options: Options, *, guessed: bool) -> None:
    """Symbols recur. Cells that nearly all differ are lines of some other format, or names."""
    text = present(cells, options).drop_nulls()
    if len(text) < 2:
        return
    distinct = text.unique()
    share, long = len(distinct) / len(text), (distinct.str.len_chars() > 20).sum() > len(distinct) / 2
    run_together = distinct.str.contains(r"[0-9][\s,;|:]+\S*[0-9]").sum() > max(5, len(distinct) / 2)
    prose = distinct.str.contains(" ").all()
    if not ((share > 0.8 and (len(text) >= 8 or prose)) or (share > 0.5 and long) or (run_together and guessed)):
        return
    problem = (
        f"Column {quoted(cells.name)} of {source.name} does not look like symbols: it has {len(distinct):,} different "
        f"values in {len(text):,} rows, such as {quoted(text[len(text) // 2])}. Take units out of numbers; if cells "
        "are run together, give the " + flag("separator") + "; if the table starts lower, use " + flag("skip_lines")
    )
    if guessed:
        raise SojournError(problem + ". If they are symbols, say so with " + flag("symbols") + ".")
    source.warnings[f"symbols {cells.name}"] = problem + "."


def _stacking(sample: pl.DataFrame, free: list[str], clock: Clock) -> list[str]:
    """Columns that tell apart the rows that share a time: in blocks, or with one value for each such row."""
    times = sample.select(clock.columns)
    if not free or times.n_unique() > 0.9 * sample.height:
        return []
    most = times.group_by(clock.columns).len(" rows")[" rows"].sort()[-1]
    counts = {name: sample[name].n_unique() for name in free}
    few = [name for name, count in counts.items() if 1 < count <= sample.height / 2]
    few = [name for name in few if counts[name] in (most, sample[name].rle().len()) or counts[name] < 1.5 * most]
    return [name for name in few if sample.select(name, *clock.columns).n_unique() > 0.98 * sample.height]


def _obvious_values(
    sample: pl.DataFrame, free: list[str], kinds: dict[str, Kind], source: TableFile, stacking: list[str]
) -> list[str]:
    rows = sample.height
    for kind in ("number", "text"):
        candidates = [name for name in free if kinds[name] == kind]
        # A station's number is no series.
        varying = [name for name in candidates if rows < 10 or sample[name].n_unique() > 1]
        candidates = varying or candidates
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
    sample: pl.DataFrame, others: list[str], kinds: dict[str, Kind], clock: Clock | None, source: TableFile
) -> list[str]:
    """Unused columns in long runs, which may tell several series apart. With no time to go by, that earns a warning."""
    named, unnamed = [], []
    for name in others:
        cells = sample[name]
        if not 1 < (count := cells.n_unique()) <= sample.height / 2:
            continue
        runs, is_text = cells.rle().len(), kinds[name] == "text"
        if _SEQUENCE_WORDS.intersection(words_in(name)):
            takes_turns = is_text and (cells == cells.shift(count)).all()
            named += [name] * bool(runs <= max(2 * count, sample.height / 10) or takes_turns)
        elif runs <= min(sample.height / 4, 1.5 * count if is_text else count):
            unnamed += [name] * (is_text or (kinds[name] == "number" and are_whole(present(cells, Options()))))
    if likely := named or ([] if clock else unnamed):
        source.warnings["sequence"] = (
            f"All rows were read as one sequence. If column {quoted(likely[0])} tells sequences apart, give "
            "it as " + flag("sequence") + "."
        )
    return named or [name for name in unnamed if kinds[name] == "text"]
