"""The M-step and the starts of users' laws: SciPy's search over parameters of any kind and shape."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import expit, logit, softmax

from sojourn._core.component import Parameter
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.messages import name_of
from sojourn._core.types import Array
from sojourn._core.vector import free_entries
from sojourn.durations._base import Duration
from sojourn.durations._counts import NegativeBinomial
from sojourn.durations._evidence import Evidence

# In logarithms and log-odds: the bound, which is about 1e12, and how far one round of the search may go.
_BOUND, _REACH = 27.6, 2.0
_MOST_ROUNDS = 12
_PLAIN_VALUES = {"real": 1.0, "positive": 1.0, "unit": 0.5, "length": 2.0}


def _unbounded(value: Array, kind: str) -> Array:
    if kind == "real":
        return np.asarray(np.arcsinh(value))
    with np.errstate(divide="ignore"):
        return np.asarray(logit(value) if kind == "unit" else np.log(value - (kind == "length")))


def _bounded(position: Array, parameter: Parameter, free: Array) -> Array:
    value = parameter.value.copy()
    match parameter.kind:
        case "real":
            value[free] = np.sinh(position)
        case "unit":
            value[free] = expit(position)
        case "simplex":
            value[free] = value[free].sum() * softmax(position)
        case kind:
            value[free] = np.exp(position) + (kind == "length")
    return value


class _Coordinates:
    """The free entries of some laws, as one vector with no bounds. Tied entries share a coordinate."""

    def __init__(self, laws: Sequence[Duration], rules: Sequence[Constraints]) -> None:
        self.laws = laws
        self.slots: list[list[tuple[str, Parameter, Array, list[int]]]] = [[] for _ in laws]
        known: dict[tuple[int | None, str, int], int] = {}
        held: dict[int, list[float]] = {}
        for index, (law, own) in enumerate(zip(laws, rules, strict=True)):
            for name, parameter in law._parameters().items():
                free, owner = free_entries(name, parameter, own), None if own.tied(name) else index
                follows = [
                    known.setdefault((owner, name, entry), len(known)) for entry in np.flatnonzero(free).tolist()
                ]
                for i, position in zip(follows, _unbounded(parameter.value[free], parameter.kind), strict=True):
                    held.setdefault(i, []).append(min(max(position, -_BOUND), _BOUND))
                if follows:
                    self.slots[index].append((name, parameter, free, follows))
        self.start = np.array([np.mean(positions) for positions in held.values()])
        self.apart = any(min(positions) < max(positions) for positions in held.values())

    def laws_at(self, position: Array) -> list[Duration]:
        return [
            law._with_parameters({name: _bounded(position[at], old, free) for name, old, free, at in slots})
            for law, slots in zip(self.laws, self.slots, strict=True)
        ]


def _climb(
    laws: Sequence[Duration], rules: Sequence[Constraints], score: Callable[[Sequence[Duration]], float], rough: bool
) -> list[Duration]:
    """Laws with a `score` at least as high, unless tied values start apart. A `rough` score has jumps."""
    from scipy.optimize import minimize

    coordinates = _Coordinates(laws, rules)
    position = coordinates.start
    if not len(position):
        return list(laws)
    best = coordinates.laws_at(position) if coordinates.apart else list(laws)
    least = -score(best)
    if not np.isfinite(least):
        return best
    wall = least + 1 + abs(least)

    def loss(at: Array) -> float:
        nonlocal best, least, position, rough
        try:
            trial = coordinates.laws_at(at)
            value = -score(trial)
        except SojournError:  # the law refuses these values, or its formula fails at them
            value = np.inf
        if value < least:
            best, least, position = trial, value, at.copy()
        rough |= not np.isfinite(value)
        return value if np.isfinite(value) else wall

    for _ in range(_MOST_ROUNDS):
        centre = position
        box = np.clip(np.column_stack([centre - _REACH, centre + _REACH]), -_BOUND, _BOUND)
        options: dict[str, Any] = {"maxiter": 50, "ftol": 1e-13, "gtol": 1e-7, "finite_diff_rel_step": 1e-5}
        minimize(loss, centre, method="L-BFGS-B", jac="3-point", bounds=box, options=options)
        if rough:
            simplex = position + 0.1 * np.eye(len(position) + 1, len(position), -1)
            options = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-9, "maxfev": 100 * len(position)}
            minimize(loss, position, method="Nelder-Mead", bounds=box, options=options)
        if np.abs(position - centre).max() < 0.99 * _REACH:
            break
    return best


def maximise_by_search(states: dict[int, tuple[Duration, Evidence]], rules: Constraints) -> dict[int, Duration]:
    """The laws of these states, fitted together."""
    laws, evidence = zip(*states.values(), strict=True)
    own_rules = [rules.within(f"durations.{state}") for state in states]
    # By the sojourn, the score's curvature is near 1, as the search assumes at first.
    sojourns = 1 + sum(own.counts[0].sum() for own in evidence)

    def score(trial: Sequence[Duration]) -> float:
        total = sum(own.score(law._table) for own, law in zip(evidence, trial, strict=True))
        for law, own in zip(trial, own_rules, strict=True) if rules.pseudocount else ():
            for name, parameter in law._parameters().items():
                if parameter.kind == "simplex":
                    total += rules.pseudocount * np.log(parameter.value[free_entries(name, parameter, own)]).sum()
        return float(total / sojourns)

    return dict(zip(states, _climb(laws, own_rules, score, any(own.far for own in evidence)), strict=True))


def plain_member(family: type[Duration]) -> Duration:
    """With the defaults of `__init__`, and a middling value for each parameter that has none."""
    needed = [name for name, taken in inspect.signature(family).parameters.items() if taken.default is taken.empty]
    try:
        law = family(**{name: _PLAIN_VALUES[family.parameters[name]] for name in needed})
        law._hazards()
    except (KeyError, TypeError, IndexError, ValueError) as error:
        tried = "" if isinstance(error, KeyError) else f" With plain values: {error}"
        raise SojournError(
            name_of("durations") + f" is the class {family.__name__}, which needs arguments. Give an instance.{tried}"
        ) from None
    return law


def nearest_member(law: Duration, mean: float) -> Duration:
    """The law of this family that best explains a broad spread of stays about `mean`."""
    lengths = np.unique(np.ceil(np.linspace(0, 6 * mean, 200)[1:])).astype(np.int64)
    weights = NegativeBinomial(mean, 2.0).pmf(lengths)

    def logs(member: Duration) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(member.log_pmf(lengths.copy()))

    def score(trial: Sequence[Duration]) -> float:
        trial[0]._hazards()
        return float(logs(trial[0])[possible] @ weights[possible] / weights[possible].sum())

    # Far lengths may come within reach only as the law grows.
    reached = 0
    while (possible := logs(law) > -np.inf).sum() > reached and weights[possible].sum() > 0:
        reached, (law,) = possible.sum(), _climb([law], [Constraints()], score, False)
    return law
