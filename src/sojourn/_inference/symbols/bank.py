"""The dense chain of a model in which the symbols choose each step's matrix."""

from functools import reduce

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.chain import ForwardPass, Steps, log
from sojourn._inference.dense.chain import DenseChain


def scaled_columns(matrices: Array) -> tuple[Array, Array]:
    """With rows that sum to at most 1, and the log of what each column was divided by."""
    # Row by row, since NumPy is slow to reduce a short axis in the middle.
    sizes = matrices.shape[-1] * reduce(np.maximum, matrices.swapaxes(0, 1))
    return matrices / np.where(sizes > 0, sizes, 1.0)[:, None], log(sizes)


class Bank:
    """`matrices[choice, from, to]`, with the size of each column moved into the evidence.

    A state that hardly ever gives a symbol would otherwise look like an underflow, and take the slow route.
    """

    def __init__(self, matrices: Array) -> None:
        scaled, self._log_sizes = scaled_columns(matrices)
        self.chain = DenseChain(np.ones(matrices.shape[-1]), scaled, varying=True)

    def steps(self, choice: Array, bounds: Array, opens: Array, log_opening: Array) -> Steps:
        """The rows `opens` begin a sequence, and `log_opening` is their joint law of state and symbol."""
        evidence = self._log_sizes.take(choice, axis=0)
        evidence[opens] = log_opening
        return Steps(self.chain, evidence, bounds, choice)


def filter_before(run: ForwardPass, start: Array | None) -> Array:
    """The filter of the row before each row. It means nothing where a sequence begins."""
    first = np.zeros(run.filtered.shape[1]) if start is None else np.exp(start)
    return np.vstack([first, run.filtered[:-1]])


def step_ahead(before: Array, matrices: Array, which: Array) -> Array:
    """`before[t] @ matrices[which[t], symbol]`, shape (T, symbols, N), with no matrix held for each row."""
    table = np.zeros((len(before), *matrices.shape[1:3]))
    for state, weights in enumerate(before.T):
        table += weights[:, None, None] * matrices[which, :, state]
    return table
