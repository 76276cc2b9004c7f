"""Whether times lie on a regular grid, and which steps of it are missing."""

from dataclasses import dataclass

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.time_step import DAY, SECONDS, Step
from sojourn._core.types import Array
from sojourn._data.tables.options import Options
from sojourn._data.tables.order import OrderedRows, sequence_advice
from sojourn._data.tables.plan import Plan
from sojourn._data.tables.spellings import counted, flag
from sojourn._data.tables.table_file import CHUNK_ROWS, LINE, TableFile

# How far from the grid, in steps, a clock may wander; and the share of rows that may stray further.
JITTER = 0.25
STRAYS = 0.01
# Filling may add this many steps, or five for each row if that is more, up to a limit for one gap.
ALWAYS_FILLED = 10_000
LONGEST_GAP = 5_000_000


@dataclass(frozen=True)
class Grid:
    """`size` is in the units of `Rows.intervals`, and None when no gaps are to be filled."""

    step: Step | None = None
    size: float | None = None

    def steps_since_previous(self, rows: OrderedRows) -> Array | None:
        """For each row, 1 plus the missing steps before it; None if no step is missing."""
        if self.size is None:
            return None
        steps: Array = np.fmax(np.rint(rows.intervals() / self.size), 1).astype(np.int64)
        return steps if (steps > 1).any() else None

    def times_between(self, before: Array, after: Array, count: Array, total: Array) -> Array:
        """The times `count` steps along gaps of `total` steps."""
        even: Array = before + (after - before) * (count / total)
        if before.dtype.kind != "M" or self.size is None:
            return even
        if self.step is None or self.step.unit not in ("month", "quarter", "year"):
            return np.asarray(before + np.rint(count * self.size * 1e6).astype("timedelta64[us]"))
        day, start = np.timedelta64(1, "D"), before.astype("datetime64[M]")
        month = start + count * round(self.size / SECONDS["month"])
        last_day = month + 1 - day + (before - before.astype("datetime64[D]"))
        at_month_end = (before + day).astype("datetime64[M]") > start
        times: Array = np.where(at_month_end, last_day, np.minimum(month + (before - start), last_day))
        return times


