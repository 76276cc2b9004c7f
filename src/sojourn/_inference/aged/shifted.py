"""A state × age chain whose log-odds of leaving are shifted, by an amount for each row and state."""

import math
from collections.abc import Callable
from copy import copy
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from sojourn._core.types import Array, Sums
from sojourn._inference.aged import plain_shifted_kernels as plain_kernel
from sojourn._inference.aged import shifted_kernels as kernel
from sojourn._inference.aged.cells import AgedCells
from sojourn._inference.aged.posterior import OnGraph
from sojourn._inference.chain import ForwardPass, Smoothed, Steps, ViterbiPass, log
from sojourn._inference.graph.chain import GraphChain, split_evidence, with_exponents
from sojourn._inference.simd.exponents import LOG_2
from sojourn._inference.simd.vectors import WIDTH, aligned, padded

#: No shift is larger, so that what can happen does not depend on the shifts.
LARGEST_SHIFT = 300.0
_BY_CELL = ("ends", "stays", "law_ends", "law_stays")
_HISTORY_FLOATS = 2**17
# The log of how much smaller one mass must be than another to leave no trace in their sum, even many times over.
_NOTHING = 48.0


def _lead(log_odds: Array) -> tuple[float, float]:
    """The log of the most that a stay can ever gain on a younger one, from their chances to end now, at any shifts.

    `log_odds` are those of leaving, from the first age at which a stay can end. If a stay can be forced to end, it
    also gains the other's odds against ending. The second result is the log of their highest, before any shift.
    """
    finite = log_odds[~np.logical_or.accumulate(log_odds == np.inf)]
    if not len(finite) or finite.min() == -np.inf:
        return np.inf, -np.inf
    by_staying = (finite - np.minimum.accumulate(finite[::-1])[::-1]).sum()
    return by_staying + 2 * np.ptp(finite), -finite.min() if len(finite) < len(log_odds) else -np.inf


def _opens(steps: Steps, carried: bool) -> Array:
    """True at the first row of each sequence, and after the last row."""
    opens = np.zeros(len(steps.evidence) + 1, bool)
    opens[steps.bounds[int(carried) :]] = True
    return opens


