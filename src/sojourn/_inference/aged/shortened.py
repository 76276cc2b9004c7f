"""A chain with few cells that gives short sequences the same law as one whose laws have long tails.

A sojourn that begins within L rows reaches no age past L. One that was under way at the first row may have any age
a, with a chance in proportion to the survival S(a). But it lasts to row r with the chance G(1 + r) / G(1), where
G(a) = S(a) + S(a + 1) + …, and so it runs as a state of its own, with L ages, that no jump leads to. Where jumps or
emissions go by bands of age, that state gathers only the ages of the last band.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from sojourn._core.types import Array, Sums
from sojourn._inference.aged import tail_kernels
from sojourn._inference.aged.cells import AgedCells
from sojourn._inference.aged.filter_kernels import SURVIVAL
from sojourn._inference.chain import NO_FLOATS, ForwardPass, Smoothed, Steps, log
from sojourn._inference.forward_backward import add_sums

# G is worked in plain numbers.
_LOWEST_LOG = -300.0
# As small as the shares that the sliding window leaves out.
_NEGLIGIBLE = 2.0**-62

Aged = TypeVar("Aged", bound=AgedCells)


def _from_the_end(values: Array) -> Array:
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


class _FirstSojourn:
    """The ages that one state's `cells` hold at a random moment. Index 0 is the youngest of them."""

    def __init__(self, chain: AgedCells, cells: slice, length: int) -> None:
        self.cells, self.length, self.youngest, tail = cells, length, chain.ages[cells.start], cells.stop - 1
        self.log_survival = chain.log_laws[SURVIVAL, cells]
        self.tail_stay, self.tail_leave = np.exp([chain.log_stay[tail], chain.log_leave[tail]])
        self.survival = np.exp(self.log_survival)
        self.pmf = self.survival * np.exp(chain.log_leave[cells])
        self.weights = np.append(self.survival[:-1], self.survival[-1] / self.tail_leave)
        self.later = self.gathered(np.ones(len(self.weights)))  # G
        self._log_scale = chain.log_initial[cells.start] - self.log_survival[0]

    def hazards(self, best: bool) -> tuple[float, Array, Array]:
        """The logs of its initial chance, and by row of those to leave and to stay: over all ages, or at the `best`."""
        alive, ending, rows = self.later, self.survival[: self.length + 2], self.length + 2
        if best:
            from_tail = self.weights[-1] * self.tail_stay ** np.arange(rows)
            likeliest = np.maximum.accumulate(np.append(self.pmf[:rows], self.pmf[rows:].max())[::-1])[:0:-1]
            alive, ending = np.maximum(ending, from_tail), np.maximum(likeliest, from_tail * self.tail_leave)
        return self._log_scale + np.log(alive[0]), log(ending / alive)[:-1], log(alive[1:] / alive[:-1])

    def gathered(self, values: Array) -> Array:
        """The sums of the weights times `values` from each of the first ages on."""
        near = self.length + 2
        far = values[..., near:] @ self.weights[near:]
        return np.asarray(_from_the_end(values[..., :near] * self.weights[:near]) + far[..., None])

    def total_ages(self, chances: Array, bounds: Array, smooth: bool) -> Array:
        """By row, its `chances` times its mean age: given the rows so far or, if `smooth`, all of its sequence."""
        excess = np.arange(len(self.weights), dtype=float)
        excess[-1] += self.tail_stay / self.tail_leave
        # By how much it was older than the youngest at the first row: if it reaches a row, and if it ends there.
        if_alive = self.gathered(excess) / self.later - np.arange(self.length + 2)
        if_ended = self.later[1:] / self.survival[: self.length + 1]
        rows = np.arange(len(chances)) - bounds[:-1].repeat(np.diff(bounds))
        older = chances * if_alive[rows]
        for own in map(slice, bounds, bounds[1:]) if smooth else ():
            ended = np.maximum(-np.diff(chances[own]), 0.0)
            older[own] = _from_the_end(np.append(ended * if_ended[: len(ended)], older[own][-1]))
        return np.asarray(chances * (self.youngest + rows) + older)

    def spread(self, log_mass: Array, into: Array) -> None:
        """The log filter by age, from that by row."""
        if (row := int(log_mass.argmax())) or log_mass[0] > -np.inf:
            into[self.cells][row:] = self.log_survival[row:] + (log_mass[row] - np.log(self.later[row]))
            into[self.cells.stop - 1] -= np.log(self.tail_leave)

    def add_counts(self, first: float, ends: Array, stays: Array, into: Sums) -> None:
        """The counts by age, from those by row."""
        alive = np.append(first, stays[:-1])
        rows = max(int(np.count_nonzero(alive > _NEGLIGIBLE * first)), 1)
        # A sojourn that ends at row r began at age a with a chance in proportion to pmf(a + r). If the data end first,
        # it is S(a + r).
        ending = ends[:rows] / self.survival[:rows]
        going = np.maximum(alive - ends - stays, 0.0)[:rows] / self.later[:rows]
        beyond = self.survival[-1] * self.tail_stay ** np.arange(rows)
        began, ended, last = np.zeros(len(self.pmf)), self.pmf * ending.sum(), self.weights * going.sum()
        tail_kernels.add_shifted(ending, np.append(self.pmf[:-1], beyond * self.tail_leave), began)
        tail_kernels.add_shifted(going, np.append(self.survival[:-1], beyond), began)
        in_tail = ending + going / self.tail_leave
        began[-1], ended[-1] = in_tail @ beyond, self.survival[-1] * ending.sum()
        ended[:rows], last[:rows] = self.pmf[:rows] * ending.cumsum(), self.survival[:rows] * going.cumsum()
        into["first"][self.cells] += began
        into["ends"][self.cells] += ended
        into["stays"][self.cells][:-1] += np.maximum(_from_the_end((ended + last - began)[1:]), 0.0)
        into["stays"][self.cells.stop - 1] += in_tail[1:] @ beyond[1:].cumsum()


