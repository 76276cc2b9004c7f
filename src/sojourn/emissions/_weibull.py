"""Positive observations with a Weibull law.

The shape has no sufficient statistic. With z = shape × log(y / scale), the likelihood at r times the shape needs
the sum of exp(r z). For d = r - 1 within ±1/2, that sum is at most

    power × exp((slope × d + curve × d²) / power)

with the sums of those names below, and the two touch at d = 0. The M-step maximises the likelihood with the bound in
the sum's place, so it never goes down, and it stands still only at the true maximum.
"""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from sojourn._core import arguments as check
from sojourn._core.component import Kind
from sojourn._core.constraints import NO_DATA, Constraints
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions._base import Emission
from sojourn.emissions._solve import crossing
from sojourn.emissions._spread import overall_spread, warn_collapsed
from sojourn.emissions._sums import floats
from sojourn.emissions._support import as_positives

# The sd is then about 1e-4 of the mean, as at the gamma's bound.
_MOST_SHAPE = 1e4
# Within this, no exponential of z overflows.
_REACH = 400.0


def _bound(sums: Sums, ratio: Array) -> tuple[Array, Array]:
    """The log of the bound on the mean of exp(ratio × z), and its derivative."""
    power, d = np.maximum(sums["power"], 1e-300), ratio - 1
    slope, curve = sums["slope"] / power, sums["curve"] / power
    return np.log(power) - np.log(np.maximum(sums["weight"], NO_DATA)) + d * (slope + d * curve), slope + 2 * d * curve


class Weibull(Emission):
    """Values above 0, such as wind speeds and step lengths, with P(Y > y) = exp(-(y / scale) ** shape).

    Args:
        shape: (N,) or one number. 1 gives the exponential law, and a larger one a narrower law.
        scale: (N,) the value that 63% of each state's observations are below.
    """

    parameters: ClassVar[dict[str, Kind]] = {"shape": "positive", "scale": "positive"}

    def __init__(self, shape: ArrayLike, scale: ArrayLike) -> None:
        self.scale = check.positives("scale", scale, (None,))
        self.shape = check.per_state(check.positives("shape", shape, self.scale.shape, ()), len(self.scale))

    def log_density(self, y: Array) -> Array:
        log = np.log(y)
        z = self._standardised(log)
        with np.errstate(over="ignore"):
            return np.ascontiguousarray((z - np.exp(z) + np.log(self.shape)[:, None] - log).T)

    def statistics(self, y: Array, weights: Array) -> Sums:
        weights, z = floats(weights.T), self._standardised(np.log(y))
        first, z = np.einsum("it,it->i", weights, z), z.clip(-_REACH, _REACH)
        power, half = weights * np.exp(z), np.abs(z) / 2
        return {
            "weight": weights.sum(axis=1),
            "first": first,
            "power": power.sum(axis=1),
            "slope": np.einsum("it,it->i", power, z),
            "curve": 4 * np.einsum("it,it->i", power, np.expm1(half) - half),
        }

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        weight = statistics["weight"]
        used = weight > NO_DATA
        free, tied = rules.free("scale", used.shape), rules.tied("scale")
        shape = self._best_shape(statistics, free & (not tied), rules)
        # A tie can move a shape past the bound's reach. The scale then waits for the next step.
        best = np.log(self.scale) + _bound(statistics, shape / self.shape)[0] / shape
        moving = free & used & (np.abs(shape / self.shape - 1) < 0.501)
        scale = np.where(moving, np.exp(best.clip(-700, 700)), self.scale)
        if tied and (voting := free & used).any():
            pull, own, power = (weight * shape)[voting], scale[voting], shape[voting]

            def slope(shared: Array) -> Array:
                return np.asarray(pull @ np.expm1(np.minimum(power * (np.log(own) - np.log(shared)), _REACH)))

            scale = np.where(free, crossing(slope, own.min(), own.max()), self.scale)
        return self._replace(scale=scale, shape=shape)

    def _best_shape(self, sums: Sums, profiled: Array, rules: Constraints) -> Array:
        """At the best scale for each shape where `profiled`, and elsewhere at the present scale."""
        weight, old = sums["weight"], self.shape
        free, tied = rules.free("shape", old.shape), rules.tied("shape")
        if tied and free.any() and np.ptp(old[free]) > 0:
            return rules.ratio("shape", weight * old, weight, old)

        def slope(shape: Array) -> Array:
            level, rise = _bound(sums, shape / old)
            excess = np.where(profiled, 1.0, np.exp(np.minimum(level, _REACH)))
            slopes = free * (weight / shape + (sums["first"] - weight * excess * rise) / old)
            return np.asarray(np.full_like(old, slopes.sum()) if tied else slopes)

        moving = free & ((weight.sum() if tied else weight) > NO_DATA)
        most = np.maximum(old, _MOST_SHAPE)
        shape = np.where(moving, crossing(slope, old / 2, np.minimum(1.5 * old, most)), old)
        warn_collapsed(moving & (shape >= most), rules)
        return shape

    def _restate(self, statistics: Sums, updated: Self) -> Sums:
        weight, ratio = statistics["weight"], updated.shape / self.shape
        shift = updated.shape * (np.log(updated.scale) - np.log(self.scale))
        level, rise = _bound(statistics, ratio)
        power = weight * np.exp(np.clip(level - shift, -_REACH, _REACH))
        return statistics | {
            "first": ratio * statistics["first"] - shift * weight,
            "power": power,
            "slope": power * (ratio * rise - shift),
            "curve": power * ratio**2 * (statistics["curve"] / np.maximum(statistics["power"], 1e-300)),
        }

    @classmethod
    def guess(cls, y: Array, n_states: int) -> Self:
        log = np.log(y)
        shape = min(np.pi / np.sqrt(6) / overall_spread(log), _MOST_SHAPE)
        return cls(shape, np.full(n_states, np.exp(np.nanmean(log) + np.euler_gamma / shape)))

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        # With a small shape, a draw can underflow to 0, which the family refuses.
        return np.maximum(self.scale[states] * rng.weibull(self.shape[states]), np.finfo(float).tiny)

    def expectation(self) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(self.scale * np.exp(gammaln(1 + 1 / self.shape)))

    def cdf(self, y: Array) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(-np.expm1(-np.exp(self._standardised(np.log(np.maximum(y, 0))).T)))

    def _standardised(self, log: Array) -> Array:
        """z, shape (N, T): NumPy is slow along a short last axis."""
        return np.asarray(self.shape[:, None] * (log - np.log(self.scale)[:, None]))

    @classmethod
    def _numbers(cls, rows: Sequences) -> Array:
        return as_positives(rows, "weibull")

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        level = self.expectation()
        with np.errstate(over="ignore"):
            spread = level * np.sqrt(np.abs(np.expm1(gammaln(1 + 2 / self.shape) - 2 * gammaln(1 + 1 / self.shape))))
        return {"level": level, "spread": spread, "shape": self.shape}
