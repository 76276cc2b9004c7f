"""Positive observations whose logarithm is normal."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.component import Kind
from sojourn._core.constraints import Constraints
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions._base import Emission
from sojourn.emissions._gaussian import Gaussian
from sojourn.emissions._location import best_location_and_scale
from sojourn.emissions._support import as_positives


class LogNormal(Emission):
    """Values above 0 whose logarithm is normal. `ZeroInflated` adds zeros.

    Args:
        log_mean: (N,) the mean of log y in each state.
        log_sd: (N,) or one number: the standard deviation of log y.
    """

    parameters: ClassVar[dict[str, Kind]] = {"log_mean": "real", "log_sd": "positive"}

    def __init__(self, log_mean: ArrayLike, log_sd: ArrayLike) -> None:
        self.log_mean = check.reals("log_mean", log_mean, (None,))
        n = len(self.log_mean)
        self.log_sd = check.per_state(check.positives("log_sd", log_sd, (n,), ()), n)
        self._normal = Gaussian(self.log_mean, self.log_sd)

    def log_density(self, y: Array) -> Array:
        log = np.log(y)
        return np.asarray(self._normal.log_density(log) - log[:, None])

    def statistics(self, y: Array, weights: Array) -> Sums:
        return self._normal.statistics(np.log(y), weights)

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        mean, sd = best_location_and_scale(statistics, self.log_mean, self.log_sd, rules, ("log_mean", "log_sd"))
        return self._replace(log_mean=mean, log_sd=sd)

    @classmethod
    def guess(cls, y: Array, n_states: int) -> Self:
        normal = Gaussian.guess(np.log(y), n_states)
        return cls(normal.mean, normal.sd)

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        return np.asarray(rng.lognormal(self.log_mean[states], self.log_sd[states]))

    def expectation(self) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(self.log_mean + self.log_sd**2 / 2))

    def cdf(self, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            return self._normal.cdf(np.log(np.maximum(y, 0)))

    @classmethod
    def _numbers(cls, rows: Sequences) -> Array:
        return as_positives(rows, "log-normal")

    def _restate(self, statistics: Sums, updated: Self) -> Sums:
        return self._normal._restate(statistics, updated._normal)

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        level = self.expectation()
        with np.errstate(over="ignore"):
            return {"level": level, "spread": level * np.sqrt(np.expm1(self.log_sd**2))}