class Shortened(Generic[Aged]):
    """`chain` stands for `full`, on sequences of up to `length` rows.

    The first `young` ages stay apart in any case. With `best`, it stands for `full` in the scores of the best paths.

    Attributes:
        is_cut: For each state, whether it lost ages.
        own: Its place in `chain`. The state for its first sojourns, if any, comes next.
        firsts: Those first sojourns, by their state in `chain`.
        columns: For each column of the evidence in `chain`, that in `full`.
    """

    def __init__(self, full: Aged, length: int, young: int, best: bool) -> None:
        self.full, self.length = full, length
        self.firsts: dict[int, _FirstSojourn] = {}
        self.is_cut, parts, states = np.zeros(full.n_states, bool), [], []
        for state, (first, stop) in enumerate(zip(full.offsets, full.offsets[1:], strict=False)):
            own, tail = slice(first, stop), stop - 1
            banded = first + max(young, *(int(by[own].searchsorted(by[tail])) for by in (full.bands, full.columns)))
            aged = bool(full.log_initial[first + 1 : stop].max(initial=-np.inf) > -np.inf)
            plain = min(full.log_laws[SURVIVAL, tail], full.log_leave[tail]) > _LOWEST_LOG
            self.is_cut[state] = stop - banded > 2 * length + 4 and (plain or not aged)
            parts.append(np.arange(first, banded + length + 1 if self.is_cut[state] else stop))
            states.append(state)
            if self.is_cut[state] and aged:
                self.firsts[len(states)] = _FirstSojourn(full, slice(banded, stop), length)
                parts.append(np.full(length + 1, tail))
                states.append(state)
        self.own, self._states = np.searchsorted(states, np.arange(full.n_states)), np.array(states)
        self._cells, self._offsets = np.concatenate(parts), np.cumsum([0, *map(len, parts)])
        self._kept = np.isin(np.arange(len(states)), self.own).repeat(np.diff(self._offsets))
        # Each state has columns of its own, as the sliding window needs.
        marks = 2 * full.columns[self._cells] + ~self._kept
        used, self._cell_columns = np.unique(marks, return_inverse=True)
        self.columns = used // 2
        self.chain = type(full)(*self._arguments(best))

    def _of(self, state: int) -> slice:
        return slice(self._offsets[state], self._offsets[state + 1])

    def _arguments(self, best: bool) -> tuple[Array, ...]:
        full, cells = self.full, self._cells
        log_initial, log_leave, log_stay = full.log_initial[cells], full.log_leave[cells], full.log_stay[cells]
        for state, first in self.firsts.items():
            own = self._of(state)
            log_initial[own.start - self.length - 1 : own.stop] = -np.inf
            log_initial[own.start], log_leave[own], log_stay[own] = first.hazards(best)
        jumps = np.zeros((*full.jumps.shape[:2], len(self._states), len(self._states)))
        jumps[..., self.own] = full.jumps[:, :, self._states]
        return self._offsets, log_initial, log_leave, log_stay, jumps, full.bands[cells], self._cell_columns

    def steps(self, steps: Steps) -> Steps:
        return Steps(self.chain, steps.evidence.take(self.columns, axis=1), steps.bounds, steps.choice)

    def forward(self, steps: Steps, each_step: bool) -> ForwardPass:
        """For sequences that all begin in these rows."""
        run = self.chain.forward(self.steps(steps), None, each_step)
        filtered = self.by_column(run.filtered) if len(run.filtered) else run.filtered
        last = self.message(run.last)
        return _ShortPass(run.log_likelihoods, last, run.step_logs, filtered, run.impossible, self, steps, run)

    def by_column(self, chances: Array) -> Array:
        return np.add.reduceat(chances, np.unique(self.columns, return_index=True)[1], axis=1)

    def means(self, values: Array) -> Array:
        """Rows of values by cell, as the short chain's. A first sojourn has their mean, given the rows so far."""
        means = values[:, self._cells]
        for state, first in self.firsts.items():
            means[:, self._of(state)] = (first.gathered(values[:, first.cells]) / first.later)[:, :-1]
        return means

    def message(self, log_filter: Array) -> Array:
        message = np.full(self.full.n_cells, -np.inf)
        message[self._cells[self._kept]] = log_filter[self._kept]
        for state, first in self.firsts.items():
            first.spread(log_filter[self._of(state)], message)
        return message

    def counts(self, short: Sums) -> Sums:
        counts = {name: np.zeros(self.full.n_cells) for name in ("first", "ends", "stays")}
        for name, by_cell in counts.items():
            by_cell[self._cells[self._kept]] = short[name][self._kept]
        for state, first in self.firsts.items():
            own = self._of(state)
            first.add_counts(short["first"][own.start], short["ends"][own], short["stays"][own], counts)
        return counts | {"jumps": np.add.reduceat(short["jumps"][..., self.own], self.own, axis=2)}


