"""How long states last, and where they lead."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from sojourn._core.time_step import SECONDS, Step
from sojourn._core.types import Array
from sojourn._data.in_memory import InMemory
from sojourn._diagnostics.stays import Stays
from sojourn._inference.e_step import EStep
from sojourn._models.base import BaseModel
from sojourn._models.mixture.clusters import block_diagonal
from sojourn.plots._style import GREY, INK, legend_above, literal, percent, state_colours
from sojourn.plots._subject import Subject, parts_with_states

FAINTEST_ARROW, _MOST_NODES, _MOST_ARROWS, _MOST_NUMBERED = 0.01, 6, 12, 7
_CURVE_POINTS = 400
_FEWEST_ENDS = 1e-3


def _unit_for(step: Step | None, steps: int) -> tuple[float, str]:
    """A unit in which this many steps are a handy number, and the size of a step in it."""
    if step is None or step.unit not in SECONDS:
        return (step.size, step.unit) if step else (1.0, "step")
    size, unit = step.size, step.unit
    for larger in ("second", "minute", "hour", "day", "year"):
        ratio = SECONDS[larger] / SECONDS[unit]
        if ratio > 1 and steps * size >= 4 * ratio:
            size, unit = size / ratio, larger
    return size, unit


def draw_stays(ax: Axes, subject: Subject, stays: Stays, states: list[int]) -> None:
    # A long, empty tail would squeeze the rest.
    reaches = {s: int((np.fmax(stays.fitted[s], stays.decoded[s]) > 0.002).sum()) + 1 for s in states}
    size, unit = _unit_for(subject.step, max(reaches.values()))
    for state in states:
        fitted, decoded, colour = stays.fitted[state], stays.decoded[state], state_colours(subject.model)[state]
        at = np.unique(np.linspace(0, min(reaches[state], len(fitted)) - 1, _CURVE_POINTS).round().astype(int))
        x, alone = (at + 1) * size, len(states) == 1
        if alone:
            ax.fill_between(x, decoded[at], step="mid", color=colour, alpha=0.3, lw=0, label="found in the data")
        ax.step(x, decoded[at], where="mid", color=colour, lw=1)
        ax.plot(x, fitted[at], color=INK if alone else colour, lw=1.6, ls="-" if alone else "--", label="model")
    ax.set(xlabel=f"length of stay, in {literal(unit)}s", ylabel="stays at least this long", ylim=(0, 1.03))
    ax.margins(x=0)
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=size == 1))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    if len(states) == 1:
        legend_above(ax)


def move_counts(subject: Subject) -> Array:
    if subject.fit is not None and subject.fit.jumps is not None:
        return subject.fit.jumps
    model = subject.model
    return np.asarray(model._counts(InMemory(subject.written).expect(model, EStep()).sums)["jumps"])


def moves_of(model: BaseModel, counts: Callable[[], Array]) -> Array:
    """From row to column: when a stay ends in an HSMM, else at each step. Those that vary follow from `counts`."""
    blocks = [
        own._transitions.form.shares(counts()[states, states]) if matrix is None else matrix
        for own, states in parts_with_states(model)
        for matrix in [own._transitions.matrix]
    ]
    return block_diagonal(blocks)


def _arrows(moves: Array) -> Array:
    """A state's rare moves still matter if they are the only ways out of it."""
    leaving = moves * (1 - np.eye(len(moves)))
    return np.argwhere((leaving > 0) & (leaving >= FAINTEST_ARROW * leaving.sum(axis=1, keepdims=True)))


def is_crowded(moves: Array) -> bool:
    """Whether arrows would be a tangle, so that a grid takes their place."""
    return len(moves) > _MOST_NODES or len(_arrows(moves)) > _MOST_ARROWS


def _stay_phrases(model: BaseModel, jumps: Array | None, step: Step | None) -> list[str]:
    """Where the data show no stay's end, the fitted length is wherever the search stopped."""
    ends = np.ones(model.n_states)
    if jumps is not None:
        ends = (jumps * (1 - np.eye(model.n_states))).sum(axis=1)
    phrase = (step or Step(1, (model._unit or "time unit") if model._timed else "step")).phrase
    return [
        "never left" if stay > 1e15 else "not seen to end" if seen < _FEWEST_ENDS else f"lasts {phrase(stay)}"
        for stay, seen in zip(model._describe()["stay"], ends, strict=True)
    ]


