"""Match the states of one model to those of another."""

from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._core.constraints import Constraints, covers, unnumbered
from sojourn._core.errors import SojournError
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._core.vector import difference
from sojourn._data.dataset import Dataset
from sojourn._fit.em import M
from sojourn._models.base import BaseModel

_ROWS_COMPARED = 2**15


def tells_states_apart(model: BaseModel, rules: Constraints) -> bool:
    """Whether what is fixed or tied depends on the order of the states."""
    # A name that reaches one state's own part says which state that is.
    own = [path for path, parameter in model._parameters().items() if parameter.tying == "part"]
    numbered = (
        covers(name, path) and not covers(name, unnumbered(path)) for name in (*rules.held, *rules.ties) for path in own
    )
    return any(numbered) or any(np.ndim(mask) for mask in rules.held.values())


def matching_order(model: BaseModel, earlier: BaseModel, rows: Sequences) -> Array:
    """For each earlier state, the state of `model` that claims the same `rows`, which are not encoded."""
    from scipy.optimize import linear_sum_assignment

    def claims(which: BaseModel) -> Array:
        given = replace(rows, labels=None, covariates=rows.covariates if which._n_covariates else None)
        return which._state_weights(which._encoded(which._layout.imposed_on(given)))

    try:
        overlap = claims(earlier).T @ claims(model)
    except SojournError:
        # The earlier model rules these data out, so only the levels are left to go by.
        first = next((p.kind for p in model._parameters().values() if p.tying == "axis"), None)
        angles = np.full(model.n_states, first == "angle")
        overlap = -np.square(difference(earlier._levels()[:, None], model._levels() * 1.0, angles))
    return np.asarray(linear_sum_assignment(overlap, maximize=True)[1])


def aligned(model: M, earlier: Any, source: Dataset, rules: Constraints) -> tuple[M, Array]:
    """`model` with its states in the order of the `earlier` ones, and that order."""
    if not isinstance(earlier, BaseModel):
        raise SojournError(f"earlier must be a model or a fit, not {type(earlier).__name__}.")
    shapes = [f"{each.n_states} states and {each._n_features} features" for each in (earlier, model)]
    if shapes[0] != shapes[1]:
        raise SojournError(f"The earlier model has {shapes[0]}, but this one has {shapes[1]}. They must be alike.")
    rows = source.excerpt(_ROWS_COMPARED)
    if rows.labels is not None or tells_states_apart(model, rules):
        raise SojournError("Labels or fixed= already say which state is which in this fit, so it cannot be aligned.")
    order = matching_order(model, earlier, rows)
    moved = model._reorder(order)
    return moved._replace(names=earlier.names or moved.names)._noting(model._about), order
