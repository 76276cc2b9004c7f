"""The data and the states, along time."""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import PercentFormatter

from sojourn._core.types import Array
from sojourn.plots._strip import Strip
from sojourn.plots._style import literal, state_colours

# Up to this many rows are drawn one by one. Above `_MOST_VECTORS` marks, a picture is smaller than their outlines.
MOST_ROWS, _MOST_VECTORS, _MOST_DOTS = 12_000, 1_500, 150
MOST_BANDS, MOST_SYMBOLS = 400, 20


def draw_regimes(ax: Axes, strip: Strip, column: int) -> None:
    values, symbols = strip.values(column), strip.subject.symbols(column)
    palette = state_colours(strip.subject.model)
    _bands(ax, strip, palette)
    if symbols is not None and len(symbols) <= MOST_SYMBOLS:
        _marks(ax, strip, values, palette, len(symbols))
    elif len(strip) <= MOST_ROWS:
        _lines(ax, strip, values, palette, joined=symbols is None)
    else:
        _extremes(ax, strip, values, palette)
    if symbols is not None:
        label_symbols(ax, symbols)
    ax.set_ylabel(literal(strip.subject.columns[column], 20))
    strip.dress(ax)


def label_symbols(ax: Axes, symbols: tuple[object, ...]) -> None:
    shown = range(0, len(symbols), -(-len(symbols) // 12))
    ax.set_yticks(shown, [literal(symbols[code], 12) for code in shown])
    ax.set_ylim(-0.6, len(symbols) - 0.4)


def _bands(ax: Axes, strip: Strip, palette: list[str]) -> None:
    """Tint the background of each stay, so that the state shows where values are missing too."""
    states = strip.states
    changes = states[1:] != states[:-1]
    if np.count_nonzero(changes) < MOST_BANDS:
        starts = np.append(0, np.flatnonzero(changes) + 1)
        walls = strip.walls(np.append(starts, len(strip)))
        ax.broken_barh(
            list(zip(walls, np.diff(walls), strict=False)), (0, 1), transform=ax.get_xaxis_transform(),
            facecolors=[palette[state] for state in states[starts]], alpha=0.13, linewidth=0,
        )  # fmt: skip


def _lines(ax: Axes, strip: Strip, values: Array, palette: list[str], *, joined: bool) -> None:
    """Each row colours the line up to half way to its neighbours."""
    between = np.concatenate([[np.nan], values[:-1] / 2 + values[1:] / 2 if joined else values[1:] * np.nan, [np.nan]])
    between[strip.rows.bounds] = np.nan
    walls, heavy = strip.walls(np.arange(len(strip) + 1)), len(strip) > _MOST_VECTORS
    x = np.column_stack([walls[:-1], strip.x, walls[1:], walls[1:]])
    y = np.column_stack([between[:-1], values, between[1:], between[1:]])
    y[np.append(strip.states[1:] != strip.states[:-1], True), 3] = np.nan
    dotted = (np.isnan(between[:-1]) & np.isnan(between[1:])) | (len(strip) <= _MOST_DOTS)
    for state in np.unique(strip.states):
        own, colour = strip.states == state, palette[state]
        ax.plot(x[own].ravel(), y[own].ravel(), color=colour, lw=0.8 if heavy else 1.4, rasterized=heavy)
        if (dots := own & dotted & ~np.isnan(values)).any():
            ax.plot(strip.x[dots], values[dots], "o", color=colour, ms=1.8 if heavy else 3.5, mew=0, rasterized=heavy)


def extremes(strip: Strip, values: Array, groups: Array, n_groups: int) -> tuple[Array, Array]:
    """The least and greatest value of each group in each pixel column; NaN where it has none."""
    low, high = np.full((2, len(strip.edges) - 1, n_groups), np.nan)
    for pixel, (start, stop) in enumerate(pairwise(strip.edges)):
        np.fmin.at(low[pixel], groups[start:stop], values[start:stop])
        np.fmax.at(high[pixel], groups[start:stop], values[start:stop])
    return low, high


def _middles(strip: Strip) -> Array:
    return np.asarray((strip.x[strip.edges[:-1]] + strip.x[strip.edges[1:] - 1]) / 2)


def _extremes(ax: Axes, strip: Strip, values: Array, palette: list[str]) -> None:
    low, high = extremes(strip, values, strip.states, len(palette))
    pixels, states = np.nonzero(~np.isnan(low))
    # The states that reach furthest go behind, where they cannot hide the others.
    reach = np.bincount(states, (high - low)[pixels, states])[states] / np.bincount(states)[states]
    order = (-reach).argsort(stable=True)
    pixels, states = pixels[order], states[order]
    x, top, bottom = _middles(strip)[pixels], high[pixels, states], low[pixels, states]
    # A stroke of no length is not drawn.
    strokes = np.column_stack([x, bottom, x + 1e-5 * np.ptp(strip.x), top]).reshape(-1, 2, 2)
    shades = [palette[state] for state in states]
    ax.add_collection(LineCollection(list(strokes), colors=shades, lw=1.1, capstyle="projecting", rasterized=True))
    ax.autoscale_view()


def _marks(ax: Axes, strip: Strip, codes: Array, palette: list[str], n_symbols: int) -> None:
    """A mark for each symbol in each pixel column, in the colour of the state that gave it most often."""
    n, owners = len(palette), np.full((len(strip.edges) - 1, n_symbols), -1)
    for pixel, (start, stop) in enumerate(pairwise(strip.edges)):
        seen = ~np.isnan(codes[start:stop])
        pairs = codes[start:stop][seen].astype(np.int64) * n + strip.states[start:stop][seen]
        counts = np.bincount(pairs, minlength=n_symbols * n).reshape(n_symbols, n)
        owners[pixel] = np.where(counts.any(axis=1), counts.argmax(axis=1), -1)
    (pixels, symbols), walls = np.nonzero(owners >= 0), strip.walls(strip.edges)
    shades = [palette[state] for state in owners[pixels, symbols]]
    width = np.clip(0.7 * ax.bbox.width / ax.figure.dpi * 72 / (len(walls) - 1), 0.7, 5)
    heavy = len(pixels) > _MOST_VECTORS / 3
    ax.vlines(_middles(strip)[pixels], symbols - 0.3, symbols + 0.3, colors=shades, lw=width, rasterized=heavy)


def stack(ax: Axes, walls: Array, probs: Array, palette: list[str]) -> None:
    tops = np.vstack([probs, probs[-1]]).cumsum(axis=1)
    # Each layer is painted from the floor, over the taller ones, which leaves no seams.
    for state, colour in reversed(list(enumerate(palette))):
        if probs[:, state].max() > 1e-3:
            heavy = probs.size > _MOST_VECTORS
            ax.fill_between(walls, tops[:, state], step="post", color=colour, lw=0, rasterized=heavy)


def draw_probabilities(ax: Axes, strip: Strip) -> None:
    stack(ax, strip.walls(strip.edges), strip.probs, state_colours(strip.subject.model))
    ax.set(ylim=(0, 1), yticks=[0, 0.5, 1], ylabel="chance")
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    strip.dress(ax)
