"""What a stored filter tells of the hidden path, beyond the chance of each state."""

from abc import ABC, abstractmethod

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.chain import ForwardPass
from sojourn._inference.graph import fixed_lag_kernels, posterior_kernels
from sojourn._inference.graph.chain import GraphPass

_STEPS_AT_ONCE = 2**19


class Posterior(ABC):
    """Over the rows of one piece. `states` gives the state of each column of the evidence."""

    run: ForwardPass

    @abstractmethod
    def predicted(self) -> Array:
        """(T, columns): P(column at t | the data before t)."""

    @abstractmethod
    def draw(
        self, rng: np.random.Generator, states: Array, closed: bool, cells: Array, paths: Array, origin: int
    ) -> None:
        """Draw the states of these rows into each row of `paths`, from its column `origin` on.

        Unless the last row `closed` its sequence, `cells` holds each path's cell there. It is left with the cell
        before the first row.
        """

    @abstractmethod
    def lagged(self, lag: int) -> Array:
        """(T - lag, columns): P(column at t | the data to t + lag), for rows of one sequence."""


class GraphPosterior(Posterior):
    run: GraphPass

    def __init__(self, run: GraphPass) -> None:
        self.run = run

    def predicted(self) -> Array:
        chain, predicted = self.run.chain, np.zeros(self.run.filtered.shape)
        for block in self.run.blocks():
            posterior_kernels.predict(
                block.opens, block.choice, chain.starts, chain.sources, chain.weights, chain.columns, chain.initial,
                block.history, predicted[block.rows],
            )  # fmt: skip
        return predicted

    def draw(
        self, rng: np.random.Generator, states: Array, closed: bool, cells: Array, paths: Array, origin: int
    ) -> None:
        chain = self.run.chain
        for block in self.run.blocks(reverse=True):
            size, first = len(block.opens), origin + block.rows.start
            closes, closed = np.append(block.opens[1:], closed), bool(block.opens[0])
            batch = max(_STEPS_AT_ONCE // size, 1)
            for some in (slice(start, start + batch) for start in range(0, len(cells), batch)):
                drawn = np.empty((len(cells[some]), size), np.int64)
                posterior_kernels.draw_back(
                    block.opens, closes, block.choice, chain.starts, chain.sources, chain.weights, block.history,
                    states[chain.columns], rng.random((*drawn.shape, 3)), cells[some], drawn,
                )  # fmt: skip
                paths[some, first : first + size] = drawn

    def lagged(self, lag: int) -> Array:
        chain, probs = self.run.chain, np.zeros(self.run.filtered[lag:].shape)
        filtered, shares, done = np.empty((0, chain.n_cells)), np.empty((0, len(chain.sources))), 0
        for block in self.run.blocks():
            filtered = np.concatenate([filtered[-lag:], block.filtered_cells()])
            shares = np.concatenate([shares[-lag:], block.edge_shares()])
            ready = max(len(filtered) - lag, 0)
            fixed_lag_kernels.smooth(
                filtered, shares, chain.starts, chain.sources, chain.columns, lag, np.empty((2, chain.n_nodes)),
                probs[done : done + ready],
            )  # fmt: skip
            done += ready
        return probs
