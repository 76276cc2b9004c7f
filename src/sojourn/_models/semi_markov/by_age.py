"""An HSMM as `statistics(max_age=)` runs it."""

from typing import Any

import numpy as np

from sojourn._core.types import Array, Sums
from sojourn._models.semi_markov.hsmm import BaseHSMM


class CountingAges(BaseHSMM):
    """The same law, with a cell for every age that is asked about, however short a state's horizon is."""

    def __init__(self, model: BaseHSMM, max_age: int, with_age: bool) -> None:
        self._model, self._least_ages, self._with_age, self._about = model, max_age, with_age, model._about
        super().__init__(**model._arguments())

    def _arguments(self) -> dict[str, Any]:
        return self._model._arguments()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._model, self._least_ages, self._with_age)

    @property
    def _places(self) -> Array:
        """Each cell's flat index by state and age."""
        return np.asarray(self._aged.states * self._least_ages + np.minimum(self._aged.ages, self._least_ages) - 1)

    @property
    def _cell_groups(self) -> tuple[Array, tuple[int, ...]]:
        return (self._places, (self.n_states, self._least_ages)) if self._with_age else super()._cell_groups

    def _by_age(self, by_cell: Array) -> Array:
        return np.bincount(self._places, by_cell).reshape(self.n_states, -1)

    def _counts(self, sums: Sums) -> dict[str, Any]:
        chain = self._aged
        # A cell is entered at the first row, by a stay from the age before, or by a jump.
        older = np.minimum(np.arange(1, chain.n_cells + 1), chain.tails[chain.states])
        spent = sums["first"] + np.bincount(older, sums["stays"], chain.n_cells)
        spent[chain.offsets[:-1]] += sums["jumps"].sum(axis=(0, 1))
        by_age = {"occupation_by_age": self._by_age(spent), "ends_by_age": self._by_age(sums["ends"])}
        return super()._counts(sums) | by_age
