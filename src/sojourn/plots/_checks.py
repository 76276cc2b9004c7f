"""How well the model fits, and how the fit went."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from sojourn._core.errors import SojournError
from sojourn._core.types import Array
from sojourn._diagnostics.residuals import Residuals
from sojourn._fit.result import Candidate, Selection
from sojourn.plots._style import GREY, INK, PALE, legend_above

_POINTS, _LAGS = 250, 20
_MARKERS = "os^Dv"


def scored(residuals: Residuals, column: int) -> Array:
    """One column's residuals, without the missing ones."""
    values = residuals.values.reshape(len(residuals.values), -1)[:, column]
    if np.count_nonzero(~np.isnan(values)) < 3:
        raise SojournError("Fewer than 3 values were scored, which is too few to check. Give more data.")
    return np.asarray(values[~np.isnan(values)])


def correlations(residuals: Residuals, column: int) -> Array:
    lags = min(_LAGS, max(int(residuals.lengths.max()) // 4, 1))
    own = residuals._with(values=residuals.values.reshape(len(residuals.values), -1)[:, column])
    return own.autocorrelation(lags)


def draw_residuals(ax: Axes, residuals: Residuals, column: int) -> None:
    values = np.sort(scored(residuals, column))
    expected = ndtri((np.arange(len(values)) + 0.5) / len(values))
    # Evenly along the axis, so that the tails keep their points.
    at = np.unique(expected.searchsorted(np.linspace(expected[0], expected[-1], _POINTS)))
    ax.plot(expected[[0, -1]], expected[[0, -1]], color=GREY, lw=1, label="a perfect fit")
    ax.plot(expected[at], values[at], "o", color=INK, ms=3, mew=0, label="residuals")
    ax.set(xlabel="expected, if the model is right", ylabel="residual")
    legend_above(ax)


def draw_autocorrelation(ax: Axes, residuals: Residuals, column: int) -> None:
    chance, found = 2 / np.sqrt(len(scored(residuals, column))), correlations(residuals, column)
    ax.axhspan(-chance, chance, color=PALE, lw=0, label="within chance")
    ax.axhline(0, color=GREY, lw=0.8)
    ax.vlines(np.arange(1, len(found) + 1), 0, found, color=INK, lw=3)
    reach = 1.15 * max(np.abs(found).max(), chance, 0.1)
    ax.set(xlabel="steps apart", ylabel="correlation of residuals", ylim=(-reach, reach), xlim=(0, len(found) + 1))
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    legend_above(ax)


def draw_convergence(ax: Axes, history: Array) -> None:
    ax.plot(history, color=INK, lw=1.4, marker="o" if len(history) <= 50 else "", ms=3.5)
    ax.set(xlabel="iteration", ylabel="log-likelihood")
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    if len(history) and np.ptp(history) < 1:
        # Magnified without limit, a fit that began at its peak would look like a steep climb.
        ax.set_ylim(history.min() - 0.5, history.max() + 0.5)
    ax.ticklabel_format(axis="y", useOffset=False, style="plain")


def draw_selection(ax: Axes, selection: Selection) -> None:
    criterion = selection.criterion
    # Mixtures stand by their number of clusters, with a line for each size of cluster.
    along = "clusters" if selection.candidates[0].clusters else "states"
    lines: dict[str, list[Candidate]] = {}
    for c in selection.candidates:
        lines.setdefault(f"{c.model}, {c.states} states" if c.clusters else c.model, []).extend([c] * bool(c.fit))
    for k, (kind, own) in enumerate(lines.items()):
        scores = np.array([c.held_out if criterion == "held-out" else getattr(c.fit, criterion) for c in own], float)
        colour, marker = (INK, GREY)[k % 2], _MARKERS[k % len(_MARKERS)]
        ax.plot(
            [getattr(c, along) for c in own],
            scores,
            color=colour,
            ls=("-", "--")[k % 2],
            marker=marker,
            ms=4,
            label=kind,
        )
        for c, score in zip(own, scores, strict=True):
            if c.fit is selection.best:
                ax.plot(getattr(c, along), score, "o", ms=13, mfc="none", mec=INK, mew=1.3)
    better = (
        "held-out score (higher is better)" if criterion == "held-out" else f"{criterion.upper()} (lower is better)"
    )
    ax.set(xlabel=f"number of {along}", ylabel=better)
    ax.margins(0.08)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.ticklabel_format(axis="y", useOffset=False, style="plain")
    legend_above(ax)
