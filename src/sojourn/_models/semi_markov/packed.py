"""An HSMM for the length of one fit to few data."""

from collections.abc import Mapping
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from sojourn._core.constraints import Constraints
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._inference.plain_kernels import semi_markov, semi_markov_room
from sojourn._inference.simd.vectors import WIDTH, aligned
from sojourn._models.packed import Packed, Values
from sojourn._models.semi_markov.layout import tallies_of
from sojourn.durations._fitting import update_laws, updated_alone
from sojourn.durations._parametric import Parametric

# Past this many rows times cells, it is quicker to skip the ages that hold no mass, as the engine does.
_MOST_WORK = 2**23
_SPARE = np.zeros(WIDTH)


class PackedHSMM(Packed):
    """`Values.stays` are the laws. Their sums are the offsets of the states' cells, and the kernel's `by_age`."""

    def __init__(self, model: Any, rows: Sequences, rules: Constraints) -> None:
        super().__init__(model, rows, rules)
        self._size, self._work = len(rows), np.empty(0)
        self._free_in_laws = [
            [not rules.held or bool(rules.free(f"durations.{state}.{name}")) for name in law.parameters]
            for state, law in enumerate(model.durations)
        ]
        self._tied = any(tie.startswith("durations") for tie in rules.ties)

    @staticmethod
    def suits(model: Any, rows: Sequences, base: type) -> bool:
        return (
            model._transitions.typical.ndim == 2
            and model.emission is model._family
            and not model.censor_first
            and all(isinstance(law, Parametric) or not law._parameters() for law in model.durations)
            and Packed.suits(model, rows, base)
        )

    def pack(self, model: Any) -> Values:
        return super().pack(model)._replace(stays=model.durations)

    def _arguments(self, values: Values) -> dict[str, Any]:
        return super()._arguments(values) | {"durations": values.stays}

    def entries(self, values: Values) -> Array:
        numbers = [getattr(law, name) for law in values.stays for name in law.parameters]
        return super().entries(values._replace(stays=numbers))

    def moved(self, values: Values, parameters: Mapping[str, Array]) -> Values:
        laws = [
            type(law)(*(float(parameters[f"durations.{state}.{name}"]) for name in law.parameters))
            if law.parameters
            else law
            for state, law in enumerate(values.stays)
        ]
        return super().moved(values, parameters)._replace(stays=tuple(laws))

    def _smooth(self, values: Values, counts: Array) -> tuple[float, Any]:
        # As in `lay_out`, each state has an age before the looping one.
        tables = [table if (table := law._table).shape[1] > 1 else table.repeat(2, axis=1) for law in values.stays]
        offsets = [0, *accumulate([table.shape[1] for table in tables])]
        if self._size * min(offsets[-1], self._size * self._n) > _MOST_WORK:
            return np.nan, None
        if len(self._work) < (room := semi_markov_room(self._n, offsets[-1], self._size)):
            self._work = aligned(2 * room)
        by_age = np.zeros(3 * offsets[-1])
        total = semi_markov(
            values.laws, np.concatenate((*tables, _SPARE), axis=None), np.array(offsets), self._bounds,
            self._densities, self._work, self._flat_probs, counts, by_age,
        )  # fmt: skip
        return total, (offsets, [by_age[3 * start : 3 * stop].reshape(3, -1) for start, stop in pairwise(offsets)])

    def _chain_sums(self, counts: Array, stays: Any, by_state: bool) -> Sums:
        if by_state:
            stayed = np.array([own[1].sum() for own in stays[1]])
            return {"first": counts[0], "stays": stayed, "jumps": counts[None, 1:]}
        offsets, (ends, stayed, first) = stays[0], np.concatenate(stays[1], axis=1)
        first[offsets[:-1]] = counts[0]
        return {"first": first, "ends": ends, "stays": stayed, "jumps": counts[None, 1:]}

    def update(self, values: Values, sums: Any) -> Values | None:
        laws: Any = [None] if self._tied else list(map(updated_alone, values.stays, sums[1][1], self._free_in_laws))
        if not all(laws):
            rules, tallies = (
                self._rules.fresh(),
                tallies_of(sums[1][0], self._chain_sums(sums[0], sums[1], False), False),
            )
            laws = update_laws(values.stays, tallies, rules)
            if rules.notes:
                return None
        return super().update(Values(values.laws, tuple(laws), values.emission), sums)
