"""Consecutive rows laid along a horizontal axis, and gathered by pixel column where they are many."""

from functools import cached_property
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sojourn._api.model import Model
from sojourn._api.symbolic import DBMAP
from sojourn._core.sequences import Sequences
from sojourn._core.time_step import SECONDS
from sojourn._core.types import Array
from sojourn._inference.forward_backward import Job, LocalPieces, forward_backward
from sojourn.plots._style import GREY, literal
from sojourn.plots._subject import Subject

PIXELS = 900
_MOST_DIVIDERS = 100


def pace_of(x: Array) -> float:
    """The recent time from row to row. Weekends and uneven months count, but a long break does not."""
    gaps = np.diff(x[-1000:])
    return float(np.minimum(gaps, 5 * np.median(gaps[gaps > 0])).mean()) if gaps.any() else 1.0


def on_clock(time: Array, name: str | None) -> tuple[Array, str]:
    """Times as places on an axis, and what to call it."""
    name = name or "time"
    if time.dtype.kind == "M":
        return dates.date2num(time), name  # type: ignore[no-untyped-call]
    if time.dtype.kind == "m":
        seconds = time / np.timedelta64(1, "s")
        unit = next((u for u in ("day", "hour", "minute") if np.ptp(seconds) > 3 * SECONDS[u]), "second")
        return seconds / SECONDS[unit], f"{name}, in {unit}s"
    return time.astype(float), name


class Strip:
    """Rows `start` to `stop`. The axis is the data's own time if that only rises here, else the row."""

    def __init__(self, subject: Subject, start: int = 0, stop: int | None = None) -> None:
        stop = len(subject.rows) if stop is None else stop
        self.subject, self.span = subject, slice(start, stop)
        self.rows = subject.rows.cut(start, stop)
        self.is_timed, self.is_dated, self.is_whole = False, False, True
        self.x, self.name = self._positions()
        self.pace = pace_of(self.x)

    @classmethod
    def of_sequence(cls, subject: Subject, sequence: int) -> "Strip":
        return cls(subject, *map(int, subject.rows.bounds[sequence : sequence + 2]))

    def __len__(self) -> int:
        return len(self.x)

    def _positions(self) -> tuple[Array, str]:
        subject, several = self.subject, len(self.rows.lengths) > 1
        time = None if subject.time is None or several else subject.time[self.span]
        if time is not None and time[-1] > time[0] and (time[1:] >= time[:-1]).all():
            self.is_timed, self.is_dated = True, time.dtype.kind == "M"
            self.is_whole = time.dtype.kind not in "Mm" and bool((time[-1000:] % 1 == 0).all())
            return on_clock(time, subject.time_name)
        first = self.span.start if several else self.rows.offset
        name = "row, with the sequences end to end" if several else "step"
        return np.arange(first, first + len(self.rows), dtype=float), name + " (of the part shown)" * bool(subject.part)

    @property
    def states(self) -> Array:
        return self.subject.states[self.span]

    def values(self, column: int) -> Array:
        values, model = self.rows.values[:, column], self.subject.model
        if isinstance(model, DBMAP) and model.symbols and model._numeric:
            return np.append(model.symbols, np.nan)[np.nan_to_num(values, nan=-1).astype(np.intp)]
        return np.where(np.isinf(values), np.nan, values) if np.isinf(values).any() else values

    def walls(self, rows: Array) -> Array:
        """Where each of these rows begins on the axis: half way from the one before. It may be one past the last."""
        before, own = self.x[np.maximum(rows - 1, 0)], self.x[np.minimum(rows, len(self) - 1)]
        return np.asarray((before + own) / 2 + self.pace / 2 * ((rows == len(self)) * 1.0 - (rows == 0)))

    @cached_property
    def edges(self) -> Array:
        """The first row of each pixel column, then the number of rows."""
        if len(self) <= 2 * PIXELS:
            return np.arange(len(self) + 1)
        return np.unique([*self.x.searchsorted(np.linspace(self.x[0], self.x[-1], PIXELS + 1)[:-1]), len(self)])

    @cached_property
    def probs(self) -> Array:
        """The mean smoothed probabilities in each pixel column."""
        return self.probs_between(self.edges)

    def probs_between(self, edges: Array) -> Array:
        """Their means from each of these rows to the next. Those of all rows are never held at once."""
        whole, model = self.subject.rows, self.subject.model
        first = self.span.start - self.rows.offset
        around = whole.cut(first, int(whole.bounds[whole.bounds.searchsorted(self.span.stop)]))
        edges = edges + self.span.start

        def take(model: Model, piece: Sequences, steps: Any, run: Any, smoothed: Any) -> tuple[int, Array]:
            cuts = np.clip(edges - piece.origin, 0, len(piece))
            met = np.flatnonzero(np.diff(cuts))
            if not len(met):
                return 0, np.empty((0, model.n_states))
            return int(met[0]), model._by_state(np.add.reduceat(smoothed.probs[: cuts[-1]], cuts[met]))

        sums = np.zeros((len(edges) - 1, model.n_states))
        for visit in forward_backward(model, LocalPieces(model, around), Job(take, True)):
            sums[visit.taken[0] :][: len(visit.taken[1])] += visit.taken[1]
        return np.asarray(sums / sums.sum(axis=1, keepdims=True))

    def ahead(self, steps: int) -> Array:
        """The positions of the steps after the last row."""
        return np.asarray(self.x[-1] + self.pace * np.arange(1, steps + 1))

    def dress(self, ax: Axes, steps_ahead: int = 0) -> None:
        """Set the horizontal axis, and mark where sequences meet."""
        left, right = self.walls(np.array([0, len(self)]))
        ax.set_xlim(left, right + steps_ahead * self.pace)
        ax.set_xlabel(literal(self.name, 60))
        room = max(int(ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi * 0.9), 3)
        if self.is_dated:
            calendar: Any = dates
            locator = calendar.AutoDateLocator(minticks=2, maxticks=max(room + 2, 7))
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(calendar.ConciseDateFormatter(locator))
        else:
            ax.xaxis.set_major_locator(MaxNLocator(room + (right < 1e4), steps=[1, 2, 5, 10], integer=self.is_whole))
            if self.is_whole and right < 1e9:
                ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.0f}" if right >= 1e4 else f"{x:.0f}"))
        if 0 < len(inner := self.rows.bounds[1:-1]) <= _MOST_DIVIDERS:
            ax.vlines(self.walls(inner), 0, 1, transform=ax.get_xaxis_transform(), color=GREY, lw=0.7, zorder=3)
