"""Exact expected sums over a stream of any length, in bounded memory.

New rows wait in a buffer. Once the chain has forgotten, so that no later data could change the smoothed law
at a seam, the sums before the seam are settled for good. Where it does not forget, they are carried forward
given each cell, which is the papers' forward-only recursion taken a block at a time.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from sojourn._core.sequences import Sequences, join
from sojourn._core.types import Array, Sums
from sojourn._inference.chain import ForwardPass, Smoothed, Steps
from sojourn._inference.e_step import EStep, Expectation, sums_by_state
from sojourn._inference.forward_backward import (
    Job,
    LocalPieces,
    PieceResult,
    Pieces,
    add_sums,
    cut,
    forward_backward,
    guess_last,
    impossible_row,
    piece_size,
    same_filter,
    same_law,
    weighted_scores,
    weighted_smoothing,
)
from sojourn._inference.last_state import ByLastState, by_last_state
from sojourn._inference.process import Process

# A chain is taken not to forget after at least this many times the rows that it should need.
_PATIENCE = 16
_MOST_PARTS = 256


@dataclass(frozen=True)
class ForwardSums:
    model: Process
    e_step: EStep = field(default_factory=EStep)
    pieces: int = 1  # how many pieces' worth of rows to gather before settling
    carry: bool = True  # whether to carry sums where the chain does not forget; if not, it stalls
    stalled: bool = False
    parts: tuple[Sequences, ...] = ()  # the buffer, which holds at least the last row
    terms: tuple[Array, ...] = ()  # for each part, what a user wants summed by state
    start: Array | None = None  # the message into the buffer
    log_likelihood: float = 0.0  # of the rows before the buffer
    settled: Sums = field(default_factory=dict)
    cells: Array | None = None  # possible cells of the row before the buffer
    carried: Sums = field(default_factory=dict)  # the unsettled sums given each of those, on the first axis
    due: int = 0  # the size of buffer at which to try again, after the chain has failed to forget

    def __len__(self) -> int:
        return self.parts[-1].origin + len(self.parts[-1]) - self.parts[0].origin if self.parts else 0

    def plus(self, rows: Sequences, terms: Array | None = None) -> Self:
        """With the next rows, which are encoded and are kept from now on."""
        more = replace(self, parts=(*self.parts, rows), terms=self.terms if terms is None else (*self.terms, terms))
        if len(more) >= max(self.pieces * piece_size(self.model), self.due):
            return more.compacted()
        return more._joined() if len(more.parts) > _MOST_PARTS else more

    def lightened(self) -> Self:
        """Compacted if that is worth while, for a caller who may ask for the total again and again."""
        return self.compacted() if len(self) >= max(4 * self.model._chain.warm_up, self.due) else self

    def total(self, end: Array | None = None) -> Expectation:
        """`end` is a law to put in the place of the last row's filter."""
        joined = self._joined()
        closed = joined._closing(len(joined), joined._forward_backward(len(joined), end))
        return Expectation(closed.log_likelihood, closed.settled)

    def by_last_state(self) -> ByLastState:
        joined = self._joined()
        visits = forward_backward(self.model, LocalPieces(self.model, joined.parts[0]), Job(), start=self.start)
        return by_last_state(self.model, visits[-1].last, joined.total)

    def total_with(self, rest: Pieces) -> Expectation:
        """After a stall. `rest` holds the rows of the buffer, and all later ones."""
        score, sums = Expectation.of(forward_backward(self.model, rest, self.e_step.job, start=self.start))
        return Expectation(self.log_likelihood + score, add_sums([self.settled, sums]))

    def compacted(self) -> Self:
        """With as much settled as can be."""
        running = self._joined()
        if running.parts and (ended := int(running.parts[0].bounds[-2])):
            running = replace(running._closing(ended, running._forward_backward(ended, None)), start=None)
        chain = self.model._chain
        overlap, longest = chain.warm_up, max(piece_size(self.model), chain.warm_up)
        while overlap <= min(len(running) // 2, longest):
            if settled := running._settled_before(len(running) - overlap):
                return settled
            overlap *= 4
        # Carrying costs a pass for each cell, so a chain with many cells is given longer to forget.
        patience = _PATIENCE * chain.warm_up * (min(max(chain.n_cells // 8, 1), 16) if self.carry else 1)
        if len(running) >= patience:
            return running._carrying(len(running) - 1) if self.carry else replace(running, stalled=True)
        return replace(running, due=min(4 * len(running), patience))

    def _joined(self) -> Self:
        if len(self.parts) < 2:
            return self
        return replace(self, parts=(join(self.parts),), terms=self.terms and (np.concatenate(self.terms),))

    def _take(self, model: Process, rows: Sequences, steps: Steps, run: ForwardPass, smoothed: Smoothed | None) -> Sums:
        sums = self.e_step.take(model, rows, steps, run, smoothed)
        if self.terms and smoothed:
            terms = self.terms[0][rows.origin - self.parts[0].origin :][: len(rows)]
            sums["function"] = sums_by_state(model, smoothed, terms)
        return sums

    def _forward_backward(self, stop: int, end: Array | None) -> list[PieceResult]:
        pieces = LocalPieces(self.model, self.parts[0].cut(0, stop, self.model._lookback))
        return forward_backward(self.model, pieces, Job(self._take, smooth=True), start=self.start, end=end)

    def _carried_given(self, before: Array | None) -> Sums:
        if self.cells is None or before is None:
            return {}
        return {name: np.tensordot(before[self.cells], sums, 1) for name, sums in self.carried.items()}

    def _without(self, stop: int, **changes: Any) -> Self:
        rest = self.parts[0].cut(stop, len(self), self.model._lookback).copy() if stop < len(self) else None
        terms = tuple(part[stop:].copy() for part in self.terms)
        return replace(self, parts=() if rest is None else (rest,), terms=terms, due=0, **changes)

    def _closing(self, stop: int, visits: list[PieceResult]) -> Self:
        """With the sums of `visits`, which cover the rows before `stop`, settled."""
        score, sums = Expectation.of(visits)
        settled = add_sums([self.settled, self._carried_given(visits[0].before), sums])
        total = self.log_likelihood + score
        return self._without(stop, start=visits[-1].last, log_likelihood=total, settled=settled, cells=None, carried={})

    def _law_at(self, seam: int, message: Array) -> Array | None:
        """The smoothed law of the row before the seam, if it is the same however the buffer's last row turns out.

        It is linear in the law of that row, so two random laws that give the same answer show that all do.
        """
        steps = self.model._steps(self.parts[0].cut(seam, len(self), self.model._lookback))
        run = steps.chain.forward(steps, message)
        if run.impossible is not None:
            return None
        possible = run.last[: self.model._chain.n_cells] > -np.inf
        probes = np.random.default_rng(seam).exponential(size=(2, len(possible))) * possible
        first, second = (run.backward(probe / probe.sum()).before for probe in probes)
        return first / first.sum() if same_law(first, second) else None

    def _settled_before(self, seam: int) -> Self | None:
        guess = guess_last(self.model, self.parts[0].cut(0, seam, self.model._lookback), len(self) - seam)
        if (law := self._law_at(seam, guess)) is None:
            return None
        visits = self._forward_backward(seam, law)
        if not same_filter(guess, visits[-1].last):
            if (true := self._law_at(seam, visits[-1].last)) is None:
                return None
            visits = visits if same_law(law, true) else self._forward_backward(seam, true)
        return self._closing(seam, visits)

    def _carrying(self, stop: int) -> Self:
        running, model, n_cells = self, self.model, self.model._chain.n_cells
        for piece in cut(model, self.parts[0].cut(0, stop, model._lookback)):
            steps = model._steps(piece)
            run = steps.chain.forward(steps, running.start)
            if run.impossible is not None:
                raise impossible_row(piece, run.impossible, steps)
            cells, given = np.flatnonzero(run.last[:n_cells] > -np.inf), []
            for cell in cells:
                smoothed = weighted_smoothing(piece, run, running.start, (np.arange(n_cells) == cell) * 1.0)
                own = self._take(model, piece, steps, run, smoothed)
                given.append(add_sums([running._carried_given(smoothed.before), own]))
            carried = {name: np.stack([sums[name] for sums in given]) for name in given[0]}
            total = running.log_likelihood + float(weighted_scores(piece, run).sum())
            running = replace(running, start=run.last, log_likelihood=total, cells=cells, carried=carried)
        return running._without(stop)
