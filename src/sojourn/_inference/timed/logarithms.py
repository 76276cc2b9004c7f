"""The exponentials in logarithms, for gaps so long that a chance which is not 0 underflows."""

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.chain import log
from sojourn._inference.timed.exponentials import halvings, series


def _product(left: Array, right: Array) -> Array:
    total = left[:, :, :1] + right[:, :1]
    for k in range(1, left.shape[-1]):
        np.logaddexp(total, left[:, :, k, None] + right[:, None, k], out=total)
    return np.asarray(total)


class LogExponentials:
    """For a generator to each gap. `logs` has shape (gaps, N, N)."""

    def __init__(self, generators: Array, gaps: Array) -> None:
        self._counts = halvings(generators, gaps)
        self._short = np.ldexp(gaps, -self._counts)[:, None, None]
        self._steps = generators * self._short
        self.logs, self._halves = log(series(self._steps)[0]), []
        for turn in range(self._counts.max()):
            half = self.logs[self._counts > turn]
            square = _product(half, half)
            self.logs[self._counts > turn] = square - np.logaddexp.reduce(square, axis=2, keepdims=True)
            self._halves.append(half)

    def gradient(self, moves: Array) -> Array:
        """For each gap, as `Exponentials.gradient` gives it, from the expected count of each entry."""
        weights = log(moves) - np.where(moves > 0, self.logs, 0.0)
        for turn, half in reversed(list(enumerate(self._halves))):
            later = weights[self._counts > turn]
            earlier = np.logaddexp(_product(later, half.mT), _product(half.mT, later))
            # A move that cannot happen has no count, and its weight could overflow.
            weights[self._counts > turn] = np.where(half > -np.inf, earlier, -np.inf)
        slopes = series(self._steps, np.exp(weights).mT * self._short)[1]
        assert slopes is not None
        return slopes.mT
