"""Normal observations."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from sojourn import _checks as check
from sojourn._component import Kind
from sojourn._kernels import gaussian as kernel
from sojourn._rules import Rules
from sojourn._types import Array, Sums
from sojourn.emissions._base import Emission
from sojourn.emissions._spread import floored, pooled_spread


class Gaussian(Emission):
    """In state i, y is normal with `mean[i]` and standard deviation `sd[i]`."""

    parameters: ClassVar[dict[str, Kind]] = {"mean": "real", "sd": "positive"}
    _takes_missing = True

    def __init__(self, mean: ArrayLike, sd: ArrayLike) -> None:
        self.mean = check.reals("mean", mean, (None,))
        self.sd = check.per_state(check.positives("sd", sd, self.mean.shape, ()), len(self.mean))
        check.require("sd", self.sd, self.sd > 1e-300, "above 1e-300")
        self._terms = kernel.terms(self.mean, self.sd)

    def log_density(self, y: Array) -> Array:
        evidence = np.empty((len(y), len(self.mean)))
        kernel.log_density(np.ascontiguousarray(y, dtype=np.float64), self._terms, evidence)
        return evidence

    def statistics(self, y: Array, weights: Array) -> Sums:
        # Sums are of (y - mean) / sd, so neither an offset nor a unit in the data costs precision.
        sums = np.zeros_like(self._terms)
        kernel.moments(
            np.ascontiguousarray(y, dtype=np.float64), np.ascontiguousarray(weights), self._terms, sums
        )
        return dict(zip(("weight", "first", "second"), sums[:, : len(self.mean)], strict=True))

    def update(self, statistics: Sums, rules: Rules) -> Self:
        weight = statistics["weight"]
        unit = self.sd.max()
        sd = self.sd / unit
        # A tied mean weighs each state by its precision.
        precision = (sd.min() / sd) ** 2 if rules.tied("mean") else 1.0
        shift = rules.ratio(
            "mean", precision * sd * statistics["first"], precision * weight, np.zeros_like(sd)
        )
        squares = sd**2 * statistics["second"] - 2 * shift * sd * statistics["first"] + shift**2 * weight
        spread = unit * np.sqrt(rules.ratio("sd", np.maximum(squares, 0), weight, sd**2))
        spread = np.where(rules.free("sd", sd.shape), spread, self.sd)
        mean = self.mean + unit * shift
        return self._replace(
            mean=mean, sd=floored(spread, self.sd, pooled_spread(weight, mean, spread), rules)
        )

    def _restate(self, statistics: Sums, updated: Self) -> Sums:
        weight, first = statistics["weight"], statistics["first"]
        ratio, shift = self.sd / updated.sd, (self.mean - updated.mean) / updated.sd
        return {
            "weight": weight,
            "first": ratio * first + shift * weight,
            "second": ratio**2 * statistics["second"] + 2 * ratio * shift * first + shift**2 * weight,
        }

    @classmethod
    def guess(cls, y: Array, n_states: int) -> Self:
        return cls(np.full(n_states, np.nanmean(y)), np.nanstd(y) or 1.0)

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        return np.asarray(rng.normal(self.mean[states], self.sd[states]))

    def expectation(self) -> Array:
        return self.mean

    def cdf(self, y: Array) -> Array:
        return np.asarray(ndtr((y[:, None] - self.mean) / self.sd))

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        return {"level": self.mean, "spread": self.sd}
