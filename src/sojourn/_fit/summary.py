"""A fit in a few readable lines."""

import math

import numpy as np

from sojourn._core.display import Block
from sojourn._core.time_step import Step
from sojourn._core.types import Array
from sojourn._models.base import BaseModel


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


def move_blocks(model: BaseModel, counts: Array | None) -> list[Block]:
    moves = model._transitions
    # With fewer states there is only one move to make.
    fewest = 2 if moves.form.holds_stays else 3
    return moves.blocks(model._state_names, model._about.get("covariates"), counts) if model.n_states >= fewest else []
