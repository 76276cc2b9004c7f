"""A chain whose cells are a state and an age."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.aged import filter_kernels as kernel
from sojourn._inference.aged import smoother_kernels as smoother
from sojourn._inference.aged import viterbi_kernels as aged_paths
from sojourn._inference.aged.cells import AgedCells
from sojourn._inference.aged.lanes import Lanes
from sojourn._inference.aged.outliers import LOWEST_LOG, Tamed
from sojourn._inference.aged.posterior import AgePosterior, InWindow, OnGraph, OnShortened
from sojourn._inference.aged.shortened import JoinedPass, Shortened, sequences_of
from sojourn._inference.chain import NO_FLOATS, ForwardPass, Smoothed, Steps, ViterbiPass, log
from sojourn._inference.graph.chain import split_evidence, with_exponents
from sojourn._inference.graph.structured import StructuredChain
from sojourn._inference.simd.vectors import WIDTH, aligned, padded

# The lanes work every age, so past this many a state it is quicker to skip those that hold no mass.
_MOST_AGES_IN_LANES = 300
# Shortening a chain repays its cost from this many rows times ages. In the window, the state that it gives a first
# sojourn costs the square of a sequence's length, and so that is held to a multiple of the ages.
_WORTH_SHORTENING, _SQUARE_OVER_AGES = 2**17, 4000
_SHORTENINGS_KEPT = 4
# For a posterior, the graph is quicker than the window up to so many cells a state, or so many rows times cells.
_FEW_AGES, _LITTLE_WORK = 4, 4096
# Up to this many rows times cells the graph takes a millisecond or two, and it compiles seconds sooner than the window.
# A probe of some far-off model may take longer.
_MOMENT_OF_WORK, _LONGEST_PROBE = 2**15, 2**20
_few_passes = ContextVar("few_passes", default=False)


@contextmanager
def few_passes(size: int) -> Iterator[None]:
    """For a few passes over `size` rows times cells. If those are few too, the window is not worth compiling."""
    token = _few_passes.set(size <= _MOMENT_OF_WORK)
    try:
        yield
    finally:
        _few_passes.reset(token)


def _stride(longest: int) -> int:
    return padded(longest) + 2 * WIDTH


def _in_blocks(fields: Array) -> Array:
    """(..., fields, padded states) as the kernels' (..., blocks, fields, 8)."""
    blocks = fields.reshape(*fields.shape[:-1], -1, WIDTH).swapaxes(-2, -3)
    copy = aligned(*blocks.shape)
    copy[:] = blocks
    return copy


def _jump_blocks(matrices: Array) -> Array:
    """Shape (matrices, blocks, N, 16): eight mantissas of each row, then their exponents."""
    count, n, _ = matrices.shape
    logs = np.full((count * n, padded(n)), -np.inf)
    logs[:, :n] = log(matrices).reshape(-1, n)
    return _in_blocks(with_exponents(logs).swapaxes(0, 1).reshape(count, 2 * n, -1)).reshape(count, -1, n, 2 * WIDTH)


