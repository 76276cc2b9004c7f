"""Waiting times with no memory."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.component import Kind
from sojourn._core.constraints import Constraints
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions._base import Emission
from sojourn.emissions._sums import moments
from sojourn.emissions._support import as_positives


class Exponential(Emission):
    """Values above 0, such as the waits between events that come at a steady rate.

    Zeros are refused, since a state could shrink onto them without end: `ZeroInflated` takes them.

    Args:
        mean: (N,) the mean in each state, which is 1 / rate.
    """

    parameters: ClassVar[dict[str, Kind]] = {"mean": "positive"}

    def __init__(self, mean: ArrayLike) -> None:
        self.mean = check.positives("mean", mean, (None,))

    def log_density(self, y: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.ascontiguousarray((-y / self.mean[:, None] - np.log(self.mean)[:, None]).T)

    def statistics(self, y: Array, weights: Array) -> Sums:
        weight, total, _ = moments(y, weights)
        return {"weight": weight, "total": total}

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        mean = rules.ratio("mean", statistics["total"], statistics["weight"], self.mean)
        return self._replace(mean=np.where(mean > 0, mean, self.mean))  # the total may have underflowed

    @classmethod
    def guess(cls, y: Array, n_states: int) -> Self:
        return cls(np.full(n_states, np.nanmean(y)))

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        return np.maximum(rng.exponential(self.mean[states]), np.finfo(float).tiny)

    def expectation(self) -> Array:
        return self.mean

    def cdf(self, y: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(-np.expm1(-np.maximum(y, 0)[:, None] / self.mean))

    @classmethod
    def _numbers(cls, rows: Sequences) -> Array:
        return as_positives(rows, "exponential")

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        return {"level": self.mean, "spread": self.mean}
