"""A least length, a state that is never left, and SciPy's laws."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.component import Component, Parameter
from sojourn._core.errors import SojournError
from sojourn._core.limits import MAX_AGES, check_limit
from sojourn._core.types import Array
from sojourn.durations._base import Duration, Tabulated
from sojourn.durations._tabulating import TAIL_MASS

# Stands for infinite log-odds, which a model file cannot hold.
_CERTAIN = 1e300

_NEVER_LEAVE = np.array([[-np.inf], [0.0]])


class Absorbing(Tabulated):
    """The state is never left. Its `mean` is infinite, and its row of `jumps` may be all zeros."""

    mean = math.inf
    _table = _NEVER_LEAVE

    @classmethod
    def _guess(cls, mean: float, longest: int) -> Self:
        return cls()


class AtLeast(Tabulated):
    """`law` moved to start at `least`: the length is `least - 1` more than a draw from `law`.

    Args:
        least: The shortest stay, in steps. It is never fitted.
        law: Any other sojourn law. Its parameters are fitted under their own names.

    >>> sj.durations.AtLeast(5, sj.durations.Geometric(mean=3)).mean
    7.0
    """

    def __init__(self, least: int, law: Any) -> None:
        self.least = check.whole("least", least, least=1, most=MAX_AGES // 2)
        self.law = as_law(law, "law")
        if isinstance(self.law, AtLeast):
            raise SojournError("law has a least length already. Give AtLeast the law inside it.")

    @cached_property
    def mean(self) -> float:
        """The mean length, in steps."""
        return self.least - 1 + self.law.mean

    @cached_property
    def _table(self) -> Array:
        delay = np.repeat(_NEVER_LEAVE, self.least - 1, axis=1)
        table = np.concatenate((delay, self.law._table), axis=1)
        if table.shape[1] > MAX_AGES:
            # The ages past the limit become one, with the hazard that keeps their mean.
            reach = np.concatenate(([0.0], np.cumsum(table[1, MAX_AGES - 1 : -1])))
            reach[-1] -= table[0, -1]
            further = np.logaddexp.reduce(reach[1:])
            table = table[:, :MAX_AGES].copy()
            table[:, -1] = -np.logaddexp(0, [further, -further])
        return table

    # The inner law's parameters count as this law's own, so that "durations.shape" reaches them.
    def _children(self) -> Iterator[tuple[str, Component]]:
        return iter(())

    def _own_parameters(self) -> dict[str, Parameter]:
        return self.law._own_parameters()

    def _with_parameters(self, values: Mapping[str, Array]) -> Self:
        return self._replace(law=self.law._with_parameters(values))


class SciPyLaw(Tabulated):
    """A law that is held fixed, such as SciPy's. It is kept as the log-odds of staying at each age, to load as data."""

    def __init__(self, name: str, log_odds: ArrayLike) -> None:
        self.name = str(name)
        self.log_odds = check.reals("log_odds", log_odds, (None,))
        check_limit(len(self.log_odds), MAX_AGES, "entries in log_odds", "Shorten it.")
        odds = np.where(abs(self.log_odds) < _CERTAIN, self.log_odds, np.copysign(np.inf, self.log_odds))
        self._table = -np.logaddexp(0, np.array([odds, -odds]))

    def __repr__(self) -> str:
        return f"<{self.name}, held fixed>"


def with_odds(law: Duration, shift: float) -> Duration:
    """The law whose log-odds of ending are higher by `shift` at every age."""
    log_leave, log_stay = law._hazards()
    name = f"{law!r:.200} with {shift:+.4g} on the log-odds of ending"
    return SciPyLaw(name, np.clip(log_stay - log_leave - shift, -_CERTAIN, _CERTAIN))


def as_law(value: Any, name: str = "durations") -> Duration:
    """`value` itself, or the law of a frozen SciPy discrete distribution. Errors call it `name`."""
    if isinstance(value, Duration):
        if not value._is_builtin:
            value._hazards()  # a fault in a user's law shows at once
        return value
    family = getattr(value, "dist", value)
    # Looking at class names spares the slow import of scipy.stats.
    ancestors = {cls.__name__ for cls in type(family).__mro__}
    if "rv_continuous" in ancestors:
        raise SojournError(
            f"{name} is a continuous SciPy law, but lengths are whole numbers. "
            "Use a discrete one, or sj.durations.Gamma, LogNormal or Weibull."
        )
    if "rv_discrete" not in ancestors:
        raise SojournError(
            f"{name} is {value!r:.60}, but it must be a sojourn law, such as sj.durations.Poisson(mean=5), "
            "sj.durations.Table(pmf) or scipy.stats.poisson(4, loc=1)."
        )
    if family is value and family.numargs:
        raise SojournError(f"{name} is a SciPy family. Call it with its parameters: {family.shapes}.")
    given = [str(argument) for argument in getattr(value, "args", ())]
    given += [f"{key}={argument}" for key, argument in getattr(value, "kwds", {}).items()]
    label = f"{family.name}({', '.join(given)})"
    with np.errstate(all="ignore"):
        _check_support(value, f"{name} is {label}, which")
        return SciPyLaw(label, np.clip(_log_odds(value, f"{name} is {label}, which"), -_CERTAIN, _CERTAIN))


def _check_support(law: Any, subject: str) -> None:
    lowest, _ = law.support()
    if np.ndim(lowest) or np.isnan(lowest):
        raise SojournError(f"{subject} has invalid parameters. Give one valid number for each.")
    if lowest < 1 and (law.cdf(0) > 0 or law.logpmf(0) > -np.inf):
        raise SojournError(f"{subject} has mass at 0 or below, but lengths start at 1. Shift it with loc=.")


def _log_odds(law: Any, subject: str) -> Array:
    size = 64
    while size < MAX_AGES and law.sf(size) >= TAIL_MASS:
        size = min(2 * size, MAX_AGES)
    log_masses = np.append(law.logpmf(np.arange(1, size + 1)), np.log(max(law.sf(size), 0.0)))
    log_survival = np.logaddexp.accumulate(log_masses[::-1])[::-1]
    if not abs(log_survival[0]) < 1e-6:
        raise SojournError(f"{subject} does not have all its mass on whole numbers. Check its loc.")
    size = int(np.count_nonzero(log_survival[:-1] >= math.log(TAIL_MASS)))
    # The looping age must be one at which a sojourn can end.
    if (possible := np.flatnonzero(log_masses[size - 1 : -1] > -np.inf)).size:
        size += int(possible[0])
    log_odds: Array = log_survival[1 : size + 1] - log_masses[:size]
    if log_survival[size] >= math.log(TAIL_MASS):
        # Real mass loops, so its hazard is the one that keeps the mean, if there is one.
        rest = law.mean() - np.exp(log_survival[:size]).sum()
        if 0 < rest < np.inf:
            log_odds[-1] = math.log(rest) - log_survival[size - 1]
    return log_odds
