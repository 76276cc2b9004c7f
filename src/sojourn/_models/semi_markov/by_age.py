"""An HSMM as `statistics(max_age=)` runs it."""

from typing import Any

import numpy as np

from sojourn._core.types import Array, Sums
from sojourn._models.semi_markov.hsmm import BaseHSMM


class CountingAges(BaseHSMM):
    """The same law, with a cell for every age that is asked about, however short a state's horizon is."""

    def __init__(self, model: BaseHSMM, max_age: int) -> None:
        self._model, self._least_ages, self._about = model, max_age, model._about
        super().__init__(**model._arguments())

    def _arguments(self) -> dict[str, Any]:
        return self._model._arguments()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._model, self._least_ages)

    def _by_age(self, by_cell: Array) -> Array:
        table = np.zeros((self.n_states, self._least_ages))
        np.add.at(table, (self._aged.states, np.minimum(self._aged.ages, self._least_ages) - 1), by_cell)
        return table

    def _counts(self, sums: Sums) -> dict[str, Any]:
        chain = self._aged
        # A cell is entered at the first row, by a stay from the age before, or by a jump.
        older = np.minimum(np.arange(1, chain.n_cells + 1), chain.tails[chain.states])
        spent = sums["first"] + np.bincount(older, sums["stays"], chain.n_cells)
        spent[chain.offsets[:-1]] += sums["jumps"].sum(axis=(0, 1))
        by_age = {"occupation_by_age": self._by_age(spent), "ends_by_age": self._by_age(sums["ends"])}
        return super()._counts(sums) | by_age
