"""A fit in a few readable lines."""

import math
from typing import Any

import numpy as np

from sojourn._core.display import Block
from sojourn._core.time_step import Step
from sojourn._core.types import Array
from sojourn._models.base import BaseModel
from sojourn._transitions.logit import Logit

# Past this many states, a row of the moves names only its likeliest few.
_WIDEST_MATRIX = 10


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
        return "never left" if steps > 1e9 else f"{steps:,.1f} steps" + (f" ({step.phrase(steps)})" if step else "")

    columns = [["state", *model._state_names]]
    for heading, described in model._describe().items():
        values = np.asarray(described)
        if heading == "stay":
            columns.append(["typical stay", *map(stay, values, endless)])
        else:
            columns.append([heading, *(_numbers(values) if values.dtype.kind in "fiu" else map(str, values))])
    if occupation is not None:
        columns.append(["share of rows", *(f"{share:.1%}" for share in occupation / occupation.sum())])
    return [list(row) for row in zip(*columns, strict=True)]


def _chance(value: float) -> str:
    return "0" if value == 0 else "<0.001" if value < 5e-4 else ">0.999" if 1 - 5e-4 < value < 1 else f"{value:.3f}"


def move_table(matrix: Array, names: tuple[str, ...]) -> list[list[str]]:
    if len(names) <= _WIDEST_MATRIX:
        body = [[name, *map(_chance, row)] for name, row in zip(names, matrix, strict=True)]
        return [["from", *(f"to {name}" for name in names)], *body]
    likeliest = [[f"{names[j]}: {_chance(row[j])}" for j in (-row).argsort(stable=True)[:3]] for row in matrix]
    return [["from", "likeliest", "second", "third"], *([n, *row] for n, row in zip(names, likeliest, strict=True))]


def _slope_table(logit: Logit, names: tuple[str, ...], columns: Any) -> list[list[str]]:
    known = isinstance(columns, list) and len(columns) == len(logit.centre)
    headings = ["from", "to", *(columns if known else (f"covariate {k}" for k in range(len(logit.centre))))]
    moves = np.argwhere(logit._moving)
    return [headings, *([names[i], names[j], *(f"{s:.4g}" for s in logit.coefficients[i, j])] for i, j in moves)]


def move_blocks(model: BaseModel, counts: Array | None) -> list[Block]:
    semi, names = hasattr(model, "jumps"), model._state_names
    moves, title = getattr(model, "jumps" if semi else "transitions", None), "Jumps" if semi else "Transitions"
    when = "when a stay ends" if semi else "at each step"
    if len(names) < 2 + semi:
        return []
    if isinstance(moves, Logit):
        centre = ", ".join(f"{value:.4g}" for value in moves.centre)
        return [
            f"{title} {when}, with the covariates at {centre}:",
            move_table(moves.baseline, names),
            "Change in the log-odds of each move, for one unit of a covariate:",
            _slope_table(moves, names, model._about.get("covariates")),
        ]
    if isinstance(moves, np.ndarray) and moves.ndim == 2:
        return [f"{title} {when}:", move_table(moves, names)]
    if counts is None:
        return []
    counts = counts * (1 - semi * np.eye(len(names)))
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
    return [f"{title} {when}, on average over the data:", move_table(shares, names)]
