"""Weighted least squares for one regime's memory, drift and noise."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from sojourn._core.types import Array
from sojourn.memory._lags import fractional_weights

_LOWEST_D = -0.5


class Line(NamedTuple):
    memory: Array  # (lags, size, size), or each component's d
    slopes: Array  # (features, size): the drift
    residuals: Array  # (rows, size)


def _inverse_gram(design: Array, weights: Array) -> Array:
    """Whatever the columns' units. Collinear columns share their coefficient."""
    gram = design.T @ (design * weights[:, None])
    scale = np.sqrt(gram.diagonal())
    scale = np.outer(*[np.where(scale > 0, scale, 1.0)] * 2)
    return np.asarray(np.linalg.pinv(gram / scale, 1e-12, hermitian=True) / scale)


class Past(ABC):
    """The rows to fit, among `values` (T, size) that have no gaps. `times` counts steps within each sequence."""

    def __init__(self, values: Array, times: Array, rows: Array, features: Array, lags: int) -> None:
        self.values, self.times, self.rows, self.features, self.lags = values, times, rows, features, lags

    @abstractmethod
    def best_line(self, weights: Array) -> Line: ...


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


class FractionalPast(Past):
    def __init__(self, values: Array, times: Array, rows: Array, features: Array, lags: int) -> None:
        super().__init__(values, times, rows, features, lags)
        # Sequences of like length are laid side by side, so that one transform serves them all.
        opens = np.flatnonzero(times == 0)
        lengths = np.diff(opens, append=len(times))
        kinds = np.ceil(np.log2(lengths))
        self._groups = []
        for kind in np.unique(kinds):
            steps = np.arange(lengths[kinds == kind].max())
            inside = steps < lengths[kinds == kind, None]
            self._groups.append((inside, (opens[kinds == kind, None] + steps)[inside]))

    def _unexplained(self, d: float, component: int) -> Array:
        from scipy import fft

        values = self.values[:, component]
        left = np.empty(len(values))
        for inside, rows in self._groups:
            laid, steps = np.zeros(inside.shape), inside.shape[1]
            laid[inside] = values[rows]
            kernel = np.append(1.0, -fractional_weights(d, min(self.lags, steps - 1)))
            length = fft.next_fast_len(steps + len(kernel), real=True)
            left[rows] = fft.irfft(fft.rfft(laid, length) * fft.rfft(kernel, length), length)[:, :steps][inside]
        return np.asarray(left[self.rows])

    def best_line(self, weights: Array) -> Line:
        from scipy.optimize import minimize_scalar

        projection = _inverse_gram(self.features, weights) @ (self.features.T * weights)

        def squares(d: float, component: int) -> float:
            left = self._unexplained(d, component)
            return float(weights @ np.square(left - self.features @ (projection @ left)))

        orders = [
            minimize_scalar(squares, bounds=(_LOWEST_D, 1), args=(a,), method="bounded", options={"xatol": 1e-7}).x
            for a in range(self.values.shape[1])
        ]
        left = np.column_stack([self._unexplained(d, a) for a, d in enumerate(orders)])
        slopes = projection @ left
        return Line(np.array(orders), slopes, left - self.features @ slopes)
