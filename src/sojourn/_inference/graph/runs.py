"""A Markov chain that remembers its last few states."""

from functools import lru_cache, partial

import numpy as np

from sojourn._core.arguments import read_only
from sojourn._core.types import Array, Sums
from sojourn._inference.chain import log
from sojourn._inference.graph.chain import GraphChain
from sojourn._inference.graph.structured import StructuredChain


@lru_cache(maxsize=8)
def runs_of(n: int, order: int) -> Array:
    """(cells, order + 1): the state of each cell, and then the states before it, latest first."""
    return read_only(np.arange(n ** (order + 1))[:, None] // n ** np.arange(order, -1, -1) % n)


def steady_cells(n: int, order: int) -> Array:
    """(N,) the cell of a run of one state."""
    return np.asarray(np.arange(n) * (n ** np.arange(order + 1)).sum())


def _by_pair(n: int, moves: Array) -> Sums:
    return {"moves": moves.reshape(len(moves), n, n, -1).sum(axis=3).mT}


class RunChain(GraphChain, StructuredChain):
    """Its cells are `runs_of` states, each with N successors. A sequence opens as if its first state had always held.

    Its counts are "first", by cell, and "moves", which has the shape of `matrices[choice, from, to]`.
    """

    def __init__(self, initial: Array, matrices: Array, order: int) -> None:
        n, self.matrices = len(initial), matrices
        cells = np.arange(n ** (order + 1))
        opening = np.full(len(cells), -np.inf)
        opening[steady_cells(n, order)] = log(initial)
        # An edge is a run that is one state longer: its target lacks the oldest of those, and its source the latest.
        edges = np.arange(n * len(cells))
        weights = log(matrices.mT).reshape(len(matrices), -1).repeat(len(cells) // n, axis=1)
        super().__init__(opening, edges % len(cells), edges // n, weights, cells, partial(_by_pair, n))

    @property
    def graph(self) -> GraphChain:
        return self
