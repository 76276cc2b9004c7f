"""The pairwise Markov chain."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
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
from sojourn._transitions.schedule import at_times

_PAIR = (-2, -1)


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
        shape = 2 * self.initial.shape
        if callable(kernel):
            self.kernel, typical = kernel, check.probabilities("kernel(0)", kernel(0), shape, axes=_PAIR)
        else:
            self.kernel = check.probabilities("kernel", kernel, shape, (None, *shape), axes=_PAIR)
            typical = self.kernel if self.kernel.ndim == 4 else self.kernel.mean(axis=0)
        self._typical, self._varies = typical.transpose(1, 3, 0, 2), typical is not self.kernel

    def _own_parameters(self) -> dict[str, Parameter]:
        fitted = ["initial"] if self._varies else ["initial", "kernel"]
        return {name: Parameter(getattr(self, name), "simplex", _PAIR) for name in fitted}

    @property
    def _lookback(self) -> int:
        return 1

    @property
    def _floats_per_row(self) -> int:
        step = len(self._alphabet) ** 2 * (self.n_states + 1) * padded(self.n_states)
        return super()._floats_per_row + self._varies * 6 * step

    @property
    def _opening(self) -> Array:
        return self.initial

    @cached_property
    def _chain(self) -> MemoryChain:
        return MemoryChain(self.initial, self._typical[None], varying=self._varies)

    def _chain_for(self, rows: Sequences) -> tuple[MemoryChain, Array]:
        if not self._varies:
            return self._chain, np.zeros(len(rows), np.int32)
        kernels, entries = at_times("kernel", self.kernel, rows.times() - 1, 2 * self.initial.shape, _PAIR)
        return MemoryChain(self.initial, kernels.transpose(0, 2, 4, 1, 3), varying=True), entries

    def _moves(self, rows: Sequences, steps: Steps, smoothed: Smoothed) -> Sums:
        opening, moves = smoothed.counts["first"].reshape(self.initial.shape), smoothed.counts["moves"].sum(axis=0)
        return {
            "first": opening.sum(axis=1),
            "joint": moves.sum(axis=0),
            "initial": opening,
            "kernel": moves.transpose(2, 0, 3, 1),
        }

    def _update(self, sums: Sums, rules: Constraints) -> Self:
        old = self._own_parameters()
        return self._replace(**{name: rules.distribution(name, sums[name], old[name].value, _PAIR) for name in old})

    def _reorder(self, order: Array) -> Self:
        def reordered(kernel: ArrayLike) -> Array:
            return np.take(kernel, order, axis=-4).take(order, axis=-2)

        kernel = (lambda t: reordered(self.kernel(t))) if callable(self.kernel) else reordered(self.kernel)
        return self._replace(initial=self.initial[order], kernel=kernel, names=self._reordered_names(order))
