"""Many sequences at once."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.ticker import MaxNLocator, PercentFormatter

from sojourn._core.types import Array
from sojourn._models.mixture.mixture import BaseMixture
from sojourn.plots._series import stack
from sojourn.plots._style import INK, state_colours
from sojourn.plots._subject import Subject

# A picture has no room for more than this many lines, or columns.
MOST_LINES, _MOST_STEPS = 1000, 1500
_LABEL = "step of the sequence"


def _steps_shown(lengths: Array) -> Array:
    """Evenly spaced, up to the longest sequence that is not far longer than nearly all."""
    reach = int(min(lengths.max(), 2 * np.quantile(lengths, 0.95)))
    return np.arange(0, reach, -(-reach // _MOST_STEPS))


def draw_sequences(ax: Axes, subject: Subject) -> None:
    """A line for each, by cluster and then in the order of its states, so that those alike lie together."""
    rows, model, clusters = subject.rows, subject.model, subject.clusters
    steps = _steps_shown(rows.lengths)
    shown = clusters.argsort(stable=True)[np.linspace(0, len(clusters) - 1, min(len(clusters), MOST_LINES)).astype(int)]
    within = steps < rows.lengths[shown, None]
    grid = np.where(within, subject.states[np.where(within, rows.bounds[shown, None] + steps, 0)], model.n_states)
    order = np.lexsort([*grid.T[::-1], clusters[shown]])
    palette = to_rgba_array([*state_colours(model), "white"])
    extent = (-0.5, steps[-1] + 0.5, len(clusters), 0)
    ax.imshow(palette[grid[order]], aspect="auto", interpolation="nearest", extent=extent)
    ax.set(xlabel=_LABEL, ylabel=f"{len(clusters):,} sequences", yticks=[])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if isinstance(model, BaseMixture):
        present, sizes = np.unique(clusters, return_counts=True)
        ax.hlines(sizes.cumsum()[:-1], *extent[:2], color=INK, lw=1.5)
        ax.set_yticks(sizes.cumsum() - sizes / 2, [f"cluster {k}" for k in present])


def draw_occupation(ax: Axes, subject: Subject, states: slice = slice(None)) -> None:
    """The expected share of each of these `states`, among the sequences that are in any of them at each step."""
    rows, steps = subject.rows, _steps_shown(subject.rows.lengths)
    times, weights = rows.times(), rows.row_weights()
    counts = np.column_stack([np.bincount(times, weights * column)[steps] for column in subject.probs.T[states]])
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
    stack(ax, np.append(steps, steps[-1] + 1) - 0.5, shares, state_colours(subject.model)[states])
    ax.set(xlim=(-0.5, steps[-1] + 0.5), ylim=(0, 1), xlabel=_LABEL, ylabel="share of sequences")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
