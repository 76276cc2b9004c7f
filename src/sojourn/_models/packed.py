"""A model for the length of one fit to one small piece of data.

On a few hundred rows, checking and building models would be nearly all of an EM step. So the form, the rules and the
room to work in are settled once, and only bare values go from step to step. Like every fast route it gives up, with
None, where a step is out of the ordinary, and that step is then taken by the model itself.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.audit import Audit
from sojourn._core.constraints import Constraints
from sojourn._core.labels import ruled_out
from sojourn._core.sequences import Sequences
from sojourn._core.sums import part_of, prefixed
from sojourn._core.types import Array, Sums
from sojourn._inference.plain_kernels import relative_densities
from sojourn._inference.simd.vectors import WIDTH, padded
from sojourn._transitions.given import Constant
from sojourn._transitions.initial import Free
from sojourn.emissions._kernels.counts import shares

# Past this many rows, or rows times padded moves, the engine's lanes repay what a step costs to set up.
_MOST_ROWS, _MOST_WORK = 2**14, 2**19


class Values(NamedTuple):
    laws: Array  # (N + 1, N): of the first state, and of the moves from each
    stays: Any  # what else the chain needs
    emission: Any


class Packed(ABC):
    """Its sums are the counts for `Values.laws`, those for `Values.stays`, and the emission's."""

    def __init__(self, model: Any, rows: Sequences, rules: Constraints) -> None:
        size, n = len(rows), model.n_states
        self._model, self._rules, self._n, self._moves = model, rules, n, model._transitions.form.name
        self.emission = model.emission._packed(rows, rules.within("emission"))
        self._emission_held = rules.held.get("emission") is True
        self._bounds, self._free = np.ascontiguousarray(rows.bounds, np.int64), np.ones((n + 1, n), bool)
        if rules.held:
            self._free[0], self._free[1:] = rules.free("initial", (n,)), rules.free(self._moves, (n, n))
        self._densities, self._flat_probs = np.zeros(size * n + WIDTH), np.empty(size * n + WIDTH)
        self._probs = check.read_only(self._flat_probs[: size * n].reshape(size, n))
        self._ruled_out = None
        if rows.labels is not None:
            self._ruled_out = np.where(ruled_out(rows.labels, np.arange(n)), -np.inf, 0.0)

    @staticmethod
    def suits(model: Any, rows: Sequences, base: type) -> bool:
        """Whether the data are few, and the model has plain parts and takes the steps that `base` defines."""
        n, own = model.n_states, type(model)
        return (
            len(rows) <= _MOST_ROWS
            and len(rows) * n * padded(n) <= _MOST_WORK
            and not rows.offset
            and rows.weights is None
            and type(model._initial) is Free
            and type(model._transitions) is Constant
            and all(getattr(own, name) is getattr(base, name) for name in ("_unlabelled_steps", "_sums", "_update"))
            and model._is_builtin
        )

    @abstractmethod
    def _smooth(self, values: Values, counts: Array) -> tuple[float, Any]:
        """Fill in the `counts` and the probabilities, from the densities. Their log-likelihood, and other sums."""

    @abstractmethod
    def _chain_sums(self, counts: Array, stays: Any, by_state: bool) -> Sums: ...

    def pack(self, model: Any) -> Values:
        laws = np.concatenate((model.initial[None], model._transitions.typical))
        return Values(laws, None, self.emission.pack(model.emission))

    def unpack(self, values: Values) -> Any:
        return check.deferred(lambda: self._model._replace(**self._arguments(values)))

    def _arguments(self, values: Values) -> dict[str, Any]:
        emission = self.emission.unpack(values.emission)
        return {"initial": values.laws[0], self._moves: values.laws[1:], "emission": emission}

    def entries(self, values: Values) -> Array:
        """As `FreeParameters` lists them."""
        return np.concatenate((values.laws, values.stays or (), self.emission.entries(values.emission)), axis=None)

    def moved(self, values: Values, parameters: Mapping[str, Array]) -> Values:
        """It raises if the new `parameters`, which are all of them, make no valid model."""
        laws = np.concatenate((parameters["initial"][None], parameters[self._moves]))
        return Values(laws, None, self.emission.moved(values.emission, part_of(dict(parameters), "emission.")))

    def expect(self, values: Values) -> tuple[float, Any] | None:
        """The E-step: the log-likelihood and the sums."""
        evidence = self.emission.evidence(values.emission)
        if self._ruled_out is not None:
            evidence += self._ruled_out
        shifts, counts = relative_densities(evidence, self._densities), np.zeros(values.laws.shape)
        total, stays = self._smooth(values, counts)
        if not math.isfinite(total + shifts):
            return None
        return total + shifts, (counts, stays, self.emission.sums(values.emission, self._probs))

    def probs(self, values: Values) -> Array | None:
        """(T, N) the smoothed law of the states."""
        return self._probs.copy() if self.expect(values) else None

    def counts(self, sums: Any) -> dict[str, Any]:
        """The fields of `Statistics`."""
        return dict(self._model._counts(self.named(sums, by_state=True)))

    def audit(self, values: Values, sums: Any) -> Audit:
        """What the model's own M-step would keep."""
        audit = Audit({"initial": sums[0][0], self._moves: sums[0][1:]})
        if not self._emission_held:
            self.emission.audit(values.emission, sums[2], audit)
        return audit

    def named(self, sums: Any, by_state: bool = False) -> Sums:
        """As the model's `_update` takes them, unless those by cell are added up `by_state`."""
        return self._chain_sums(sums[0], sums[1], by_state) | prefixed(self.emission.named(sums[2]), "emission.")

    def update(self, values: Values, sums: Any) -> Values | None:
        """The M-step."""
        emission = values.emission if self._emission_held else self.emission.update(values.emission, sums[2])
        if emission is None:
            return None
        laws = values.laws.copy()
        shares(sums[0], self._free, self._rules.pseudocount, laws)
        return Values(laws, values.stays, emission)
