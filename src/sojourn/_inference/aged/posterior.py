"""The posterior of a state × age chain, which can also sum any function of the cell."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.aged import posterior_kernels as kernel
from sojourn._inference.aged.cells import AgedCells
from sojourn._inference.aged.shortened import Shortened
from sojourn._inference.chain import NO_FLOATS, ForwardPass, Steps
from sojourn._inference.graph.chain import Block, GraphPass
from sojourn._inference.graph.posterior import GraphPosterior, Posterior
from sojourn._inference.simd.vectors import WIDTH, aligned


class CellSums(NamedTuple):
    totals: Array  # (values, T, N): the sum over a state's cells of their chance times their value
    looped: Array  # (T, N): the chance that a sojourn in the tail was there a row earlier too
    by_age: Array  # (T, N, max_age): the chance of each cell. The last age gathers all older ones
    before: Array  # if smoothed, the law of the row before the first

    @classmethod
    def blank(cls, chain: AgedCells, count: int, size: int, max_age: int) -> "CellSums":
        shape = size, chain.n_states
        return cls(np.empty((count, *shape)), np.empty(shape), np.zeros((*shape, max_age)), np.zeros(chain.n_cells))


class AgePosterior(Posterior):
    @abstractmethod
    def means(self, values: Array) -> Array:
        """The `totals` under the filter, for rows of finite `values` by cell."""

    @abstractmethod
    def ages(self, smooth: bool, end: Array | None, max_age: int) -> CellSums:
        """With totals of 1, the age, being of age 1, and being in the tail, whose first age stands for all of it.

        `end` is the smoothed law of the last row, if its sequence goes on.
        """


class _ByCell(AgePosterior):
    chain: AgedCells

    def means(self, values: Array) -> Array:
        return self.sums(values, False, None, 0).totals

    def ages(self, smooth: bool, end: Array | None, max_age: int) -> CellSums:
        chain, values = self.chain, np.zeros((4, self.chain.n_cells))
        values[0], values[1], values[2, chain.offsets[:-1]], values[3, chain.tails] = 1.0, chain.ages, 1.0, 1.0
        return self.sums(values, smooth, end, max_age)

    @abstractmethod
    def sums(self, values: Array, smooth: bool, end: Array | None, max_age: int) -> CellSums: ...


class OnGraph(GraphPosterior, _ByCell):
    def __init__(self, chain: AgedCells, run: GraphPass) -> None:
        self.chain, self.run = chain, run

    def sums(self, values: Array, smooth: bool, end: Array | None, max_age: int) -> CellSums:
        chain, found = self.chain, CellSums.blank(self.chain, len(values), len(self.run.filtered), max_age)
        # The graph's first edges are the stays, by cell.
        loops = self.run.chain.order.argsort()[chain.tails]

        def watch(block: Block, cells: Array) -> None:
            found.looped[block.rows] = block.edge_shares()[:, loops]
            for state, (first, stop) in enumerate(zip(chain.offsets, chain.offsets[1:], strict=False)):
                own = cells[:, first:stop]
                found.totals[:, block.rows, state] = values[:, first:stop] @ own.T
                if max_age:
                    kept, law = min(stop - first, max_age) - 1, found.by_age[block.rows, state]
                    law[:, :kept], law[:, kept] = own[:, :kept], own[:, kept:].sum(axis=1)

        if smooth:
            return found._replace(before=self.run.backward(end, watch).before)
        for block in self.run.blocks():
            watch(block, block.filtered_cells())
        return found


class InWindow(_ByCell):
    """From the `entered` and `records` of the sliding window, which left `gap` positions before each sequence."""

    def __init__(
        self,
        chain: AgedCells,
        steps: Steps,
        start: Array | None,
        run: ForwardPass,
        gap: int,
        entered: Array,
        records: Array,
    ) -> None:
        self.chain, self.start, self.run = chain, start, run
        lengths, opens = np.diff(steps.bounds), np.zeros(len(steps.evidence), bool)
        opens[steps.bounds[int(start is not None) : -1]] = True
        positions = np.arange(len(opens)) + gap * np.arange(1, len(lengths) + 1).repeat(lengths)
        self._record = kernel.Record(
            chain.offsets, *chain.wide_laws, steps.choice, positions, opens, entered, records, run.filtered,
            aligned(chain.longest + WIDTH),
        )  # fmt: skip

    def _sums(self, values: Array, lag: int, end: Array | None = None, max_age: int = 0) -> CellSums:
        record, n = self._record, self.chain.n_states
        found = CellSums.blank(self.chain, len(values), len(record.opens) - max(lag, 0), max_age)
        law = kernel.Law(np.empty(record.entered.shape[1:]), np.empty(n, np.int64), np.empty(n), np.empty(n))
        kernel.sums(record, law, values[:, ::-1].copy(), lag, NO_FLOATS if end is None else end, *found)
        return found

    def sums(self, values: Array, smooth: bool, end: Array | None, max_age: int) -> CellSums:
        return self._sums(values, -1 if smooth else 0, end, max_age)

    def lagged(self, lag: int) -> Array:
        return np.asarray(self._sums(np.ones((1, self.chain.n_cells)), lag).totals[0])

    def predicted(self) -> Array:
        chain, choice, firsts = self.chain, self._record.choice, self.chain.offsets[:-1]
        chances = np.exp([chain.log_stay, chain.log_leave])
        earlier = np.roll(self.means(chances), 1, axis=1)
        if self.start is not None:
            earlier[:, 0] = np.add.reduceat(chances * np.exp(self.start), firsts, axis=1)
        stayed, left = earlier
        jumped = np.einsum("ti,tij->tj", left, chain.jumps[choice, 0]) if len(choice) else left @ chain.jumps[0, 0]
        return np.where(
            self._record.opens[:, None], np.add.reduceat(np.exp(chain.log_initial), firsts), stayed + jumped
        )

    def draw(
        self, rng: np.random.Generator, states: Array, closed: bool, cells: Array, paths: Array, origin: int
    ) -> None:
        kernel.draw_back(self._record, rng, states, closed, cells, paths, origin)


class OnShortened(AgePosterior):
    """For sequences that begin in these rows. For `ages`, the shortened chain must keep the ages asked for apart."""

    def __init__(self, short: Shortened[Any], steps: Steps) -> None:
        self.short, self.bounds = short, steps.bounds
        self.inner: AgePosterior = short.chain.posterior(short.steps(steps), None)
        self.run = self.inner.run

    def means(self, values: Array) -> Array:
        return np.add.reduceat(self.inner.means(self.short.means(values)), self.short.own, axis=2)

    def ages(self, smooth: bool, end: Array | None, max_age: int) -> CellSums:
        own, (totals, looped, by_age, _) = self.short.own, self.inner.ages(smooth, None, max_age)
        for state, first in self.short.firsts.items():
            chances = totals[0, :, state]
            totals[1, :, state], totals[2:, :, state] = first.total_ages(chances, self.bounds, smooth), 0.0
            by_age[:, state - 1, -1:] += chances[:, None]
        return CellSums(np.add.reduceat(totals, own, axis=2), looped[:, own], by_age[:, own], NO_FLOATS)

    def lagged(self, lag: int) -> Array:
        return self.short.by_column(self.inner.lagged(lag))

    def predicted(self) -> Array:
        return self.short.by_column(self.inner.predicted())

    def draw(
        self, rng: np.random.Generator, states: Array, closed: bool, cells: Array, paths: Array, origin: int
    ) -> None:
        self.inner.draw(rng, states[self.short.columns], closed, cells, paths, origin)
