"""The step `expm(D0 gap) D1` into each row, and the expected times and moves within the gaps."""

import numpy as np

from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._inference.chain import Smoothed, Steps, log
from sojourn._inference.dense.chain import DenseChain
from sojourn._inference.symbols.bank import scaled_columns
from sojourn._inference.timed.exponentials import Exponentials
from sojourn._models.arrivals.rates import Rates
from sojourn._transitions.initial import openings

_SMALLEST = np.finfo(float).tiny


def _times(stack: Array, matrix: Array) -> Array:
    """`stack @ matrix` as one product, and not a small one for each row."""
    return np.asarray(stack.reshape(-1, len(matrix)) @ matrix).reshape(stack.shape)


class GapChain(DenseChain):
    """The chain of some rows. A missing gap is integrated out, and the state before a sequence is summed out."""

    def __init__(self, rates: Rates, initial: Array, rows: Sequences) -> None:
        gaps = rows.values[:, 0]
        self._rates, self._before, self._opens, self._missing = rates, initial, openings(rows), np.isnan(gaps)
        self._quiet = Exponentials(rates.silent, np.where(self._missing, 0.0, gaps), leaky=True)
        self._waits = np.array(self._quiet.matrices)
        self._waits[self._missing] = rates.waits
        self._steps = _times(self._waits, rates.arriving)
        self._steps[self._steps < _SMALLEST] = 0.0
        self._opening = initial @ self._steps[self._opens]
        matrices, self._evidence = scaled_columns(self._steps)
        self._evidence[self._opens] = log(self._opening)
        self._evidence += self._quiet.log_scales[:, None]
        super().__init__(np.ones(len(initial)), matrices, varying=True)

    def steps(self, rows: Sequences) -> Steps:
        return Steps(self, self._evidence, rows.bounds, np.arange(len(rows), dtype=np.int32))

    def sums(self, smoothed: Smoothed) -> Sums:
        rates, n, moves = self._rates, self.n_cells, smoothed.counts["moves"].copy()
        shares = self._before[:, None] * self._steps[self._opens] / np.maximum(self._opening, _SMALLEST)[:, None]
        moves[self._opens] = shares * smoothed.probs[self._opens, None]
        # The slope of the log-likelihood in each entry of each step, and then of what comes before its arrival.
        slopes = moves / np.maximum(self._steps, _SMALLEST)
        arrivals = rates.arriving * (self._waits.reshape(-1, n).T @ slopes.reshape(-1, n))
        slopes = _times(slopes, rates.arriving.T)
        within = rates.waits.T @ slopes[self._missing].sum(axis=0) @ rates.waits.T
        slopes[self._missing] = 0.0
        within += self._quiet.gradient(slopes)[0]
        return {
            "first": moves[self._opens].sum(axis=(0, 2)),
            "moves": np.einsum("tij->ij", moves),
            "time": within.diagonal().copy(),
            "silent": within * rates.hidden,
            "arriving": arrivals,
        }
