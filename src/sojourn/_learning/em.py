"""The EM loop."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple

import numpy as np

from sojourn import _checks as check
from sojourn import _progress as progress
from sojourn._display import printable
from sojourn._engine.expectation import Summing
from sojourn._errors import SojournError, warn
from sojourn._labels import renamed
from sojourn._learning.parameters import check_rules, combine, count_free, leap_length, log_prior
from sojourn._learning.result import Fit, M
from sojourn._models.base import Model
from sojourn._rules import Rules
from sojourn._sources import Source
from sojourn._types import Array, Sums

# Leaps that come before EM has found its hill can land on a worse one.
_PLAIN_STEPS = 8
_HALVINGS = 12


def _patterns(name: str, value: Any) -> tuple[str, ...]:
    patterns = (value,) if isinstance(value, str) or not np.iterable(value) else tuple(value)
    if not all(isinstance(pattern, str) for pattern in patterns):
        raise SojournError(f'{name} must name parameters, as in {name}=["emission.sd"].')
    return patterns


@dataclass(frozen=True)
class Settings:
    max_iter: int = 1000
    tol: float = 1e-6
    rules: Rules = field(default_factory=Rules)
    prior: float = 0.0
    method: str = "exact"
    accelerate: bool = True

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
            Rules(held, _patterns("tied", tied), check.number("pseudocount", pseudocount, least=0)),
            check.number("prior", prior, least=0),
            method,
            bool(accelerate),
        )


class _Point(NamedTuple):
    model: Any
    log_likelihood: float
    objective: float  # with the priors
    sums: Sums
    notes: list[str]  # from the M-step that gave the model


class Climb(Generic[M]):
    """One run of EM, which can be carried on."""

    def __init__(self, model: M, source: Source, settings: Settings, stop: threading.Event | None = None) -> None:
        self.start, self.source, self.settings, self._stop = model, source, settings, stop
        self._spread = settings.prior / source.size(model).rows if settings.prior else 0.0
        self._method = "exact" if settings.method == "viterbi" else settings.method
        self._monotone = model._using(self._method)._monotone
        self.passes, self.gain, self._longest_leap, self._leap_gain = -1, np.inf, 4.0, 0.0
        self.point = self._evaluate(model, [])
        self.history = [self.point.log_likelihood]

    @property
    def model(self) -> M:
        model: M = self.point.model
        return model

    def converged(self, tol: float) -> bool:
        # A large log-likelihood cannot show a gain below its own rounding.
        least = max(tol, 4e-15 * abs(self.point.objective))
        return tol > 0 and self.gain < least and self._leap_gain < 100 * least

    def run(self, passes: int, tol: float) -> "Climb[M]":
        """Go on until `passes` over the data have been made in all, or a step gains less than `tol`."""
        passes, earlier = min(passes, self.settings.max_iter), None
        leaps = self.settings.accelerate and self.settings.tol > 0 and self.settings.method == "exact"
        while self.passes < passes and not self.converged(tol) and not (self._stop and self._stop.is_set()):
            proposal, notes = self._m_step(self.point)
            if leaps and earlier and _PLAIN_STEPS <= self.passes < passes - 2:
                leapt = self._leap([earlier, self.model, proposal])
                earlier = None
                if leapt:
                    continue
            earlier = self.model
            self._step(proposal, notes)
        return self

    def relabel(self, order: Array) -> None:
        """Reorder the states. Names belong to places in the order, so they stay where they are."""
        if (order != np.arange(len(order))).any():
            passes, self.passes = self.passes, -1
            point = self._evaluate(self.model._reorder(order)._replace(names=self.model.names), [])
            # Notes name states, so they are made anew.
            self.point = point._replace(notes=self._m_step(point)[1] if self.point.notes else [])
            self.passes, self.history[-1] = passes, point.log_likelihood

    def _evaluate(self, model: M, notes: list[str]) -> _Point:
        self.passes += 1
        runner = model._using(self._method)
        source = self.source.along_best_path(model) if self.settings.method == "viterbi" else self.source
        sums: Sums = {}
        if 0 < self.passes >= self.settings.max_iter and not self._spread:
            # No M-step follows the last pass, so it need not smooth.
            total = float(source.log_likelihoods(runner).sum())
        else:
            total, sums = source.expect(runner, Summing(self._spread))
        objective = total + float(sums.get("penalty", 0.0)) + log_prior(model, self.settings.rules)
        return _Point(model, total, objective, sums, notes)

    def _m_step(self, point: _Point) -> tuple[M, list[str]]:
        rules = replace(self.settings.rules, _notes=[])
        runner = point.model._using(self._method)
        model = runner._update(point.sums, rules)
        if rules._fixed and not model._is_builtin:
            _check_held(point.model, model, rules)
        for state in np.flatnonzero(runner._counts(point.sums)["occupation"] < 0.5):
            rules.warn(
                f"State {state} gets no data, so its parameters mean nothing. "
                "Use fewer states, or start it nearer to the data."
            )
        return model, rules._notes

    def _accept(self, point: _Point) -> None:
        self.point = point
        self.history.append(point.log_likelihood)
        progress.report(f"pass {self.passes}, log-likelihood {point.log_likelihood:,.3f}")

    def _step(self, proposal: M, notes: list[str]) -> None:
        old, new = self.point, self._evaluate(proposal, notes)
        # Tying parameters that began apart may cost likelihood, once.
        untied = bool(self.settings.rules._tied) and len(self.history) == 1
        if self._monotone and not untied:
            lowest, passes = old.objective - 1e-12 * (1 + abs(old.objective)), self.passes
            for _ in range(_HALVINGS):
                if new.objective >= lowest:
                    break
                self.passes -= 1
                new = self._evaluate(combine([old.model, new.model], [0.5, 0.5]), notes)
            self.passes = passes
            if not new.objective >= lowest:
                new = old._replace(notes=notes)
        self.gain = np.inf if untied else abs(new.objective - old.objective)
        self._accept(new)

    def _leap(self, trail: list[M]) -> bool:
        """SQUAREM (Varadhan and Roland, 2008): leap along the last two steps, take one more, keep it if higher."""
        self._leap_gain, length = 0.0, min(leap_length(trail), self._longest_leap)
        if not length > 1.2:
            return False
        try:
            landing = self._evaluate(combine(trail, [(1 - length) ** 2, 2 * length * (1 - length), length**2]), [])
            point = self._evaluate(*self._m_step(landing))
        except SojournError:
            point = None
        if point is None or not point.objective >= self.point.objective:
            self._longest_leap = max(length / 4, 2.0)
            return False
        if length == self._longest_leap:
            self._longest_leap *= 4
        self._leap_gain, self.gain = point.objective - self.point.objective, np.inf
        self._accept(point)
        return True

    def result(self, *, interrupted: bool = False, starts: int = 1, failed_starts: int = 0) -> Fit[M]:
        model, settings = self.model._noting(self.source.about or self.start._about), self.settings
        converged, notes = self.converged(settings.tol) and not interrupted, list(self.point.notes)
        if interrupted:
            notes.append("The fit was interrupted. This is the best model so far; fit it again to go on.")
        elif not converged and settings.tol > 0 and settings.max_iter > 1:
            notes.append(f"EM stopped at max_iter={settings.max_iter} before it converged. Raise max_iter.")
        counts = self.model._using(self._method)._counts(self.point.sums) if self.point.sums else {}
        size, score = self.source.size(model), self.point.log_likelihood
        if settings.method != "exact":
            score = float(self.source.log_likelihoods(model).sum())
        return Fit(
            model=model,
            log_likelihood=score,
            history=check.read_only(np.array(self.history)),
            converged=converged,
            n_parameters=count_free(self.start, settings.rules),
            n_observations=max(size.observed - model._n_given * size.sequences, 1),
            warnings=warnings_of(model, notes, self.source, settings, interrupted),
            starts=starts,
            failed_starts=failed_starts,
            _settings=settings,
            _source=self.source,
            _interrupted=interrupted,
            _notes=tuple(notes),
            _occupation=counts.get("occupation"),
            _jumps=counts.get("jumps"),
        )


def warnings_of(
    model: Model, notes: Sequence[str], source: Source, settings: Settings, interrupted: bool
) -> tuple[str, ...]:
    finished = settings.tol > 0 and settings.max_iter > 1 and not interrupted
    return (*(renamed(note, model._state_names) for note in notes), *(model._cautions(source) if finished else ()))


def _check_held(old: Any, new: Any, rules: Rules) -> None:
    before = old._parameters()
    for path, parameter in new._parameters().items():
        if ((parameter.value != before[path].value) & ~rules.free(path, parameter.value.shape)).any():
            raise SojournError(f"{path} is fixed, but its family's update changed it. Use rules.ratio or rules.free.")


def announced(fit: Fit[M]) -> Fit[M]:
    for message in fit.warnings:
        warn(printable(message))
    return fit


def fit_model(model: M, source: Source, settings: Settings) -> Fit[M]:
    check_rules(model, settings.rules)
    with progress.stage("Fitting"):
        climb, interrupted = Climb(model, source, settings), False
        try:
            climb.run(settings.max_iter, settings.tol)
        except KeyboardInterrupt:
            interrupted = True
    return announced(climb.result(interrupted=interrupted))
