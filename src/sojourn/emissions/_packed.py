"""A family for the length of one fit to one piece of data: see `_models.packed`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.constraints import Constraints
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._core.vector import flat


class PackedEmission:
    """By default the `values` are the family itself. One whose M-step is compiled keeps bare arrays."""

    def __init__(self, family: Any, rows: Sequences, rules: Constraints) -> None:
        self._first, self._rows, self._rules = family, rows, rules

    def pack(self, family: Any) -> Any:
        return family

    def unpack(self, values: Any) -> Any:
        return values

    def entries(self, values: Any) -> Array:
        """As `FreeParameters` lists them."""
        return flat([parameter.value for parameter in values._parameters().values()])

    def moved(self, values: Any, parameters: Mapping[str, Array]) -> Any:
        """It raises if the new `parameters` make no valid family."""
        return values._with_parameters(parameters)

    def check(self, values: Any) -> None:
        """Make the checks that `update` put off."""
        values._checked()

    def evidence(self, values: Any) -> Array:
        """It holds until the next call."""
        return np.ascontiguousarray(values._evidence(self._rows))

    def sums(self, values: Any, probs: Array) -> Any:
        """`probs` are read-only, and hold only for this call."""
        return values._sums(self._rows, probs)

    def named(self, sums: Any) -> Sums:
        """As the family's `update` takes them."""
        return dict(sums)

    def update(self, values: Any, sums: Any) -> Any:
        """The M-step, or None if it may have a warning to give."""
        rules = self._rules.fresh()
        updated = check.deferred(values.update, sums, rules)
        return None if rules.notes else updated


class CompiledEmission(PackedEmission):
    """For a family of one column, whose kernels write into room that is kept."""

    def __init__(self, family: Any, rows: Sequences, rules: Constraints) -> None:
        super().__init__(family, rows, rules)
        self._y, self._n = check.read_only(np.ascontiguousarray(rows.values[:, 0])), family.n_states
        self._evidence = np.empty((len(rows), self._n))

    def moved(self, values: Any, parameters: Mapping[str, Array]) -> Any:
        return self.pack(check.deferred(lambda: self._first._replace(**parameters)))

    def check(self, values: Any) -> None:
        pass