def draw_transitions(
    ax: Axes, model: BaseModel, jumps: Array | None, moves: Array, step: Step | None, palette: list[str]
) -> None:
    if is_crowded(moves):
        _grid(ax, model, moves)
        return
    n, radius = model.n_states, 0.2
    holds_stays = [own._transitions.form.holds_stays for own, _ in parts_with_states(model) for _ in own._state_names]
    angles = (np.pi if n == 2 else np.pi / 2 + np.pi / n) - 2 * np.pi * np.arange(n) / n
    places = np.column_stack([np.cos(angles), np.sin(angles)]) * (n > 1)
    nodes = [Circle(place, radius, color=colour, zorder=3) for place, colour in zip(places, palette, strict=True)]
    for state, (node, lasts) in enumerate(zip(nodes, _stay_phrases(model, jumps, step), strict=True)):
        ax.add_patch(node)
        name, (x, y) = model._state_names[state], places[state]
        fits, light = len(name) <= 3, np.dot(to_rgb(palette[state]), [0.3, 0.59, 0.11]) > 0.58
        ax.text(x, y, literal(name) * fits, color=INK if light else "white", ha="center", va="center", weight="bold")
        lines = [name] * (not fits) + [lasts] + [f"stays {percent(moves[state, state])}"] * holds_stays[state]
        side = 1 if y > 0.1 else -1
        outward = np.sign(x) * 0.3 * (abs(y) < 0.4 and n > 2)
        ax.text(
            x + outward, y + side * (radius + 0.07), "\n".join(literal(line, 20) for line in lines),
            ha="center", va="bottom" if side > 0 else "top", color=INK, size="small",
        )  # fmt: skip
    for source, target in _arrows(moves):
        _arrow(ax, nodes[source], nodes[target], float(moves[source, target]), palette[source])
    low, high = places[:, 1].min() - 0.65, places[:, 1].max() + (0.65 if n > 2 else 0.3)
    ax.set(xlim=(-1.55, 1.55), ylim=(low, high), aspect="equal")
    ax.set_axis_off()


def _arrow(ax: Axes, source: Circle, target: Circle, chance: float, colour: str) -> None:
    start, end, bend, along = np.array(source.center), np.array(target.center), 0.17, 0.42
    ax.add_patch(
        FancyArrowPatch(
            tuple(start), tuple(end), patchA=source, patchB=target, shrinkA=2, shrinkB=4, arrowstyle="-|>",
            connectionstyle=f"arc3,rad={bend}", mutation_scale=13, lw=0.8 + 2.2 * chance**0.5, color=colour,
        )
    )  # fmt: skip
    dx, dy = end - start
    x, y = start + along * (end - start) + 2 * along * (1 - along) * bend * np.array([dy, -dx])
    box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": colour, "linewidth": 0.6}
    ax.text(x, y, percent(chance), ha="center", va="center", size="small", color=INK, bbox=box)


def _grid(ax: Axes, model: BaseModel, moves: Array) -> None:
    """Staying is left blank, since it would drown the moves."""
    n = len(moves)
    leaving = np.where(np.eye(n, dtype=bool), np.nan, moves)
    image = ax.imshow(leaving, cmap="Greys", vmin=0, interpolation="nearest" if n < 300 else "antialiased")
    for source, target in _arrows(moves) if n <= _MOST_NUMBERED else ():
        colour = "white" if moves[source, target] > 0.55 * np.nanmax(leaving) else INK
        ax.text(target, source, percent(moves[source, target]), color=colour, ha="center", va="center", size="x-small")
    shown = range(0, n, -(-n // 12))
    labels = [literal(model._state_names[state], 10) for state in shown]
    ax.set_xticks(shown, labels, rotation=90 * (max(map(len, labels)) > 2))
    ax.set_yticks(shown, labels)
    ax.set(xlabel="to state", ylabel="from state")
    ax.spines[:].set(visible=True, color=GREY)
    bar: Any = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.04, 1)), format=PercentFormatter(1))
    bar.set_label("chance of the move")