class Survey:
    """Tallies the spacing a chunk at a time, so that a big file gets the grid that a small one would."""

    def __init__(self, plan: Plan, source: TableFile, options: Options) -> None:
        self._plan, self._source, self._options = plan, source, options
        self._size: float | None = None
        self._step: Step | None = None
        self._intervals = self._ties = self._strays = self._gaps = self._missing = self._longest = 0
        self._first_tie = self._first_stray = self._longest_line = 0
        self._weekdays = np.zeros(7, dtype=np.int64)
        self._skipped_weekdays = np.zeros(7, dtype=np.int64)

    def add(self, rows: OrderedRows) -> None:
        if rows.times is None or self._plan.clock is None:
            return
        intervals, lines = rows.intervals(), rows.frame[LINE].to_numpy()
        if self._size is None and (intervals > 0).any():
            self._choose_step(rows, intervals, self._plan.clock.unit)
        ties = intervals == 0
        self._intervals += int((~rows.starts).sum())
        self._ties += int(ties.sum())
        self._first_tie = self._first_tie or _first(lines, ties)
        if self._size is None:
            return
        exact = np.nan_to_num(intervals / self._size, nan=1.0)
        steps = np.maximum(np.rint(exact), 1)
        strays = (np.abs(exact - steps) > JITTER) & ~ties
        self._strays += int(strays.sum())
        self._first_stray = self._first_stray or _first(lines, strays)
        self._gaps += int((steps > 1).sum())
        self._missing += int((steps - 1).sum())
        if steps.max() - 1 > self._longest:
            self._longest, self._longest_line = int(steps.max()) - 1, int(lines[steps.argmax()])
        if rows.times.dtype.kind == "M":
            self._count_weekdays(rows, steps > 1)

    def _choose_step(self, rows: OrderedRows, intervals: Array, unit: str | None) -> None:
        moving = np.flatnonzero(intervals > 0)
        # Only the first chunk that moves is consulted, whether or not the file is read in chunks.
        moving = moving[moving < (moving[0] // CHUNK_ROWS + 1) * CHUNK_ROWS]
        size, before = _usual_interval(intervals[moving]), rows.previous_times()[moving]
        if rows.times is not None and before.dtype.kind == "M":
            # Months differ in length, but four weeks and thirty days are not months.
            after, day = rows.times[moving], np.timedelta64(1, "D")
            drifts = all(
                (_day_of_month(before + shift) != _day_of_month(after + shift)).any() for shift in (0 * day, day)
            )
            fixed = drifts and not (intervals[moving] % size).any()
            months = size / SECONDS["month"]
            if not fixed and months > 0.5 and abs(months - round(months)) < 0.1:
                size = round(months) * SECONDS["month"]
        self._size, self._step = _in_units(size, "second" if before.dtype.kind in "mM" else unit)

    def _count_weekdays(self, rows: OrderedRows, after_gap: Array) -> None:
        assert rows.times is not None
        # Day 0, the first of 1970, was a Thursday.
        days = rows.times.astype("datetime64[D]").view(np.int64) + 3
        self._weekdays += np.bincount(days % 7, minlength=7)
        before = rows.previous_times()[after_gap].astype("datetime64[D]").view(np.int64) + 3
        for ahead in range(1, 7):
            skipped = (before + ahead < days[after_gap]) & (days[after_gap] - before < 7)
            self._skipped_weekdays += np.bincount((before[skipped] + ahead) % 7, minlength=7)

    def conclude(self) -> Grid:
        """Decide, and leave a note or a warning that says what was decided."""
        source, allowed = self._source, STRAYS * self._intervals
        if self._ties:
            repeat = f"The time on {source.place(self._first_tie)} is that of the row before"
            if self._plan.possible_sequences and self._ties > self._intervals / 3:
                raise SojournError(f"{repeat}, as many are. " + sequence_advice(self._plan))
            ignored = ", and the spacing is ignored" if self._ties > allowed else ""
            source.warnings["ties"] = (
                f"{repeat} ({counted(self._ties, 'such row')}). Each row counts as one step{ignored}. "
                + sequence_advice(self._plan)
            )
        if self._size is None or self._ties > allowed:
            return Grid()
        if self._strays > allowed:
            source.warnings["spacing"] = (
                f"The times are unevenly spaced, first on {source.place(self._first_stray)}. "
                "The spacing is ignored: each row counts as one step."
            )
            return Grid()
        if self._strays:
            source.warnings["spacing"] = (
                f"The times leave their regular grid at {counted(self._strays, 'row')}, first on "
                f"{source.place(self._first_stray)}. Each was taken to the nearest step."
            )
        if self._has_closed_days():
            return self._business_grid()
        return self._filled_grid() if self._missing else Grid(self._step)

    def _has_closed_days(self) -> bool:
        """Whether some days of the week are left out by custom, as on a stock exchange."""
        if self._size is None or self._size > 1.1 * DAY:
            return False
        skips = np.where(self._weekdays <= self._weekdays.max() / 10, self._skipped_weekdays, 0)
        # A sensor may well be down for one weekend; a daily series seldom is.
        weekends = 1 if self._size > 0.9 * DAY else 2
        return bool(skips[5:].min() >= weekends or skips.max() >= 3)

    def _business_grid(self) -> Grid:
        source = self._source
        if self._step != Step(1, "day"):
            source.warnings["gaps"] = (
                "The times keep business hours. Nights and weekends are ignored: each row counts as one step."
            )
            return Grid()
        source.notes["gaps"] = "The dates are business days, so weekends and holidays do not count as missing."
        if self._longest > 10:
            source.warnings["gaps"] = (
                f"The gap of {self._longest:,} days before {source.place(self._longest_line)} is ignored. "
                "To count it, add rows with empty values."
            )
        return Grid(Step(1, "business day"))

    def _filled_grid(self) -> Grid:
        source = self._source
        gaps = f"{counted(self._missing, 'missing step')} in {counted(self._gaps, 'gap')}"
        longest = f"the longest before {source.place(self._longest_line)}"
        if not self._options.fill_gaps:
            source.notes["gaps"] = f"Left out {gaps}: each row counts as one step."
            return Grid(self._step)
        if self._missing > max(ALWAYS_FILLED, 5 * self._intervals) or self._longest > LONGEST_GAP:
            source.warnings["gaps"] = (
                f"There are {gaps}, {longest}: too many to fill. The spacing is ignored, and each row counts as "
                "one step. Check that time, or part the stretches with " + flag("sequence") + "."
            )
            return Grid(self._step)
        said = source.warnings if self._missing > self._intervals or self._plan.covariates else source.notes
        lacking = " Their covariates are missing too." if self._plan.covariates else ""
        said["gaps"] = f"Put in {gaps}, {longest}.{lacking} To leave them out, use " + flag("no_fill_gaps") + "."
        return Grid(self._step, self._size)


def _first(lines: Array, wanted: Array) -> int:
    return int(lines[wanted.argmax()]) if wanted.any() else 0


def _day_of_month(times: Array) -> Array:
    return np.asarray(times.astype("datetime64[D]") - times.astype("datetime64[M]"))


def _usual_interval(intervals: Array) -> float:
    """The grid's step: the typical interval, or the shortest if all are whole multiples of that."""
    middle, shortest = np.quantile(intervals, 0.5, method="lower"), intervals.min()
    multiples = intervals / shortest
    # One odd row does not make a finer grid.
    common = (multiples < 1 + JITTER).mean() > 10 * STRAYS
    if middle > 1.5 * shortest and common and (np.abs(multiples - np.rint(multiples)) < 0.01).all():
        middle = shortest
    return float(intervals[np.abs(intervals / middle - 1) < 0.35].mean())


def _in_units(size: float, unit: str | None) -> tuple[float, Step | None]:
    """Name an interval in the largest unit that it is a round number of, and round it to that."""
    if unit is None:
        return size, None
    seconds = size * SECONDS[unit]
    for name, length in reversed(SECONDS.items()):
        count = round(seconds / length)
        if count and abs(seconds / length - count) <= 0.01 and (count < 60 or length <= SECONDS[unit]):
            return count * length / SECONDS[unit], Step(count, name)
    return size, Step(size, unit)
