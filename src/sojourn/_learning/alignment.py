"""Match the states of one model to those of another."""

from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._errors import SojournError
from sojourn._labels import renamed
from sojourn._learning.em import warnings_of
from sojourn._learning.result import Fit, M
from sojourn._models.base import Model
from sojourn._rows import Rows
from sojourn._rules import Rules
from sojourn._types import Array

_ROWS_COMPARED = 2**15


def tells_states_apart(rules: Rules) -> bool:
    """Whether what is fixed or tied depends on the order of the states."""
    numbered = (p.startswith("durations.") and p.split(".")[1].isdecimal() for p in (*rules._fixed, *rules._tied))
    return any(numbered) or any(np.ndim(mask) for mask in rules._fixed.values())


def matching_order(model: Model, earlier: Model, rows: Rows) -> Array:
    """For each earlier state, the state of `model` that claims the same `rows`, which are not encoded."""
    from scipy.optimize import linear_sum_assignment

    def claims(which: Model) -> Array:
        given = replace(rows, labels=None, covariates=rows.covariates if which._n_covariates else None)
        return which._probabilities(which._encoded(given), smooth=True).probs

    try:
        overlap = claims(earlier).T @ claims(model)
    except SojournError:
        # The earlier model rules these data out, so only the order of the levels is left to go by.
        return np.asarray(model._levels().argsort(stable=True)[earlier._levels().argsort(stable=True).argsort()])
    return np.asarray(linear_sum_assignment(overlap, maximize=True)[1])


def aligned_fit(fit: Fit[M], earlier: Any) -> Fit[M]:
    if not isinstance(earlier, Model):
        raise SojournError(f"earlier must be a model or a fit, not {type(earlier).__name__}.")
    shapes = [f"{model.n_states} states and {model._n_features} features" for model in (earlier, fit.model)]
    if shapes[0] != shapes[1]:
        raise SojournError(f"The earlier model has {shapes[0]}, but this one has {shapes[1]}. They must be alike.")
    rows = fit._source.excerpt(_ROWS_COMPARED)
    if rows.labels is not None or tells_states_apart(fit._settings.rules):
        raise SojournError("Labels or fixed= already say which state is which in this fit, so it cannot be aligned.")
    order = matching_order(fit.model, earlier, rows)
    model = fit.model._reorder(order)
    model = model._replace(names=earlier.names or model.names)._noting(fit.model._about)
    notes = tuple(renamed(note, order.argsort().tolist()) for note in fit._notes)
    return replace(
        fit,
        model=model,
        warnings=warnings_of(model, notes, fit._source, fit._settings, fit._interrupted),
        _notes=notes,
        _occupation=None if fit._occupation is None else fit._occupation[order],
        _jumps=None if fit._jumps is None else fit._jumps[np.ix_(order, order)],
    )