class ShiftedChain(AgedCells):
    """The step into row t adds `shifts[t, state]`. `jumps` has one entry or one for each row, as has the graph.

    Beside those of any aged chain, its counts are "law_ends" and "law_stays", which give the unshifted hazards the
    gradient that they have here; and "shifts" (3, T, N): the chance of the state before the row, and the slope and
    the bend of the expected log-likelihood by the shift.
    """

    def __init__(self, plain: AgedCells) -> None:
        c, n = plain, plain.n_states
        super().__init__(c.offsets, c.log_initial, c.log_leave, c.log_stay, c.jumps, c.bands, c.columns)
        self.shifts, self.graph_floats_per_row = np.zeros((1, n)), 16 * self.n_cells + 8 * c.jumps[0].size
        # The kernels need all ages of a state to see the same evidence and to jump alike.
        self._fast = c.jumps.shape[1] == 1 and np.array_equal(c.columns, self.states)
        sizes = np.diff(c.offsets)
        firsts = np.cumsum([0, *(padded(size) + 2 * WIDTH for size in sizes)])
        #: The slot of each cell.
        self.places = firsts[self.states] + self.ages % sizes[self.states]
        self._log_laws = np.stack([self.by_slot(c.log_stay, -np.inf), self.by_slot(c.log_leave, -np.inf)])
        plain_laws = [self.by_slot(np.exp(c.log_stay), 1.0), self.by_slot(np.exp(c.log_leave), 0.0)]
        fields = np.concatenate([plain_laws, *with_exponents(self._log_laws).swapaxes(0, 1)])
        laws = aligned(firsts[-1] // WIDTH, kernel.LAW_FIELDS, WIDTH)
        laws[:] = fields.reshape(kernel.LAW_FIELDS, -1, WIDTH).swapaxes(0, 1)
        log_odds = np.split(c.log_leave - c.log_stay, c.offsets[1:-1])
        sure = np.array([(own > -np.inf).argmax() for own in log_odds])
        self._leads = np.array([_lead(own[first:]) for own, first in zip(log_odds, sure, strict=True)]).T
        leads = self._leads_above(-LARGEST_SHIFT)
        youngest = np.where(leads < np.inf, sure + 1, sizes)
        # What the filter drops stays below what a message leaves out, whatever it might have gained since.
        self.layout = kernel.Slots(firsts, sizes, laws, youngest, (2 * leads + _NOTHING + 1) / LOG_2)
        self.log_margins = leads + _NOTHING

    def _leads_above(self, lowest_shift: float) -> Array:
        return np.asarray(self._leads[0] + np.logaddexp(0, self._leads[1] - lowest_shift))

    def at(self, shifts: Array, jumps: Array) -> Self:
        """The chain for some rows."""
        chain = copy(self)
        chain.__dict__.pop("graph", None)
        chain.shifts, chain.jumps = shifts, jumps
        return chain

    def by_slot(self, by_cell: Array, fill: float) -> Array:
        slots = np.full(padded(int(self.places.max()) + 1) + 2 * WIDTH, fill)
        slots[self.places] = by_cell
        return slots

    def _reach(self, log_mass: Array) -> Array:
        oldest = np.maximum.reduceat(self.places * (log_mass > -np.inf), self.offsets[:-1])
        return np.asarray(np.maximum(oldest - self.layout.firsts[:-1] + 1, 2))

    def _wide_row(self, log_mass: Array) -> Array:
        parts, records = with_exponents(self.by_slot(log_mass, -np.inf)), np.zeros((self.n_states, kernel.RECORD))
        records[:, kernel.FACTOR], records[:, kernel.REACH] = 1.0, self._reach(log_mass)
        records[:, -1] = np.maximum.reduceat(parts[1, 0], self.layout.firsts[:-1])
        return np.concatenate([parts, records, np.zeros(-records.size % WIDTH)], axis=None)

    def _plain_row(self, log_mass: Array) -> Array:
        mass, records = np.exp(log_mass), np.zeros((self.n_states, plain_kernel.RECORD))
        records[:, plain_kernel.FACTOR], records[:, plain_kernel.REACH] = 1.0, self._reach(log_mass)
        records[:, plain_kernel.MASS] = np.add.reduceat(mass, self.offsets[:-1])
        records[:, plain_kernel.LOST] = plain_kernel.LOSS
        return np.concatenate([self.by_slot(mass, 0.0), records], axis=None)

    def widened(self, plain_row: Array, log_factors: Array) -> Array:
        """With exponents. Its own factors may have underflowed."""
        reach = plain_row[self.layout.firsts[-1] + plain_kernel.REACH :: plain_kernel.RECORD]
        return self._wide_row(log(np.where(self.in_reach(reach), plain_row[self.places], 0)) + log_factors[self.states])

    def in_reach(self, reach: Array) -> Array:
        """True for the cells in each state's first slots."""
        return np.asarray(self.places - self.layout.firsts[self.states] < reach[self.states])

    def with_exponents(self, evidence: Array, odds: Array, opens: Array, start: Array | None) -> "_Route":
        n, opening = self.n_states, self._wide_row(self.log_initial)
        given = odds, with_exponents(log(self.jumps).reshape(-1, n)).reshape(2, -1, n, n), opens
        return _Route(
            partial(kernel.forward, self.layout, evidence, *given, opening),
            partial(kernel.backward, self.layout, *given),
            opening if start is None else self._wide_row(start),
        )

    def in_plain_numbers(self, evidence: Array, odds: Array, opens: Array, start: Array | None) -> "_Route | None":
        lowest, new = self.shifts.min(), np.exp(self.log_leave[self.offsets[:-1]] - self.log_margins)
        if max(-lowest, self.shifts.max()) > plain_kernel.LARGEST_SHIFT or new.min() < plain_kernel.LOSS:
            return None
        # A forced end comes within the horizon, so far from the last row only these rows' shifts count.
        early, late = np.exp(-self._leads_above(lowest) - _NOTHING), 0.5**self.layout.margins / self.layout.sizes
        given, opening = (odds, np.array(self.jumps[:, 0], order="C"), opens), self._plain_row(self.log_initial)
        return _Route(
            partial(
                plain_kernel.forward, self.layout, plain_kernel.Margins(early, late, new), evidence, *given, opening
            ),
            partial(plain_kernel.backward, self.layout, *given),
            opening if start is None else self._plain_row(start),
        )

    @property
    def floats_per_row(self) -> int:
        return 12 * (int(self.columns.max()) + 1) + (0 if self._fast else self.graph_floats_per_row)

    @cached_property
    def graph(self) -> GraphChain:
        shifts, (band, source, target) = self.shifts[:, self.states], self._possible_jumps()
        odds = np.exp(self.shifts)[:, self.states]
        stay, leave = np.exp(self.log_stay), np.exp(self.log_leave)
        spread = stay + leave * odds

        def by_name(moves: Array) -> Sums:
            stays, ends, jumped = np.split(moves, [self.n_cells, 2 * self.n_cells], 1)
            jumps, hazard = np.zeros(self.jumps.shape), leave * odds / spread
            jumps[:, band, source, target] = jumped if len(jumps) > 1 else jumped.sum(axis=0)
            both, kept = ends + stays, stay / spread
            by_row = np.add.reduceat([both, ends * kept - stays * hazard, both * kept * hazard], self.offsets[:-1], 2)
            by_cell = (part.sum(axis=0) for part in (ends, stays, ends / spread, stays * odds / spread))
            return dict(zip(_BY_CELL, by_cell, strict=True)) | {"jumps": jumps, "shifts": by_row}

        log_spread, log_jumps = np.log(spread), log(self.jumps[:, band, source, target])
        hazards = [self.log_stay - log_spread, self.log_leave + shifts - log_spread]
        return self._graph_of(np.hstack([*hazards, np.broadcast_to(log_jumps, (len(shifts), len(band)))]), by_name)

    def forward(self, steps: Steps, start: Array | None = None, each_step: bool = False) -> ForwardPass:
        return _ShiftedPass(self, steps, start, each_step) if self._fast else self.graph.forward(steps, start)

    def posterior(self, steps: Steps, start: Array | None, whole: bool = False, young: int = 0) -> OnGraph:
        return OnGraph(self, self.traced(steps, start))

    @cached_property
    def slots(self) -> Array:
        return self._slots_at_ends() if self._fast else self.graph.slots

    def best_paths(self, steps: Steps, carry: Array | None = None) -> ViterbiPass:
        if not self._fast:
            return self.graph.best_paths(steps, carry)
        (size, n), count, opening = steps.evidence.shape, len(steps.bounds) - 1, self.by_slot(self.log_initial, -np.inf)
        scores = np.tile(opening if carry is None else self.by_slot(carry, -np.inf), (2, 1))
        exits, pointers = np.zeros((4, n)), np.empty((size, 2 * n), np.int32)
        log_probs, final_cells = np.zeros(count), np.empty(count, np.int64)
        row = kernel.best_paths(
            self.layout, self._log_laws, self.by_slot(np.arange(self.n_cells), 0.0), steps.evidence, self.shifts,
            log(self.jumps[:, 0]), _opens(steps, carry is not None), opening, scores, exits, pointers, log_probs,
            final_cells,
        )  # fmt: skip
        after = scores[size % 2, self.places] + exits[2, self.states]
        return ViterbiPass(pointers, after, log_probs, final_cells, None if row < 0 else row)


class _Route(NamedTuple):
    """The kernels for one way to hold numbers, with all the arguments that do not change from block to block."""

    forward: Callable[..., bool]
    backward: Callable[..., None]
    row: Array  # before the first


class _ShiftedPass(ForwardPass):
    """Keeps the filter only at checkpoints, and fills in one block of rows at a time."""

    def __init__(self, chain: ShiftedChain, steps: Steps, start: Array | None, each_step: bool) -> None:
        (size, n), (evidence, tops, _) = steps.evidence.shape, split_evidence(steps.evidence)
        self.chain, self.bounds, self.last = chain, steps.bounds, np.empty(chain.n_cells)
        gains, self.filtered = np.empty(size), np.zeros((size * each_step, n))
        given = evidence, np.exp(chain.shifts), _opens(steps, start is not None), start
        if (route := chain.in_plain_numbers(*given)) and (row := self._filter(route, gains)) is not None:
            gains = np.log(gains)
            row = chain.widened(row, steps.evidence[-1] - tops[-1] - gains[-1])
        else:
            row = self._filter(chain.with_exponents(*given), gains)
        assert row is not None
        kernel.message(chain.layout, row, chain.log_leave, chain.log_margins, self.last)
        self._reach = row[2 * chain.layout.firsts[-1] :][kernel.REACH :: kernel.RECORD][:n]
        self.step_logs, dead = gains + tops, gains == -np.inf
        self.log_likelihoods = np.add.reduceat(self.step_logs, steps.bounds[:-1])
        self.impossible = int(dead.argmax()) if dead.any() else None

    def _filter(self, route: _Route, gains: Array) -> Array | None:
        """The last row of the history, unless the route gives up."""
        size, row = len(gains), route.row
        self._route, self._checkpoints = route, []
        self._height = min(max(_HISTORY_FLOATS // len(row), math.isqrt(size)), size)
        self._history = ring = aligned(size + 1 if self._height == size else 2, len(row))
        for first in range(0, size, self._height):
            ring[0], stop = row, min(first + self._height, size)
            self._checkpoints.append((first, stop, row))
            if not route.forward(first, stop, ring, gains, self.filtered):
                return None
            row = ring[(stop - first) % len(ring)].copy()
        return row

    def backward(self, end: Array | None = None) -> Smoothed:
        return self._unevenly(np.ones(len(self.bounds) - 1), end)

    def _unevenly(self, weights: Array, end: Array | None) -> Smoothed:
        chain, (size, n), width = self.chain, self.chain.shifts.shape, self.chain.layout.firsts[-1]
        closing, held, (law, first) = np.zeros(size), np.zeros((2, n)), aligned(2, width, zeros=True)
        closing[self.bounds[1:] - 1] = weights
        if end is not None:
            law[chain.places], closing[-1] = weights[-1] * end * chain.in_reach(self._reach), 0.0
            held[0] = np.add.reduceat(law, chain.layout.firsts[:-1])
        probs, by_row, jumps = np.empty((size, n)), np.zeros((3, size, n)), np.zeros((len(chain.jumps), n, n))
        by_slot, whole = aligned(width // WIDTH, len(_BY_CELL), WIDTH, zeros=True), self._height == size
        history, gains = self._history if whole else aligned(self._height + 1, len(self._route.row)), np.empty(size)
        for start, stop, row in reversed(self._checkpoints):
            if not whole:
                history[0] = row
                self._route.forward(start, stop, history, gains, self.filtered[:0])
            self._route.backward(closing, start, stop, history, law, held, probs, first, by_slot, by_row, jumps)
        counts = dict(zip(_BY_CELL, by_slot.swapaxes(0, 1).reshape(len(_BY_CELL), -1)[:, chain.places], strict=True))
        counts |= {"first": first[chain.places], "jumps": jumps[:, None], "shifts": by_row}
        return Smoothed(probs, counts, law[chain.places])
