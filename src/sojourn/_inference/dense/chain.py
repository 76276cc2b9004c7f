"""A chain whose cells are its states, moved by one of a bank of matrices."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn._core.types import Array, Sums
from sojourn._inference.chain import NO_CHOICE, NO_FLOATS, Decoded, ForwardPass, Smoothed, Steps, ViterbiPass, log
from sojourn._inference.dense import kernels as kernel
from sojourn._inference.dense import lane_kernels as lanes
from sojourn._inference.dense import lane_viterbi_kernels as lane_viterbi
from sojourn._inference.dense.banded import Diagonals
from sojourn._inference.dense.stretch_kernels import BLOCK, LAST, lane_arrays
from sojourn._inference.graph.chain import GraphChain
from sojourn._inference.graph.structured import StructuredChain
from sojourn._inference.simd.vectors import WIDTH, aligned, padded

# What the general route pays for an edge, and for a cell, where the dense one pays 1 for a matrix entry.
_EDGE_COST, _CELL_COST = 12, 50
# How many entries of a diagonal cost as much as one edge.
_DIAGONAL_GAIN = 8
# Fewer rows than this leave the lanes too little time to forget.
_LEAST_FOR_LANES = 1024
# Viterbi is run once, not in every iteration, so its lanes are compiled only for more. They are tried on a few first.
_LEAST_TO_DECODE, _TRIAL = 2**13, 2**11


def _bank(matrices: Array) -> Array:
    count, n, _ = matrices.shape
    bank = aligned(count, n + 1, padded(n), zeros=True)
    bank[:, :n, :n] = matrices
    return bank


class DenseChain(StructuredChain):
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
        return 3 * self.n_cells + 2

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

    def counted(self, pairs: Array) -> Sums:
        """The counts, from the expected moves over their chances, in padded matrices."""
        return {"moves": pairs[..., : self.n_cells, : self.n_cells] * self.matrices}

    def _suits_lanes(self, steps: Steps, least: int) -> bool:
        return len(steps.evidence) >= least and len(self.bank) == 1 < self.n_cells and not self._sparse

    def forward(self, steps: Steps, start: Array | None = None, each_step: bool = False) -> ForwardPass:
        if self._suits_lanes(steps, _LEAST_FOR_LANES) and (run := self._in_lanes(steps, start, each_step)):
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
                return _DensePass(
                    log_likelihoods, last, step_logs, filtered, None, self, steps, start is not None, work
                )
        return self._band.forward(steps, start, each_step) if self._band else self.graph.forward(steps, start)

    @cached_property
    def _band(self) -> Diagonals | None:
        if len(self.bank) > 1:
            return None
        sources, targets = np.nonzero(self._support)
        few = 0 < len(np.unique(targets - sources)) * self.n_cells <= _DIAGONAL_GAIN * len(sources)
        return Diagonals(self.initial, self.matrices[0]) if few else None

    def _in_lanes(self, steps: Steps, start: Array | None, each_step: bool) -> "_LanePass | None":
        size, n = steps.evidence.shape
        flags, kept, room = lane_arrays(size, n)
        predictions, work = lanes.filter_arrays(len(kept), n)
        length, by_row, scales = len(flags) - 1, each_step or len(steps.bounds) > 2, np.empty(2)
        logs = np.empty((length if by_row else -(-length // BLOCK)) * WIDTH)
        blocks = lanes.forward(
            steps.evidence, steps.bounds, self.bank[0], self.initial, NO_FLOATS if start is None else start, flags,
            kept, predictions, work, room, by_row, logs, scales,
        )  # fmt: skip
        if not blocks:
            return None
        # The last filter is made again in logarithms, since it may have underflowed.
        final = size - (WIDTH - 1) * length
        predicted = self.initial[:n] if steps.bounds[-2] == size - 1 else kept[final - 1, :n, -1] @ self.matrices[0]
        last = log(predicted) + (steps.evidence[-1] - scales[0] - math.log(scales[1]))
        filtered = kept[1:, :n].transpose(2, 0, 1).reshape(-1, n)[:size] if each_step else NO_FLOATS
        totals = np.add.reduceat(logs[:size], steps.bounds[:-1]) if by_row else logs.sum(keepdims=True)
        return _LanePass(
            totals, last, logs[:size] if by_row else NO_FLOATS, filtered, None, self, steps, start, flags, kept,
            kept[final, :n, -1], kept[final, :n, -1].copy(), blocks, (predictions, work, room),
        )  # fmt: skip

    def step(self, steps: Steps, start: Array | None) -> tuple[Array, Array, float]:
        few_edges = self._sparse or self.n_cells <= 48
        return self.graph.step(steps, start) if few_edges else super().step(steps, start)

    @property
    def slots(self) -> Array:
        return self.graph.slots if self._sparse else self.columns

    @cached_property
    def _logs(self) -> tuple[Array, Array]:
        bank = aligned(*self.bank.shape)
        bank[:] = log(self.bank)
        return bank, log(self.initial)

    def best_paths(self, steps: Steps, carry: Array | None = None) -> ViterbiPass:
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
        return ViterbiPass(
            pointers[: size * n].reshape(size, n), scores[:n], log_probs, final_cells, None if row < 0 else row
        )

    def decode(self, steps: Steps, path: Array, carry: Array | None = None, final: int | None = None) -> Decoded:
        """Where paths tie, the lanes might choose another than `best_paths` does, so they leave that sequence to it."""
        bounds, suits = steps.bounds, self.sees_ties(steps)
        # In long sequences, ties would spoil most of the lanes' work.
        tying = suits and len(path) >= 64 * len(bounds) and self.may_tie(steps)
        found = self._decode_in_lanes(steps, path, carry, final) if suits and not tying else None
        if found is None:
            return super().decode(steps, path, carry, final)._replace(tied=tying)
        decoded, ties = found
        if not len(ties):
            return decoded
        tied = np.unique(bounds.searchsorted(ties, "right")) - 1
        lengths = bounds[tied + 1] - bounds[tied]
        edges = np.concatenate([[0], lengths.cumsum()])
        rows, cells = np.arange(edges[-1]) + (bounds[tied] - edges[:-1]).repeat(lengths), np.empty(edges[-1], np.int64)
        first, last = tied[0] == 0, tied[-1] == len(bounds) - 2
        again = Steps(self, steps.evidence.take(rows, axis=0), edges)
        before = super().decode(again, cells, carry if first else None, final if last else None).before
        path[rows] = cells
        return decoded._replace(before=before, tied=True) if first else decoded

    def sees_ties(self, steps: Steps) -> bool:
        return self._suits_lanes(steps, _LEAST_TO_DECODE)

    def may_tie(self, steps: Steps) -> bool:
        if not (repeats := super().may_tie(steps)) or not self.sees_ties(steps):
            return repeats
        head = Steps(self, steps.evidence[:_TRIAL], np.append(steps.bounds[steps.bounds < _TRIAL], _TRIAL))
        found = self._decode_in_lanes(head, np.empty(_TRIAL, np.int64), None, None)
        return found is None or len(found[1]) > 0

    @cached_property
    def _log_transposed(self) -> Array:
        moves = log(self.transposed[0])
        moves[-1] = 0
        return moves

    def _decode_in_lanes(
        self, steps: Steps, path: Array, carry: Array | None, final: int | None
    ) -> tuple[Decoded, Array] | None:
        """With the rows at which paths tie."""
        (size, n), (log_bank, log_initial) = steps.evidence.shape, self._logs
        flags, kept, room = lane_arrays(size, n)
        logs, tied = np.empty(-(-(len(flags) - 1) // BLOCK) * WIDTH), np.zeros(size, bool)
        kept[0] = 0
        if carry is not None:
            kept[0, :n, 0] = carry
        arrays = flags, kept, room, logs
        if not lane_viterbi.scores(steps.evidence, steps.bounds, log_bank[0], log_initial, *arrays, carry is not None):
            return None
        ending = kept[size - LAST * (len(flags) - 1), :n, -1]
        last = ending.copy()
        if final is not None and last[final] > -np.inf:
            ending[:], ending[final] = -np.inf, 0.0
        ties = (
            np.flatnonzero(tied)
            if lane_viterbi.trace(flags, self._log_transposed, kept, room, path, tied)
            else NO_CHOICE
        )
        before = 0 if carry is None else int((carry + log_bank[0, :n, path[0]]).argmax())
        return Decoded(last, float(logs.sum()), before), ties


@dataclass
class _DensePass(ForwardPass):
    chain: DenseChain
    steps: Steps
    carried: bool
    work: Array

    def _closings(self) -> tuple[Array, Array]:
        return self.work, self.steps.bounds[1:-1] * self.chain.n_cells + self.chain.columns[:, None]

    def backward(self, end: Array | None = None) -> Smoothed:
        chain, steps, n = self.chain, self.steps, self.chain.n_cells
        probs, pairs, before = np.empty(steps.evidence.shape), aligned(*chain.transposed.shape, zeros=True), np.zeros(n)
        kernel.backward(
            steps.bounds, steps.choice, chain.transposed, self.carried, NO_FLOATS if end is None else end,
            self.work, np.zeros(2 * padded(n)), probs, pairs, before,
        )  # fmt: skip
        return _smoothed(chain, steps, self.carried, probs, pairs, before)


@dataclass
class _LanePass(ForwardPass):
    chain: DenseChain
    steps: Steps
    start: Array | None
    flags: Array
    kept: Array
    ending: Array  # a view of the last row in `kept`
    last_filter: Array
    blocks_to_forget: int
    scratch: tuple[Array, Array, Array]

    def backward(self, end: Array | None = None) -> Smoothed:
        return self._smooth(NO_FLOATS, 1.0, self.last_filter if end is None else end)

    def weighted(self, weights: Array, end: Array | None = None) -> Smoothed:
        return self._unevenly(weights, end) if 1e-9 < weights.max() < 1e9 else super().weighted(weights, end)

    def _unevenly(self, weights: Array, end: Array | None) -> Smoothed:
        lane, step = np.divmod(self.steps.bounds[1:-1] - 1, len(self.flags) - 1)
        by_row = np.empty(self.flags.size)
        by_row[step * WIDTH + lane] = weights[:-1]
        return self._smooth(by_row, float(weights.max()), weights[-1] * (self.last_filter if end is None else end))

    def _smooth(self, weights: Array, heaviest: float, ending: Array) -> Smoothed:
        chain, (size, n) = self.chain, self.steps.evidence.shape
        probs, pairs, seams = np.empty((padded(size), n)), np.empty((padded(n), padded(n))), np.zeros((n + 1, WIDTH))
        self.ending[:], lead = ending, self.blocks_to_forget * 3 // 2 + 1
        lanes.backward(
            self.flags, chain.bank[0], chain.transposed[0], self.kept, *self.scratch, weights, heaviest, lead, seams,
            probs, pairs,
        )  # fmt: skip
        before = np.zeros(n)
        if self.start is not None:
            entering = np.exp(self.start)[:, None] * seams[:n, 0]
            pairs[:n, :n] += entering
            before = (entering * chain.matrices[0]).sum(axis=1)
        return _smoothed(chain, self.steps, self.start is not None, probs[:size], pairs, before)


def _smoothed(chain: DenseChain, steps: Steps, carried: bool, probs: Array, pairs: Array, before: Array) -> Smoothed:
    first = np.einsum("ti->i", probs.take(steps.bounds[int(carried) : -1], axis=0))
    return Smoothed(probs, {"first": first, **chain.counted(pairs)}, before)
