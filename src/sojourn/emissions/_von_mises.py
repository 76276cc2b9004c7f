"""Angles with a von Mises law."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import i0e, i1e

from sojourn._core import arguments as check
from sojourn._core.component import Kind
from sojourn._core.constraints import Constraints
from sojourn._core.types import Array, Sums
from sojourn.emissions._circular import Circular, mean_direction, wrapped
from sojourn.emissions._solve import crossing
from sojourn.emissions._spread import warn_collapsed
from sojourn.emissions._sums import moments

# At the upper bound the sd is 1e-4 radians.
_LEAST, _MOST = 1e-8, 1e8


def _resultant(concentration: Array) -> Array:
    """The mean cosine of the angle from the mean direction."""
    return np.asarray(i1e(concentration) / i0e(concentration))


class VonMises(Circular):
    """Angles in radians. They cannot be averaged across states, so there is no `expectation`.

    Args:
        mean: (N,) the mean direction in each state.
        concentration: (N,) or one number. Near 0 the law is uniform, and a large one is about 1 / variance.
    """

    parameters: ClassVar[dict[str, Kind]] = {"mean": "angle", "concentration": "positive"}

    def __init__(self, mean: ArrayLike, concentration: ArrayLike) -> None:
        self.mean = check.reals("mean", mean, (None,))
        n = len(self.mean)
        self.concentration = check.per_state(check.positives("concentration", concentration, (n,), ()), n)

    def log_density(self, y: Array) -> Array:
        return np.ascontiguousarray(self._by_sine(self._half_sines(y).T))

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
        return cls(np.full(n_states, mean_direction(y)), 1.0)

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        return np.asarray(rng.vonmises(self.mean[states], self.concentration[states]))

    def _by_sine(self, sine: Array) -> Array:
        """The log-density from the sine of half the angle to the mean, which keeps small angles precise."""
        return np.asarray(-2 * self.concentration * sine**2 - np.log(2 * np.pi * i0e(self.concentration)))

    def _mass_from_mean(self, angle: Array) -> Array:
        within = wrapped(angle)
        reach = 14 / np.sqrt(self.concentration)  # past it, the density is below rounding
        end = np.clip(within, -reach, reach)
        mass = (angle - within) / (2 * np.pi)
        for point, weight in zip(*np.polynomial.legendre.leggauss(32), strict=True):
            mass += weight * end / 2 * np.exp(self._by_sine(np.sin((point + 1) * end / 4)))
        return np.asarray(mass)

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        spread = np.sqrt(-2 * np.log(_resultant(self.concentration)))
        return {"level": self._levels(), "spread": spread, "concentration": self.concentration}
