"""A chain over the states alone, which steps as a state × age chain would at the estimated ages."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.types import Array, Sums
from sojourn._inference.aged import estimated_age_kernels as kernel
from sojourn._inference.aged.chain import AgedChain
from sojourn._inference.chain import ForwardPass, Smoothed, Steps, log
from sojourn._inference.graph.chain import GraphChain, GraphPass
from sojourn._inference.graph.structured import StructuredChain


def _no_paths() -> NoReturn:
    raise SojournError("Estimated ages serve filters, smoothers and statistics only. Use the exact method here.")


def _opens(steps: Steps, carried: bool) -> Array:
    opens = np.zeros(len(steps.evidence), bool)
    opens[steps.bounds[int(carried) : -1]] = True
    return opens


class EstimatedAgeChain(StructuredChain):
    """Its forward message goes on past the filter with the ages: see `_kernels.estimated_age`.

    Its counts are those of `aged`, except that "first" is by state.
    """

    approximate = True

    def __init__(self, aged: AgedChain, initial: Array, per_state: bool) -> None:
        self.aged, self.initial, self.per_state = aged, np.array(initial), per_state
        self.n_cells, self.columns = aged.n_states, np.arange(aged.n_states)
        self.jumps = np.array(aged.jumps)
        self.log_chances = np.stack([aged.log_leave, aged.log_stay])
        self.chances = np.exp(self.log_chances)
        self.warm_up = 256 + aged.longest

    @property
    def floats_per_row(self) -> int:
        # The general route holds a matrix for each row.
        return self.n_cells * (8 + 2 * self.n_cells)

    @property
    def n_edges(self) -> int:
        return self.n_cells**2

    @property
    def graph(self) -> NoReturn:
        _no_paths()

    @property
    def slots(self) -> NoReturn:
        _no_paths()

    def best_paths(self, steps: Steps, carry: Array | None = None) -> NoReturn:
        _no_paths()

    def flat(self) -> Array:
        return np.concatenate([super().flat(), np.zeros(self.n_cells + 1)])

    def _opened(self, steps: Steps, start: Array | None) -> tuple[Array, Array, Array]:
        """The log filter and the ages before the first row, and room for the cells."""
        message = self.flat() if start is None else start
        cells = np.empty(steps.evidence.shape, np.uint32)
        return message[: self.n_cells], message[self.n_cells :].astype(np.int64), cells

    def forward(self, steps: Steps, start: Array | None = None, each_step: bool = False) -> ForwardPass:
        (size, n), aged, (before, ages, cells) = steps.evidence.shape, self.aged, self._opened(steps, start)
        filtered, predicted, (shifts, masses) = np.empty((size + 1, n)), np.empty((size, n)), np.empty((2, size))
        filtered[0] = np.where(before > -np.inf, np.maximum(np.exp(before), 1e-300), 0.0)
        if not kernel.forward(
            steps.evidence, steps.bounds, steps.choice, aged.offsets, self.chances, self.log_chances, aged.bands,
            self.jumps, self.initial, self.per_state, aged.longest - 1, start is not None, ages, cells, filtered,
            predicted, shifts, masses,
        ):  # fmt: skip
            return self.traced(steps, start)
        last = log(predicted[-1]) + (steps.evidence[-1] - shifts[-1]) - np.log(masses[-1])
        step_logs = shifts + np.log(masses)
        return _EstimatedPass(
            np.add.reduceat(step_logs, steps.bounds[:-1]), np.concatenate([last, ages]), step_logs, filtered[1:], None,
            self, steps, start is not None, cells, filtered, predicted,
        )  # fmt: skip

    def traced(self, steps: Steps, start: Array | None = None) -> GraphPass:
        (size, n), aged, (before, ages, cells) = steps.evidence.shape, self.aged, self._opened(steps, start)
        log_jumps, log_initial, states = log(self.jumps), log(self.initial), self.columns
        kernel.estimate(
            steps.evidence, _opens(steps, start is not None), steps.choice, aged.offsets, self.log_chances, aged.bands,
            log_jumps, log_initial, self.per_state, aged.longest - 1, ages, cells, np.stack([before, before]),
        )  # fmt: skip
        used: Any = steps.choice[:, None] if len(steps.choice) else 0, aged.bands[cells], states
        log_weights = aged.log_leave[cells][:, :, None] + log_jumps[used]
        log_weights[:, states, states] = aged.log_stay[cells]

        def by_name(moves: Array) -> Sums:
            moves, jumps = moves.reshape(size, n, n), np.zeros(self.jumps.shape)
            leaving = moves * (1 - np.eye(n))
            np.add.at(jumps, used, leaving)
            return {
                "ends": np.bincount(cells.ravel(), leaving.sum(axis=2).ravel(), aged.n_cells),
                "stays": np.bincount(cells.ravel(), moves[:, states, states].ravel(), aged.n_cells),
                "jumps": jumps,
            }

        graph = GraphChain(
            log_initial, states.repeat(n), np.tile(states, n), log_weights.reshape(size, -1), states, by_name
        )
        by_row = Steps(graph, steps.evidence, steps.bounds, np.arange(size, dtype=np.int32))
        run = graph.forward(by_row, None if start is None else before)
        run.last = np.concatenate([run.last, ages])
        return run


@dataclass
class _EstimatedPass(ForwardPass):
    chain: EstimatedAgeChain
    steps: Steps
    carried: bool
    cells: Array
    history: Array
    predicted: Array

    def _closings(self) -> tuple[Array, Array]:
        return self.history, self.steps.bounds[1:-1] * self.chain.n_cells + self.chain.columns[:, None]

    def backward(self, end: Array | None = None) -> Smoothed:
        chain, opens = self.chain, _opens(self.steps, self.carried)
        probs, counts, pairs = np.empty_like(self.history), np.zeros_like(chain.chances), np.zeros_like(chain.jumps)
        probs[-1] = self.history[-1] if end is None else end
        kernel.backward(
            opens, self.steps.choice, chain.chances, chain.aged.bands, chain.jumps, self.cells, self.history,
            self.predicted, np.empty(chain.n_cells), probs, counts, pairs,
        )  # fmt: skip
        named = {"first": probs[1:][opens].sum(axis=0), "ends": counts[0], "stays": counts[1]}
        return Smoothed(probs[1:], named | {"jumps": pairs * chain.jumps}, probs[0].copy())
