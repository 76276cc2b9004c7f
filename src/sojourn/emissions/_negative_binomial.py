"""Counts that vary more than Poisson counts do."""

from typing import ClassVar, Self

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.typing import ArrayLike
from scipy.special import betainc, betaln, digamma

from sojourn._core import arguments as check
from sojourn._core.component import Kind
from sojourn._core.constraints import NO_DATA, Constraints
from sojourn._core.encoding import as_counts, refuse_values
from sojourn._core.messages import argument
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions._base import Emission
from sojourn.emissions._poisson import LEAST_MEAN
from sojourn.emissions._solve import crossing
from sojourn.emissions._sums import by_count, moments, tally

# The shape has no sufficient statistic short of the whole histogram. So small counts each get a bin, and a
# larger one is shared among the Chebyshev nodes of its octave. The log-density is so smooth in the count
# that its sum over the nodes equals its sum over the data to rounding.
_FIRST_OCTAVE, _LAST_OCTAVE, _DEGREE = 7, 53, 15
_BINS = 2**_FIRST_OCTAVE
_POINTS = chebpts1(_DEGREE + 1)
_NODES = np.append(np.arange(_BINS), np.outer(2.0 ** np.arange(_FIRST_OCTAVE, _LAST_OCTAVE), (3 + _POINTS) / 2))
_TO_NODES = chebvander(_POINTS, _DEGREE).T * np.append(1, np.full(_DEGREE, 2))[:, None] / len(_POINTS)
_LEAST_SHAPE = 1e-6


def _histogram(y: Array, weights: Array) -> Array:
    histogram = np.zeros((weights.shape[1], len(_NODES)))
    histogram[:, :_BINS] = tally(y, weights, _BINS)
    large = np.flatnonzero(y >= _BINS)
    fraction, exponent = np.frexp(y[large].astype(np.float64))
    for power in np.unique(exponent):
        here = exponent == power
        sums = np.einsum("ti,tk->ik", weights[large[here]], chebvander(4 * fraction[here] - 3, _DEGREE))
        first = _BINS + (power - 1 - _FIRST_OCTAVE) * len(_POINTS)
        histogram[:, first : first + len(_POINTS)] = sums @ _TO_NODES
    return histogram


def _log_pmf(count: Array, mean: Array, shape: Array) -> Array:
    ways = -betaln(shape, count + 1) - np.log(shape + count)
    return np.asarray(ways - shape * np.log1p(mean / shape) - count * np.log1p(shape / mean))


class NegativeBinomial(Emission):
    """Counts with variance mean + mean² / shape.

    Args:
        mean: (N,) the mean count in each state.
        shape: (N,) or one number. The larger, the nearer the law is to a Poisson.
    """

    parameters: ClassVar[dict[str, Kind]] = {"mean": "positive", "shape": "positive"}
    discrete = True

    def __init__(self, mean: ArrayLike, shape: ArrayLike) -> None:
        self.mean = check.positives("mean", mean, (None,))
        self.shape = check.per_state(check.positives("shape", shape, self.mean.shape, ()), len(self.mean))

    def log_density(self, y: Array) -> Array:
        return by_count(lambda count: _log_pmf(count, self.mean, self.shape), y)

    def statistics(self, y: Array, weights: Array) -> Sums:
        weight, total, _ = moments(y, weights)
        return {"weight": weight, "total": total, "histogram": _histogram(y, weights)}

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        mean = self._best_mean(statistics["weight"], statistics["total"], rules)
        return self._replace(mean=mean, shape=self._best_shape(statistics, mean, rules))

    def _best_mean(self, weight: Array, total: Array, rules: Constraints) -> Array:
        least = np.minimum(self.mean, LEAST_MEAN)
        free = rules.free("mean", weight.shape)
        if not rules.tied("mean") or (free * weight).sum() <= NO_DATA:
            return np.asarray(np.maximum(rules.ratio("mean", total, weight, self.mean), least))

        def slope(mean: Array) -> Array:
            return np.asarray(free @ (self.shape * (total - weight * mean) / (self.shape + mean)))

        shared: Array = crossing(slope, least.min(), np.array(_NODES[-1] * 2))
        return np.asarray(np.where(free, shared, self.mean))

    def _best_shape(self, statistics: Sums, mean: Array, rules: Constraints) -> Array:
        used = statistics["histogram"].any(axis=0)
        histogram, count = statistics["histogram"][:, used].T, _NODES[used, None]
        free, tied = rules.free("shape", mean.shape), rules.tied("shape")

        def summed(terms: Array) -> Array:
            sums = free * (histogram * terms).sum(axis=0)
            return np.asarray(np.full_like(sums, sums.sum()) if tied else sums)

        def slope(shape: Array) -> Array:
            ways = digamma(count + shape) - digamma(shape)
            return summed(ways - np.log1p(mean / shape) + (mean - count) / (shape + mean))

        # At the upper bound the variance is within 0.01% of a Poisson's.
        most = 1e4 * np.maximum(np.full_like(mean, mean.max()) if tied else mean, 10)
        shape = crossing(slope, np.full_like(mean, _LEAST_SHAPE), most)
        better = summed(_log_pmf(count, mean, shape) - _log_pmf(count, mean, self.shape)) > 0
        better |= tied and np.ptp(self.shape) > 0
        return np.where(free & better & (summed(np.ones_like(count)) > NO_DATA), shape, self.shape)

    @classmethod
    def guess(cls, y: Array, n_states: int) -> Self:
        return cls(np.full(n_states, max(np.nanmean(y), LEAST_MEAN)), 1.0)

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        return np.asarray(rng.poisson(rng.gamma(self.shape[states], (self.mean / self.shape)[states])))

    def expectation(self) -> Array:
        return self.mean

    def cdf(self, y: Array) -> Array:
        count = np.floor(y)[:, None]
        below = betainc(self.shape, np.maximum(count, 0) + 1, self.shape / (self.shape + self.mean))
        return np.where(count < 0, 0.0, below)

    @classmethod
    def _numbers(cls, rows: Sequences) -> Array:
        values = as_counts(rows)
        refuse_values(
            rows, values >= 2.0**_LAST_OCTAVE, "Counts must be below 2^53. Try " + argument("emission", "gamma") + "."
        )
        return values

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        spread = np.sqrt(self.mean + self.mean**2 / self.shape)
        return {"level": self.mean, "spread": spread, "shape": self.shape}