class AgedChain(AgedCells):
    """The fast routes over cells of state and age."""

    def __init__(
        self,
        offsets: Array,
        log_initial: Array,
        log_leave: Array,
        log_stay: Array,
        jumps: Array,
        bands: Array,
        columns: Array,
    ) -> None:
        super().__init__(offsets, log_initial, log_leave, log_stay, jumps, bands, columns)
        # The window needs all ages of a state to see the same evidence and to jump alike, and an age before the tail.
        self._windowed = jumps.shape[1] == 1 and np.array_equal(columns, self.states) and np.diff(offsets).min() > 1
        self._suits_lanes = self._windowed and len(jumps) == 1 and self.n_cells <= _MOST_AGES_IN_LANES * self.n_states
        self._starts_aged = bool((log_initial[self.ages > 1] > -np.inf).any())
        self._shorter: dict[tuple[int, int, bool], Shortened[AgedChain]] = {}

    @property
    def floats_per_row(self) -> int:
        records = 14 * self.n_states if self._suits_lanes else kernel.RECORD_FIELDS * padded(self.n_states)
        return 8 * (int(self.columns.max()) + 1) + records

    def floats_per_sequence(self, bounds: Array) -> int:
        if not self._starts_aged:
            return 0
        chain = short.chain if (short := self._shortened(bounds)) else self
        return chain.floats_per_row * chain.longest

    def _shortened_to(self, length: int, young: int = 0, best: bool = False) -> Shortened["AgedChain"] | None:
        if self.longest <= 2 * length + 4:
            return None
        if not (short := self._shorter.get((length, young, best))):
            if len(self._shorter) >= _SHORTENINGS_KEPT:
                self._shorter.clear()
            short = self._shorter[length, young, best] = Shortened(self, length, young, best)
        return short if short.is_cut.any() else None

    def _shortened(self, bounds: Array, young: int = 0) -> Shortened["AgedChain"] | None:
        """For these sequences, if it is quicker. The window skips by itself the ages that no sojourn has reached."""
        if (self._windowed and not self._starts_aged) or bounds[-1] * self.longest < _WORTH_SHORTENING:
            return None
        length = int(np.diff(bounds).max())
        too_long = self._windowed and length**2 > _SQUARE_OVER_AGES * self.longest
        return None if too_long else self._shortened_to(length, young)

    def within(self, length: int, best: bool) -> tuple[StructuredChain, Array | None]:
        short = self._shortened_to(length, 0, best)
        return (short.chain, short.columns) if short else (self, None)

    @cached_property
    def _window_cells(self) -> tuple[Array, tuple[Array, Array]]:
        """The cells that are not tails, and where each stands in a table by state from the oldest age down."""
        inner = np.ones(self.n_cells, bool)
        inner[self.tails] = False
        return inner, (self.states[inner], -WIDTH - self.ages[inner])

    def _reversed(self, by_cell: Array, size: int) -> Array:
        inner, places = self._window_cells
        table = np.full((self.n_states, size), -np.inf)
        table[places] = by_cell[inner]
        return table

    @cached_property
    def tables(self) -> tuple[Array, Array]:
        """The kernels' `ends` and `between`."""
        n, logs, sizes = self.n_states, self.log_laws, self.tails - self.offsets[:-1]
        edges = np.full((5, padded(n)), -np.inf)
        edges[:3, :n], edges[3:, :n] = logs[:, self.tails], logs[:2, self.offsets[:-1]]
        inner = np.stack([self._reversed(law, _stride(self.longest)) for law in logs[:2]])
        inner[..., -WIDTH - 1] = -np.inf
        between = np.stack([with_exponents(law) for law in inner])
        ends = np.zeros((kernel.END_FIELDS, padded(n)))
        ends[:-2] = with_exponents(edges).swapaxes(0, 1).reshape(-1, padded(n))
        ends[-2:, :n] = sizes, between[kernel.PMF, 1, :, -WIDTH - 2]
        return _in_blocks(ends), between

    @cached_property
    def _survival(self) -> Array:
        return with_exponents(self.log_laws[kernel.SURVIVAL]).reshape(2, -1)

    @cached_property
    def _jumps_from(self) -> Array:
        return _jump_blocks(self.jumps[:, 0])

    @cached_property
    def jumps_into(self) -> Array:
        return _jump_blocks(self.jumps[:, 0].mT)

    @cached_property
    def _opening(self) -> Array:
        return self.entries(self.log_initial)

    def forward(self, steps: Steps, start: Array | None = None, each_step: bool = False) -> ForwardPass:
        short, count = self._shortened(steps.bounds), len(steps.bounds) - 1
        if not short or (start is not None and count == 1):
            return self.forward_in_full(steps, start, each_step)
        if start is None:
            return short.forward(steps, each_step)
        head = self.forward_in_full(sequences_of(steps, 0, 1), start, each_step)
        return JoinedPass.of(head, short.forward(sequences_of(steps, 1, count), each_step), steps.bounds[1])

    def forward_in_full(self, steps: Steps, start: Array | None, each_step: bool) -> ForwardPass:
        return self._fast(steps, start, each_step) or self.graph.forward(steps, start)

    def _fast(self, steps: Steps, start: Array | None, each_step: bool) -> ForwardPass | None:
        if not self._windowed or (start is not None and ((start < LOWEST_LOG) & (start > -np.inf)).any()):
            return None
        if _few_passes.get() and len(steps.evidence) * self.n_cells <= _LONGEST_PROBE:
            return None
        if not (tamed := Tamed.of(steps)):
            return None
        run = (None if each_step else self._in_lanes(tamed.steps, start)) or self._slide(tamed.steps, start, each_step)
        return run if run and tamed.restore(self, run) else None

    def posterior(self, steps: Steps, start: Array | None, whole: bool = False, young: int = 0) -> AgePosterior:
        """It knows the law of the first `young` ages."""
        if whole and (short := self._shortened(steps.bounds, young)):
            return OnShortened(short, steps)
        small = self.n_cells <= max(_FEW_AGES * self.n_states, _LITTLE_WORK / len(steps.evidence))
        if not small and isinstance(run := self._fast(steps, start, True), _AgedPass):
            return InWindow(self, steps, start, run, run.gap, run.entered, run.records)
        return OnGraph(self, self.traced(steps, start))

    @cached_property
    def _lanes(self) -> Lanes:
        return Lanes(self)

    def _in_lanes(self, steps: Steps, start: Array | None) -> ForwardPass | None:
        size = len(steps.evidence)
        long = len(steps.bounds) == 2 and size > 2 * WIDTH * self.warm_up
        if not (self._suits_lanes and long and steps.evidence.min() > -np.inf):
            return None
        # The first few rows go the ordinary way, so that the lanes are of one length and each has a start.
        first = (size - 1) % WIDTH + 1
        head = self._slide(Steps(self, steps.evidence[:first], np.array([0, first])), start, False)
        return head and self._lanes.forward(steps, head)

    def step(self, steps: Steps, start: Array | None) -> tuple[Array, Array, float]:
        return self.graph.step(steps, start)

    def _slide(self, steps: Steps, start: Array | None, each_step: bool) -> "_AgedPass | None":
        evidence, shifts, _ = split_evidence(steps.evidence)
        (size, n), count, carried = steps.evidence.shape, len(steps.bounds) - 1, start is not None
        gap = self.longest if carried or self._starts_aged else 0
        positions = padded(size + gap * count) + WIDTH
        openings = with_exponents(np.stack([self._opening, self._opening if start is None else self.entries(start)]))
        run = _AgedPass(
            np.empty(count), np.full(self.n_cells, -np.inf), np.empty(size) if each_step else NO_FLOATS,
            np.empty((size if each_step else 0, n)), None, self, steps, carried, gap,
            aligned(2, n, positions, zeros=True), aligned(positions, kernel.RECORD_FIELDS * padded(n)),
            np.zeros((n, positions)), np.empty((count, n)),
        )  # fmt: skip
        possible = kernel.forward(
            evidence, shifts, steps.bounds, steps.choice, self.offsets, self._survival, *self.tables, self._jumps_from,
            openings, carried, gap, run.entered, run.records, aligned(kernel.RUNNING_FIELDS * padded(n)), run.closing,
            run.closing_tails, run.log_likelihoods, run.filtered, run.step_logs, run.last,
        )  # fmt: skip
        return run if possible else None

    @cached_property
    def slots(self) -> Array:
        return self._slots_at_ends() if self._windowed else self.graph.slots

    @cached_property
    def _path_tables(self) -> tuple[Array, Array, Array, Array, Array]:
        reversed_pmf = self._reversed(self.log_laws[kernel.PMF], self.longest + WIDTH)
        return self.offsets, self.log_laws, reversed_pmf, log(self.jumps[:, 0]), self._opening

    def best_paths(self, steps: Steps, carry: Array | None = None) -> ViterbiPass:
        if not self._windowed:
            return self.graph.best_paths(steps, carry)
        size, n = steps.evidence.shape
        after = np.zeros(self.n_cells + n + 1) if carry is None else carry.copy()
        pointers = np.empty((size, 2 * n), np.int32)
        log_probs, final_cells = np.empty(len(steps.bounds) - 1), np.empty(len(steps.bounds) - 1, np.int64)
        row = aged_paths.best_paths(
            steps.evidence, steps.bounds, steps.choice, *self._path_tables, self.longest if self._starts_aged else 1,
            carry is not None, after, np.zeros((n, size + self.longest + WIDTH)), np.zeros((6, n)), pointers,
            log_probs, final_cells,
        )  # fmt: skip
        return ViterbiPass(pointers, after, log_probs, final_cells, None if row < 0 else row)

    def scores(self, carry: Array) -> Array:
        if not self._windowed:
            return carry
        entries, drifts = carry[: self.n_cells], carry[self.n_cells : -1]
        return np.asarray(entries + self.log_laws[kernel.SURVIVAL] + drifts[self.states])


