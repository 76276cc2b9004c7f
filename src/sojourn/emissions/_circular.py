"""What the families of angles share."""

from abc import abstractmethod

import numpy as np

from sojourn._core.encoding import as_numbers, refuse_values
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn.emissions._base import Emission
from sojourn.emissions._predictive import Lagged, Predictive


def wrapped(angle: Array) -> Array:
    """Between -π and π."""
    return np.asarray(angle - 2 * np.pi * np.round(angle / (2 * np.pi)))


def mean_direction(y: Array) -> float:
    return float(np.arctan2(np.nanmean(np.sin(y)), np.nanmean(np.cos(y))))


class Circular(Emission):
    """Angles in radians, about the direction `mean[i]` in state i."""

    mean: Array

    def cdf(self, y: Array) -> Array:
        """The distribution function of the angle written between -π and π.

        Returns:
            (T, N) P(Y ≤ y_t | state), for `y` (T,).
        """
        ends = np.clip(np.append(-np.pi, y), -np.pi, np.pi)
        mass = self._mass_from_mean(ends[:, None] - self.mean)
        return np.asarray(np.clip(mass[1:] - mass[0], 0, 1))

    @abstractmethod
    def _mass_from_mean(self, angle: Array) -> Array:
        """The signed probability from the mean to `angle` (T, N) past it. A whole turn adds 1."""

    def _half_sines(self, y: Array) -> Array:
        """The sine of half the angle to each mean, shape (N, T). Unlike a cosine, it keeps small angles precise."""
        half, mean = y / 2, self.mean[:, None] / 2
        return np.asarray(np.sin(half) * np.cos(mean) - np.cos(half) * np.sin(mean))

    @classmethod
    def _numbers(cls, rows: Sequences) -> Array:
        values = as_numbers(rows)
        reason = "Angles must be in radians, from -2π to 2π. Convert degrees with numpy.radians."
        refuse_values(rows, np.abs(values) > 2 * np.pi + 0.02, reason)  # 6.3 is 2π, rounded
        return values

    def _ordered(self, values: Array) -> Array:
        return wrapped(values)

    def _predictive(self, blank: Sequences, probs: Array, lagged: Lagged) -> Predictive:
        # Angles cannot be averaged across states, and have no least value to count from.
        return Predictive(None, None)

    def _levels(self) -> Array:
        return wrapped(self.mean)
