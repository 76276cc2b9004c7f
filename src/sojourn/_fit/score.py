"""The gradient of the log-likelihood, from one E-step.

By Fisher's identity it is the sum of each expected count times the gradient of the log of what it counts. A model's
`_gradient` gives that in closed form for the parameters that it can. For the rest, the logs of the densities and
chances are differenced, which needs no recursion and no code in the model.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.constraints import NO_DATA, Constraints
from sojourn._core.directions import directions
from sojourn._core.errors import SojournError
from sojourn._core.parameters import log_prior, log_prior_gradient
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._core.vector import FreeParameters, by_path, flat
from sojourn._data.dataset import Dataset
from sojourn._fit.prior import EmissionPrior
from sojourn._fit.steppers import packed_for
from sojourn._inference.chain import Smoothed, Steps
from sojourn._inference.e_step import EStep
from sojourn._inference.log_weights import log_weights

# A step should change a typical log-density by about this much, which leaves errors near 1e-9. Steps are powers of
# 2, so that adding one to a large value does not round.
_STEP = 2.0**-14
_TRIES = 40
# The multiples of a step and their weights: central, or else to one side. The unmoved model makes up the sum to 0.
_STENCILS = ({1: 0.5, -1: -0.5}, {1: 2.0, 2: -0.5}, {-1: -2.0, -2: 0.5})
_EVIDENCE, _SLOPES, _LOG_STEPS = "evidence", "score.slopes", "score.log_steps"


class Scored(NamedTuple):
    model: Any
    log_likelihood: float
    objective: float  # with the priors
    gradient: Array  # of the objective, by place
    sums: Sums  # for an M-step


def _moved(free: FreeParameters[Any], shift: Array) -> Any:
    """On few rows the checks cost more than an E-step, and a slight move can spoil only a covariance."""
    safe = free.model._is_builtin and not free.kinds["covariance"].any() and np.abs(shift).max() < 0.1
    return check.deferred(free.moved, shift) if safe else free.moved(shift)


class Score:
    """What a fit maximises, and its gradient, at any model that `free` can reach."""

    def __init__(
        self, free: FreeParameters[Any], source: Dataset, rules: Constraints, prior: EmissionPrior | None = None
    ) -> None:
        self.free, self._source, self._rules, self._prior = free, source, rules, prior
        self._differences, self._packed = _Differences(free), packed_for(free.model, source, rules)

    def at(self, shift: Array, *, closed_only: bool = False) -> Scored:
        """At `free.moved(shift)`. After the first call, `closed_only` saves time by leaving NaN at `differenced`."""
        free, differences = self.free, self._differences
        model = _moved(free, shift) if shift.any() else free.model
        wanted = differences.plan is None or (len(differences.plan.places) > 0 and not closed_only)
        if wanted:
            total, sums = self._source.expect(model, _ScoreStep(differences=differences, shift=shift))
        else:
            total, sums = self._packed_e_step(model) or self._source.expect(model, EStep())
        objective = total + log_prior(model, self._rules)
        if self._prior:
            height, sums = self._prior.added_to(sums, model)
            objective += height
        closed = model._gradient(sums)
        plan = differences.plan = differences.plan or _Plan(free, closed)
        gradient = free.pulled_back(model, closed)
        if wanted and len(plan.places):
            if differences.steps is None:
                logs, mass = sums[_LOG_STEPS]
                differences.steps = np.where(mass > 0, 2.0 ** np.round(logs / np.maximum(mass, NO_DATA)), _STEP)
            gradient[plan.places] = 0.0
            slopes = sums[_SLOPES] + self._prior_slopes(plan, shift) - plan.ways @ gradient
            gradient[plan.places] = np.linalg.solve(plan.ways[:, plan.places], slopes)
        else:
            gradient[plan.places] = np.nan
        if self._rules.pseudocount:
            gradient += free.pulled_back(model, log_prior_gradient(model, self._rules))
        return Scored(model, total, objective, gradient, sums)

    def objective(self, shift: Array) -> float:
        """With no gradient."""
        model = _moved(self.free, shift)
        prior = log_prior(model, self._rules) + (self._prior.log_density(model) if self._prior else 0.0)
        found = self._packed_e_step(model)
        return prior + (found[0] if found else float(self._source.log_likelihoods(model).sum()))

    def _packed_e_step(self, model: Any) -> tuple[float, Sums] | None:
        packed = self._packed
        return (found[0], packed.named(found[1])) if packed and (found := packed.expect(packed.pack(model))) else None

    def cost(self, sums: Sums) -> float:
        """Roughly how many iterations of EM a score takes. `sums` are from any E-step of the model."""
        plan = self._differences.plan = self._differences.plan or _Plan(self.free, self.free.model._gradient(sums))
        return 1 + len(plan.groups) / 4

    @property
    def differenced(self) -> Array:
        """The places that have no closed form, as the first call of `at` found."""
        assert self._differences.plan
        return self._differences.plan.places

    def _prior_slopes(self, plan: "_Plan", shift: Array) -> Array:
        prior, steps = self._prior, self._differences.steps
        if prior is None or steps is None:
            return np.zeros(len(plan.places))
        up, down = (
            [prior.log_density(self.free.moved(shift + move)) for move in plan.ways * h[:, None]]
            for h in (steps, -steps)
        )
        return np.asarray(np.subtract(up, down) / (2 * steps))


class _Plan:
    """The places that are not `closed`, and the directions in which to take their differences."""

    def __init__(self, free: FreeParameters[Any], closed: Sums) -> None:
        self._free = free
        lacking = flat([np.full(p.value.size, path not in closed) for path, p in free.parameters.items()], bool)
        self.places = np.unique(free.places[lacking & (free.places >= 0)])
        self.ways = directions(free, self.places)
        #: True where nothing but the data can tell how long a step should be.
        self.has_units = free.kinds["real"][free.leaders[self.places]]

    @cached_property
    def groups(self) -> list[tuple[Array, Array | None]]:
        """Ways that are taken together, and the column of the evidence that each alone changes, if it is so."""
        free, model = self._free, self._free.model
        owners, n = np.full(len(free.values), -1), len(model._column_states)
        for path, own in by_path(owners, free.parameters).items():
            by_state = path.startswith("emission.") and free.parameters[path].tying == "axis" and own.shape[:1] == (n,)
            if by_state and model.emission._is_builtin:
                own.T[...] = np.arange(n)
        alone, queues = list[tuple[Array, Array | None]](), [list[int]() for _ in range(n)]
        for k, way in enumerate(self.ways):
            touched = owners[np.append(way != 0, False)[free.places]]
            if touched.min() == touched.max() >= 0:
                queues[touched[0]].append(k)
            else:
                alone.append((np.array([k]), None))
        for rank in range(max(map(len, queues))):
            columns = [column for column, queue in enumerate(queues) if rank < len(queue)]
            alone.append((np.array([queues[column][rank] for column in columns]), np.array(columns)))
        return alone


@dataclass
class _Differences:
    """What the first E-step finds out, and later ones use."""

    free: FreeParameters[Any]
    plan: _Plan | None = None
    steps: Array | None = None


@dataclass(frozen=True, kw_only=True)
class _ScoreStep(EStep):
    """An E-step that also sums the slopes along the ways of a plan."""

    differences: _Differences
    shift: Array

    def take(self, model: Any, rows: Sequences, steps: Steps, run: Any, smoothed: Smoothed | None) -> Sums:
        assert smoothed is not None
        sums, known = super().take(model, rows, steps, run, smoothed), self.differences
        plan = known.plan or _Plan(known.free, model._gradient(sums))
        if not len(plan.places):
            return sums
        piece, found = _Piece(known.free, self.shift, rows, steps, smoothed), np.zeros((3, len(plan.places)))
        lengths = np.full(len(plan.places), _STEP) if known.steps is None else known.steps
        for members, columns in plan.groups:
            units = plan.has_units[members] if known.steps is None else None
            found[:, members] = piece.slopes(plan.ways[members], lengths[members], columns, units)
        return sums | {_SLOPES: found[0], _LOG_STEPS: found[1:]}


def _logs(steps: Steps, with_chain: bool) -> Sums:
    return {_EVIDENCE: steps.evidence} | (log_weights(steps.chain) if with_chain else {})


class _Piece:
    """Some rows' expected counts, and the logs of what they count under nearby models."""

    def __init__(self, free: FreeParameters[Any], shift: Array, rows: Sequences, steps: Steps, smoothed: Smoothed):
        self._free, self._shift, self._rows, self._logs = free, shift, rows, _logs(steps, True)
        counts = smoothed.counts | {_EVIDENCE: smoothed.probs}
        self._used = {name: (counts[name] > NO_DATA) & (logs > -np.inf) for name, logs in self._logs.items()}
        self._counts = {name: counts[name] for name in self._logs}

    def _changes(self, move: Array, with_chain: bool) -> Sums | None:
        """In each log that differs. None if the model is not valid, or has other cells or other zeros."""
        try:
            logs = _logs(_moved(self._free, self._shift + move)._steps(self._rows), with_chain)
        except SojournError:
            return None
        changes = {}
        for name, new in logs.items():
            if new.shape != self._logs[name].shape:
                return None
            changes[name] = np.subtract(new, self._logs[name], out=np.zeros(new.shape), where=self._used[name])
        return changes if all(np.isfinite(change.sum()) for change in changes.values()) else None

    def _summed(self, terms: Sums, columns: Array | None) -> Array:
        """Weighted by the counts: in all, or in each of these columns of the evidence."""
        if columns is not None:
            return np.asarray(np.einsum("ti,ti->i", self._counts[_EVIDENCE], terms[_EVIDENCE])[columns])
        return np.array([sum(np.einsum("i,i", self._counts[name].ravel(), t.ravel()) for name, t in terms.items())])

    def _differenced(self, move: Array, columns: Array | None) -> tuple[Array, Sums] | None:
        """The change in the expected log-likelihood to first order, and that in the logs for one step."""
        found: dict[int, Sums | None] = {}
        for stencil in _STENCILS:
            found |= {k: self._changes(k * move, columns is None) for k in stencil if k not in found}
            sides = [changes for k in stencil if (changes := found[k])]
            if len(sides) == len(stencil):
                parts = zip(stencil.values(), sides, strict=True)
                return np.sum([weight * self._summed(side, columns) for weight, side in parts], axis=0), sides[0]
        return None

    def slopes(self, ways: Array, steps: Array, columns: Array | None, has_units: Array | None) -> list[Array]:
        """Along each way; then the log of its step times the counts that it touches, and those counts.

        The steps are first suited to the data, unless `has_units` is None.
        """
        for tries in range(_TRIES):
            if (found := self._differenced(steps @ ways, columns)) is None:
                steps = steps / 16
                continue
            change, sides = found
            if has_units is None:
                return [change / steps, 0 * steps, 0 * steps]
            squares = self._summed({name: side * side for name, side in sides.items()}, columns)
            mass = self._summed({name: (side != 0) * 1.0 for name, side in sides.items()}, columns)
            size = np.sqrt(squares / np.maximum(mass, NO_DATA)) / _STEP
            # A way that changes nothing at any step has no data.
            short = has_units & (size < 1 / 32) & ((size > 0) | (tries < 8)) & (tries < _TRIES // 2)
            if not (wrong := short | (size > 16)).any():
                return [change / steps, mass * np.log2(steps), mass]
            steps = steps * np.where(wrong, 2.0 ** -np.round(np.log2(np.clip(size, 2.0**-10, 2.0**10))), 1.0)
        raise SojournError("The likelihood is not smooth at this model, so it has no gradient.")
