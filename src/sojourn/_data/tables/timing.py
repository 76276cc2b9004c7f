"""Which columns give the time: by their names or their values, whole or in parts."""

from dataclasses import replace

import numpy as np
import polars as pl

from sojourn._core.types import Array
from sojourn._data.tables.calendar_parts import PARTS, TIME_OF_DAY, WITHIN_DAY, WITHIN_YEAR, part_numbers
from sojourn._data.tables.cells import as_text, present, spelled_numbers
from sojourn._data.tables.clock import Clock, compact_format, find_clocks, is_time_of_day
from sojourn._data.tables.options import Options, as_list
from sojourn._data.tables.spellings import flag, is_default_name, is_time_name, listed, name_key, quoted, words_in
from sojourn._data.tables.table_file import TableFile

_ROWS = 5000


class Timing:
    """Judges the first rows of a file. `free` are the columns with no role so far."""

    def __init__(
        self, sample: pl.DataFrame, free: list[str], sequence: str | None, source: TableFile, options: Options
    ):
        self._sample, self._head, self._free, self._sequence = sample, sample.head(_ROWS), free, sequence
        self._source, self._options = source, options

    def _numbers(self, name: str) -> pl.Series:
        text = present(self._head[name], Options())
        return spelled_numbers(text, ".").fill_null(spelled_numbers(text, ","))

    def steps(self, name: str, *, by_sequence: bool = True) -> Array:
        """The changes in a numeric column from row to row, counted in the way its sequence mostly runs."""
        return self._changes(self._numbers(name), by_sequence)

    def _changes(self, numbers: pl.Series, by_sequence: bool = True) -> Array:
        group = self._head[self._sequence] if self._sequence and by_sequence else 0
        change = pl.col("number").diff()
        way = pl.when(change.sign().sum() < 0).then(-1).otherwise(1)
        frame = pl.DataFrame({"number": numbers, "group": group})
        return frame.select((change * way).over("group")).to_series().drop_nulls().to_numpy()

    def _are_years(self, name: str) -> bool:
        return bool(as_text(self._head[name]).str.contains(r"^(?:1[5-9]|2[01])\d\d(?:\.0)?$").fill_null(False).all())

    def counts_time(self, name: str) -> bool:
        """Whether a numeric column runs one way as time does. A reaction time has only the name."""
        first = self._numbers(name).drop_nulls().head(1).sum()
        if is_time_name(name):
            return _runs_one_way(self.steps(name))
        if first > 150_000 and compact_format(self._head[name]):
            return len(self._head) > 2 and _runs_one_way(self.steps(name))
        if name == "column_1" and all(map(is_default_name, self._head.columns[:-1])):
            steps = self.steps(name)
            return _is_regular(steps) and bool((steps > 0).all())
        if 6e8 < first < 4e9 or 6e11 < first < 4e12:
            steps = self.steps(name)
            return len(steps) > 4 and _is_regular(steps) and bool(np.median(steps) > 0)
        if 1500 <= first < 2200 and self._are_years(name):
            steps = self.steps(name)
            return len(steps) > 4 and bool((steps == 1).mean() > 0.7)
        return False

    def obvious(self, dates: list[str], numbers: list[str], counters: list[str]) -> str | None:
        """Dates come first, then a year that other columns refine, then whatever counts time."""
        sample = self._sample
        if not (candidates := [name for name in dates if not is_time_of_day(sample[name])]):
            years = (name for name in numbers if self._are_years(name))
            if year := next((name for name in years if self._joined(Clock(name, "year")).parts), None):
                return year
            compact = [name for name in counters if compact_format(self._head[name])]
            candidates = compact or dates or counters
        # Of several, the finest is the one that tells rows apart.
        counts = {name: sample[name].n_unique() for name in candidates}
        finest = [name for name in candidates if counts[name] == max(counts.values())]
        if len(finest) > 1:
            self._source.warnings["time"] = (
                f"The time could be any of {listed(finest)}. The first was used; choose with " + flag("time") + "."
            )
        return finest[0] if finest else None

    def warn_of_unread_dates(self, unused: list[str]) -> None:
        for name in unused:
            text = as_text(self._head[name].head(50))
            dated = text.str.contains(r"(?:^|\D)(?:1[89]|20)\d\d") & text.str.contains(r"\d\D+\d")
            if len(text) > 4 and dated.sum() == len(text) == text.n_unique():
                self._source.warnings["time"] = (
                    f"Column {quoted(name)} may hold times, such as {quoted(text[0])}, but was not used. To count its "
                    "gaps, give it as " + flag("time") + " with its " + flag("date_format") + "."
                )

    def clock(self, name: str) -> Clock:
        """How a column gives the time, with the columns that refine it."""
        yearly = not self._options.date_format and self._are_years(name)
        if yearly and (joined := self._joined(Clock(name, "year"))).parts:
            return joined
        clocks = [self._joined(clock) for clock in find_clocks(self._sample, name, self._source, self._options)]
        if yearly and not is_time_name(name) and not is_default_name(name):
            return replace(clocks[0], unit=clocks[0].unit or "year")
        return clocks[0] if len(clocks) == 1 else self._most_regular(clocks)

    def _joined(self, clock: Clock) -> Clock:
        whole_days = clock.kind == "date" and ":" not in str(self._head[clock.column][0])
        units: tuple[str, ...] = WITHIN_YEAR if clock.kind == "year" else WITHIN_DAY if whole_days else ()
        while part := next(filter(None, (self._part(clock, unit) for unit in units)), None):
            clock = replace(clock, parts=(*clock.parts, part))
            units = () if part[1] == TIME_OF_DAY else PARTS[part[1]].finer
        return clock

    def _part(self, clock: Clock, unit: str) -> tuple[str, str] | None:
        """The column that is this part of the time: it is named so, or it comes next and goes round like one."""
        head, free = self._head, [name for name in self._free if name not in clock.columns]
        if unit == TIME_OF_DAY:
            hours = [name for name in free if is_time_of_day(head[name])]
            return (hours[0], unit) if len(hours) == 1 else None
        if len(free) == 1 and self._options.columns is None:
            return None
        part, after = PARTS[unit], head.columns.index(clock.columns[-1]) + 1
        tied = head.select(*as_list(self._sequence), *clock.columns).n_unique() < head.height
        constant = head.select(clock.columns).n_unique() == 1
        for name in free:
            named = name_key(name) == unit and clock.kind == "year"
            named |= tied and any(word in part.names.split() for word in words_in(name))
            if not named and not (tied and part.top and head.columns[after : after + 1] == [name]):
                continue
            if (numbers := part_numbers(head[name], unit)).null_count():
                continue
            if not (named or (numbers >= part.top).any() or (constant and is_default_name(name))):
                continue
            # While the coarser parts stand still, it must run one way.
            within = numbers.diff().filter(head.select(pl.struct(clock.columns).rle_id().diff() == 0).to_series())
            moves = np.sign(within.filter(within != 0).to_numpy())
            if not len(moves) or abs(moves.mean()) >= 0.6:
                return name, unit
        return None

    def _most_regular(self, clocks: list[Clock]) -> Clock:
        """Of the orders of day and month, the one in which the times are regular."""
        name, sample = clocks[0].column, self._sample
        times = {clock: clock.read(sample, self._source).view(np.int64) for clock in clocks}
        breaks = {clock: _breaks(np.diff(each)) for clock, each in times.items()}
        best, rival = sorted(clocks, key=breaks.__getitem__)[:2]
        own, other = quoted(best.formats[0]), quoted(rival.formats[0])
        if breaks[best] == breaks[rival] or breaks[best] > 0.1 * sample.height:
            problem = (
                f"could be {own} or {other}, and no date near it settles it. Give one of them with "
                + flag("date_format")
                + "."
            )
            raise self._source.cell_error(sample, name, pl.Series(times[best] != times[rival]), problem)
        self._source.notes["date format"] = (
            f"Read {quoted(name)} as {own}, since as {other} its times would not be regular. If not so, give the "
            + flag("date_format")
            + "."
        )
        return best


def _runs_one_way(steps: Array) -> bool:
    moving = steps[steps != 0]
    return not len(steps) or (len(moving) > 0 and bool(np.sign(moving).mean() >= 0.6))


def _is_regular(steps: Array) -> bool:
    return len(steps) > 1 and bool(np.isclose(steps, np.median(steps)).mean() > 0.7)


def _breaks(intervals: Array) -> int:
    """How many intervals are not the usual one. Months may differ by a tenth."""
    moving = intervals[intervals != 0]
    return int((np.abs(moving / np.quantile(moving, 0.5, method="lower") - 1) > 0.12).sum()) if len(moving) else 0
