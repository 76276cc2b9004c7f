"""A fit in a few readable lines."""

import math
import re

import numpy as np

from sojourn._core.display import Block, counted
from sojourn._core.formulas.formula import formulas_by_path
from sojourn._core.time_step import Step
from sojourn._core.types import Array
from sojourn._models.base import BaseModel
from sojourn._models.mixture.mixture import BaseMixture

_SCREEN = 100
SCALES = {
    "identity": "",
    "log": ", as a log",
    "logit": ", as log-odds",
    "softmax": ", as log-odds against the first",
    "moves": ", as log-odds against staying (or else the first move)",
    "hazard": ", as a change in the log-odds that a stay ends",
    "cholesky": ", as log-Cholesky factors",
}


def _numbers(values: Array) -> list[str]:
    """With enough digits to tell the states apart, however far from 0 they all are."""
    finite = values[np.isfinite(values)]
    size, span = (float(np.abs(finite).max()), float(np.ptp(finite))) if len(finite) else (0.0, 0.0)
    digits = 4 + (int(math.log10(size / span)) if span > 1e-13 * size else 0)
    return [f"{value:,.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}" for value in values]


def state_table(model: BaseModel, occupation: Array | None = None, jumps: Array | None = None) -> list[list[str]]:
    """A row of headings, then a row for each state."""
    endless = np.zeros(model.n_states, bool)
    if jumps is not None and model.n_states > 1:
        endless = (jumps.sum(axis=1) - jumps.diagonal() < 1e-3) & (jumps.diagonal() > 0.5)
    step = Step(**model._about["step"]) if "step" in model._about else None

    def stay(steps: float, unfinished: bool) -> str:
        if unfinished and steps < math.inf:
            return "not seen to end"
        if model._timed:
            unit = model._unit
            return "never left" if steps == math.inf else Step(1, unit).phrase(steps) if unit else f"{steps:.4g}"
        return "never left" if steps > 1e9 else f"{steps:,.1f} steps" + (f" ({step.phrase(steps)})" if step else "")

    columns = [["state", *model._state_names]]
    slopes = {f"coefficient {k}": f"slope on {name}" for k, name in enumerate(model._layout.covariates or ())}
    for heading, described in model._describe().items():
        values = np.asarray(described)
        if heading == "stay":
            columns.append(["typical stay", *map(stay, values, endless)])
        else:
            named = re.sub(r"^coefficient \d+", lambda found: slopes.get(found[0], found[0]), heading)
            columns.append([named, *(_numbers(values) if values.dtype.kind in "fiu" else map(str, values))])
    if occupation is not None:
        columns.append(["share of rows", *(f"{share:.1%}" for share in occupation / occupation.sum())])
    return [list(row) for row in zip(*columns, strict=True)]


def _width(table: list[list[str]]) -> int:
    return sum(2 + max(map(len, column)) for column in zip(*table, strict=True))


def _in_panels(table: list[list[str]]) -> list[Block]:
    """The table in as many parts as fit the screen, each with the first column."""
    panels, first = list[Block](), 1
    for stop in range(2, len(table[0]) + 1):
        if stop == len(table[0]) or _width([row[:1] + row[first : stop + 1] for row in table]) > _SCREEN:
            panels.append([row[:1] + row[first:stop] for row in table])
            first = stop
    return panels


