"""The EM loop."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from sojourn._core import arguments as check
from sojourn._core import progress
from sojourn._core.audit import Audit
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.labels import renamed
from sojourn._core.types import Array, Sums
from sojourn._core.vector import FreeParameters
from sojourn._data.dataset import Dataset
from sojourn._fit import quasi_newton
from sojourn._fit.score import Score
from sojourn._fit.steppers import Forms, Proposal, stepper_for
from sojourn._inference.threads import stop_signal
from sojourn._models.base import BaseModel

# Extrapolations that come before EM has found its hill can land on a worse one.
_PLAIN_STEPS = 8
_HALVINGS = 12

M = TypeVar("M", bound=BaseModel)


def _patterns(name: str, value: Any) -> tuple[str, ...]:
    patterns = (value,) if isinstance(value, str) or not np.iterable(value) else tuple(value)
    if not all(isinstance(pattern, str) for pattern in patterns):
        raise SojournError(f'{name} must name parameters, as in {name}=["emission.sd"].')
    return patterns


@dataclass(frozen=True)
class Settings:
    max_iter: int = 1000
    tol: float = 1e-6
    rules: Constraints = field(default_factory=Constraints)
    prior: float = 0.0
    method: str = "exact"
    accelerate: bool = True

    @property
    def seeks_peak(self) -> bool:
        """False if the caller asked only for a set number of steps."""
        return self.tol > 0 and self.max_iter > 1

    @classmethod
    def checked(
        cls, max_iter: Any, tol: Any, fixed: Any, tied: Any, pseudocount: Any, prior: Any, method: str, accelerate: bool
    ) -> "Settings":
        held = {name: fixed[name] if isinstance(fixed, Mapping) else True for name in _patterns("fixed", fixed)}
        for name, mask in held.items():
            if mask is not True:
                held[name] = check.reals(f"fixed[{name!r}]", mask) != 0
        return cls(
            check.whole("max_iter", max_iter),
            check.number("tol", tol, least=0),
            Constraints(held, _patterns("tied", tied), check.number("pseudocount", pseudocount, least=0)),
            check.number("prior", prior, least=0),
            method,
            bool(accelerate),
        )


class _Point(NamedTuple):
    values: Any  # a model, in the stepper's terms, as are the sums
    log_likelihood: float
    objective: float  # with the priors
    sums: Any
    notes: Sequence[str]  # of the M-step that gave the model
    made: Proposal


class EMRun(Generic[M]):
    """One run of EM, which can be carried on."""

    def __init__(
        self,
        model: M,
        source: Dataset,
        settings: Settings,
        stop: threading.Event | None = None,
        forms: Forms | None = None,
    ) -> None:
        """Runs from starts of one form, under the same rules, save time by sharing an empty dict as `forms`."""
        forms = {} if forms is None else forms
        self.start, self.source, self.settings, self._stop = model, source, settings, stop or stop_signal()
        self._stepper = stepper = stepper_for(model, source, settings.rules, settings.method, settings.prior, forms)
        self.passes, self.gain, self._longest_step, self._squarem_gain = -1, np.inf, 4.0, 0.0
        # A user's M-step may keep to limits that the score knows nothing of.
        self._finish_at = quasi_newton.PATIENCE if model._is_builtin and stepper.monotone else np.inf
        self.point = self._counted = self._evaluate(Proposal(stepper.values(model)))
        self.history = [self.point.log_likelihood]

    @property
    def model(self) -> M:
        model: M = self._stepper.model(self.point.values)
        return model

    @property
    def counted(self) -> tuple[Any, Sums]:
        """The last model whose E-step took sums, which may be the one before `point`; and those."""
        values, sums = self._counted.values, self._counted.sums
        return self._stepper.model(values), self._stepper.named(values, sums)

    @property
    def counts(self) -> dict[str, Any]:
        """The fields of `Statistics`, from the `counted` sums."""
        return self._stepper.counts(self._counted.values, self._counted.sums)

    @property
    def audit(self) -> Audit:
        """Of the M-step that gave the model."""
        return self._stepper.audit(self.point.made)

    def converged(self, tol: float) -> bool:
        if not tol > 0:
            return False
        # A large log-likelihood cannot show a gain below its own rounding.
        least = max(tol, 4e-15 * abs(self.point.objective))
        return self.gain < least and self._squarem_gain < 100 * least

    def iterate(self, passes: int, tol: float) -> "EMRun[M]":
        """Go on until `passes` over the data have been made in all, or a step gains less than `tol`."""
        passes, earlier = min(passes, self.settings.max_iter), None
        accelerating = self.settings.accelerate and self.settings.tol > 0 and self.settings.method == "exact"
        while self.passes < passes and not self.converged(tol) and not (self._stop and self._stop.is_set()):
            if accelerating and self._finish_at <= self.passes < passes - 2 and tol <= self.settings.tol:
                self._finish(passes - 2, tol)
                earlier = None
            values = self.point.values
            proposal = self._stepper.m_step(values, self.point.sums)
            if accelerating and earlier is not None and _PLAIN_STEPS <= self.passes < passes - 2:
                extrapolated = self._extrapolate([earlier, values, proposal.values])
                earlier = None
                if extrapolated:
                    continue
            earlier = values
            self._step(proposal)
        if self.passes:
            self._stepper.check(self.point.values)
        return self

    def relabel(self, order: Array) -> None:
        """Reorder the states. Names belong to places in the order, so they stay where they are."""
        if (order != np.arange(len(order))).any():
            passes, self.passes, settings = self.passes, -1, self.settings
            model = self.model._reorder(order)._replace(names=self.model.names)
            self._stepper = stepper_for(model, self.source, settings.rules, settings.method, settings.prior, {})
            point = self._evaluate(Proposal(self._stepper.values(model)))
            # Notes and audits name states, so they are made anew.
            made = self._stepper.m_step(point.values, point.sums)
            self.point = self._counted = point._replace(notes=made.notes, made=made)
            self.start = self.start._reorder(order)._replace(names=self.start.names)._noting(self.start._about)
            self.passes, self.history[-1] = passes, point.log_likelihood

    def _evaluate(self, proposal: Proposal) -> _Point:
        self.passes += 1
        # No M-step follows the last pass, so it need not smooth.
        total, objective, sums = self._stepper.e_step(proposal.values, not 0 < self.passes >= self.settings.max_iter)
        return _Point(proposal.values, total, objective, sums, proposal.notes, proposal)

    def _accept(self, point: _Point) -> None:
        self.point, self._counted = point, point if point.sums else self._counted
        self.history.append(point.log_likelihood)
        progress.report("pass {}, log-likelihood {:,.3f}", self.passes, point.log_likelihood)

    def _step(self, proposal: Proposal) -> None:
        old, new = self.point, self._evaluate(proposal)
        # Tying parameters that began apart may cost likelihood, once.
        untied = bool(self.settings.rules.ties) and len(self.history) == 1
        if not new.objective >= old.objective and self._stepper.monotone and not untied:
            lowest, passes = old.objective - 1e-12 * (1 + abs(old.objective)), self.passes
            for _ in range(_HALVINGS):
                if new.objective >= lowest:
                    break
                self.passes -= 1
                combined = self._stepper.trail([old.values, new.values])[1]
                new = self._evaluate(proposal._replace(values=combined([0.5, 0.5])))
            self.passes = passes
            if not new.objective >= lowest:
                new = old._replace(notes=proposal.notes, made=proposal)
        self.gain = np.inf if untied else abs(new.objective - old.objective)
        self._accept(new)

    def _finish(self, passes: int, tol: float) -> None:
        """Quasi-Newton steps, once EM has taken long enough. EM has the last word, and says whether it converged."""
        stepper, rules = self._stepper, self.settings.rules
        score = Score(FreeParameters(self.model, rules), self.source, rules, stepper.prior)
        self._finish_at = patience = quasi_newton.PATIENCE * score.cost(self.counted[1])
        if self.passes >= patience:
            for found in quasi_newton.climb(score, self.settings.rules, tol):
                self.passes += 1
                if found and found.objective > self.point.objective:
                    heights = found.log_likelihood, found.objective
                    self._accept(_Point(stepper.values(found.model), *heights, found.sums, *self.point[4:]))
                if self.passes >= passes or (self._stop and self._stop.is_set()):
                    break
            self._finish_at = self.passes + patience

    def _extrapolate(self, steps: Sequence[Any]) -> bool:
        """SQUAREM (Varadhan and Roland, 2008): extrapolate two steps, take one more, and keep it if higher."""
        trail, combined = self._stepper.trail(steps)
        self._squarem_gain, length = 0.0, min(trail.squarem_step(), self._longest_step)
        if not length > 1.2:
            return False
        try:
            landing = self._evaluate(Proposal(combined([(1 - length) ** 2, 2 * length * (1 - length), length**2])))
            point = self._evaluate(self._stepper.m_step(landing.values, landing.sums))
        except SojournError:
            point = None
        if point is None or not point.objective >= self.point.objective:
            self._longest_step = max(length / 4, 2.0)
            return False
        if length == self._longest_step:
            self._longest_step *= 4
        self._squarem_gain, self.gain = point.objective - self.point.objective, np.inf
        self._accept(point)
        return True


def warnings_of(
    model: BaseModel, notes: Sequence[str], source: Dataset, settings: Settings, interrupted: bool
) -> tuple[str, ...]:
    finished = settings.seeks_peak and not interrupted
    return (*(renamed(note, model._state_names) for note in notes), *(model._warnings(source) if finished else ()))
