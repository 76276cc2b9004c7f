"""A frame's time, taken as a file's is: gaps in a regular grid become missing steps."""

from dataclasses import replace

import numpy as np

from sojourn._core.errors import warn
from sojourn._core.formulas.codes import codes_of
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.beside import blanks
from sojourn._data.grid import SURVEYED_ROWS, Grid, Remarks, Survey, Timeline
from sojourn._data.layout import Layout

_AS_THEY_COME = "pass the values without their time, as in y.to_numpy()"
_SEVERAL = f"If these are several series, pass a list of them. To take the rows as they come, {_AS_THEY_COME}."
# Of a long series that has no gap, this many rows are enough to name its step.
_ENOUGH = 1000


def _timeline(rows: Sequences, time_before: Array | None = None) -> Timeline:
    starts = np.zeros(len(rows), bool)
    starts[rows.bounds[int(rows.offset > 0 and time_before is not None) : -1]] = True
    return Timeline(starts=starts, times=rows.timestamps, time_before=time_before)


def _numbers(rows: Sequences) -> Array:
    return np.asarray(rows.numbered().numbers)


class Spacing:
    """Finds the grid of rows that come a chunk at a time. How they are cut makes no difference to it."""

    def __init__(self, layout: Layout, last_time: Array | None = None) -> None:
        self._layout, self.last_time = layout, last_time
        self._remarks = Remarks(
            place="row {}".format,
            several_series=_SEVERAL,
            part_stretches="by passing a list of them",
            keep_gaps=_AS_THEY_COME,
        )
        self._survey: Survey | None = None
        self._waiting: list[tuple[Timeline, Array]] = []
        self._count, self._fault = 0, ""
        self._said: set[str] = set()

    def add(self, rows: Sequences) -> "Spacing":
        """Take in the next rows, which know their place."""
        if rows.timestamps is None or not rows.off_grid:
            self._fault = self._fault or f"Row {rows.number(0)} has no time, though others have"
        if self._fault or rows.timestamps is None:
            return self
        layout, timeline, numbers = self._layout, _timeline(rows, self.last_time), _numbers(rows)
        self.last_time = rows.timestamps[-1:].copy()
        if (absent := np.isnat(rows.timestamps)).any():
            self._fault = f"Row {numbers[absent.argmax()]} has no time, though others have"
        elif (falls := timeline.intervals() < 0).any():
            self._fault = f"The time on row {numbers[falls.argmax()]} is earlier than that of the row before"
        else:
            self._survey = self._survey or Survey(
                self._remarks,
                fill_gaps=layout.fill_gaps,
                has_covariates=rows.covariates is not None,
                expected=layout.step,
                seen=int(numbers.min()),
            )
            self._waiting.append((timeline, numbers))
            self._count += len(rows)
            if self._count >= SURVEYED_ROWS:
                self._tally()
        return self

    def _tally(self) -> None:
        if self._survey and self._waiting:
            timelines, numbers = zip(*self._waiting, strict=True)
            starts, times = (np.concatenate([getattr(t, name) for t in timelines]) for name in ("starts", "times"))
            joined = Timeline(starts=starts, times=times, time_before=timelines[0].time_before)
            self._survey.tally(joined, np.concatenate(numbers))
            self._waiting = []

    def grid(self) -> Grid:
        """That of the rows so far. Each doubt about it is warned of once."""
        self._tally()
        grid = self._survey.conclude() if self._survey and not self._fault else Grid()
        doubts, expected = self._remarks.warnings, self._layout.step
        if self._fault:
            doubts["order"] = f"{self._fault}. The spacing is ignored: each row counts as one step. {_SEVERAL}"
        if grid.step and expected and grid.step != expected:
            doubts["step"] = f"The model was fitted to steps of {expected}, but these data have steps of {grid.step}."
        for subject in [subject for subject in doubts if subject not in self._said]:
            self._said.add(subject)
            warn(doubts[subject])
        return grid


def filled(rows: Sequences, grid: Grid, time_before: Array | None = None) -> Sequences:
    """With a missing step wherever `grid` has one. `time_before` is that of the row before these."""
    index, rows = rows.index, replace(rows, step=grid.step, off_grid=False)
    if grid.size is None:
        return rows
    # Even with no gap of their own, these rows may come after others that had some.
    rows = rows.numbered()
    if (filling := grid.filling(_timeline(rows, time_before))) is None:
        return rows
    origin, own, gaps, between = filling
    steps = rows.take(origin, np.diff(own[rows.bounds[1:] - 1], prepend=-1))
    for name, array in rows.arrays("values", "labels", "covariates").items():
        spread = blanks(array, len(origin))
        spread[own] = array
        setattr(steps, name, spread)
    steps.timestamps = filling.spread(np.asarray(rows.timestamps), between)
    if rows.for_formulas and rows.covariates is not None and rows.timestamps is not None:
        # A covariate that is the time itself is known in the gaps too.
        ends = codes_of(rows.timestamps[[0, -1]]) if rows.timestamps.dtype.kind == "M" else np.nan
        for k in [k for k, column in enumerate(rows.covariates[[0, -1]].T) if (codes_of(column) == ends).all()]:
            np.asarray(steps.covariates)[gaps, k] = steps.timestamps[gaps].astype(object)
    steps.filled = np.zeros(len(origin), bool)
    steps.filled[gaps], steps.index = True, index
    return steps


def _in_time_order(rows: Sequences) -> Sequences:
    """Sequences that run newest first are turned round, and shuffled ones sorted, unless a time comes twice."""
    times, intervals = np.asarray(rows.timestamps), _timeline(rows).intervals()
    if not (intervals < 0).any() or np.isnat(times).any():
        return rows
    groups = np.repeat(np.arange(len(rows.lengths)), rows.lengths)
    ordered = rows.numbered().take(np.lexsort((times, groups)), rows.lengths)
    if (_timeline(ordered).intervals() == 0).any():
        return rows
    if (shuffled := (intervals < 0) & (np.bincount(groups, intervals > 0) > 0)[groups]).any():
        warn(f"The time on row {shuffled.argmax()} is out of order, so the rows were taken by time. {_SEVERAL}")
    return replace(ordered, filled=np.zeros(len(rows), bool), index=rows.index)


def on_grid(rows: Sequences, layout: Layout) -> Sequences:
    """Data that are held whole, in time order and with their gaps filled."""
    if not rows.off_grid or rows.timestamps is None or not len(rows):
        return rows
    changes = np.diff(rows.timestamps.view(np.int64))
    if len(rows) > _ENOUGH and rows.lengths[0] > _ENOUGH and changes[0] > 0 and (changes == changes[0]).all():
        grid = Spacing(layout._replace(step=None)).add(rows.cut(0, _ENOUGH)).grid()
        if layout.step in (None, grid.step):
            return filled(rows, grid)
    rows = _in_time_order(rows)
    return filled(rows, Spacing(layout).add(rows).grid())
