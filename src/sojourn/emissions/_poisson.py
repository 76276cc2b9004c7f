"""Poisson counts."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, pdtr

from sojourn._core import arguments as check
from sojourn._core.component import Kind
from sojourn._core.constraints import Constraints
from sojourn._core.types import Array, Sums
from sojourn._inference.simd.vectors import padded
from sojourn.emissions._base import Emission
from sojourn.emissions._kernels import counts as kernel
from sojourn.emissions._sums import floats, moments

# A mean of exactly 0 could never rise again, and has no logarithm.
LEAST_MEAN = 1e-12
_LOG_FACTORIALS = gammaln(np.arange(1.0, 4097.0))


class Poisson(Emission):
    """Counts whose variance equals their mean.

    Args:
        rate: (N,) the mean count in each state. A rate of 0 gives only zeros.

    Examples:
        >>> sj.emissions.Poisson([1, 4]).cdf(np.array([0])).round(3).tolist()
        [[0.368, 0.018]]
    """

    parameters: ClassVar[dict[str, Kind]] = {"rate": "positive"}
    discrete = True
    _takes_missing = True

    def __init__(self, rate: ArrayLike) -> None:
        self.rate = check.reals("rate", rate, (None,))
        check.require("rate", self.rate, self.rate >= 0, "at least 0")
        self._terms = np.zeros((2, padded(len(self.rate))))
        with np.errstate(divide="ignore"):
            self._terms[:, : len(self.rate)] = np.log(self.rate), -self.rate

    def log_density(self, y: Array) -> Array:
        evidence = np.empty((len(y), len(self.rate)))
        kernel.poisson_log_density(floats(y), self._terms, _LOG_FACTORIALS, evidence)
        return evidence

    def statistics(self, y: Array, weights: Array) -> Sums:
        weight, total, _ = moments(y, weights)
        return {"weight": weight, "total": total}

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        rate = rules.ratio("rate", statistics["total"], statistics["weight"], self.rate)
        return self._replace(rate=np.maximum(rate, np.minimum(self.rate, LEAST_MEAN)))

    def _gradient(self, statistics: Sums) -> Sums:
        return {"rate": statistics["total"] - self.rate * statistics["weight"]}

    @classmethod
    def guess(cls, y: Array, n_states: int) -> Self:
        return cls(np.full(n_states, max(np.nanmean(y), LEAST_MEAN)))

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        return np.asarray(rng.poisson(self.rate[states]))

    def expectation(self) -> Array:
        return self.rate

    def cdf(self, y: Array) -> Array:
        count = np.floor(y)[:, None]
        return np.where(count < 0, 0.0, pdtr(np.maximum(count, 0), self.rate))

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        return {"level": self.rate, "spread": np.sqrt(self.rate)}
