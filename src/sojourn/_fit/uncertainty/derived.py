"""An interval for any figure that follows from a fitted model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, ndtri

from sojourn._core.component import Kind, Parameter
from sojourn._core.errors import SojournError
from sojourn._core.types import Array
from sojourn._core.vector import by_path, difference, of_kind
from sojourn._fit.uncertainty.result import FIXED, FREE, UNDETERMINED, Uncertainty, entries, reported
from sojourn._models.base import BaseModel

# The share of a standard error over which slopes are taken.
_NUDGE = 1e-3
# A figure is undetermined if this much of its change comes along directions that the data leave open.
ADRIFT = 0.02


class Interval(NamedTuple):
    """A figure that follows from a fitted model, and how well the data pin it down. All four have its shape.

    Attributes:
        estimate, standard_error: The figure, and how far it would typically move with other such data.
        lower, upper: The ends of its interval. They are NaN where it is infinite, or the data leave it open.
    """

    estimate: Array
    standard_error: Array
    lower: Array
    upper: Array


def check_errors(errors: Any, model: BaseModel) -> Uncertainty:
    if not isinstance(errors, Uncertainty) or errors._axes is None or errors._axes.free.model != model:
        raise SojournError("errors must be fit.uncertainty() or fit.bootstrap(), of the fit that gave this model.")
    return errors


def interval(found: Uncertainty, figure: Callable[[Any], ArrayLike], kind: Kind = "real") -> Interval:
    """Of `figure(model)`, an array of any shape whose entries live in the set `kind`."""
    return intervals(found, lambda model: {"": Parameter(np.asarray(figure(model), float), kind)})[""]


def intervals(found: Uncertainty, figures: Callable[[Any], Mapping[str, Parameter]]) -> dict[str, Interval]:
    """Of each of `figures(model)`, at the level of `found`.

    From a bootstrap they hold percentiles. Otherwise they are by the delta method, with any parameter that is on its
    boundary held there. All but the estimate is NaN where the data leave an entry open, or it is infinite.
    """
    axes = found._axes
    assert axes is not None
    fitted = figures(axes.free.model)
    estimate, angles = entries(fitted), of_kind(fitted, "angle")

    def apart(model: Any) -> Array:
        own = figures(model)
        return difference(entries({path: own.get(path, fitted[path]) for path in fitted}), estimate, angles)

    def slopes(shifts: Array) -> Array:
        ends = [apart(axes.free.moved(shift)) - apart(axes.free.moved(-shift)) for shift in _NUDGE * shifts]
        return np.reshape(ends, (len(shifts), estimate.size)) / (2 * _NUDGE)

    with np.errstate(invalid="ignore", over="ignore"):
        if found.models:
            draws = np.array([apart(model) for model in found.models])
            error = draws.std(axis=0, ddof=1)
            ends = estimate + np.quantile(draws, [(1 - found.level) / 2, (1 + found.level) / 2], axis=0)
        else:
            error = np.hypot.reduce(slopes(axes.known), axis=0, initial=0.0)
            pairs = zip(fitted.values(), by_path(error, fitted).values(), strict=True)
            ends = np.hstack([symmetric_ends(p.value, own, p.kind, found.level).reshape(2, -1) for p, own in pairs])
        drift = np.hypot.reduce(slopes(axes.open), axis=0, initial=0.0)
        usable = drift <= ADRIFT * error + 1e-11 * np.abs(estimate)
    parts = [by_path(np.where(usable, part, np.nan), fitted) for part in (error, *ends)]
    return {path: Interval(own.value, *(part[path] for part in parts)) for path, own in fitted.items()}


def of_other_model(found: Uncertainty, other: Callable[[Any], BaseModel]) -> Uncertainty:
    """That of the parameters of `other(model)`. Those that it has in common with the model keep theirs."""
    assert found._axes is not None
    each = intervals(found, lambda model: reported(other(model)))
    status = {}
    for path, own in each.items():
        status[path] = np.select([np.isnan(own.lower), own.standard_error == 0], [UNDETERMINED, FIXED], FREE)
        if path in found.status and np.array_equal(found.estimate[path], own.estimate):
            status[path] = found.status[path]
            each[path] = Interval(*(getattr(found, name)[path] for name in Interval._fields))
    fields = {name: {path: getattr(own, name) for path, own in each.items()} for name in Interval._fields}
    models = tuple(map(other, found.models))
    return replace(found, **fields, status=status, models=models, _axes=None)  # type: ignore[arg-type]


def symmetric_ends(value: Array, error: Array, kind: Kind, level: float) -> Array:
    """Shape (2, ...). They are symmetric on the scale that has no bounds, so that they hold only values that can be."""
    reach = np.multiply.outer([-1, 1], ndtri((1 + level) / 2) * error)
    with np.errstate(all="ignore"):  # at a bound
        least = float(kind == "length")
        found = least + (value - least) * np.exp(reach / (value - least))
        if kind in ("simplex", "unit"):
            found = expit(logit(value) + reach / (value * (1 - value)))
        elif kind in ("real", "angle", "covariance"):
            found = np.where(kind == "covariance" and np.eye(value.shape[-1], dtype=bool), found, value + reach)
    return np.asarray(np.where(np.isnan(found) | (reach == 0), value + 0 * reach, found))
