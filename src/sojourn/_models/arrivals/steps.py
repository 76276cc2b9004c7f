"""The step `expm(D0 gap) D1` into each row, and the expected times and moves within the gaps."""

from functools import cached_property

import numpy as np

from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._inference.chain import Smoothed, Steps, log
from sojourn._inference.dense.chain import DenseChain
from sojourn._inference.graph.chain import GraphChain
from sojourn._inference.shares import shares
from sojourn._inference.symbols.bank import scaled_columns
from sojourn._inference.timed.exponentials import Exponentials
from sojourn._models.arrivals.long_gaps import SAFE, LongGaps
from sojourn._models.arrivals.rates import Rates
from sojourn._transitions.initial import openings

# An entry below the first may have lost digits to underflow.
_FAINT, _SMALLEST = 1e-280, np.finfo(float).tiny


def _times(stack: Array, matrix: Array) -> Array:
    """`stack @ matrix` as one product, and not a small one for each row."""
    return np.asarray(stack.reshape(-1, len(matrix)) @ matrix).reshape(stack.shape)


class GapChain(DenseChain):
    """The chain of some rows. A missing gap is integrated out, and the state before a sequence is summed out."""

    def __init__(self, rates: Rates, initial: Array, rows: Sequences) -> None:
        self._rates, self._opens, self._missing = rates, openings(rows), np.isnan(rows.values[:, 0])
        gaps, self._pace = np.where(self._missing, 0.0, rows.values[:, 0]), -rates.silent.min()
        self._quiet = Exponentials(rates.silent, gaps, leaky=True)
        self._waits = np.array(self._quiet.matrices)
        self._waits[self._missing] = rates.waits * self._pace
        # With the unit of time taken out, and the slowest decay.
        self._steps = _times(self._waits, rates.arriving / self._pace)
        self._steps[self._steps < _SMALLEST] = 0.0
        scales = self._quiet.log_scales + np.log(self._pace) * ~self._missing
        matrices, evidence = scaled_columns(self._steps)
        evidence += scales[:, None]
        opening = log(self._steps[self._opens]) + scales[self._opens, None, None]
        super().__init__(np.ones(len(initial)), matrices, varying=True)

        far = np.flatnonzero(gaps > SAFE / self._pace)
        self._far = far[((self._steps[far] < _FAINT) & (rates.typical > 0)).any(axis=(1, 2))]
        self._long = LongGaps(rates, gaps[self._far]) if len(self._far) else None
        if self._long:
            # Only the general route can hold these steps.
            self._sparse, self._band = np.True_, None
            evidence[self._far] = self._long.log_steps.max(axis=1)
            opening[np.isin(self._opens, self._far)] = self._long.log_steps[np.isin(self._far, self._opens)]
        self._before, evidence[self._opens] = shares(log(initial)[:, None] + opening, (1,))
        self._evidence = evidence

    @cached_property
    def graph(self) -> GraphChain:
        logs, states, shape = log(self.matrices), self.columns, self.matrices.shape
        if self._long:
            sizes = self._long.log_steps.max(axis=1, keepdims=True)
            logs[self._far] = self._long.log_steps - np.where(sizes > -np.inf, sizes, 0.0)
        edges = states.repeat(self.n_cells), np.tile(states, self.n_cells), logs.reshape(len(logs), -1)
        return GraphChain(np.zeros(self.n_cells), *edges, states, lambda moves: {"moves": moves.reshape(shape)})

    def steps(self, rows: Sequences) -> Steps:
        return Steps(self, self._evidence, rows.bounds, np.arange(len(rows), dtype=np.int32))

    def sums(self, smoothed: Smoothed) -> Sums:
        rates, n, moves = self._rates, self.n_cells, smoothed.counts["moves"].copy()
        moves[self._opens] = self._before * smoothed.probs[self._opens, None]
        within, arrivals = self._long.sums(moves[self._far]) if self._long else np.zeros((2, n, n))
        # The slope of the log-likelihood in each entry of each step, and then of what comes before its arrival.
        slopes, arriving = moves / np.maximum(self._steps, _SMALLEST), rates.arriving / self._pace
        slopes[self._far] = 0.0
        arrivals += arriving * (self._waits.reshape(-1, n).T @ slopes.reshape(-1, n))
        slopes = _times(slopes, arriving.T)
        within += (rates.waits.T * self._pace) @ slopes[self._missing].sum(axis=0) @ rates.waits.T
        slopes[self._missing] = 0.0
        within += self._quiet.gradient(slopes)[0]
        return {
            "first": moves[self._opens].sum(axis=(0, 2)),
            "moves": np.einsum("tij->ij", moves),
            "time": within.diagonal().copy(),
            "silent": within * rates.hidden,
            "arriving": arrivals,
        }
