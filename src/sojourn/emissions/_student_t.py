"""Observations with heavy tails."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaln, digamma, stdtr

from sojourn._core import arguments as check
from sojourn._core.component import Kind
from sojourn._core.constraints import NO_DATA, Constraints
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions._base import Structured
from sojourn.emissions._gaussian import Gaussian
from sojourn.emissions._location import best_location_and_scale, restandardised
from sojourn.emissions._solve import gamma_shape

_LEAST_DF, _MOST_DF, FIRST_DF = 0.1, 1e6, 8.0


def best_df(count: Array, weight: Array, log: Array, mean: Array, old: Array, rules: Constraints) -> Array:
    """From the sums of 1, of the hidden precision and of its log, where that precision is given this `mean`."""
    gap = rules.ratio("df", weight / mean - count + count * np.log(mean) - log, count, np.full_like(count, np.nan))
    df = np.clip(2 * gamma_shape(gap), np.minimum(old, _LEAST_DF), np.maximum(old, _MOST_DF))
    return np.where(np.isnan(gap), old, df)


class StudentT(Structured):
    """Observations with heavy tails: (y - location) / scale has Student's t law.

    Args:
        location: (N,) the centre of each state.
        scale: (N,) or one number.
        df: (N,) or one number: the degrees of freedom. The fewer, the heavier the tails.
    """

    parameters: ClassVar[dict[str, Kind]] = {"location": "real", "scale": "positive", "df": "positive"}

    def __init__(self, location: ArrayLike, scale: ArrayLike, df: ArrayLike) -> None:
        self.location = check.reals("location", location, (None,))
        n = len(self.location)
        self.scale = check.per_state(check.positives("scale", scale, (n,), ()), n)
        self.df = check.per_state(check.positives("df", df, (n,), ()), n)

    def log_density(self, y: Array) -> Array:
        constant = -betaln(self.df / 2, 0.5) - np.log(self.df) / 2 - np.log(self.scale)
        with np.errstate(over="ignore"):
            tail = (self.df + 1)[:, None] / 2 * np.log1p(self._standardised(y) ** 2 / self.df[:, None])
        return np.ascontiguousarray((constant[:, None] - tail).T)

    def statistics(self, y: Array, weights: Array) -> Sums:
        # A t value is normal given a hidden gamma precision, by whose expectation each row is weighed.
        z, df = np.clip(self._standardised(y), -1e150, 1e150), self.df[:, None]
        weights = np.ascontiguousarray(weights.T)
        precision = (df + 1) / (df + z * z)
        count, weighted = weights.sum(axis=1), weights * precision
        half = (self.df + 1) / 2
        return {
            "count": count,
            "weight": weighted.sum(axis=1),
            "first": np.einsum("it,it->i", weighted, z),
            "second": np.einsum("it,it->i", weighted * z, z),
            "log": np.einsum("it,it->i", weights, np.log(precision)) + count * (digamma(half) - np.log(half)),
        }

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        count, weight = statistics["count"], statistics["weight"]
        # Where the scale can absorb it, the precision's mean is fitted too: PX-EM, which is faster.
        expand = rules.free("scale", count.shape) & (not rules.tied("scale")) & (weight > NO_DATA)
        mean = np.where(expand, weight / np.maximum(count, NO_DATA), 1.0)
        location, scale = best_location_and_scale(
            statistics, self.location, self.scale, rules, ("location", "scale"), count * mean
        )
        df = best_df(count, weight, statistics["log"], mean, self.df, rules)
        return self._replace(location=location, scale=scale, df=df)

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        return np.asarray(self.location[states] + self.scale[states] * rng.standard_t(self.df[states]))

    def expectation(self) -> Array | None:
        return self.location if (self.df > 1).all() else None

    def cdf(self, y: Array) -> Array:
        return np.asarray(stdtr(self.df, self._standardised(y).T))

    def _standardised(self, y: Array) -> Array:
        """Shape (N, T): NumPy is slow along a short last axis."""
        with np.errstate(over="ignore"):
            return np.asarray((y - self.location[:, None]) / self.scale[:, None])

    @classmethod
    def _start(cls, rows: Sequences, n_states: int, **structure: Any) -> Self:
        # A wide start, since a narrow one would take whole regimes for outliers.
        normal = Gaussian._start(rows, n_states)
        return cls(normal.mean, normal.sd, structure.get("df", FIRST_DF))

    def _structure(self) -> dict[str, Any]:
        return {"df": self.df[0]}

    def _gradient(self, statistics: Sums) -> Sums:
        return {"location": statistics["first"] / self.scale, "scale": statistics["second"] - statistics["count"]}

    def _restate(self, statistics: Sums, updated: Self) -> Sums:
        shift = (self.location - updated.location) / updated.scale
        return restandardised(statistics, self.scale / updated.scale, shift)

    def _levels(self) -> Array:
        return self.location

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        return {"level": self.location, "spread": self.scale, "df": self.df}