def state_blocks(model: BaseModel, occupation: Array | None, jumps: Array | None) -> list[Block]:
    """The table of states. If many columns of data make it too wide, each of those gets a row of its own."""
    table = state_table(model, occupation, jumps)
    if _width(table) <= _SCREEN or model._n_features == 1:
        return [table]
    names = [str(name) for name in model._about.get("columns") or range(model._n_features)]
    # A family heads a figure with its own word, and then the name of its column.
    figures: dict[str, dict[str, list[str]]] = {name: {} for name in names}
    rest = []
    for heading, *cells in zip(*table, strict=True):
        if name := max((name for name in names if heading.endswith(f" {name}")), key=len, default=None):
            figures[name][heading.removesuffix(f" {name}")] = cells
        else:
            rest.append([heading, *cells])
    blocks = _in_panels([list(row) for row in zip(*rest, strict=True)])
    for words in dict.fromkeys(tuple(own) for own in figures.values() if own):
        body = [
            [name, *map(_bracketed, zip(*own.values(), strict=True))]
            for name, own in figures.items()
            if tuple(own) == words
        ]
        headings = ["column", *(name if model.names else f"state {name}" for name in model._state_names)]
        blocks += [f"Each column's {_bracketed(words)}:", *_in_panels([headings, *body])]
    return blocks


def _bracketed(cells: tuple[str, ...]) -> str:
    return cells[0] + f" ({', '.join(cells[1:])})" * (len(cells) > 1)


def move_blocks(model: BaseModel, counts: Array | None) -> list[Block]:
    moves = model._transitions
    # With fewer states there is only one move to make.
    fewest = 2 if moves.form.holds_stays or model._timed else 3
    return moves.blocks(model._state_names, model._about.get("covariates"), counts) if model.n_states >= fewest else []


def formula_blocks(model: BaseModel, part: str = "") -> list[Block]:
    """A table of each formula's coefficients, with a row for each of its columns."""
    blocks: list[Block] = []
    for path, formula in formulas_by_path(model).items():
        entries, names = np.argwhere(formula._moving), model._state_names
        if path.endswith("shares"):
            headings = [f"cluster {k}" for (k,) in entries]
        elif entries.shape[1] == 2 and not path.startswith("emission"):
            headings = [f"{names[i]} to {names[j]}" for i, j in entries]
        else:
            names = names if len(formula.intercept) == len(names) else tuple(map(str, range(len(formula.intercept))))
            headings = [f"state {names[i]}" + (f" {rest}" if rest else "") for i, *rest in entries.tolist()]
        body = [
            [name, *(f"{value:.4g}" for value in own.value[formula._moving])]
            for name, own in formula._parameters().items()
            if name != "intercept" or formula.link != "hazard"
        ]
        if headings and path.startswith(part):
            blocks += [f"Formula for {path}{SCALES[str(formula.link)]}:", *_in_panels([["term", *headings], *body])]
    return blocks


def size_in_words(states: int | tuple[int, ...], clusters: int | None) -> str:
    """Such as "3 states", or "2 clusters of 3 and 4 states"."""
    *others, last = states if isinstance(states, tuple) else (states,)
    listed = f"{', '.join(map(str, others))} and {last} states" if set(others) - {last} else counted(last, "state")
    return f"{counted(clusters, 'cluster')} of {listed}" if clusters else listed


def size_of(model: BaseModel) -> str:
    if isinstance(model, BaseMixture):
        return size_in_words(tuple(each.n_states for each in model.models), model.n_clusters)
    return size_in_words(model.n_states, None)


def model_blocks(model: BaseModel, occupation: Array | None, jumps: Array | None) -> list[Block]:
    """The states and their moves; in a mixture, cluster by cluster."""
    if not isinstance(model, BaseMixture):
        return [*state_blocks(model, occupation, jumps), *move_blocks(model, jumps), *formula_blocks(model)]
    blocks, at = list[Block](), " at typical covariates" * bool(model._shares.formulas)
    for k, states in enumerate(model._states):
        blocks.append(f"Cluster {k}, with {model._shares.typical[k]:.1%} of the sequences{at}:")
        if occupation is None or jumps is None or not occupation[states].any():
            blocks += model_blocks(model._shown(k), None, None)
        else:
            blocks += model_blocks(model._shown(k), occupation[states], jumps[states, states])
    blocks += formula_blocks(model, "shares")
    return blocks + [f"All clusters have the same {' and '.join(model.shared or ())}."] * bool(model.shared)
