"""The pairwise Markov chain."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.component import Parameter
from sojourn._core.constraints import Constraints
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._inference.chain import Smoothed, Steps
from sojourn._inference.simd.vectors import padded
from sojourn._inference.symbols.chain import MemoryChain
from sojourn._models.symbolic.memory_model import MemoryModel
from sojourn._models.symbolic.similarity import of_pairs
from sojourn._transitions.base import Form, by_row
from sojourn._transitions.given import from_numbers

_PAIR = (-2, -1)
_KERNEL = Form("kernel", sums_over=_PAIR, state_axes=(-4, -2))


class BasePairwiseChain(MemoryModel):
    """The parameters, steps and M-step of `sojourn.PairwiseChain`."""

    kernel: Any

    def __init__(
        self,
        initial: ArrayLike,
        kernel: ArrayLike | Callable[[int], ArrayLike],
        *,
        symbols: Sequence[Any] | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self.initial = check.probabilities("initial", initial, (None, None), axes=_PAIR)
        self._name(self.initial.shape[1], 1, symbols, names)
        self._transitions = from_numbers(kernel, _KERNEL, 2 * self.initial.shape)
        self.kernel, self._typical = self._transitions.argument, self._transitions.typical.transpose(1, 3, 0, 2)

    def _own_parameters(self) -> dict[str, Parameter]:
        return {"initial": Parameter(self.initial, "simplex", _PAIR)} | self._transitions.parameters()

    @property
    def _lookback(self) -> int:
        return 1

    @property
    def _floats_per_row(self) -> int:
        step = len(self._alphabet) ** 2 * (self.n_states + 1) * padded(self.n_states)
        return super()._floats_per_row + self._transitions.varies * 6 * step

    @property
    def _opening(self) -> Array:
        return self.initial

    def _chain_of(self, kernels: Array) -> MemoryChain:
        return MemoryChain(self.initial, kernels.transpose(0, 2, 4, 1, 3), varying=self._transitions.varies)

    @cached_property
    def _chain(self) -> MemoryChain:
        return self._chain_of(self._transitions.typical[None])

    def _chain_for(self, rows: Sequences) -> tuple[MemoryChain, Array]:
        chain, choice = self._transitions.chain_for(rows, self._chain, self._chain_of)
        return chain, by_row(choice, rows)

    def _moves(self, rows: Sequences, steps: Steps, smoothed: Smoothed) -> Sums:
        opening, moves = smoothed.counts["first"].reshape(self.initial.shape), smoothed.counts["moves"].sum(axis=0)
        return {
            "first": opening.sum(axis=1),
            "joint": moves.sum(axis=0),
            "initial": opening,
            "kernel": moves.transpose(2, 0, 3, 1),
        }

    def _update(self, sums: Sums, rules: Constraints) -> Self:
        if not self._transitions.varies:
            rules.audit.ridges[rules.prefix] = of_pairs(self.initial, self.kernel)
        return self._replace(
            initial=rules.distribution("initial", sums["initial"], self.initial, _PAIR),
            kernel=self._transitions.update(sums["kernel"], sums, rules),
        )

    def _gradient(self, sums: Sums) -> Sums:
        return {"initial": sums["initial"]} | self._transitions.gradient(sums["kernel"], sums)

    def _reorder(self, order: Array) -> Self:
        kernel = self._transitions.reorder(order)
        return self._replace(initial=self.initial[order], kernel=kernel, names=self._reordered_names(order))
