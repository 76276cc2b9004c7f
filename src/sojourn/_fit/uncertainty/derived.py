"""An interval for any figure that follows from a fitted model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, ndtri

from sojourn._core.component import Kind
from sojourn._core.types import Array
from sojourn._core.vector import difference
from sojourn._fit.uncertainty.result import Uncertainty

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


def interval(found: Uncertainty, figure: Callable[[Any], ArrayLike], kind: Kind = "real") -> Interval:
    """Of `figure(model)`, an array of any shape whose entries live in the set `kind`, at the level of `found`.

    From a bootstrap it holds percentiles. Otherwise it is by the delta method, with any parameter that is on its
    boundary held there. All but the estimate is NaN where the data leave an entry open, or it is infinite.
    """
    axes = found._axes
    assert axes is not None
    estimate = np.asarray(figure(axes.free.model), float)
    angles = np.full(estimate.size, kind == "angle")

    def apart(model: Any) -> Array:
        return difference(np.asarray(figure(model), float).ravel(), estimate.ravel(), angles)

    def slopes(shifts: Array) -> Array:
        ends = [apart(axes.free.moved(shift)) - apart(axes.free.moved(-shift)) for shift in _NUDGE * shifts]
        return np.reshape(ends, (len(shifts), estimate.size)) / (2 * _NUDGE)

    with np.errstate(invalid="ignore", over="ignore"):
        if found.models:
            draws = np.array([apart(model) for model in found.models])
            error = draws.std(axis=0, ddof=1)
            ends = estimate.ravel() + np.quantile(draws, [(1 - found.level) / 2, (1 + found.level) / 2], axis=0)
        else:
            error = np.hypot.reduce(slopes(axes.known), axis=0, initial=0.0)
            ends = symmetric_ends(estimate.ravel(), error, kind, found.level)
        drift = np.hypot.reduce(slopes(axes.open), axis=0, initial=0.0)
        usable = drift <= ADRIFT * error + 1e-11 * np.abs(estimate.ravel())
    return Interval(estimate, *(np.where(usable, part, np.nan).reshape(estimate.shape) for part in (error, *ends)))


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
