"""The general route: any chain as a list of edges. It is exact where plain numbers would underflow."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn._core.limits import MAX_EDGES, check_limit
from sojourn._core.types import Array, Sums
from sojourn._inference.chain import NO_FLOATS, Chain, ForwardPass, Smoothed, Steps, ViterbiPass, log
from sojourn._inference.graph import kernels as kernel
from sojourn._inference.graph import step_kernels as single
from sojourn._inference.simd.exponents import LOG_2, split

_HISTORY_FLOATS = 2**21


def with_exponents(logs: Array) -> Array:
    """exp(logs) as mantissas and exponents, stacked on a new first axis."""
    table = np.array(logs, np.float64, order="C", ndmin=2)
    parts = np.empty((2, *table.shape))
    split(table, NO_FLOATS, parts[0], parts[1])
    return parts


def split_evidence(evidence: Array) -> tuple[Array, Array, float]:
    """The evidence over each row's maximum, the logs of those, and the lowest finite exponent."""
    parts, shifts = np.empty((2, *evidence.shape)), np.empty(len(evidence))
    return parts, shifts, split(evidence, shifts, parts[0], parts[1])


def _as_moves(moves: Array) -> Sums:
    return {"moves": moves}


class GraphChain(Chain):
    """Edge e leads from node `sources[e]` to `targets[e]`, with weight `log_weights[choice, e]`.

    Nodes past the cells are junctions: they lead from cells to cells within one step. `name_counts` turns
    the expected moves along the edges, shape (choices, edges), into the model's counts.
    """

    def __init__(
        self,
        log_initial: Array,
        sources: Array,
        targets: Array,
        log_weights: Array,
        columns: Array,
        name_counts: Callable[[Array], Sums] = _as_moves,
    ) -> None:
        check_limit(log_weights.size, MAX_EDGES, "transitions", "Use fewer states, ages or symbols.")
        self.n_cells = len(log_initial)
        self.n_nodes = max(self.n_cells, int(sources.max(initial=0)) + 1, int(targets.max(initial=0)) + 1)
        self.log_initial = np.array(log_initial, np.float64)
        self.columns = columns.astype(np.int64)
        self.name_counts = name_counts
        # The kernels want the edges sorted by target.
        self.order = np.lexsort((sources, targets))
        self.sources = sources[self.order].astype(np.uint32)
        self.starts = np.searchsorted(targets[self.order], np.arange(self.n_nodes + 1)).astype(np.uint32)
        # True for a node with many edges whose sources follow one another, as in a band: it is worked in vectors.
        breaks = np.cumsum(np.diff(self.sources.astype(np.int64), prepend=0, append=0) != 1)
        lasts = np.maximum(self.starts[1:].astype(np.int64) - 1, 0)
        self.runs = (np.diff(self.starts) >= 3) & (breaks[lasts] == breaks[self.starts[:-1]])
        self.log_weights = np.ascontiguousarray(log_weights[:, self.order])
        self.weights = with_exponents(self.log_weights)
        self.initial = with_exponents(self.log_initial)

    @property
    def floats_per_row(self) -> int:
        return 6 * (int(self.columns.max()) + 1)

    def forward(self, steps: Steps, start: Array | None = None, each_step: bool = False) -> "GraphPass":
        return GraphPass(self, steps, start)

    @cached_property
    def _both_weights(self) -> Array:
        return np.stack([self.log_weights, np.exp(self.log_weights)], axis=1)

    def step(self, steps: Steps, start: Array | None) -> tuple[Array, Array, float]:
        if start is None:
            return super().step(steps, start)
        width, k = steps.evidence.shape[1], int(steps.choice[0]) if len(steps.choice) else 0
        out = np.zeros(width + self.n_cells + 2 * self.n_nodes)
        gain = single.step(steps.evidence, self.starts, self.sources, self._both_weights[k], self.columns, start, out)
        return out[width : width + self.n_cells], out[None, :width], gain

    @cached_property
    def slots(self) -> Array:
        starts = self.starts[: self.n_cells + 1].astype(np.int64)
        only = np.append(self.sources, 0)[starts[:-1]].astype(np.int64)
        branches = (np.diff(starts) != 1) | (only >= self.n_cells)
        return np.where(branches, np.cumsum(branches) - 1, ~only)

    def best_paths(self, steps: Steps, carry: Array | None = None) -> ViterbiPass:
        scores = np.zeros((2, self.n_nodes))
        if carry is not None:
            scores[0, : self.n_cells] = carry
        pointers = np.empty((len(steps.evidence), max(int(self.slots.max()) + 1, 1)), np.int32)
        log_probs, final_cells = np.empty(len(steps.bounds) - 1), np.empty(len(steps.bounds) - 1, np.int64)
        row = kernel.best_paths(
            steps.evidence, steps.bounds, steps.choice, self.starts, self.sources, self.log_weights, self.columns,
            self.slots, self.log_initial, carry is not None, scores, np.arange(self.n_nodes), pointers, log_probs,
            final_cells,
        )  # fmt: skip
        return ViterbiPass(pointers, scores[0, : self.n_cells], log_probs, final_cells, None if row < 0 else row)


