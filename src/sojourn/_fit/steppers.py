"""The E-step and M-step that the EM loop takes: on models, or on their bare values where the data are few."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from sojourn._core import arguments as check
from sojourn._core.audit import Audit
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.parameters import log_prior
from sojourn._core.types import Sums
from sojourn._core.vector import FreeParameters, Trail, by_path
from sojourn._data.dataset import Dataset
from sojourn._data.in_memory import InMemory
from sojourn._fit.prior import EmissionPrior
from sojourn._inference.e_step import EStep
from sojourn._models.base import BaseModel
from sojourn._models.packed import Packed

Forms = dict[Any, FreeParameters[Any]]


class Proposal(NamedTuple):
    """What an M-step gives."""

    values: Any
    notes: Sequence[str] = ()
    audit: Audit | None = None
    origin: tuple[Any, Any] | None = None  # the values and sums before it, if it kept no audit


class Stepper:
    """Its `values` are models, and its sums are theirs."""

    def __init__(self, model: BaseModel, source: Dataset, rules: Constraints, method: str, prior: float) -> None:
        self._start, self._source, self._rules, self._builtin = model, source, rules, model._is_builtin
        self._by_path, self._method = method == "viterbi", "exact" if method == "viterbi" else method
        self.prior = EmissionPrior(model, source, prior) if prior else None
        self.monotone = model._using(self._method)._monotone

    def values(self, model: BaseModel) -> Any:
        return model

    def model(self, values: Any) -> Any:
        return values

    def named(self, values: Any, sums: Any) -> Sums:
        """The sums that were taken at `values`, as the model takes them."""
        return dict(sums)

    def counts(self, values: Any, sums: Any) -> dict[str, Any]:
        return dict(self.model(values)._using(self._method)._counts(self.named(values, sums)))

    def e_step(self, values: Any, smooth: bool = True) -> tuple[float, float, Any]:
        """The log-likelihood, the same with the priors, and the sums. Those may be empty unless it must `smooth`."""
        model = self.model(values)
        runner, source = model._using(self._method), self._source
        source = source.along_best_path(model) if self._by_path else source
        sums: Sums = {}
        try:
            if smooth or self.prior:
                total, sums = source.expect(runner, EStep())
            else:
                total = float(source.log_likelihoods(runner).sum())
        except SojournError:
            model._checked()  # an invalid parameter is the better explanation
            raise
        if not math.isfinite(total):
            model._checked()
        objective = total + log_prior(model, self._rules)
        if self.prior:
            height, sums = self.prior.added_to(sums, model)
            objective += height
        return total, objective, sums

    def m_step(self, values: Any, sums: Any) -> Proposal:
        old, sums, rules = self.model(values), self.named(values, sums), self._rules.fresh()
        update = old._using(self._method)._update
        model = check.deferred(update, sums, rules) if self._builtin else update(sums, rules)
        if rules.held and not self._builtin:
            _check_held(old, model, rules)
        return Proposal(self.values(model), rules.notes, rules.audit)

    def audit(self, made: Proposal) -> Audit:
        return made.audit or Audit()

    def check(self, values: Any) -> None:
        """Make the checks that the M-steps put off."""
        if self._builtin:
            values._checked()

    def trail(self, steps: Sequence[Any]) -> tuple[Trail[Any], Callable[[Sequence[float]], Any]]:
        """The way through these values, and a function for their sum with weights."""
        trail = Trail(steps, self._rules)
        return trail, trail.combined


class PackedStepper(Stepper):
    """Its `values` are those of a `Packed`, and so are its sums, but for a step that the model had to take."""

    def __init__(self, model: BaseModel, source: Dataset, rules: Constraints, packed: Packed, forms: Forms) -> None:
        super().__init__(model, source, rules, "exact", 0.0)
        self._packed, self._forms = packed, forms
        self._known: tuple[Any, Any] = None, None

    def values(self, model: BaseModel) -> Any:
        known = self._known = self._packed.pack(model), model
        return known[0]

    def model(self, values: Any) -> Any:
        known = self._known
        if known[0] is not values:
            known = self._known = values, self._packed.unpack(values)
        return known[1]

    def named(self, values: Any, sums: Any) -> Sums:
        return sums if type(sums) is dict else self._packed.named(sums)

    def e_step(self, values: Any, smooth: bool = True) -> tuple[float, float, Any]:
        found = self._packed.expect(values)
        if found is None:
            return super().e_step(values, smooth)
        total, sums = found
        objective = total + log_prior(self.model(values), self._rules) if self._rules.pseudocount else total
        return total, objective, sums if smooth else {}

    def m_step(self, values: Any, sums: Any) -> Proposal:
        updated = None if type(sums) is dict else self._packed.update(values, sums)
        return super().m_step(values, sums) if updated is None else Proposal(updated, (), None, (values, sums))

    def counts(self, values: Any, sums: Any) -> dict[str, Any]:
        return super().counts(values, sums) if type(sums) is dict else self._packed.counts(sums)

    def audit(self, made: Proposal) -> Audit:
        return self._packed.audit(*made.origin) if made.origin else super().audit(made)

    def check(self, values: Any) -> None:
        self._packed.emission.check(values.emission)

    @cached_property
    def _form(self) -> FreeParameters[Any]:
        """The starts of one search share it, unless they differ in their parts or their zeros."""
        start, zeros = self._start, self._packed.entries(self._packed.pack(self._start)) == 0
        key = type(start), tuple((path, type(part)) for path, part in start._children()), zeros.tobytes()
        if key not in self._forms:
            self._forms[key] = FreeParameters(start, self._rules)
        return self._forms[key]

    def trail(self, steps: Sequence[Any]) -> tuple[Trail[Any], Callable[[Sequence[float]], Any]]:
        trail = Trail.of_entries(self._form, [self._packed.entries(values) for values in steps])

        def combined(weights: Sequence[float]) -> Any:
            return self._packed.moved(steps[-1], by_path(trail.combined_entries(weights), self._form.parameters))

        return trail, combined


def packed_for(model: BaseModel, source: Dataset, rules: Constraints) -> Packed | None:
    return model._packed(source.encoded(model), rules) if type(source) is InMemory else None


def stepper_for(
    model: BaseModel, source: Dataset, rules: Constraints, method: str, prior: float, forms: Forms
) -> Stepper:
    if method == "exact" and not prior and (packed := packed_for(model, source, rules)):
        return PackedStepper(model, source, rules, packed, forms)
    return Stepper(model, source, rules, method, prior)


def _check_held(old: Any, new: Any, rules: Constraints) -> None:
    before = old._parameters()
    for path, parameter in new._parameters().items():
        if ((parameter.value != before[path].value) & ~rules.free(path, parameter.value.shape)).any():
            raise SojournError(f"{path} is fixed, but its family's update changed it. Use rules.ratio or rules.free.")
