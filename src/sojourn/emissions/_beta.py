"""Proportions."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaln, digamma, expit, logit, zeta

from sojourn._core import arguments as check
from sojourn._core.component import Kind
from sojourn._core.constraints import NO_DATA, Constraints
from sojourn._core.encoding import as_numbers, refuse_values
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions._base import Emission
from sojourn.emissions._solve import fisher_scoring
from sojourn.emissions._spread import warn_collapsed
from sojourn.emissions._sums import moments
from sojourn.emissions._support import as_positives

# Of the lesser of a and b. The sd is then 1e-3 of the way from the mean to the nearer end; past that, rounding shows.
_MOST_SHAPE = 1e6
_BELOW_ONE = np.nextafter(1, 0)


def _shapes(point: Array) -> Array:
    """a and b, shape (2, N), from rows of the mean's log-odds and the log of the concentration."""
    return np.asarray(expit([point[:, 0], -point[:, 0]]) * np.exp(point[:, 1]))


class Beta(Emission):
    """Proportions between 0 and 1, with variance mean × (1 - mean) / (1 + concentration).

    The usual shapes are a = mean × concentration and b = (1 - mean) × concentration.

    Args:
        mean: (N,) the mean in each state, above 0 and below 1.
        concentration: (N,) or one number: a + b.
    """

    parameters: ClassVar[dict[str, Kind]] = {"mean": "unit", "concentration": "positive"}

    def __init__(self, mean: ArrayLike, concentration: ArrayLike) -> None:
        self.mean = check.positives("mean", mean, (None,))
        check.require("mean", self.mean, self.mean < 1, "below 1")
        n = len(self.mean)
        self.concentration = check.per_state(check.positives("concentration", concentration, (n,), ()), n)
        self._a, self._b = self.mean * self.concentration, (1 - self.mean) * self.concentration

    def log_density(self, y: Array) -> Array:
        a, b = self._a[:, None], self._b[:, None]
        return np.ascontiguousarray(((a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - betaln(a, b)).T)

    def statistics(self, y: Array, weights: Array) -> Sums:
        weight, log, _ = moments(np.log(y), weights)
        return {"weight": weight, "log": log, "log_rest": moments(np.log1p(-y), weights)[1]}

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        weight, logs = statistics["weight"], np.array([statistics["log"], statistics["log_rest"]])
        most = np.maximum(np.minimum(self._a, self._b) * (1 + 1e-9), _MOST_SHAPE)

        def objective(point: Array) -> Array:
            shapes = _shapes(point)
            height = (shapes * logs).sum(axis=0) - weight * betaln(*shapes)
            return np.where(shapes.min(axis=0) <= most, height, -np.inf)

        def information(point: Array) -> tuple[Array, Array]:
            a, b = shapes = _shapes(point)
            turn = a * b / (a + b)
            jacobian = np.array([[turn, a], [-turn, b]]).T
            natural = zeta(2, shapes).T[:, None] * np.eye(2) - zeta(2, a + b)[:, None, None]
            slope = (logs - weight * (digamma(shapes) - digamma(a + b))).T
            return weight[:, None, None] * (jacobian @ natural @ jacobian.mT), (jacobian @ slope[..., None])[..., 0]

        tied = np.array([rules.tied(name) for name in self.parameters])
        free = np.column_stack([rules.free(name, weight.shape) for name in self.parameters])
        free &= np.where(tied, weight.sum(), weight[:, None]) > NO_DATA
        start = np.column_stack([logit(self.mean), np.log(self.concentration)])
        best = fisher_scoring(objective, information, start, free, tied)
        warn_collapsed(free[:, 1] & (_shapes(best).min(axis=0) > 0.99 * most), rules)
        return self._replace(
            mean=np.where(free[:, 0], np.minimum(expit(best[:, 0]), _BELOW_ONE), self.mean),
            concentration=np.where(free[:, 1], np.exp(best[:, 1]), self.concentration),
        )

    @classmethod
    def guess(cls, y: Array, n_states: int) -> Self:
        mean = float(np.nanmean(y))
        return cls(np.full(n_states, mean), 1 / min(mean, 1 - mean))

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        # With a small shape, a draw can round to 0 or 1, which the family refuses.
        return np.asarray(np.clip(rng.beta(self._a[states], self._b[states]), np.finfo(float).tiny, _BELOW_ONE))

    def expectation(self) -> Array:
        return self.mean

    def cdf(self, y: Array) -> Array:
        return np.asarray(betainc(self._a, self._b, np.clip(y, 0, 1)[:, None]))

    @classmethod
    def _numbers(cls, rows: Sequences) -> Array:
        reason = "Proportions must be below 1. Divide percentages by 100, and move an exact 1 just below it."
        refuse_values(rows, as_numbers(rows) >= 1, reason)
        return as_positives(rows, "beta")

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        spread = np.sqrt(self.mean * (1 - self.mean) / (1 + self.concentration))
        return {"level": self.mean, "spread": spread, "concentration": self.concentration}
