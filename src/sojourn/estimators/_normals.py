"""What the estimators with normal emissions share. Arrays here have axes (state, component, feature…)."""

from typing import Any, NamedTuple

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.constraints import NO_DATA, Constraints
from sojourn._core.encoding import as_numbers
from sojourn._core.errors import SojournError
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions import Emission
from sojourn.emissions._covariances import check_covariance
from sojourn.estimators._base import Estimator
from sojourn.estimators._starts import weighted_means
from sojourn.estimators._wording import rewording

_FORMS = {"spherical": "spherical", "diag": "diagonal", "full": "full", "tied": "tied"}


class NormalPrior(NamedTuple):
    """`weight` made-up rows at `mean`; and the `scatter` and `rows` added to those that give a covariance."""

    mean: Array
    weight: Array
    scatter: Array
    rows: Array

    def best_mean(self, old: Array, sums: Sums) -> Array:
        total = sums["weight"].reshape(*old.shape[:2], -1) + self.weight
        pull = sums["first"] + self.weight * (self.mean - old)
        return np.asarray(old + np.where(total > NO_DATA, pull / np.maximum(total, NO_DATA), 0.0))

    def added_to(self, sums: Sums, mean: Array) -> Sums:
        """Sums under which a native M-step leaves `mean` alone and gives the covariances of this prior."""
        gap = np.sqrt(self.weight) * (mean - self.mean)
        squares = gap**2 if sums["second"].ndim == 3 else gap[..., :, None] * gap[..., None, :]
        return sums | {
            "weight": sums["weight"] + self.rows,
            "first": np.zeros_like(mean),
            "second": sums["second"] + squares + self.scatter,
        }


def checked_covars(covars: Any, form: str, shape: tuple[int | None, ...]) -> Array:
    array = check.reals("covars_", covars, shape)
    with rewording():
        return check_covariance(array, form, {form: array.shape})[0]


def with_best_covariance(emission: Any, sums: Sums, rules: Constraints, **changes: Array) -> Emission:
    """`emission` with `changes`, after the native step, which has a floor against collapse and warns of it."""
    cov = emission.cov
    if emission.form in ("full", "tied"):
        # That floor is never above the old matrix, so on collinear data it would sink step by step.
        # A matrix that is about to be replaced is swapped for one as wide as the data.
        normals = emission._normals
        wide = np.diag((normals.variance + normals.mean**2).max(axis=(0, 1)))
        weight = sums["weight"].reshape(*cov.shape[:-2], 1, -1).max(axis=-1, keepdims=True)
        cov = np.where(weight > NO_DATA, wide, cov)
    moved: Emission = emission._replace(cov=cov, **changes)
    return moved.update(sums, Constraints({"mean": True, "weights": True}, notes=rules.notes))


class NormalEstimator(Estimator):
    _anchor = "means_"

    @property
    def _form(self) -> str:
        return _FORMS[check.choice("covariance_type", self.covariance_type, _FORMS)]

    def _numbers(self, rows: Sequences) -> Array:
        return as_numbers(rows)

    def _moments(self, y: Array, weights: Array) -> tuple[Array, Array]:
        """A mean and a covariance for each column of `weights`, in the shape for one normal law a state."""
        means, width = weighted_means(y, weights), y.shape[1]
        shares, least = (weights / weights.sum(axis=0)).T, check.number("min_covar", self.min_covar, least=0)
        if not least and (constant := np.ptp(y, axis=0) == 0).any():
            raise SojournError(f"Column {constant.argmax()} is constant. Leave it out, or set min_covar above 0.")
        if self._form in ("diagonal", "spherical"):
            variances = np.array([share @ (y - mean) ** 2 for share, mean in zip(shares, means, strict=True)]) + least
            return means, variances if self._form == "diagonal" else variances.mean(axis=1)
        covars = np.array([(y - mean).T * share @ (y - mean) for share, mean in zip(shares, means, strict=True)])
        # Beside large collinear columns, min_covar alone would be lost in rounding.
        return means, covars + np.eye(width) * (1e-9 * covars + least)

    def _n_emission_parameters(self, emission: Any) -> int:
        width = emission.n_features
        entries = emission.cov.size // width * (width + 1) // 2 if self._form in ("full", "tied") else emission.cov.size
        return int(emission.mean.size + entries)
