"""The double chain: one Markov chain seen through another."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.component import Kind
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._inference.chain import Smoothed, Steps
from sojourn._inference.symbols.chain import MemoryChain
from sojourn._models.markov.hmm import mean_stays
from sojourn._models.symbolic.memory_model import MemoryModel
from sojourn._transitions.base import TRANSITIONS
from sojourn._transitions.given import Constant

# The chain's two kernels: a step whose symbol is scored, and one whose symbol is given.
_SCORED, _GIVEN = 0, 1


class BaseDoubleChain(MemoryModel):
    """The parameters, steps and M-step of `sojourn.DoubleChain`."""

    parameters: ClassVar[dict[str, Kind]] = {"initial": "simplex", "transitions": "simplex", "observed": "simplex"}
    _state_axes: ClassVar[dict[str, tuple[int, ...]]] = {"transitions": (0, 1), "observed": (0,)}

    def __init__(
        self,
        initial: ArrayLike,
        transitions: ArrayLike,
        observed: ArrayLike,
        *,
        symbols: Sequence[Any] | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self.initial = check.probabilities("initial", initial, (None,))
        n, shape = len(self.initial), check.reals("observed", observed).shape
        self.transitions = check.probabilities("transitions", transitions, (n, n))
        self._transitions = Constant(TRANSITIONS, self.transitions)
        if len(shape) < 3 or shape[0] != n or len(set(shape[1:])) > 1:
            raise SojournError(
                f"observed must have shape ({n}, symbols, symbols), with one more axis of symbols for each higher "
                f"order, but has shape {shape}. If a symbol depends on the state alone, use an HMM."
            )
        self.observed = check.probabilities("observed", observed)
        self._name(shape[-1], self.order, symbols, names)
        by_memory = self.observed.reshape(n, -1, shape[-1]).transpose(1, 2, 0)
        self._typical = self.transitions * by_memory[:, :, None]

    @property
    def order(self) -> int:
        """How many earlier symbols the next one depends on."""
        return self.observed.ndim - 2

    @property
    def _lookback(self) -> int:
        return self.order

    @property
    def _n_given(self) -> int:
        return self.order

    @property
    def _opening(self) -> Array:
        return np.repeat(self.initial[:, None], len(self._alphabet), axis=1)

    @cached_property
    def _chain(self) -> MemoryChain:
        return MemoryChain(self._opening, np.stack(np.broadcast_arrays(self._typical, self.transitions)))

    def _chain_for(self, rows: Sequences) -> tuple[MemoryChain, Array]:
        entries = np.full(len(rows), _SCORED, np.int32)
        entries[self._given_rows(rows)] = _GIVEN
        return self._chain, entries

    def _unlabelled_steps(self, rows: Sequences) -> Steps:
        steps, given = super()._unlabelled_steps(rows), self._given_rows(rows)
        steps.evidence[given[np.isnan(rows.values[given, 0])]] = -np.log(len(self._alphabet))
        return steps

    def _moves(self, rows: Sequences, steps: Steps, smoothed: Smoothed) -> Sums:
        moves = smoothed.counts["moves"]
        return {
            "first": smoothed.counts["first"].reshape(self.n_states, -1).sum(axis=1),
            "joint": moves.sum(axis=(0, 1)),
            "observed": np.einsum("mkij->jmk", moves[_SCORED]).reshape(self.observed.shape),
        }

    def _counts(self, sums: Sums) -> dict[str, Any]:
        return super()._counts(sums) | {"emission": {"observed": sums["observed"]}}

    def _update(self, sums: Sums, rules: Constraints) -> Self:
        return self._replace(
            initial=rules.distribution("initial", sums["first"], self.initial),
            transitions=rules.distribution("transitions", sums["joint"].sum(axis=0), self.transitions),
            observed=rules.distribution("observed", sums["observed"], self.observed),
        )

    def _gradient(self, sums: Sums) -> Sums:
        return {"initial": sums["first"], "transitions": sums["joint"].sum(axis=0), "observed": sums["observed"]}

    def _reorder(self, order: Array) -> Self:
        return self._replace(
            initial=self.initial[order],
            transitions=self.transitions[np.ix_(order, order)],
            observed=self.observed[order],
            names=self._reordered_names(order),
        )

    def _describe(self) -> dict[str, Array]:
        return super()._describe() | {"stay": mean_stays(self.transitions)}
