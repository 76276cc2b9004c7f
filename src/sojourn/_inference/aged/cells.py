"""The cells of a state × age chain, and their laws."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sojourn._core.types import Array, Sums
from sojourn._inference.aged import filter_kernels as kernel
from sojourn._inference.chain import log
from sojourn._inference.graph.chain import GraphChain, with_exponents
from sojourn._inference.graph.structured import StructuredChain


class AgedCells(StructuredChain):
    """State i has the cells `offsets[i]` to `offsets[i + 1]`, by age. Its last cell loops.

    `log_initial`, `log_leave`, `log_stay`, `bands` and `columns` are by cell; a sojourn that ends in a cell
    jumps by `jumps[choice, bands[cell]]`. A state starts at age 1, or at the age of a random moment. Its counts are
    "first", "ends" and "stays" by cell, and "jumps".
    """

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
        self.offsets, self.log_initial, self.log_leave, self.log_stay = (offsets, log_initial, log_leave, log_stay)
        self.jumps, self.bands, self.columns = jumps, bands, columns
        self.n_cells, self.n_states = len(columns), len(offsets) - 1
        self.tails = offsets[1:] - 1
        self.states = np.repeat(np.arange(self.n_states), np.diff(offsets))
        self.ages = np.arange(self.n_cells) - offsets[self.states] + 1
        self.longest = int(self.ages.max())
        self.warm_up = 256 + 4 * self.longest

    @cached_property
    def graph(self) -> GraphChain:
        shape, (band, source, target) = self.jumps.shape, self._possible_jumps()

        def by_name(moves: Array) -> Sums:
            jumps = np.zeros(shape)
            stays, ends, jumps[:, band, source, target] = np.split(moves, [self.n_cells, 2 * self.n_cells], 1)
            return {"ends": ends.sum(axis=0), "stays": stays.sum(axis=0), "jumps": jumps}

        hazards = np.tile(np.concatenate([self.log_stay, self.log_leave]), (shape[0], 1))
        return self._graph_of(np.hstack([hazards, log(self.jumps[:, band, source, target])]), by_name)

    def _possible_jumps(self) -> tuple[Array, ...]:
        """The band, the source and the target of each."""
        return np.nonzero(self.jumps.any(axis=0))

    def _graph_of(self, log_weights: Array, by_name: Callable[[Array], Sums]) -> GraphChain:
        """Its edges are each cell's stay, then each cell's end, and then the possible jumps."""
        cells, n, (band, source, target) = np.arange(self.n_cells), self.n_states, self._possible_jumps()
        older = np.minimum(cells + 1, self.tails[self.states])
        # One junction for each band and state gathers the sojourns that end.
        return GraphChain(
            self.log_initial,
            np.concatenate([cells, cells, self.n_cells + band * n + source]),
            np.concatenate([older, self.n_cells + self.bands * n + self.states, self.offsets[target]]),
            log_weights,
            self.columns,
            by_name,
        )

    def _slots_at_ends(self) -> Array:
        """Viterbi needs a pointer only into a state's first age and into its tail."""
        slots = ~(np.arange(self.n_cells) - 1)
        slots[self.offsets[:-1]] = 2 * np.arange(self.n_states)
        slots[self.tails] = 2 * np.arange(self.n_states) + 1
        return slots

    @cached_property
    def log_laws(self) -> Array:
        """By cell: the log of the pmf, of the survival, and of the chance to stay."""
        survival = np.zeros(self.n_cells)
        for first, tail in zip(self.offsets[:-1], self.tails, strict=True):
            np.cumsum(self.log_stay[first:tail], out=survival[first + 1 : tail + 1])
        return np.stack([survival + self.log_leave, survival, self.log_stay])

    @cached_property
    def wide_laws(self) -> tuple[Array, Array]:
        """With exponents: `log_laws` from the last cell back, and the jumps of the first band."""
        jumps = with_exponents(log(self.jumps[:, 0]).reshape(-1, self.n_states))
        return with_exponents(self.log_laws[:, ::-1]), jumps.reshape(2, -1, self.n_states, self.n_states)

    def entries(self, log_mass: Array) -> Array:
        """The mass with which each cell's sojourn must have begun."""
        survival = self.log_laws[kernel.SURVIVAL]
        return np.subtract(log_mass, survival, out=np.full(log_mass.shape, -np.inf), where=survival > -np.inf)  # type: ignore[no-any-return]

    def complete_stays(self, stopped: Array, stays: Array) -> None:
        """A sojourn stayed at an age if it stopped at a later one. `stopped` is net of those that began that old."""
        for cell, tail in zip(self.offsets[:-1], self.tails, strict=True):
            stays[cell:tail] = np.cumsum(stopped[tail:cell:-1])[::-1]
        stays[(stays < 0) | (self.log_stay == -np.inf)] = 0.0