def sequences_of(steps: Steps, first: int, stop: int) -> Steps:
    bounds = steps.bounds[first : stop + 1]
    rows = slice(bounds[0], bounds[-1])
    return Steps(steps.chain, steps.evidence[rows], bounds - bounds[0], steps.choice[rows])


@dataclass
class JoinedPass(ForwardPass):
    """Passes over some sequences, and over the ones after them."""

    head: ForwardPass
    rest: ForwardPass

    @classmethod
    def of(cls, head: ForwardPass, rest: ForwardPass, rows_in_head: int) -> "JoinedPass":
        later = None if rest.impossible is None else rest.impossible + rows_in_head
        step_logs, filtered = NO_FLOATS, NO_FLOATS
        if len(head.step_logs) and len(rest.step_logs):
            step_logs, filtered = np.append(head.step_logs, rest.step_logs), np.vstack([head.filtered, rest.filtered])
        scores, impossible = np.append(head.log_likelihoods, rest.log_likelihoods), head.impossible
        return cls(scores, rest.last, step_logs, filtered, later if impossible is None else impossible, head, rest)

    def backward(self, end: Array | None = None) -> Smoothed:
        return self._joined(self.head.backward(), self.rest.backward(end))

    def _unevenly(self, weights: Array, end: Array | None) -> Smoothed:
        count = len(self.head.log_likelihoods)
        return self._joined(self.head.weighted(weights[:count]), self.rest.weighted(weights[count:], end))

    @staticmethod
    def _joined(head: Smoothed, rest: Smoothed) -> Smoothed:
        return Smoothed(np.vstack([head.probs, rest.probs]), add_sums([head.counts, rest.counts]), head.before)


@dataclass
class _ShortPass(ForwardPass):
    short: Shortened[Any]
    steps: Steps
    run: ForwardPass

    @cached_property
    def _going_on(self) -> ForwardPass:
        """Later rows tell the ages of a first sojourn apart, so the last sequence needs every cell."""
        count = len(self.steps.bounds) - 1
        last = self.short.full.forward_in_full(sequences_of(self.steps, count - 1, count), None, False)
        if count == 1:
            return last  # type: ignore[no-any-return]
        earlier = self.short.forward(sequences_of(self.steps, 0, count - 1), False)
        return JoinedPass.of(earlier, last, self.steps.bounds[-2])

    def backward(self, end: Array | None = None) -> Smoothed:
        return self._in_full(self.run.backward()) if end is None else self._going_on.backward(end)

    def _unevenly(self, weights: Array, end: Array | None) -> Smoothed:
        return self._in_full(self.run.weighted(weights)) if end is None else self._going_on.weighted(weights, end)

    def _in_full(self, smoothed: Smoothed) -> Smoothed:
        probs, counts, _ = smoothed
        return Smoothed(self.short.by_column(probs), self.short.counts(counts), np.zeros(len(self.last)))
