"""The M-step and the starts of users' laws: SciPy's search over parameters of any kind and shape."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from sojourn._core.component import Component, Tying
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.messages import name_of
from sojourn._core.parameters import log_prior
from sojourn._core.types import Array
from sojourn._core.vector import FreeParameters, by_path
from sojourn.durations._base import Duration
from sojourn.durations._counts import NegativeBinomial
from sojourn.durations._evidence import Evidence
from sojourn.durations._special import Absorbing

# In logarithms and log-odds: the bound, which is about 1e12, and how far one round of the search may go.
_BOUND, _REACH = 27.6, 2.0
_MOST_ROUNDS = 12
_PLAIN_VALUES = {"real": 1.0, "positive": 1.0, "unit": 0.5, "length": 2.0}


class _Laws(Component):
    """Some laws, under the paths that they have in an HSMM."""

    _tying: ClassVar[dict[str, Tying]] = {"durations": "part"}

    def __init__(self, durations: Sequence[Duration]) -> None:
        self.durations = tuple(durations)


def _tied_up(laws: _Laws, rules: Constraints) -> _Laws:
    """With each group of tied entries at their mean."""
    free = FreeParameters(laws, rules)
    if (free.values == free.values[free.twins])[free.free].all():
        return laws
    means = np.bincount(free.twins, free.values)[free.twins] / np.bincount(free.twins)[free.twins]
    return laws._with_parameters(by_path(np.where(free.free, means, free.values), free.parameters))


def _climb(laws: _Laws, rules: Constraints, score: Callable[[_Laws], float], rough: bool) -> _Laws:
    """Laws with a `score` at least as high, unless tied values start apart. A `rough` score has jumps."""
    from scipy.optimize import minimize

    best = _tied_up(laws, rules)
    free, least = FreeParameters(best, rules), -score(best)
    if not free.size or not np.isfinite(least):
        return best
    wall, real = least + 1 + abs(least), ~free.bounded[free.leaders]
    # A real number may be of any size, so far from 0 it too moves by factors.
    position = np.where(real, np.arcsinh(free.vector(best)), free.vector(best)).clip(-_BOUND, _BOUND)

    def loss(at: Array) -> float:
        nonlocal best, least, position, rough
        try:
            trial = free.at(np.where(real, np.sinh(at), at))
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
    # By the sojourn, the score's curvature is near 1, as the search assumes at first.
    sojourns = 1 + sum(own.counts[0].sum() for _, own in states.values())

    def score(trial: _Laws) -> float:
        total = sum(own.score(trial.durations[state]._table) for state, (_, own) in states.items())
        return float((total + log_prior(trial, rules)) / sojourns)

    # The other states hold their places with a law that has no parameters.
    laws = _Laws([states[state][0] if state in states else Absorbing() for state in range(max(states) + 1)])
    best = _climb(laws, rules, score, any(own.far for _, own in states.values()))
    return {state: best.durations[state] for state in states}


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

    def score(trial: _Laws) -> float:
        [member] = trial.durations
        member._hazards()
        return float(logs(member)[possible] @ weights[possible] / weights[possible].sum())

    # Far lengths may come within reach only as the law grows.
    reached = 0
    while (possible := logs(law) > -np.inf).sum() > reached and weights[possible].sum() > 0:
        reached, (law,) = possible.sum(), _climb(_Laws([law]), Constraints(), score, False).durations
    return law
