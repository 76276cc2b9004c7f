"""Successes in a known number of trials."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincc, betaln, xlog1py, xlogy

from sojourn._core import arguments as check
from sojourn._core.component import Kind
from sojourn._core.constraints import Constraints
from sojourn._core.encoding import as_counts, refuse_values
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions._base import Structured, require_data
from sojourn.emissions._sums import by_count, moments


def binomial_cdf(count: Array, trials: Array | int, prob: Array) -> Array:
    inside = np.maximum(np.minimum(count, trials - 1), 0)
    below = betaincc(inside + 1, np.maximum(trials - inside, 1), prob)
    return np.where(count < 0, 0.0, np.where(count >= trials, 1.0, below))


class Binomial(Structured):
    """The successes in a known number of trials.

    Args:
        prob: (N,) the chance that a trial succeeds, in each state.
        trials: How many there are in every row.
    """

    parameters: ClassVar[dict[str, Kind]] = {"prob": "unit"}
    discrete = True

    def __init__(self, prob: ArrayLike, trials: int) -> None:
        self.prob = check.reals("prob", prob, (None,))
        check.require("prob", self.prob, (self.prob >= 0) & (self.prob <= 1), "a probability, from 0 to 1")
        self.trials = check.whole("trials", trials, least=1, most=2**53)

    def log_density(self, y: Array) -> Array:
        def log_pmf(count: Array) -> Array:
            ways = -betaln(count + 1, self.trials - count + 1) - np.log1p(self.trials)
            return np.asarray(ways + xlogy(count, self.prob) + xlog1py(self.trials - count, -self.prob))

        return by_count(log_pmf, y)

    def statistics(self, y: Array, weights: Array) -> Sums:
        return {"counts": np.column_stack([moments(y, weights)[1], moments(self.trials - y, weights)[1]])}

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        free, counts = rules.free("prob", self.prob.shape), statistics["counts"]
        laws = rules.distribution("prob", counts, np.column_stack([self.prob, 1 - self.prob]))
        # Rounding up to 1 would make a failure that has been seen impossible.
        prob = np.where(laws[:, 1] > 0, np.minimum(laws[:, 0], np.nextafter(1, 0)), 1.0)
        return self._replace(prob=np.where(free, prob, self.prob))

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        return np.asarray(rng.binomial(self.trials, self.prob[states]))

    def expectation(self) -> Array:
        return self.trials * self.prob

    def cdf(self, y: Array) -> Array:
        return binomial_cdf(np.floor(y)[:, None], self.trials, self.prob)

    def _encode(self, rows: Sequences) -> Array:
        values = as_counts(rows)
        reason = f"Counts must be from 0 to {self.trials}, the number of trials."
        refuse_values(rows, values > self.trials, reason)
        return values

    @classmethod
    def _start(cls, rows: Sequences, n_states: int, **structure: Any) -> Self:
        values = as_counts(rows)
        require_data(rows, values, varied=False)
        start = cls(np.full(n_states, 0.5), structure.get("trials", max(int(np.nanmax(values)), 1)))
        start._encode(rows)
        return start

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        return {"level": self.expectation(), "spread": np.sqrt(self.expectation() * (1 - self.prob))}


class Bernoulli(Binomial):
    """Observations that are 0 or 1.

    Args:
        prob: (N,) the chance of a 1 in each state.
    """

    def __init__(self, prob: ArrayLike) -> None:
        super().__init__(prob, 1)

    @classmethod
    def _start(cls, rows: Sequences, n_states: int, **structure: Any) -> Self:
        start = cls(np.full(n_states, 0.5))
        require_data(rows, start._encode(rows), varied=False)
        return start
