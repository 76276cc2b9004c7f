"""Weighted least squares for one regime's memory, drift and noise."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from sojourn._core.types import Array
from sojourn.memory._lags import fractional_weights

LOWEST_D = -0.5


class Line(NamedTuple):
    memory: Array  # (lags, size, size), or each component's d
    slopes: Array  # (features, size): the drift
    residuals: Array  # (rows, size)


def inverse(gram: Array) -> Array:
    """Whatever the columns' units. Collinear columns share their coefficient."""
    scale = np.sqrt(gram.diagonal())
    scale = np.outer(*[np.where(scale > 0, scale, 1.0)] * 2)
    return np.asarray(np.linalg.pinv(gram / scale, 1e-12, hermitian=True) / scale)


def _inverse_gram(design: Array, weights: Array) -> Array:
    return inverse(design.T @ (design * weights[:, None]))


class SideBySide:
    """Convolves within each sequence. Those of like length lie side by side, so that one transform serves them all."""

    def __init__(self, times: Array) -> None:
        from scipy import fft

        opens = np.flatnonzero(times == 0)
        lengths = np.diff(opens, append=len(times))
        kinds = np.ceil(np.log2(lengths))
        self._groups, self._size = [], len(times)
        for kind in np.unique(kinds):
            steps = np.arange(lengths[kinds == kind].max())
            inside = steps < lengths[kinds == kind, None]
            rows = (opens[kinds == kind, None] + steps)[inside]
            self._groups.append((inside, rows, fft.next_fast_len(2 * len(steps), real=True)))

    def spectra(self, values: Array) -> list[Array]:
        """Of `values` (T, columns)."""
        spectra = []
        for inside, rows, length in self._groups:
            laid = np.zeros((values.shape[1], *inside.shape))
            laid[:, inside] = values[rows].T
            spectra.append(np.fft.rfft(laid, length))
        return spectra

    def convolved(self, spectra: list[Array], kernel: Array) -> Array:
        """Shape (T, columns). The kernel starts at lag 0."""
        sums = np.empty((self._size, len(spectra[0])))
        for (inside, rows, length), spectrum in zip(self._groups, spectra, strict=True):
            steps = inside.shape[1]
            sums[rows] = np.fft.irfft(spectrum * np.fft.rfft(kernel[:steps], length), length)[..., :steps][:, inside].T
        return sums


class Past(ABC):
    """The rows to fit, among `values` (T, size) that have no gaps. `times` counts steps within each sequence."""

    def __init__(self, values: Array, times: Array, rows: Array, features: Array, lags: int) -> None:
        self.values, self.times, self.rows, self.features, self.lags = values, times, rows, features, lags

    @abstractmethod
    def best_line(self, weights: Array) -> Line: ...

    @abstractmethod
    def unexplained(self, memory: Array) -> Array:
        """What a `Line.memory` leaves of the rows to fit."""


class TablePast(Past):
    def __init__(self, values: Array, times: Array, rows: Array, features: Array, lags: int) -> None:
        super().__init__(values, times, rows, features, lags)
        back = np.arange(1, lags + 1)
        lagged = values[np.maximum(rows[:, None] - back, 0)] * (back <= times[rows, None])[..., None]
        self._design = np.hstack([features, lagged.reshape(len(rows), -1)])

    def best_line(self, weights: Array) -> Line:
        targets, size = self.values[self.rows], self.values.shape[1]
        solution = _inverse_gram(self._design, weights) @ (self._design.T @ (targets * weights[:, None]))
        slopes, memory = np.split(solution, [self.features.shape[1]])
        return Line(memory.reshape(self.lags, size, size).mT, slopes, targets - self._design @ solution)

    def unexplained(self, memory: Array) -> Array:
        size = self.values.shape[1]
        lagged = self._design[:, self.features.shape[1] :]
        return np.asarray(self.values[self.rows] - lagged @ memory.reshape(-1, size, size).mT.reshape(-1, size))


class FractionalPast(Past):
    def __init__(self, values: Array, times: Array, rows: Array, features: Array, lags: int) -> None:
        super().__init__(values, times, rows, features, lags)
        self._laid, self._reach = SideBySide(times), min(lags, int(times.max()))
        self._spectra = [self._laid.spectra(column[:, None]) for column in values.T]

    def _unexplained(self, d: float, component: int) -> Array:
        kernel = np.append(1.0, -fractional_weights(d, self._reach))
        return np.asarray(self._laid.convolved(self._spectra[component], kernel)[self.rows, 0])

    def unexplained(self, memory: Array) -> Array:
        return np.column_stack([self._unexplained(d, a) for a, d in enumerate(memory.ravel())])

    def best_line(self, weights: Array) -> Line:
        from scipy.optimize import minimize_scalar

        projection = _inverse_gram(self.features, weights) @ (self.features.T * weights)

        def squares(d: float, component: int) -> float:
            left = self._unexplained(d, component)
            return float(weights @ np.square(left - self.features @ (projection @ left)))

        orders = [
            minimize_scalar(squares, bounds=(LOWEST_D, 1), args=(a,), method="bounded", options={"xatol": 1e-7}).x
            for a in range(self.values.shape[1])
        ]
        left = self.unexplained(np.array(orders))
        slopes = projection @ left
        return Line(np.array(orders), slopes, left - self.features @ slopes)
