"""A family for the length of one fit to one piece of data: see `_models.packed`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.audit import Audit
from sojourn._core.constraints import Constraints
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._core.vector import flat
from sojourn.emissions._sums import floats


class PackedEmission:
    """By default the `values` are the family itself. One whose M-step is compiled keeps bare arrays."""

    def __init__(self, family: Any, rows: Sequences, rules: Constraints) -> None:
        self._first, self._rows, self._rules = family, rows, rules.fresh()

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
        self.unpack(values)._checked()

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
        self._rules.notes.clear()
        updated = self._updated(values, sums, self._rules)
        return None if self._rules.notes else updated

    def _updated(self, values: Any, sums: Any, rules: Constraints) -> Any:
        return check.deferred(values.update, sums, rules)

    def audit(self, values: Any, sums: Any, audit: Audit) -> None:
        """Tell it what the family's `update` would."""
        self._updated(values, sums, replace(self._rules, notes=[], audit=audit))

    def fitted(self, weights: Array, steps: int) -> Any:
        """The family after some M-steps with these (T, N) weights. It is checked, but its warnings are dropped."""
        values, weights = self.pack(self._first), floats(weights)
        for _ in range(steps):
            sums = self.sums(values, weights)
            if (updated := self.update(values, sums)) is None:
                updated = self.pack(self.unpack(values).update(self.named(sums), self._rules.fresh()))
            values = updated
        self.check(values)
        return check.deferred(self.unpack, values)


class CompiledEmission(PackedEmission):
    """For a family of one column, whose kernels write into room that is kept."""

    def __init__(self, family: Any, rows: Sequences, rules: Constraints) -> None:
        super().__init__(family, rows, rules)
        self._y, self._n = check.read_only(np.ascontiguousarray(rows.values[:, 0])), family.n_states
        self._evidence = np.empty((len(rows), self._n))

    def check(self, values: Any) -> None:
        pass
