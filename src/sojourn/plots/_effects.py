"""A parameter against a covariate."""

import re
from typing import Any, NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes

from sojourn._core.component import Parameter
from sojourn._core.types import Array
from sojourn._fit.uncertainty.derived import Interval
from sojourn._models.mixture.mixture import BaseMixture
from sojourn.plots._style import GREY, colours, legend_above, literal, state_colours, state_labels
from sojourn.plots._subject import Subject, parts_with_states
from sojourn.plots._sweeps import Axis, changes

MOST_LABELLED = 12
_DASHES, _MARKERS = ("-", "--", ":", "-."), "osD^"
_MOVES = ("transitions", "jumps", "rates")
_PHRASES = {
    "transitions": "chance of each move",
    "jumps": "where a stay leads",
    "rates": "rate of each move",
    "initial": "chance of starting there",
    "shares": "chance of each cluster",
    "stay": "mean stay",
    "long_run": "long-run share",
}
_WORDS = {
    "probs": "chance of each value",
    "prob": "chance",
    "p": "chance",
    "zero": "chance of an extra zero",
    "cov": "covariance",
}


class Curve(NamedTuple):
    entry: tuple[int, ...]
    state: int | None  # of the whole model
    label: str
    colour: str
    style: int = 0


def _within(subject: Subject, path: str) -> tuple[int | None, str]:
    """The cluster that a path leads into, if any, and the rest of it."""
    found = re.match(r"models\.(\d+)\.(.*)", path) if isinstance(subject.model, BaseMixture) else None
    return (int(found[1]), found[2]) if found else (None, path)


def _column(subject: Subject, path: str) -> int | None:
    found = re.search(r"families\.(\d+)\.", path)
    return int(found[1]) if found else 0 if len(subject.columns) == 1 else None


def phrase_of(subject: Subject, path: str) -> str:
    """Such as "mean of speed"."""
    cluster, path = _within(subject, path)
    word, column = path.rpartition(".")[2], _column(subject, path)
    phrase = _PHRASES.get(path) or _WORDS.get(word, word)
    if path.startswith("emission") and column is not None and subject.columns[column] != "value":
        phrase += f" {'in' if word == 'zero' else 'of'} {subject.columns[column]}"
    return phrase + f", cluster {cluster}" * (cluster is not None)


def curves_of(subject: Subject, path: str, parameter: Parameter, state: int | None = None) -> list[Curve]:
    """The entries to draw, of all states or of one."""
    model, values = subject.model, parameter.value
    cluster, path = _within(subject, path)
    own = range(model.n_states)[slice(None) if cluster is None else parts_with_states(model)[cluster][1]]
    names, labels, palette = model._state_names, state_labels(model), state_colours(model)
    shown = np.isfinite(values).all(axis=0) & (changes(values) | (values.ndim == 2))
    if path in _MOVES:
        shown &= ~np.eye(len(shown), dtype=bool)
    elif parameter.kind == "covariance":
        shown = np.tril(shown)
    elif parameter.kind == "simplex" and shown.shape[1:] == (2,):
        shown[:, 0] = False  # it is 1 less the other
    column = _column(subject, path)
    symbols = subject.symbols(column) if parameter.kind == "simplex" and column is not None else None
    inner = symbols or (subject.columns if shown.shape[-1:] == (len(subject.columns),) else None)
    curves = []
    for index in map(tuple, np.argwhere(shown).tolist()):
        first, *rest = index
        if path == "shares" or len(shown) != len(own):
            word = "cluster" if path == "shares" else "entry"
            curves.append(Curve(index, None, f"{word} {', '.join(map(str, index))}", colours(len(shown))[first]))
        elif state in (None, here := own[first]):
            label, colour, style = labels[here], palette[here], sum(curve.state == here for curve in curves)
            if path in _MOVES:
                label = f"{names[here]} → {names[own[rest[0]]]}"
                colour, style = (colour, style) if state is None else (palette[own[rest[0]]], 0)
            elif rest:
                entry = " × ".join(str(inner[k] if inner else k) for k in rest)
                label = f"{label}: {entry}" if state is None else entry
                colour, style = (colour, style) if state is None else (colours(shown[first].sum())[style], 0)
            curves.append(Curve(index, here, label, colour, style % len(_DASHES)))
    return curves


