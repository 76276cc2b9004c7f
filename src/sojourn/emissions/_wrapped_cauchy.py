"""Angles with a sharp peak and heavy tails."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.component import Kind
from sojourn._core.constraints import Constraints
from sojourn._core.types import Array, Sums
from sojourn.emissions._circular import Circular, mean_direction, wrapped
from sojourn.emissions._solve import crossing
from sojourn.emissions._spread import warn_collapsed

# At the upper bound, half of the angles are within 1e-6 radians of the mean.
_LEAST, _MOST = 1e-8, 1 - 1e-6


class WrappedCauchy(Circular):
    """Angles in radians, with a sharper peak and heavier tails than those of `VonMises`.

    Args:
        mean: (N,) the mean direction in each state.
        concentration: (N,) or one number: the mean cosine about it, from 0 (uniform) up to but not including 1.
    """

    parameters: ClassVar[dict[str, Kind]] = {"mean": "angle", "concentration": "unit"}

    def __init__(self, mean: ArrayLike, concentration: ArrayLike) -> None:
        self.mean = check.reals("mean", mean, (None,))
        given = check.reals("concentration", concentration, self.mean.shape, ())
        check.require("concentration", given, (given >= 0) & (given < 1), "at least 0 and below 1")
        self.concentration = check.per_state(given, len(self.mean))

    def log_density(self, y: Array) -> Array:
        constant = np.log((1 - self.concentration) * (1 + self.concentration) / (2 * np.pi))
        return np.ascontiguousarray((constant[:, None] - np.log(self._distances(y))).T)

    def statistics(self, y: Array, weights: Array) -> Sums:
        # -log(distance) lies above its tangent, so the M-step weighs each row by its present nearness.
        near = weights.T / self._distances(y)
        return {
            "weight": np.einsum("ti->i", weights),
            "near": near.sum(axis=1),
            "cosine": np.einsum("it,t->i", near, np.cos(y)),
            "sine": np.einsum("it,t->i", near, np.sin(y)),
        }

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        weight, cosine, sine = statistics["weight"], statistics["cosine"], statistics["sine"]
        old, unset = self.concentration, np.full_like(weight, np.nan)
        across, along = (rules.ratio("mean", np.maximum(old, 1e-100) * s, weight, unset) for s in (sine, cosine))
        mean = np.where(np.isnan(along), self.mean, np.arctan2(across, along))
        pull = rules.ratio("concentration", cosine * np.cos(mean) + sine * np.sin(mean), weight, unset)
        near = rules.ratio("concentration", statistics["near"], weight, unset)

        def slope(trial: Array) -> Array:
            return np.asarray(pull - trial * near - trial / (1 - trial**2))

        least, most = np.clip(old, 1e-100, _LEAST), np.maximum(old, _MOST)
        if rules.tied("concentration"):
            least, most = np.full_like(old, least.min()), np.full_like(old, most.max())
        warn_collapsed(slope(most) > 0, rules)
        best = crossing(slope, least, most)
        return self._replace(mean=mean, concentration=np.where(np.isnan(pull), old, best))

    @classmethod
    def guess(cls, y: Array, n_states: int) -> Self:
        return cls(np.full(n_states, mean_direction(y)), 0.3)

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        return wrapped(self.mean[states] + 2 * np.arctan(self._width()[states] * rng.standard_cauchy(len(states))))

    def _width(self) -> Array:
        """The tangent of half the angle to the mean is Cauchy, with this scale."""
        return np.asarray((1 - self.concentration) / (1 + self.concentration))

    def _distances(self, y: Array) -> Array:
        """1 + concentration² - 2 concentration cos(y - mean), shape (N, T)."""
        concentration = self.concentration[:, None]
        return np.asarray((1 - concentration) ** 2 + 4 * concentration * self._half_sines(y) ** 2)

    def _mass_from_mean(self, angle: Array) -> Array:
        half = wrapped(angle) / 2
        return np.asarray((angle / 2 - half + np.arctan2(np.sin(half), self._width() * np.cos(half))) / np.pi)

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        spread = np.sqrt(-2 * np.log(np.maximum(self.concentration, _LEAST)))
        return {"level": self._levels(), "spread": spread, "concentration": self.concentration}
