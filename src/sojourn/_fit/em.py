"""The EM loop."""

import math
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
from sojourn._core.parameters import log_prior
from sojourn._core.types import Array, Sums
from sojourn._core.vector import FreeParameters, Trail
from sojourn._data.dataset import Dataset
from sojourn._fit import quasi_newton
from sojourn._fit.prior import EmissionPrior
from sojourn._fit.score import Score
from sojourn._inference.e_step import EStep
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
    model: Any
    log_likelihood: float
    objective: float  # with the priors
    sums: Sums
    notes: list[str]  # from the M-step that gave the model, as is the audit
    audit: Audit


class EMRun(Generic[M]):
    """One run of EM, which can be carried on."""

    def __init__(self, model: M, source: Dataset, settings: Settings, stop: threading.Event | None = None) -> None:
        self.start, self.source, self.settings, self._stop = model, source, settings, stop
        self._prior = EmissionPrior(model, source, settings.prior) if settings.prior else None
        self._method = "exact" if settings.method == "viterbi" else settings.method
        self._monotone = model._using(self._method)._monotone
        self._builtin = model._is_builtin
        self.passes, self.gain, self._longest_step, self._squarem_gain = -1, np.inf, 4.0, 0.0
        # A user's M-step may keep to limits that the score knows nothing of.
        self._finish_at = quasi_newton.PATIENCE if self._builtin and self._monotone else np.inf
        self.point = self._counted = self._evaluate(model)
        self.history = [self.point.log_likelihood]

    @property
    def model(self) -> M:
        model: M = self.point.model
        return model

    @property
    def counted(self) -> tuple[Any, Sums]:
        """The last model whose E-step took sums, and those."""
        return self._counted.model, self._counted.sums

    @property
    def counts(self) -> dict[str, Any]:
        """The fields of `Statistics` from the last E-step that took sums, which may be the one before `point`."""
        counts: dict[str, Any] = self._counted.model._using(self._method)._counts(self._counted.sums)
        return counts

    def converged(self, tol: float) -> bool:
        # A large log-likelihood cannot show a gain below its own rounding.
        least = max(tol, 4e-15 * abs(self.point.objective))
        return tol > 0 and self.gain < least and self._squarem_gain < 100 * least

    def iterate(self, passes: int, tol: float) -> "EMRun[M]":
        """Go on until `passes` over the data have been made in all, or a step gains less than `tol`."""
        passes, earlier = min(passes, self.settings.max_iter), None
        accelerating = self.settings.accelerate and self.settings.tol > 0 and self.settings.method == "exact"
        while self.passes < passes and not self.converged(tol) and not (self._stop and self._stop.is_set()):
            if accelerating and self._finish_at <= self.passes < passes - 2 and tol <= self.settings.tol:
                self._finish(passes - 2, tol)
                earlier = None
            proposal, rules = self._m_step(self.point)
            if accelerating and earlier and _PLAIN_STEPS <= self.passes < passes - 2:
                extrapolated = self._extrapolate(Trail([earlier, self.model, proposal], self.settings.rules))
                earlier = None
                if extrapolated:
                    continue
            earlier = self.model
            self._step(proposal, rules)
        if self._builtin and self.model is not self.start:
            self.model._checked()
        return self

    def relabel(self, order: Array) -> None:
        """Reorder the states. Names belong to places in the order, so they stay where they are."""
        if (order != np.arange(len(order))).any():
            passes, self.passes = self.passes, -1
            point = self._evaluate(self.model._reorder(order)._replace(names=self.model.names))
            # Notes and audits name states, so they are made anew.
            rules = self._m_step(point)[1]
            self.point = self._counted = point._replace(notes=rules.notes, audit=rules.audit)
            self.start = self.start._reorder(order)._replace(names=self.start.names)._noting(self.start._about)
            self.passes, self.history[-1] = passes, point.log_likelihood

    def _evaluate(self, model: M, rules: Constraints | None = None) -> _Point:
        """The E-step. `rules` are those of the M-step that gave the model."""
        rules = rules or self.settings.rules.fresh()
        self.passes += 1
        runner = model._using(self._method)
        source = self.source.along_best_path(model) if self.settings.method == "viterbi" else self.source
        sums: Sums = {}
        try:
            if 0 < self.passes >= self.settings.max_iter and not self._prior:
                # No M-step follows the last pass, so it need not smooth.
                total = float(source.log_likelihoods(runner).sum())
            else:
                total, sums = source.expect(runner, EStep())
        except SojournError:
            model._checked()  # an invalid parameter is the better explanation
            raise
        if not math.isfinite(total):
            model._checked()
        objective = total + log_prior(model, self.settings.rules)
        if self._prior:
            height, sums = self._prior.added_to(sums, model)
            objective += height
        return _Point(model, total, objective, sums, rules.notes, rules.audit)

    def _m_step(self, point: _Point) -> tuple[M, Constraints]:
        rules = self.settings.rules.fresh()
        runner = point.model._using(self._method)
        if self._builtin:
            model = check.deferred(runner._update, point.sums, rules)
        else:
            model = runner._update(point.sums, rules)
        if rules.held and not self._builtin:
            _check_held(point.model, model, rules)
        return model, rules

    def _accept(self, point: _Point) -> None:
        self.point, self._counted = point, point if point.sums else self._counted
        self.history.append(point.log_likelihood)
        progress.report(f"pass {self.passes}, log-likelihood {point.log_likelihood:,.3f}")

    def _step(self, proposal: M, rules: Constraints) -> None:
        old, new = self.point, self._evaluate(proposal, rules)
        # Tying parameters that began apart may cost likelihood, once.
        untied = bool(self.settings.rules.ties) and len(self.history) == 1
        if self._monotone and not untied:
            lowest, passes = old.objective - 1e-12 * (1 + abs(old.objective)), self.passes
            for _ in range(_HALVINGS):
                if new.objective >= lowest:
                    break
                self.passes -= 1
                new = self._evaluate(Trail([old.model, new.model], self.settings.rules).combined([0.5, 0.5]), rules)
            self.passes = passes
            if not new.objective >= lowest:
                new = old._replace(notes=rules.notes, audit=rules.audit)
        self.gain = np.inf if untied else abs(new.objective - old.objective)
        self._accept(new)

    def _finish(self, passes: int, tol: float) -> None:
        """Quasi-Newton steps, once EM has taken long enough. EM has the last word, and says whether it converged."""
        score = Score(FreeParameters(self.model, self.settings.rules), self.source, self.settings.rules, self._prior)
        self._finish_at = patience = quasi_newton.PATIENCE * score.cost(self.point.sums)
        if self.passes >= patience:
            for found in quasi_newton.climb(score, self.settings.rules, tol):
                self.passes += 1
                if found and found.objective > self.point.objective:
                    self._accept(self.point._replace(**{name: getattr(found, name) for name in _Point._fields[:4]}))
                if self.passes >= passes or (self._stop and self._stop.is_set()):
                    break
            self._finish_at = self.passes + patience

    def _extrapolate(self, trail: Trail[M]) -> bool:
        """SQUAREM (Varadhan and Roland, 2008): extrapolate two steps, take one more, and keep it if higher."""
        self._squarem_gain, length = 0.0, min(trail.squarem_step(), self._longest_step)
        if not length > 1.2:
            return False
        try:
            landing = self._evaluate(trail.combined([(1 - length) ** 2, 2 * length * (1 - length), length**2]))
            point = self._evaluate(*self._m_step(landing))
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


def _check_held(old: Any, new: Any, rules: Constraints) -> None:
    before = old._parameters()
    for path, parameter in new._parameters().items():
        if ((parameter.value != before[path].value) & ~rules.free(path, parameter.value.shape)).any():
            raise SojournError(f"{path} is fixed, but its family's update changed it. Use rules.ratio or rules.free.")
