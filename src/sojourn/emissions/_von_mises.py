"""Angles."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import i0e, i1e

from sojourn._core import arguments as check
from sojourn._core.component import Kind
from sojourn._core.constraints import Constraints
from sojourn._core.encoding import as_numbers, refuse_values
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions._base import Emission
from sojourn.emissions._solve import crossing
from sojourn.emissions._spread import warn_collapsed
from sojourn.emissions._sums import moments

# At the upper bound the sd is 1e-4 radians.
_LEAST, _MOST = 1e-8, 1e8


def _wrapped(angle: Array) -> Array:
    return np.asarray(angle - 2 * np.pi * np.round(angle / (2 * np.pi)))


def _resultant(concentration: Array) -> Array:
    """The mean cosine of the angle from the mean direction."""
    return np.asarray(i1e(concentration) / i0e(concentration))


class VonMises(Emission):
    """In state i, y is an angle in radians about the direction `mean[i]`, with `concentration[i]`.

    Angles cannot be averaged across states, so there is no `expectation`.
    """

    parameters: ClassVar[dict[str, Kind]] = {"mean": "real", "concentration": "positive"}

    def __init__(self, mean: ArrayLike, concentration: ArrayLike) -> None:
        self.mean = check.reals("mean", mean, (None,))
        n = len(self.mean)
        self.concentration = check.per_state(check.positives("concentration", concentration, (n,), ()), n)

    def log_density(self, y: Array) -> Array:
        half, mean = y / 2, self.mean[:, None] / 2
        return np.ascontiguousarray(self._by_sine((np.sin(half) * np.cos(mean) - np.cos(half) * np.sin(mean)).T))

    def statistics(self, y: Array, weights: Array) -> Sums:
        weight, cosine, _ = moments(np.cos(y), weights)
        return {"weight": weight, "cosine": cosine, "sine": moments(np.sin(y), weights)[1]}

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        weight, cosine, sine = statistics["weight"], statistics["cosine"], statistics["sine"]
        unset = np.full_like(weight, np.nan)
        across, along = (rules.ratio("mean", self.concentration * s, weight, unset) for s in (sine, cosine))
        mean = np.where(np.isnan(along), self.mean, np.arctan2(across, along))
        length = rules.ratio("concentration", cosine * np.cos(mean) + sine * np.sin(mean), weight, unset)
        least, most = np.minimum(self.concentration, _LEAST), np.maximum(self.concentration, _MOST)
        warn_collapsed(length > _resultant(most), rules)
        best = np.minimum(crossing(lambda trial: length - _resultant(trial), least, most), most)
        return self._replace(mean=mean, concentration=np.where(np.isnan(length), self.concentration, best))

    @classmethod
    def guess(cls, y: Array, n_states: int) -> Self:
        return cls(np.full(n_states, np.arctan2(np.nanmean(np.sin(y)), np.nanmean(np.cos(y)))), 1.0)

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        return np.asarray(rng.vonmises(self.mean[states], self.concentration[states]))

    def cdf(self, y: Array) -> Array:
        """Of the angle written between -π and π."""
        ends = np.clip(np.append(-np.pi, y), -np.pi, np.pi)
        mass = self._mass_from_mean(ends[:, None] - self.mean)
        return np.asarray(np.clip(mass[1:] - mass[0], 0, 1))

    def _by_sine(self, sine: Array) -> Array:
        """The log-density from the sine of half the angle to the mean, which keeps small angles precise."""
        return np.asarray(-2 * self.concentration * sine**2 - np.log(2 * np.pi * i0e(self.concentration)))

    def _mass_from_mean(self, angle: Array) -> Array:
        within = _wrapped(angle)
        reach = 14 / np.sqrt(self.concentration)  # past it, the density is below rounding
        end = np.clip(within, -reach, reach)
        mass = (angle - within) / (2 * np.pi)
        for point, weight in zip(*np.polynomial.legendre.leggauss(32), strict=True):
            mass += weight * end / 2 * np.exp(self._by_sine(np.sin((point + 1) * end / 4)))
        return np.asarray(mass)

    @classmethod
    def _numbers(cls, rows: Sequences) -> Array:
        values = as_numbers(rows)
        reason = "Angles must be in radians, from -2π to 2π. Convert degrees with numpy.radians."
        refuse_values(rows, np.abs(values) > 2 * np.pi + 0.02, reason)  # 6.3 is 2π, rounded
        return values

    def _cdf_bounds(self, rows: Sequences) -> tuple[Array, Array]:
        return super()._cdf_bounds(rows.with_values(_wrapped(rows.values)))

    def _levels(self) -> Array:
        return _wrapped(self.mean)

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        spread = np.sqrt(-2 * np.log(_resultant(self.concentration)))
        return {"level": self._levels(), "spread": spread, "concentration": self.concentration}