@dataclass
class _AgedPass(ForwardPass):
    chain: AgedChain
    steps: Steps
    carried: bool
    gap: int
    entered: Array
    records: Array
    closing: Array
    closing_tails: Array

    def _unevenly(self, weights: Array, end: Array | None) -> Smoothed:
        by_position = weights.repeat(np.diff(self.steps.bounds) + self.gap)
        closing = self.closing.copy()
        closing[:, : len(by_position)] *= by_position
        scaled = replace(self, closing=closing, closing_tails=self.closing_tails * weights[:, None])
        return scaled.backward(None if end is None else weights[-1] * end)

    def backward(self, end: Array | None = None) -> Smoothed:
        chain, n, bounds = self.chain, self.chain.n_states, self.steps.bounds
        inner = chain._window_cells[0]
        open_mass, closing_tails = aligned(*self.closing.shape), self.closing_tails.copy()
        open_mass[:] = self.closing
        if end is not None:
            closing_tails[-1] = end[chain.tails]
            positions = bounds[-1] + self.gap * (len(bounds) - 1) - chain.ages
            reached = inner & (positions >= bounds[-2] + self.gap * (len(bounds) - 2))
            open_mass[chain.states[reached], positions[reached]] = end[reached]
        probs, jumps = np.empty((bounds[-1], n)), aligned(*chain.jumps_into.shape[:-1], WIDTH, zeros=True)
        reversed_ends, by_cell = aligned(WIDTH, n, _stride(chain.longest), zeros=True), np.zeros((5, chain.n_cells))
        running = aligned(smoother.RUNNING_FIELDS * padded(n), zeros=True)
        smoother.backward(
            bounds, self.steps.choice, chain.offsets, *chain.tables, chain.jumps_into, self.carried, self.gap,
            self.entered, self.records, closing_tails, open_mass, running, probs, reversed_ends,
            by_cell, jumps,
        )  # fmt: skip
        last, first, before, ends, stays = by_cell
        chain.complete_stays(ends + last - first - before, stays)
        return Smoothed(
            probs,
            {"first": first, "ends": ends, "stays": stays, "jumps": jumps.mT.reshape(len(jumps), 1, -1, n)[:, :, :n]},
            before,
        )
