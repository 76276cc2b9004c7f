"""How long the present sojourn has lasted, and how long it will."""

from dataclasses import dataclass

import numpy as np

from sojourn._core.limits import MAX_DRAWS, check_limit
from sojourn._core.results import ByRow
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._inference.aged import tail_kernels as tails
from sojourn._inference.aged.chain import AgedChain
from sojourn._inference.aged.posterior import CellSums
from sojourn._inference.graph.structured import posteriors_from_last
from sojourn._models.semi_markov.hsmm import BaseHSMM


@dataclass(frozen=True, eq=False, kw_only=True)
class Ages(ByRow):
    """What `HSMM.ages` returns: how long the sojourn has lasted at each step. The age is 1 at its first step.

    Attributes:
        mean: (T,) the mean age.
        by_state: (T, N) the mean age if the state is i; NaN where that state has no chance.
        boundary: (T,) the chance that a sojourn begins at this step.
        probs: (T, N) the chance of each state.
        law: (T, N, max_age) the chance of each state and age, if asked for. The last age gathers all older.

    >>> laws, emission = [sj.durations.Poisson(5)] * 2, sj.emissions.Gaussian([0, 9], [1, 1])
    >>> sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], laws, emission).ages([0, 0, 0, 9, 9]).mean.round(2)
    array([1., 2., 3., 1., 2.])
    """

    mean: Array
    by_state: Array
    boundary: Array
    probs: Array
    law: Array | None


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeLeft(ByRow):
    """What `HSMM.time_left` returns: how long the sojourn will last, from the data up to each step.

    Attributes:
        mean: (T,) the mean number of further steps in the present sojourn; infinite if it may never end.
        by_state: (T, N) the same if the state is i; NaN where that state has no chance.
        switch: (T,) the chance that a new sojourn begins in the next `within` steps.
        probs: (T, N) the chance of each state.

    >>> laws, emission = [sj.durations.Table([0, 0, 1])] * 2, sj.emissions.Gaussian([0, 9], [1, 1])
    >>> left = sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], laws, emission).time_left([0, 0, 0, 9])
    >>> left.mean.round(2), left.switch.round(2)
    (array([2., 1., 0., 2.]), array([0., 0., 1., 0.]))
    """

    mean: Array
    by_state: Array
    switch: Array
    probs: Array


def _place(piece: Sequences, rows: Sequences) -> slice:
    return slice(piece.origin - rows.origin, piece.origin - rows.origin + len(piece))


def _weighted(mass: Array, values: Array) -> Array:
    """The product, where no mass times an infinite value is 0."""
    return np.asarray(mass * np.where(mass > 0, values, 0.0))


def _given_state(totals: Array, probs: Array) -> Array:
    return np.asarray(np.divide(totals, probs, out=np.full(probs.shape, np.nan), where=probs > 0))


def ages_of(model: BaseHSMM, rows: Sequences, smooth: bool, max_age: int | None) -> Ages:
    chain, size, n = model._aged, len(rows), model.n_states
    check_limit(size * n * (max_age or 0), MAX_DRAWS, "entries in the law of the age", "Lower max_age.")
    sizes, (sums, looped, law, end) = np.diff(chain.offsets), CellSums.blank(chain, 4, size, max_age or 0)
    for piece, closed, posterior in posteriors_from_last(model, rows, young=max_age or 1):
        at, later = _place(piece, rows), end if smooth and not closed else None
        sums[:, at], looped[at], law[at], end = posterior.ages(smooth, later, max_age or 0)
    (probs, totals, youngest, in_tail), excess = sums, np.empty((size, n))
    # Given the cell, the age does not depend on later data, so filter and smoother share this recursion.
    opens, opening = rows.times() == 0, np.zeros(n)
    if model.censor_first:
        looped[opens] = np.exp(chain.log_stay[chain.tails])
        with np.errstate(over="ignore"):
            opening = np.exp(chain.log_stay[chain.tails] - chain.log_leave[chain.tails])
    tails.mean_excess(looped, opens, opening, excess)
    totals += _weighted(in_tail, excess)
    for state in np.flatnonzero(sizes < law.shape[2]).tolist():
        tails.spread_tail(looped, opens, state, sizes[state] - 1, np.zeros(law.shape[2] - sizes[state] + 1), law)
    return Ages(
        mean=totals.sum(axis=1),
        by_state=_given_state(totals, probs),
        boundary=youngest.sum(axis=1),
        probs=probs,
        law=law if max_age else None,
        lengths=rows.lengths,
        names=model.names,
        _index=rows.index,
    )


def _later(by_age: Array, steps: int) -> Array:
    """The value so many steps older, where the last age holds for all later ones."""
    return np.append(by_age[steps:], np.full(min(steps, len(by_age)), by_age[-1]))


def _prospects(chain: AgedChain, within: int) -> tuple[Array, Array]:
    """By cell: the mean number of further steps, and the chance to leave within so many."""
    left, log_kept = np.empty(chain.n_cells), np.zeros(chain.n_cells)
    for own in map(slice, chain.offsets, chain.offsets[1:]):
        tails.steps_left(chain.log_leave[own], chain.log_stay[own], left[own])
        # Spans of 1, 2, 4, ... steps add up to `within`, with no subtraction of infinite logarithms.
        span = chain.log_stay[own]
        for bit in range(within.bit_length()):
            span = span + _later(span, 2 ** (bit - 1)) if bit else span
            if within >> bit & 1:
                log_kept[own] += _later(span, within % 2**bit)
    return left, -np.expm1(log_kept)


def time_left_of(model: BaseHSMM, rows: Sequences, within: int) -> TimeLeft:
    left, leaving = _prospects(model._aged, within)
    endless = left == np.inf
    values = np.array([np.ones(len(left)), np.where(endless, 0.0, left), leaving, endless])
    sums = np.empty((len(values), len(rows), model.n_states))
    for piece, _, posterior in posteriors_from_last(model, rows):
        sums[:, _place(piece, rows)] = posterior.means(values)
    probs, totals, switches, never = sums
    totals[never > 0], switch = np.inf, np.minimum(switches.sum(axis=1), 1.0)
    return TimeLeft(
        mean=totals.sum(axis=1),
        by_state=_given_state(totals, probs),
        switch=switch,
        probs=probs,
        lengths=rows.lengths,
        names=model.names,
        _index=rows.index,
    )
