"""How long the present sojourn has lasted, and how long it will."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sojourn._core.limits import MAX_DRAWS, check_limit
from sojourn._core.results import ByRow
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._inference.aged import tail_kernels as tails
from sojourn._inference.aged.chain import AgedChain
from sojourn._inference.forward_backward import cut, impossible_row
from sojourn._inference.graph.chain import Block
from sojourn._inference.graph.structured import structured
from sojourn._models.semi_markov.hsmm import BaseHSMM


@dataclass(frozen=True, eq=False, kw_only=True)
class Ages(ByRow):
    """The age is 1 at the first step of a sojourn.

    Attributes:
        mean: (T,) the mean age.
        by_state: (T, N) the mean age if the state is i; NaN where that state has no chance.
        boundary: (T,) the chance that a sojourn begins at this step.
        probs: (T, N) the chance of each state.
        law: (T, N, max_age) the chance of each state and age, if asked for. The last age gathers all older.
    """

    mean: Array
    by_state: Array
    boundary: Array
    probs: Array
    law: Array | None


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeLeft(ByRow):
    """From the data up to each step.

    Attributes:
        mean: (T,) the mean number of further steps in the present sojourn; infinite if it may never end.
        by_state: (T, N) the same if the state is i; NaN where that state has no chance.
        switch: (T,) the chance that a new sojourn begins in the next `within` steps.
        probs: (T, N) the chance of each state.
    """

    mean: Array
    by_state: Array
    switch: Array
    probs: Array


def _watch_cells(model: BaseHSMM, rows: Sequences, smooth: bool, watch: Callable[[slice, Block, Array], None]) -> None:
    """Show `watch` the law over cells of every row, a block at a time and in any order."""
    pieces = cut(model, rows)
    starts: list[Array | None] = []
    message = end = None

    def show(piece: Sequences, block: Block, law: Array) -> None:
        origin = piece.origin - rows.origin
        watch(slice(origin + block.rows.start, origin + block.rows.stop), block, law)

    for piece in pieces:
        starts.append(message if piece.offset else None)
        steps = model._steps(piece)
        run = (
            steps.chain.forward(steps, starts[-1])
            if smooth
            else (traced := structured(steps).traced(steps, starts[-1]))
        )
        if run.impossible is not None:
            raise impossible_row(piece, run.impossible)
        message = run.last
        for block in () if smooth else traced.blocks():
            show(piece, block, block.filtered_cells())
    for piece, start in zip(reversed(pieces), reversed(starts), strict=True) if smooth else ():
        steps = model._steps(piece)
        before = structured(steps).traced(steps, start).backward(end, partial(show, piece)).before
        end = before if piece.offset else None


def _weighted(mass: Array, values: Array) -> Array:
    """The product, where no mass times an infinite value is 0."""
    return np.asarray(mass * np.where(mass > 0, values, 0.0))


def _given_state(totals: Array, probs: Array) -> Array:
    return np.asarray(np.divide(totals, probs, out=np.full(probs.shape, np.nan), where=probs > 0))


def ages_of(model: BaseHSMM, rows: Sequences, smooth: bool, max_age: int | None) -> Ages:
    chain, size, n = model._chain, len(rows), model.n_states
    check_limit(size * n * (max_age or 0), MAX_DRAWS, "entries in the law of the age", "Lower max_age.")
    firsts, sizes = chain.offsets[:-1], np.diff(chain.offsets)
    probs, totals, youngest, in_tail, looped, excess = (np.empty((size, n)) for _ in range(6))
    law = np.zeros((size, n, max_age or 0))

    def watch(at: slice, block: Block, cells: Array) -> None:
        probs[at] = np.add.reduceat(cells, firsts, axis=1)
        totals[at] = np.add.reduceat(cells * chain.ages, firsts, axis=1)
        youngest[at], in_tail[at] = cells[:, firsts], cells[:, chain.tails]
        # The graph's first edges are the stays, by cell.
        looped[at] = block.edge_shares()[:, block.chain.order.argsort()[chain.tails]]
        for state in range(n) if max_age else ():
            own, kept = cells[:, firsts[state] : chain.offsets[state + 1]], min(sizes[state], law.shape[2]) - 1
            law[at, state, :kept], law[at, state, kept] = own[:, :kept], own[:, kept:].sum(axis=1)

    _watch_cells(model, rows, smooth, watch)
    # Given the cell, the age does not depend on later data, so filter and smoother share this recursion.
    opens, opening = rows.times() == 0, np.zeros(n)
    if model.censor_first:
        looped[opens] = np.exp(chain.log_stay[chain.tails])
        with np.errstate(over="ignore"):
            opening = np.exp(chain.log_stay - chain.log_leave)[chain.tails]
    tails.mean_excess(looped, opens, opening, excess)
    totals += _weighted(in_tail, excess)
    for state in np.flatnonzero(sizes < law.shape[2]).tolist():
        tails.spread_tail(looped, opens, state, sizes[state] - 1, np.zeros(law.shape[2] - sizes[state] + 1), law)
    return Ages(
        mean=totals.sum(axis=1),
        by_state=_given_state(totals, probs),
        boundary=(youngest * np.where(sizes == 1, 1 - looped, 1.0)).sum(axis=1),
        probs=probs,
        law=law if max_age else None,
        lengths=rows.lengths,
        names=model.names,
        _index=rows.index,
    )


def _prospects(chain: AgedChain, within: int) -> tuple[Array, Array]:
    """By cell: the mean number of further steps, and the chance to leave within so many."""
    left, log_kept = np.empty((2, chain.n_cells))
    for first, tail in zip(chain.offsets[:-1], chain.tails, strict=True):
        with np.errstate(over="ignore"):
            left[tail] = further = float(np.exp(chain.log_stay[tail] - chain.log_leave[tail]))
        for cell in range(tail - 1, first - 1, -1):
            stay = math.exp(chain.log_stay[cell])
            left[cell] = further = stay * (1 + further) if stay else 0.0
        # Spans of 1, 2, 4, ... steps add up to `within`, with no subtraction of infinite logarithms.
        span, cells = chain.log_stay[first : tail + 1], np.arange(tail + 1 - first)
        total, done = np.zeros(len(cells)), 0
        for bit in range(within.bit_length()):
            if within >> bit & 1:
                total, done = total + span[np.minimum(cells + done, cells[-1])], done + 2**bit
            span = span + span[np.minimum(cells + 2**bit, cells[-1])]
        log_kept[first : tail + 1] = total
    return left, -np.expm1(log_kept)


def time_left_of(model: BaseHSMM, rows: Sequences, within: int) -> TimeLeft:
    firsts, (left, leaving) = model._chain.offsets[:-1], _prospects(model._chain, within)
    (probs, totals), switch = np.empty((2, len(rows), model.n_states)), np.empty(len(rows))

    def watch(at: slice, block: Block, cells: Array) -> None:
        probs[at], switch[at] = np.add.reduceat(cells, firsts, axis=1), np.minimum(cells @ leaving, 1.0)
        totals[at] = np.add.reduceat(_weighted(cells, left), firsts, axis=1)

    _watch_cells(model, rows, False, watch)
    return TimeLeft(
        mean=totals.sum(axis=1),
        by_state=_given_state(totals, probs),
        switch=switch,
        probs=probs,
        lengths=rows.lengths,
        names=model.names,
        _index=rows.index,
    )
