"""Positive observations with a gamma law."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainc, gammaln

from sojourn._core import arguments as check
from sojourn._core.component import Kind
from sojourn._core.constraints import Constraints
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions._base import Emission
from sojourn.emissions._solve import gamma_shape
from sojourn.emissions._spread import warn_collapsed
from sojourn.emissions._sums import moments
from sojourn.emissions._support import as_positives

# The sd is then 1e-4 of the mean. Past that, rounding shows in the likelihood.
_MOST_SHAPE = 1e8


class Gamma(Emission):
    """Values above 0, with variance mean² / shape. `ZeroInflated` adds zeros.

    Args:
        mean: (N,) the mean in each state.
        shape: (N,) or one number. 1 gives the exponential law, and a larger one a narrower law.
    """

    parameters: ClassVar[dict[str, Kind]] = {"mean": "positive", "shape": "positive"}

    def __init__(self, mean: ArrayLike, shape: ArrayLike) -> None:
        self.mean = check.positives("mean", mean, (None,))
        self.shape = check.per_state(check.positives("shape", shape, self.mean.shape, ()), len(self.mean))

    def log_density(self, y: Array) -> Array:
        mean, shape, log = self.mean[:, None], self.shape[:, None], np.log(y)
        constant = shape * np.log(shape) - shape - gammaln(shape)
        with np.errstate(over="ignore"):
            return np.ascontiguousarray((shape * (log - np.log(mean) - (y / mean - 1)) + constant - log).T)

    def statistics(self, y: Array, weights: Array) -> Sums:
        weight, total, _ = moments(y, weights)
        return {"weight": weight, "total": total, "log": moments(np.log(y), weights)[1]}

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        weight, total = statistics["weight"], statistics["total"]
        mean = rules.ratio("mean", self.shape * total, self.shape * weight, self.mean)
        mean = np.where(mean > 0, mean, self.mean)  # the total may have underflowed
        gaps = total / mean - weight + weight * np.log(mean) - statistics["log"]
        gap = rules.ratio("shape", gaps, weight, np.full_like(weight, np.nan))
        shape, most = (np.where(np.isnan(gap), self.shape, gamma_shape(gap)), np.maximum(self.shape, _MOST_SHAPE))
        warn_collapsed(shape > most, rules)
        return self._replace(mean=mean, shape=np.minimum(shape, most))

    @classmethod
    def guess(cls, y: Array, n_states: int) -> Self:
        return cls(np.full(n_states, np.nanmean(y)), 1.0)

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        # With a small shape, a draw can underflow to 0, which the family refuses.
        return np.maximum(rng.gamma(self.shape[states], (self.mean / self.shape)[states]), np.finfo(float).tiny)

    def expectation(self) -> Array:
        return self.mean

    def cdf(self, y: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(gammainc(self.shape, np.maximum(y, 0)[:, None] / self.mean * self.shape))

    @classmethod
    def _numbers(cls, rows: Sequences) -> Array:
        return as_positives(rows, "gamma")

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        return {"level": self.mean, "spread": self.mean / np.sqrt(self.shape), "shape": self.shape}
