"""Poisson counts."""

from collections.abc import Mapping
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, pdtr

from sojourn._core import arguments as check
from sojourn._core.component import Kind
from sojourn._core.constraints import Constraints
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._inference.simd.vectors import padded
from sojourn.emissions._base import Emission
from sojourn.emissions._kernels import counts as kernel
from sojourn.emissions._packed import CompiledEmission, PackedEmission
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
        self._terms = _terms(self.rate)

    def log_density(self, y: Array) -> Array:
        evidence = np.empty((len(y), len(self.rate)))
        kernel.poisson_log_density(floats(y), self._terms, _LOG_FACTORIALS, evidence)
        return evidence

    def statistics(self, y: Array, weights: Array) -> Sums:
        weight, total, _ = moments(y, weights)
        return {"weight": weight, "total": total}

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        return self._replace(rate=_best_rate(self.rate, statistics, rules))

    def _packed(self, rows: Sequences, rules: Constraints) -> PackedEmission:
        return (_PackedPoisson if type(self) is Poisson else PackedEmission)(self, rows, rules)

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


@np.errstate(divide="ignore")
def _terms(rate: Array) -> Array:
    """log(rate) and -rate, in padded rows."""
    table = np.zeros((2, padded(len(rate))))
    table[0, : len(rate)], table[1, : len(rate)] = np.log(rate), -rate
    return table


def _best_rate(old: Array, statistics: Sums, rules: Constraints) -> Array:
    rate = rules.ratio("rate", statistics["total"], statistics["weight"], old)
    return np.asarray(np.maximum(rate, np.minimum(old, LEAST_MEAN)))


class _PackedPoisson(CompiledEmission):
    """Its values are the `rate`."""

    def pack(self, family: Poisson) -> Array:
        return family.rate

    def unpack(self, values: Array) -> Poisson:
        return Poisson(values)

    def entries(self, values: Array) -> Array:
        return values

    def moved(self, values: Array, parameters: Mapping[str, Array]) -> Array:
        return parameters["rate"]

    def evidence(self, values: Array) -> Array:
        kernel.poisson_log_density(self._y, _terms(values), _LOG_FACTORIALS, self._evidence)
        return self._evidence

    def sums(self, values: Array, probs: Array) -> Sums:
        return dict(self._first.statistics(self._y, probs))

    def _updated(self, values: Array, sums: Sums, rules: Constraints) -> Array:
        return _best_rate(values, sums, rules)
