"""The equation of the hidden value as arrays, whichever way its parts were given.

Here the value is always a vector, and is measured from the chain's level.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from sojourn._core.encoding import RowError, as_numbers
from sojourn._core.errors import SojournError
from sojourn._core.messages import advice
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._models.base import BaseModel
from sojourn.memory import Fractional, Function, LinearDrift
from sojourn.memory._drift import are_covariances
from sojourn.memory._lags import fractional_weights

_FUNCTION_FLOATS = 2**18


def written(regimes: BaseModel, rows: Sequences) -> Array:
    """The observations as the user wrote them, with NaN for missing."""
    y, missing = regimes._as_written(rows), np.isnan(rows.values)
    if not missing.any():
        return y
    return np.where(missing.reshape(y.shape), np.nan, y if y.dtype.kind in "fiub" else y.astype(object))


def numbers(regimes: BaseModel, rows: Sequences) -> Array:
    """The observations as numbers, shape (T, features)."""
    try:
        return as_numbers(rows.with_values(written(regimes, rows).reshape(len(rows), -1)))
    except RowError:
        raise SojournError(
            "A drift that is linear in y needs observations that are finite numbers. Use a constant drift, "
            "or a function of (t, regime, y)."
        ) from None


def _called(
    name: str,
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    shape: tuple[int, ...],
    rows: Sequences,
    row: int,
) -> Array:
    """What a user's function gives. One value may stand for all lags, but never for all components."""
    value = function(*arguments)
    try:
        array = np.asarray(value, np.float64)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        fault = "no finite number. Make it give one, also where y is missing (NaN)"
    elif array.shape not in (shape, shape[name == "memory" :]):
        fault = f"shape {array.shape}. Make it give shape {shape}"
    else:
        return array
    raise RowError("At " + rows.place(row) + f", in regime {arguments[-2]}, {name} gave {fault}.", rows.number(row))


@dataclass(frozen=True)
class Dynamics:
    regimes: BaseModel
    memory: Array | Fractional | Function
    drift: Array | LinearDrift | Callable[..., Any]
    start: Array  # (N, size)
    level: Array  # (size,)
    noise: Array | Callable[..., Any] | None  # (N, size, size)
    start_noise: Array | None  # None if it is as `noise`
    shape: tuple[int, ...]  # of one value, as the user sees it

    @property
    def size(self) -> int:
        return len(self.level)

    @property
    def lags(self) -> int | None:
        """None if the memory has no end."""
        return self.memory.shape[1] if isinstance(self.memory, np.ndarray) else self.memory.lags

    def reach(self, steps: int) -> int:
        """The longest lag that matters in a sequence of this many steps."""
        return max(min(self.lags or steps, steps - 1), 1)

    def table(self, lags: int) -> Array | None:
        """The weights, shape (N, lags, size, size), unless they vary from row to row."""
        n, size = self.start.shape
        if isinstance(self.memory, Function):
            return None
        if isinstance(self.memory, Fractional):
            weights = fractional_weights(self.memory.d.reshape(n, -1), lags)
            return np.asarray(weights.mT[..., None] * np.eye(size))
        return self.memory[:, :lags].reshape(n, lags, size, size)

    def spans(self, rows: Sequences, lags: int, every: int) -> Iterator[tuple[slice, Array | None]]:
        """Cut rows of one sequence at each multiple of `every` steps. Weights that vary come with their rows."""
        if isinstance(self.memory, Function):
            every = min(every, max(_FUNCTION_FLOATS // (self.start.size * self.size * lags), 1))
        for first, stop in pairwise([0, *range(every - rows.offset % every, len(rows), every), len(rows)]):
            varies = isinstance(self.memory, Function)
            yield slice(first, stop), self._varying(rows.cut(first, stop), lags) if varies else None

    def _varying(self, rows: Sequences, lags: int) -> Array:
        assert isinstance(self.memory, Function)
        n, size = self.start.shape
        weights, every_lag = np.zeros((len(rows), n, lags, *self.shape * 2)), np.arange(1, lags + 1)
        every_lag.flags.writeable = False
        for row, y in enumerate(written(self.regimes, rows)):
            t = rows.offset + row
            shape = (min(t, lags), *self.shape * 2)
            for regime in range(n if t else 0):
                arguments = t, every_lag[:t], regime, y
                weights[row, regime, :t] = _called("memory", self.memory.function, arguments, shape, rows, row)
        return weights.reshape(len(rows), n, lags, size, size)

    def drifts(self, rows: Sequences) -> Array:
        """Shape (T, N, size). At the first step of a sequence it is the start."""
        times, drift = rows.times(), np.empty((len(rows), *self.start.shape))
        if isinstance(self.drift, np.ndarray):
            drift[:] = self.drift.reshape(self.start.shape)
        elif isinstance(self.drift, LinearDrift):
            drift[:], gaps = self.drift._at(numbers(self.regimes, rows)), self._gaps(rows)
            if self.drift.missing is not None:
                drift[gaps] = self.drift.missing.reshape(self.start.shape)
            elif gaps.any():
                row = int(gaps.argmax())
                raise RowError(
                    "The drift depends on y, which is not known at "
                    + rows.place(row)
                    + ". "
                    + advice(
                        "drift-at-gaps", "Give the LinearDrift missing=, the drift of each regime at such a step."
                    ),
                    rows.number(row),
                )
        else:
            for row, (t, y) in enumerate(zip(times.tolist(), written(self.regimes, rows), strict=True)):
                for regime in range(len(self.start) if t else 0):
                    drift[row, regime] = _called("drift", self.drift, (t, regime, y), self.shape, rows, row)
        drift[times == 0] = self.start - self.level
        return drift

    def noises(self, rows: Sequences) -> Array:
        """Shape (T, N, size, size); 0 if the chain has no noise."""
        noise = np.zeros((len(rows), *self.start.shape, self.size))
        if self.noise is None:
            return noise
        noise[:] = self._varying_noise(self.noise, rows) if callable(self.noise) else self.noise
        if isinstance(self.drift, LinearDrift) and self.drift.missing_noise is not None:
            noise[self._gaps(rows)] += self.drift.missing_noise.reshape(noise.shape[1:])
        if self.start_noise is not None:
            noise[rows.times() == 0] = self.start_noise
        return noise

    def _varying_noise(self, function: Callable[..., Any], rows: Sequences) -> Array:
        noise = np.zeros((len(rows), *self.start.shape, self.size))
        for row, (t, y) in enumerate(zip(rows.times().tolist(), written(self.regimes, rows), strict=True)):
            for regime in range(len(self.start) if t or self.start_noise is None else 0):
                noise[row, regime] = _called("noise", function, (t, regime, y), self.shape * 2, rows, row)
        if (faulty := ~are_covariances(noise)).any():
            row, regime = np.argwhere(faulty)[0].tolist()
            wanted = "a symmetric matrix with no negative eigenvalue" if self.shape else "a variance, from 0 up"
            fault = f", in regime {regime}, noise gave {noise[row, regime].squeeze().tolist()}. Make it give {wanted}."
            raise RowError("At " + rows.place(row) + fault, rows.number(row))
        return noise

    @staticmethod
    def _gaps(rows: Sequences) -> Array:
        return np.asarray(np.isnan(rows.values).any(axis=1) & (rows.times() > 0))


def refuse_overflow(values: Array, rows: Sequences) -> None:
    if not np.isfinite(values).all():
        row = int(np.isfinite(values).reshape(len(rows), -1).all(axis=1).argmin())
        raise RowError(
            "The hidden value overflows at " + rows.place(row) + ": its memory is explosive. Make the weights smaller.",
            rows.number(row),
        )