@dataclass
class Block:
    """Some rows of a run, with the filter of each."""

    chain: GraphChain
    rows: slice
    opens: Array  # true for the first row of a sequence
    choice: Array
    history: Array  # (2, rows + 1, nodes): mantissas and exponents, from the row before the first

    def filtered_cells(self) -> Array:
        mantissas, exponents = self.history[:, 1:, : self.chain.n_cells]
        return np.asarray(mantissas * np.exp2(exponents))

    def edge_shares(self) -> Array:
        """(rows, edges), in the chain's sorted order: the backward kernel of the step into each row."""
        chain, shares = self.chain, np.zeros((len(self.opens), len(self.chain.sources)))
        kernel.edge_shares(self.opens, self.choice, chain.starts, chain.sources, chain.weights, self.history, shares)
        return shares


class GraphPass(ForwardPass):
    """Keeps the filter only at checkpoints, and fills in one block of rows at a time."""

    def __init__(self, chain: GraphChain, steps: Steps, start: Array | None) -> None:
        self.chain, self.steps = chain, steps
        self._evidence, self._shifts, _ = split_evidence(steps.evidence)
        size = len(steps.evidence)
        self._opens = np.zeros(size, bool)
        self._opens[steps.bounds[int(start is not None) : -1]] = True
        self.step_logs, self.filtered = np.empty(size), np.empty(steps.evidence.shape)
        height = max(_HISTORY_FLOATS // (2 * chain.n_nodes), math.isqrt(size), 1)
        self._checkpoints: list[tuple[slice, Array]] = []
        checkpoint = (chain.initial if start is None else with_exponents(start[: chain.n_cells]))[:, 0]
        for row in range(0, size, height):
            self._checkpoints.append((slice(row, min(row + height, size)), checkpoint))
            self._latest = self._filter(*self._checkpoints[-1])
            checkpoint = self._latest.history[:, -1, : chain.n_cells].copy()
        self.last = log(checkpoint[0]) + checkpoint[1] * LOG_2
        self.log_likelihoods = np.add.reduceat(self.step_logs, steps.bounds[:-1])
        dead = self.step_logs == -np.inf
        self.impossible = int(dead.argmax()) if dead.any() else None

    def _filter(self, rows: slice, checkpoint: Array) -> Block:
        chain = self.chain
        history = np.empty((2, rows.stop - rows.start + 1, chain.n_nodes))
        history[:, 0, : chain.n_cells] = checkpoint
        block = Block(chain, rows, self._opens[rows], self.steps.choice[rows], history)
        self.filtered[rows] = 0.0
        kernel.forward(
            np.ascontiguousarray(self._evidence[:, rows]), self._shifts[rows], block.opens, block.choice,
            chain.starts, chain.sources, chain.runs, chain.weights, chain.columns, chain.initial, history,
            self.filtered[rows], self.step_logs[rows],
        )  # fmt: skip
        return block

    def blocks(self, reverse: bool = False) -> Iterator[Block]:
        for rows, checkpoint in reversed(self._checkpoints) if reverse else self._checkpoints:
            yield self._latest if rows == self._latest.rows else self._filter(rows, checkpoint)

    def _unevenly(self, weights: Array, end: Array | None) -> Smoothed:
        scales = np.ones((len(self._opens), 1))
        scales[self.steps.bounds[1:] - 1, 0] = weights
        if end is not None:
            end, scales[-1] = weights[-1] * end, 1.0
        return self.backward(end, scales=scales)

    def backward(
        self, end: Array | None = None, watch: Callable[[Block, Array], None] | None = None, scales: Array | None = None
    ) -> Smoothed:
        """`watch` is shown each block, last first, with its smoothed laws by cell. `scales` multiply the filter."""
        chain = self.chain
        closes = np.append(self._opens[1:], end is None)
        law = np.zeros(chain.n_cells) if end is None else np.array(end)
        probs, moves, first = (np.zeros(self.filtered.shape), np.zeros_like(chain.log_weights), np.zeros_like(law))
        for block in self.blocks(reverse=True):
            cell_probs = np.empty((len(block.opens) if watch else 0, chain.n_cells))
            history = block.history
            if scales is not None:
                history = history.copy()
                history[0, 1:, : chain.n_cells] *= scales[block.rows]
            kernel.backward(
                block.opens, closes[block.rows], block.choice, chain.starts, chain.sources, chain.runs, chain.weights,
                chain.columns, history, law, np.empty(chain.n_nodes), probs[block.rows], cell_probs, moves,
                first,
            )  # fmt: skip
            if watch:
                watch(block, cell_probs)
        unsorted = np.empty_like(moves)
        unsorted[:, chain.order] = moves
        return Smoothed(probs, {"first": first, **chain.name_counts(unsorted)}, law)
