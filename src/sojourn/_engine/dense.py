"""A chain whose cells are its states, moved by one of a bank of matrices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn._engine.chain import NO_FLOATS, Chain, Paths, Run, Smoothed, Steps, log
from sojourn._engine.graph import GraphChain
from sojourn._kernels import dense as kernel
from sojourn._kernels import lanes
from sojourn._kernels.vectors import WIDTH, aligned, padded
from sojourn._types import Array, Sums

# What the general route pays for an edge, and for a cell, where the dense one pays 1 for a matrix entry.
_EDGE_COST, _CELL_COST = 12, 50
# Fewer rows than this leave the lanes too little time to forget.
_LEAST_FOR_LANES = 1024


def _bank(matrices: Array) -> Array:
    count, n, _ = matrices.shape
    bank = aligned(count, n + 1, padded(n), zeros=True)
    bank[:, :n, :n] = matrices
    return bank


class DenseChain(Chain):
    """`matrices[choice, from, to]` holds numbers from 0 to 1, in rows that sum to at most 1.

    Its counts are "first" and "moves", which has the shape of `matrices`. A chain that is `varying` is one
    of many that serve one sequence, so its layout must not depend on its zeros.
    """

    def __init__(self, initial: Array, matrices: Array, *, varying: bool = False) -> None:
        self.n_cells = n = len(initial)
        self.columns = np.arange(n)
        self.matrices = matrices
        self.initial = np.zeros(padded(n))
        self.initial[:n] = initial
        self.bank = _bank(matrices)
        self.bank[:, n, :n] = matrices.any(axis=1)
        self._support = matrices.any(axis=0) | varying
        self._sparse = _EDGE_COST * np.count_nonzero(self._support) + _CELL_COST * n < n * n

    @property
    def floats_per_row(self) -> int:
        return 5 * self.n_cells + 4

    @cached_property
    def transposed(self) -> Array:
        return _bank(self.matrices.transpose(0, 2, 1))

    @cached_property
    def graph(self) -> GraphChain:
        sources, targets = np.nonzero(self._support)
        shape = self.matrices.shape

        def as_matrices(moves: Array) -> Sums:
            full = np.zeros(shape)
            full[:, sources, targets] = moves
            return {"moves": full}

        log_initial, log_weights = log(self.initial[: self.n_cells]), log(self.matrices[:, sources, targets])
        return GraphChain(log_initial, sources, targets, log_weights, self.columns, as_matrices)

    def forward(self, steps: Steps, start: Array | None = None, each_step: bool = False) -> Run:
        long = len(steps.evidence) >= _LEAST_FOR_LANES and len(self.bank) == 1 and not self._sparse
        if long and (run := self._in_lanes(steps, start, each_step)):
            return run
        if not self._sparse:
            size, n = steps.evidence.shape
            work, last = np.empty((2, (size + 1) * n + WIDTH)), np.empty(n)
            log_likelihoods = np.empty(len(steps.bounds) - 1)
            step_logs = np.empty(size) if each_step else NO_FLOATS
            if kernel.forward(
                steps.evidence, steps.bounds, steps.choice, self.bank, self.initial,
                NO_FLOATS if start is None else start, work, log_likelihoods, step_logs, last,
            ):  # fmt: skip
                filtered = work[0, n : n + size * n].reshape(size, n)
                return _DenseRun(log_likelihoods, last, step_logs, filtered, None, self, steps, start is not None, work)
        return self.graph.forward(steps, start)

    def _in_lanes(self, steps: Steps, start: Array | None, each_step: bool) -> "_LaneRun | None":
        size, n = steps.evidence.shape
        work, step_logs, last = aligned(*lanes.work_shape(size, n)), np.empty(padded(size)), np.empty(n)
        filtered = np.empty((padded(size) if each_step else 0, n))
        if not lanes.forward(
            steps.evidence, steps.bounds, self.bank[0], self.initial, NO_FLOATS if start is None else start, work,
            aligned(padded(n) * WIDTH), step_logs, filtered, last,
        ):  # fmt: skip
            return None
        log_likelihoods = np.add.reduceat(step_logs[:size], steps.bounds[:-1])
        closing = work[size - (WIDTH - 1) * (len(work) - 2), :n, -1].copy()
        return _LaneRun(
            log_likelihoods,
            last,
            step_logs[:size],
            filtered[:size],
            None,
            self,
            steps,
            start is not None,
            work,
            closing,
        )

    def step(self, steps: Steps, start: Array | None) -> tuple[Array, Array, float]:
        few_edges = self._sparse or self.n_cells <= 24
        return self.graph.step(steps, start) if few_edges else super().step(steps, start)

    @property
    def slots(self) -> Array:
        return self.graph.slots if self._sparse else self.columns

    @cached_property
    def _logs(self) -> tuple[Array, Array]:
        bank = aligned(*self.bank.shape)
        bank[:] = log(self.bank)
        return bank, log(self.initial)

    def best_paths(self, steps: Steps, carry: Array | None = None) -> Paths:
        if self._sparse:
            return self.graph.best_paths(steps, carry)
        size, n = steps.evidence.shape
        scores, pointers = aligned(2 * padded(n), zeros=True), np.empty(size * n + WIDTH, np.int32)
        if carry is not None:
            scores[:n] = carry
        log_probs, final_cells = np.empty(len(steps.bounds) - 1), np.empty(len(steps.bounds) - 1, np.int64)
        row = kernel.best_paths(
            steps.evidence, steps.bounds, steps.choice, *self._logs, carry is not None, scores, pointers, log_probs,
            final_cells,
        )  # fmt: skip
        return Paths(
            pointers[: size * n].reshape(size, n), scores[:n], log_probs, final_cells, None if row < 0 else row
        )


@dataclass
class _DenseRun(Run):
    chain: DenseChain
    steps: Steps
    carried: bool
    work: Array

    def backward(self, end: Array | None = None) -> Smoothed:
        chain, steps, n = self.chain, self.steps, self.chain.n_cells
        probs, pairs, before = np.empty(steps.evidence.shape), aligned(*chain.bank.shape, zeros=True), np.zeros(n)
        kernel.backward(
            steps.bounds, steps.choice, chain.transposed, self.carried, NO_FLOATS if end is None else end,
            self.work, np.zeros(2 * padded(n)), probs, pairs, before,
        )  # fmt: skip
        return self._smoothed(probs, pairs, before)

    def _smoothed(self, probs: Array, pairs: Array, before: Array) -> Smoothed:
        n = self.chain.n_cells
        first = np.einsum("ti->i", probs.take(self.steps.bounds[int(self.carried) : -1], axis=0))
        return Smoothed(probs, {"first": first, "moves": pairs[..., :n, :n] * self.chain.matrices}, before)


@dataclass
class _LaneRun(_DenseRun):
    closing: Array

    def backward(self, end: Array | None = None) -> Smoothed:
        size, n = self.steps.evidence.shape
        probs, pairs, before = np.empty((padded(size), n)), np.zeros((padded(n), padded(n))), np.empty(n)
        futures = aligned((2 * padded(n) + 1) * WIDTH)
        end = self.closing if end is None else end
        lanes.backward(size, self.chain.transposed[0], end, self.work, futures, probs, pairs, before)
        return self._smoothed(probs[:size], pairs, before)
