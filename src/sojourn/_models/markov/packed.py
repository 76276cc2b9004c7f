"""An HMM for the length of one fit to few data."""

from typing import Any

from sojourn._core.constraints import Constraints
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._inference.plain_kernels import markov, markov_room
from sojourn._inference.simd.halves import HALF
from sojourn._inference.simd.vectors import aligned
from sojourn._models.packed import Packed, Values


class PackedHMM(Packed):
    def __init__(self, model: Any, rows: Sequences, rules: Constraints) -> None:
        super().__init__(model, rows, rules)
        self._wide = self._n + HALF - 1 & -HALF if self._n > HALF else None
        self._work = aligned(markov_room(self._n, len(rows)), zeros=True)

    def _smooth(self, values: Values, counts: Array) -> tuple[float, Any]:
        return markov(
            values.laws, self._bounds, self._densities, self._work, self._flat_probs, counts, self._wide
        ), None

    def _chain_sums(self, counts: Array, stays: Any, by_state: bool) -> Sums:
        return {"first": counts[0], "moves": counts[1:]}
