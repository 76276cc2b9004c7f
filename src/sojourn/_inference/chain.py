"""What the engine asks of a chain, and what it gets back.

A chain moves over *cells*: states, or states with an age or a memory of symbols. Each cell reads one
*column* of the evidence. Pieces of a sequence are joined by two messages: forward, the log of the filter
over cells, which cannot underflow; backward, the smoothed law over cells.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sojourn._core.types import Array, Sums
from sojourn._inference.viterbi_kernels import trace

NO_FLOATS = np.empty(0)
NO_CHOICE = np.empty(0, np.int32)


def log(values: Array) -> Array:
    """The logarithm, with -inf for 0 and no warning."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values))


class Steps(NamedTuple):
    """Some rows of data, in the terms of a chain."""

    chain: "Chain"
    evidence: Array  # (T, columns), C-ordered: the log-density of each row
    bounds: Array  # where each sequence starts, then T
    choice: Array = NO_CHOICE  # (T,) int32: which of the chain's matrices leads into each row


class Smoothed(NamedTuple):
    probs: Array  # (T, columns), given all the data
    counts: Sums  # "first", the law of the first cells of sequences, and the chain's expected moves
    before: Array  # the smoothed law of the row before the first, if the run had a start


@dataclass
class ForwardPass(ABC):
    """A finished forward pass."""

    log_likelihoods: Array  # by sequence; -inf if impossible
    last: Array  # the message for the next piece
    step_logs: Array  # log p(y_t | the past), if asked for
    filtered: Array  # (T, columns), if asked for
    impossible: int | None  # the first row that no path explains

    @abstractmethod
    def backward(self, end: Array | None = None) -> Smoothed:
        """Smooth. `end` is the smoothed law of the last row's cells, if its sequence goes on."""

    def weighted(self, weights: Array, end: Array | None = None) -> Smoothed:
        """`backward`, with all that comes of each sequence multiplied by its weight, `before` included."""
        top = float(weights.max())
        even = weights.min() == top
        if not even and 0.5 < top <= 1:
            return self._unevenly(weights, end)
        probs, counts, before = self.backward(end) if even else self._unevenly(weights / top, end)
        probs *= top
        return Smoothed(probs, {name: top * value for name, value in counts.items()}, top * before)

    def _unevenly(self, weights: Array, end: Array | None) -> Smoothed:
        """For weights up to 1. Smoothing is linear in the law that each sequence ends on, so they go into that."""
        store, index = self._closings()
        filters = store.reshape(-1)
        kept = filters.take(index)
        filters[index] = kept * weights[:-1]
        try:
            return self.backward(weights[-1] * (np.exp(self.last[: len(kept)]) if end is None else end))
        finally:
            filters[index] = kept

    def _closings(self) -> tuple[Array, Array]:
        """Where `backward` reads each closing filter: a C-ordered array, and flat indexes (cells, sequences - 1)."""
        raise NotImplementedError


class ViterbiPass(NamedTuple):
    """A finished forward pass of Viterbi."""

    pointers: Array  # (T, slots)
    carry: Array  # its first n_cells entries may be set to -inf to rule those cells out
    log_probs: Array  # by sequence: the best score, on the scale of the carry that came in
    final_cells: Array
    impossible: int | None


class Decoded(NamedTuple):
    """Both passes of Viterbi over some rows, apart from the path."""

    carry: Array
    log_prob: float  # of all their sequences, on the scale of the carry that came in
    before: int  # the cell before the first row, if a carry came in
    impossible: int | None = None
    tied: bool = False  # paths were seen to tie in the first sequence


class Chain(ABC):
    n_cells: int
    columns: Array  # by cell
    #: About how much more memory the general route needs, if the fast ones need far less.
    graph_floats_per_row = 0
    #: Rows after which the chain has, as a rule, forgotten where it began. Only speed depends on it.
    warm_up = 256
    #: True if it steps at estimated ages, and so may rule out paths that its model allows.
    approximate = False

    @property
    @abstractmethod
    def floats_per_row(self) -> int:
        """About how much memory a run needs."""

    def floats_per_sequence(self, bounds: Array) -> int:
        """And how much more for each of these sequences."""
        return 0

    @abstractmethod
    def forward(self, steps: Steps, start: Array | None = None, each_step: bool = False) -> ForwardPass:
        """Filter. `start` is the message from the previous piece, if the first sequence began there."""

    def step(self, steps: Steps, start: Array | None) -> tuple[Array, Array, float]:
        """`forward` for one row: the next message, the filter, and the row's log-density."""
        run = self.forward(steps, start, each_step=True)
        return run.last, run.filtered, float(run.step_logs[0])

    def flat(self) -> Array:
        """A message that rules nothing out."""
        return np.full(self.n_cells, -np.log(self.n_cells))

    @property
    @abstractmethod
    def slots(self) -> Array:
        """How to read Viterbi's pointers: see `viterbi_kernels`."""

    @abstractmethod
    def best_paths(self, steps: Steps, carry: Array | None = None) -> ViterbiPass: ...

    def decode(self, steps: Steps, path: Array, carry: Array | None = None, final: int | None = None) -> Decoded:
        """Write the best `path` of cells. It ends in the cell `final`, if that is given and can be reached."""
        paths = self.best_paths(steps, carry)
        if paths.impossible is not None:
            return Decoded(paths.carry, -np.inf, 0, paths.impossible)
        if final is not None and self.scores(paths.carry)[final] > -np.inf:
            paths.final_cells[-1] = final
        before = trace(paths.pointers, self.slots, steps.bounds, paths.final_cells, path)
        return Decoded(paths.carry, float(paths.log_probs.sum()), before)

    def sees_ties(self, steps: Steps) -> bool:
        """Whether `decode` would tell of them, on at least so many rows."""
        return False

    def may_tie(self, steps: Steps) -> bool:
        """Whether equally good paths look likely, as where values repeat. Rounding then chooses among them."""
        head = np.ascontiguousarray(steps.evidence[:64])
        return len(set(head.view(f"V{head.shape[1] * head.itemsize}").ravel().tolist())) < len(head)

    def scores(self, carry: Array) -> Array:
        """The score of the best path into each cell, up to a constant."""
        return carry[: self.n_cells]
