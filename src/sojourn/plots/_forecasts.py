"""What is not seen: the steps ahead, and a switching chain's hidden value."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from sojourn._core import arguments as check
from sojourn._core.encoding import as_numbers
from sojourn._core.errors import SojournError
from sojourn._core.forecast import Forecast
from sojourn._core.limits import MAX_DRAWS
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.beside import alongside, for_rows
from sojourn._data.times import elapsed, shifted
from sojourn._inference.forward_backward import Job, LocalPieces, forward_backward
from sojourn._inference.position import Position
from sojourn._models.switching.estimation import estimate
from sojourn._models.switching.results import Estimate
from sojourn.plots._series import draw_regimes, extremes, stack
from sojourn.plots._strip import Strip, pace_of
from sojourn.plots._style import GREY, INK, legend_above, literal, state_colours
from sojourn.plots._subject import Subject

_LEVELS = (0.05, 0.25, 0.75, 0.95)
_SYMBOL_LINES = ((INK, "-", "o"), (GREY, "--", "s"), (INK, ":", "^"), (GREY, "-.", "D"))


@dataclass
class Outlook:
    """A forecast, and the rows that lead up to it."""

    before: Strip
    forecast: Forecast

    def __post_init__(self) -> None:
        self.steps = len(self.forecast.probs)
        self.x = self.before.ahead(self.steps)
        self._quantiles: Array | None = None

    def quantiles(self, column: int) -> Array:
        """At `_LEVELS`; with no rows if the observations have none."""
        if self._quantiles is None:
            known = self.forecast._quantiles is not None
            found = self.forecast.quantile(_LEVELS) if known else np.empty((0, self.steps, column + 1))
            self._quantiles = found if found.ndim == 3 else found[..., None]
        return self._quantiles[..., column] if len(self._quantiles) else self._quantiles


def look_ahead(subject: Subject, steps: int | None, future_covariates: Any = None) -> Outlook:
    """By default it looks about three typical stays ahead, by when little is left of the present state."""
    if not subject.reaches_end:
        raise SojournError("The end of these data is not at hand. Give their last rows, held in memory, as y.")
    model, whole = subject.model, subject.rows
    rows = whole.cut(int(whole.bounds[-2]), len(whole))
    if steps is None:
        typical = np.clip(3 * np.max(model._describe()["stay"]), 10, 100)
        steps = int(min(typical, max(len(rows) // 3, 5))) if future_covariates is None else len(future_covariates)
    position = Position.after(rows, forward_backward(model, LocalPieces(model, rows), Job())[-1].last, model._lookback)
    steps = check.whole("steps", steps, least=1, most=MAX_DRAWS // model.n_states)
    shown, times = Strip(subject, len(whole) - min(max(3 * steps, 50), len(rows))), None
    if model._timed and rows.timestamps is not None:
        # At the recent pace of the rows, as the axis goes on.
        spans = pace_of(elapsed(shown.rows, model._unit)) * np.arange(1, steps + 1)
        times = shifted(rows.timestamps[-1:], spans, model._unit)
    return Outlook(shown, model._forecast_from(position, steps, future_covariates, None, times))


def draw_forecast(ax: Axes, outlook: Outlook, column: int) -> None:
    forecast, before, x = outlook.forecast, outlook.before, outlook.x
    if before.subject.symbols(column) is not None and forecast.symbol_probs is not None:
        _symbols_ahead(ax, outlook, forecast.symbol_probs)
        return
    if forecast.mean is None or before.subject.symbols(column) is not None:
        raise SojournError("These observations have no mean to forecast. Use model.forecast(y, steps).probs.")
    draw_regimes(ax, before, column)
    mean, bounds = forecast.mean.reshape(outlook.steps, -1)[:, column], outlook.quantiles(column)
    ax.plot(x, mean, color=INK, lw=1.6, marker="o" * (len(x) == 1), label="mean")
    if len(bounds):
        ax.fill_between(x, bounds[1], bounds[2], color="#aab2bb", lw=0, zorder=1.1, label="50% range")
        ax.fill_between(x, bounds[0], bounds[3], color="#dde1e6", lw=0, label="90% range")
    before.dress(ax, outlook.steps)
    legend_above(ax)


def _symbols_ahead(ax: Axes, outlook: Outlook, probs: Array) -> None:
    symbols = outlook.forecast.symbols or ()
    likeliest = (-probs.mean(axis=0)).argsort(stable=True)
    for code, (colour, style, marker) in zip(likeliest, _SYMBOL_LINES, strict=False):
        ax.plot(
            outlook.x, probs[:, code], ls=style, lw=1.2, marker=marker * (outlook.steps <= 40), ms=4,
            color=colour, label=f"“{literal(symbols[code], 10)}”",
        )  # fmt: skip
    ax.set(ylabel="chance of symbol", ylim=(0, 1.03))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    outlook.before.dress(ax, outlook.steps)
    ax.set_xlim(left=outlook.x[0] - outlook.before.pace / 2)
    legend_above(ax)


def draw_states_ahead(ax: Axes, outlook: Outlook) -> None:
    pace = outlook.before.pace
    stack(
        ax,
        walls := np.append(outlook.x, outlook.x[-1] + pace) - pace / 2,
        outlook.forecast.probs,
        state_colours(outlook.before.subject.model),
    )
    ax.axvline(walls[0], color="white", lw=1.5)
    outlook.before.dress(ax, outlook.steps)


def hidden_estimate(subject: Subject, rows: Sequences) -> Estimate:
    if subject.chain is None:
        raise SojournError("Only a SwitchingChain has a hidden value to estimate. Fit one with SwitchingChain.learn.")
    return estimate(subject.chain._dynamics, rows, smooth=True, variance=None)


def measured(subject: Subject, target: Any) -> Array | None:
    """Shape (T, size). Where only the end of the data is shown, it is the end of the target."""
    if target is None or subject.chain is None:
        return None
    if subject.part:
        table = alongside("target", target, np.array([len(target)]))[0]
    else:
        table = for_rows("target", target, subject.rows)
    values = as_numbers(Sequences(table, np.array([0, len(table)])))
    if values.shape[1] != (size := subject.chain._dynamics.size):
        raise SojournError(f"target has {values.shape[1]} columns, but the hidden value has {size}.")
    return values[-len(subject.rows) :]


def draw_estimate(ax: Axes, strip: Strip, found: Estimate, target: Array | None, component: int) -> None:
    """`found` and `target` cover the rows of `strip`."""

    def own(values: Array) -> Array:
        return values.reshape(len(strip), -1)[:, component]

    def outline(values: Array) -> Array:
        """Two values for each pixel column."""
        return np.hstack(extremes(strip, own(values), np.zeros(len(strip), np.int64), 1))

    x, heavy = strip.x[strip.edges[:-1]], len(strip) > 500
    ax.plot(x.repeat(2), outline(found.mean).ravel(), color=INK, lw=0.9, zorder=3, label="estimate", rasterized=heavy)
    if found.variance is not None:
        lower, upper = map(outline, found.band())
        ax.fill_between(x, lower[:, 0], upper[:, 1], color="#d3d9df", lw=0, label="95% band", rasterized=heavy)
    if target is not None:
        dots = outline(target).ravel()
        ax.plot(x.repeat(2), dots, "o", color="#882255", ms=2.2, mew=0, label="measured", rasterized=heavy)
    ax.set_ylabel("hidden value" + f" {component}" * (found.mean.ndim > 1))
    strip.dress(ax)
    legend_above(ax)
