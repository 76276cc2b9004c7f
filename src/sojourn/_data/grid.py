"""Whether times lie on a regular grid, and which steps of it are missing: one rule for files and frames."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sojourn._core.display import counted
from sojourn._core.errors import SojournError
from sojourn._core.messages import argument
from sojourn._core.time_step import DAY, SECONDS, Step
from sojourn._core.types import Array

# The step is chosen from this many rows, so that data read in chunks get the grid that they would get whole.
SURVEYED_ROWS = 250_000
# How far from the grid, in steps, a clock may wander; and the share of rows that may stray further.
JITTER = 0.25
STRAYS = 0.01
# Filling may add this many steps, or five for each row if that is more, up to a limit for one gap.
ALWAYS_FILLED = 10_000
LONGEST_GAP = 5_000_000
_FEW = 10
_BUSINESS_DAY = Step(1, "business day")


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """The times of consecutive rows, if they have any. `starts` marks the first row of each sequence."""

    starts: Array
    times: Array | None
    # The time of the row before the first, when a sequence runs on from another chunk.
    time_before: Array | None = None

    def previous_times(self) -> Array:
        assert self.times is not None
        return np.concatenate([self.times[:1] if self.time_before is None else self.time_before, self.times[:-1]])

    def intervals(self) -> Array:
        """The time since the row before, in seconds for dates; NaN where a sequence starts."""
        change = self.times - self.previous_times()
        intervals: Array = change / np.timedelta64(1, "s") if change.dtype.kind == "m" else change
        intervals[self.starts] = np.nan
        return intervals


class Filling(NamedTuple):
    """Rows with the missing steps put in between them."""

    origin: Array  # for each step: its row or, if it is missing, the row after it
    own: Array  # for each row: its step
    gaps: Array  # the missing steps
    between: Array  # their times

    def spread(self, by_row: Array, missing: object) -> Array:
        by_step: Array = by_row[self.origin]
        by_step[self.gaps] = missing
        return by_step


@dataclass(frozen=True)
class Grid:
    """`size` is in the units of `Timeline.intervals`, and None when no gaps are to be filled."""

    step: Step | None = None
    size: float | None = None

    def steps_since_previous(self, rows: Timeline) -> Array | None:
        """For each row, 1 plus the missing steps before it; None if no step is missing."""
        if self.size is None:
            return None
        steps: Array = np.fmax(np.rint(rows.intervals() / self.size), 1).astype(np.int64)
        return steps if (steps > 1).any() else None

    def filling(self, rows: Timeline) -> Filling | None:
        """None if no step is missing."""
        if rows.times is None or (steps := self.steps_since_previous(rows)) is None:
            return None
        origin, own = np.repeat(np.arange(len(steps)), steps), np.cumsum(steps) - 1
        gaps = np.flatnonzero(own[origin] != np.arange(len(origin)))
        after = origin[gaps]
        count = steps[after] - (own[after] - gaps)
        between = self.times_between(rows.previous_times()[after], rows.times[after], count, steps[after])
        return Filling(origin, own, gaps, between)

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


@dataclass(frozen=True, kw_only=True)
class Remarks:
    """Where a survey leaves what it decided, by subject, and how it words the remedies."""

    place: Callable[[int], str]  # names a row by its number
    several_series: str  # what to do if times repeat
    part_stretches: str  # how to make several sequences
    keep_gaps: str  # how to leave missing steps out
    notes: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)


class Survey:
    """Tallies the spacing a chunk at a time. Every chunk but the last has `SURVEYED_ROWS` rows.

    `unit` is that of times that are plain numbers. With `refuse_ties`, many repeated times are an error.
    The `expected` step is a model's. It is taken unless the times clearly have another. `seen` rows came
    before the survey began, and count as regular.
    """

    def __init__(
        self,
        remarks: Remarks,
        *,
        unit: str | None = None,
        fill_gaps: bool = True,
        has_covariates: bool = False,
        refuse_ties: bool = False,
        expected: Step | None = None,
        seen: int = 0,
    ) -> None:
        self._expected = expected
        self._remarks, self._unit, self._fill_gaps = remarks, unit, fill_gaps
        self._has_covariates, self._refuse_ties = has_covariates, refuse_ties
        self._size: float | None = None
        self._step: Step | None = None
        self._intervals = seen
        self._ties = self._strays = self._gaps = self._missing = self._longest = 0
        self._first_tie = self._first_stray = self._longest_line = 0
        self._weekdays = np.zeros(7, dtype=np.int64)
        self._skipped_weekdays = np.zeros(7, dtype=np.int64)

    def tally(self, rows: Timeline, lines: Array) -> None:
        """`lines` are the rows' numbers, for messages."""
        if rows.times is None:
            return
        intervals = rows.intervals()
        if self._size is None and (intervals > 0).any():
            self._choose_step(rows, intervals, self._unit)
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

    def _choose_step(self, rows: Timeline, intervals: Array, unit: str | None) -> None:
        moving = np.flatnonzero(intervals > 0)
        # Only the first chunk that moves is consulted, whether or not the file is read in chunks.
        moving = moving[moving < (moving[0] // SURVEYED_ROWS + 1) * SURVEYED_ROWS]
        if self._expected and self._keeps_step(self._expected, intervals[moving]):
            return
        self._expected = None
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

    def _keeps_step(self, expected: Step, intervals: Array) -> bool:
        step = Step(1, "day") if expected == _BUSINESS_DAY else expected
        size = step.size * SECONDS.get(step.unit, np.nan)
        steps = intervals / size
        # A few rows may all follow gaps.
        if np.median(steps) > 1 - JITTER and (len(steps) < _FEW or steps.min() < 1 + JITTER):
            self._size, self._step = size, step
        return self._size is not None

    def _count_weekdays(self, rows: Timeline, after_gap: Array) -> None:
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
        remarks, allowed = self._remarks, STRAYS * self._intervals
        if self._ties:
            repeat = f"The time on {remarks.place(self._first_tie)} is that of the row before"
            if self._refuse_ties and self._ties > self._intervals / 3:
                raise SojournError(f"{repeat}, as many are. " + remarks.several_series)
            ignored = ", and the spacing is ignored" if self._ties > allowed else ""
            remarks.warnings["ties"] = (
                f"{repeat} ({counted(self._ties, 'such row')}). Each row counts as one step{ignored}. "
                + remarks.several_series
            )
        if self._size is None or self._ties > allowed:
            return Grid()
        if self._strays > allowed:
            remarks.warnings["spacing"] = (
                f"The times are unevenly spaced, first on {remarks.place(self._first_stray)}. "
                "The spacing is ignored: each row counts as one step, except in continuous time. For that, use "
                + argument("model", "continuous")
                + "."
            )
            return Grid()
        if self._strays:
            remarks.warnings["spacing"] = (
                f"The times leave their regular grid at {counted(self._strays, 'row')}, first on "
                f"{remarks.place(self._first_stray)}. Each was taken to the nearest step."
            )
        if self._has_closed_days():
            return self._business_grid()
        return self._filled_grid() if self._missing else Grid(self._step)

    def _has_closed_days(self) -> bool:
        """Whether some days of the week are left out by custom, as on a stock exchange."""
        if self._size is None or self._size > 1.1 * DAY:
            return False
        if self._expected:
            return self._expected == _BUSINESS_DAY
        skips = np.where(self._weekdays <= self._weekdays.max() / 10, self._skipped_weekdays, 0)
        # A sensor may well be down for one weekend; a daily series seldom is.
        weekends = 1 if self._size > 0.9 * DAY else 2
        return bool(skips[5:].min() >= weekends or skips.max() >= 3)

    def _business_grid(self) -> Grid:
        remarks = self._remarks
        if self._step != Step(1, "day"):
            remarks.warnings["gaps"] = (
                "The times keep business hours. Nights and weekends are ignored: each row counts as one step."
            )
            return Grid()
        remarks.notes["gaps"] = "The dates are business days, so weekends and holidays do not count as missing."
        if self._longest > 10:
            remarks.warnings["gaps"] = (
                f"The gap of {self._longest:,} days before {remarks.place(self._longest_line)} is ignored. "
                "To count it, add rows with empty values."
            )
        return Grid(_BUSINESS_DAY)

    def _filled_grid(self) -> Grid:
        remarks = self._remarks
        gaps = f"{counted(self._missing, 'missing step')} in {counted(self._gaps, 'gap')}"
        longest = f"the longest before {remarks.place(self._longest_line)}"
        if not self._fill_gaps:
            remarks.notes["gaps"] = f"Left out {gaps}: each row counts as one step."
            return Grid(self._step)
        if self._missing > max(ALWAYS_FILLED, 5 * self._intervals) or self._longest > LONGEST_GAP:
            remarks.warnings["gaps"] = (
                f"There are {gaps}, {longest}: too many to fill. The spacing is ignored, and each row counts as "
                "one step. Check that time, or part the stretches " + remarks.part_stretches + "."
            )
            return Grid(self._step)
        said = remarks.warnings if self._missing > self._intervals or self._has_covariates else remarks.notes
        lacking = " Their covariates are missing too." if self._has_covariates else ""
        said["gaps"] = f"Put in {gaps}, {longest}.{lacking} To leave them out, " + remarks.keep_gaps + "."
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