def draw_effect(
    ax: Axes, subject: Subject, axis: Axis, path: str, parameter: Parameter, curves: list[Curve], band: Interval | None
) -> None:
    shown: Any = (slice(None), *np.transpose([curve.entry for curve in curves]))
    values = parameter.value[shown]
    lower, upper = (band.lower[shown], band.upper[shown]) if band else np.full((2, *values.shape), np.nan)
    for k, curve in enumerate(curves):
        if axis.levels:
            x = axis.x + 0.5 * ((k + 0.5) / len(curves) - 0.5)
            ax.vlines(x, lower[:, k], upper[:, k], color=curve.colour, lw=1.4)
            ax.plot(x, values[:, k], _MARKERS[curve.style], color=curve.colour, ms=5, label="effect")
        else:
            ax.fill_between(axis.x, lower[:, k], upper[:, k], color=curve.colour, alpha=0.17, lw=0)
            ax.plot(axis.x, values[:, k], color=curve.colour, ls=_DASHES[curve.style], lw=1.7, label="effect")
    if len(curves) <= MOST_LABELLED:
        room = int(14 * ax.figure.bbox.width / ax.figure.dpi * ax.get_position().width + 10)
        legend_above(ax, ax.lines[-len(curves) :], [literal(curve.label, 20) for curve in curves], room)
    _dress_x(ax, axis)
    _dress_y(ax, parameter, values, np.array([lower, upper]))
    unit = (f"{subject.model._unit}s" if subject.model._unit else "") if subject.model._timed else "steps"
    ax.set_ylabel(literal(phrase_of(subject, path) + f", in {unit}" * (path == "stay" and bool(unit)), 32))


def _dress_x(ax: Axes, axis: Axis) -> None:
    ax.set_xlabel(literal(axis.label, 50))
    if axis.levels:
        every = -(-len(axis.levels) // 16)
        labels = [literal(level, 14) for level in axis.levels[::every]]
        ax.set_xticks(axis.x[::every], labels, rotation=90 * (len(labels) * max(map(len, labels)) > 40))
        ax.set_xlim(-0.5, len(axis.levels) - 0.5)
        return
    ticks: Any = axis.ticks
    ax.vlines(ticks, 0, 0.025, transform=ax.get_xaxis_transform(), color=GREY, lw=0.6)
    ax.set_xlim(axis.x[0], axis.x[-1])
    if axis.style == "daily":
        ax.set_xticks(range(0, 25, 6))
    elif axis.style == "yearly":
        ax.set_xticks([0, 91, 182, 274], ["Jan", "Apr", "Jul", "Oct"])
    elif axis.x.dtype.kind == "M":
        calendar: Any = dates
        ax.xaxis.set_major_locator(locator := calendar.AutoDateLocator(minticks=2, maxticks=6))
        ax.xaxis.set_major_formatter(calendar.ConciseDateFormatter(locator))
    else:
        ax.locator_params("x", nbins=5)


def _dress_y(ax: Axes, parameter: Parameter, values: Array, ends: Array) -> None:
    """A very wide band runs off the plot, so that it cannot flatten the lines."""
    low, high, chance = values.min(), values.max(), parameter.kind in ("simplex", "unit")
    logged = parameter.kind in ("positive", "length") and 0 < 50 * low < high
    reach = (low / 10, high * 10) if logged else np.add((low, high), np.multiply((-2, 2), max(high - low, abs(high))))
    ends = ends[np.isfinite(ends)].clip(*((0, 1) if chance else reach))
    low, high = ends.min(initial=low), ends.max(initial=high)
    if logged:
        ax.set(yscale="log", ylim=(low / 1.3, high * 1.3))
    elif high > low:
        ax.set_ylim(0 if chance else low - 0.07 * (high - low), high + 0.04 * (high if chance else high - low))
    if chance:
        ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")
