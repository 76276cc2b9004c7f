"""What a sojourn law provides."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.component import Component
from sojourn._core.errors import SojournError
from sojourn._core.limits import MAX_AGES
from sojourn._core.messages import name_of
from sojourn._core.types import Array, Seed
from sojourn.durations._tabulating import TAIL_MASS, tabulate

_KINDS: dict[str, tuple[str, Callable[[Array], Array]]] = {
    "real": ("a finite number", np.isfinite),
    "positive": ("above 0", lambda value: value > 0),
    "unit": ("from 0 to 1", lambda value: (value >= 0) & (value <= 1)),
    "length": ("at least 1", lambda value: value >= 1),
    "simplex": ("one row of chances that add up to 1", lambda v: (v >= 0) & (v.ndim == 1) & (abs(v.sum() - 1) < 1e-5)),
}


class Hazards(NamedTuple):
    """By age, from 1: the log of the chance to leave after this step, and of the chance to stay.

    The last entry holds for every later age too.
    """

    log_leave: Array
    log_stay: Array


class AgeCounts(NamedTuple):
    """Expected counts for one state, by age from 1. The last entry gathers all later ages."""

    ends: Array  # steps after which the sojourn ended
    stays: Array  # steps after which it went on
    first: Array | None  # sequences that began at this age; None unless first sojourns are censored
    starts: float | None = None  # the weight of -log(mean), where it is not the sum of `first`
    tail_stay: float | None = None  # spreads the last entry over later ages, in place of the old chance to stay


class Duration(Component):
    """The law of how many steps a sojourn lasts. Lengths start at 1.

    For a law of your own, subclass this. Keep each argument of `__init__` as an attribute of the same name, name
    the fitted ones in `parameters`, and define `log_pmf`. Inference, sampling, fitting, standard errors and model
    files follow. A parameter is a number or an array, of the kind "real", "positive", "unit" (from 0 to 1),
    "length" (at least 1) or "simplex" (chances that add up to 1).

    >>> class DiscreteWeibull(sj.durations.Duration):
    ...     parameters = {"shape": "positive", "scale": "positive"}
    ...
    ...     def __init__(self, shape, scale):
    ...         self.shape, self.scale = shape, scale
    ...
    ...     def log_pmf(self, lengths):
    ...         before, after = ((lengths - 1) / self.scale) ** self.shape, (lengths / self.scale) ** self.shape
    ...         return np.log(-np.expm1(before - after)) - before
    >>> round(DiscreteWeibull(2, 10).mean, 2)
    9.36
    """

    @abstractmethod
    def log_pmf(self, lengths: Array) -> Array:
        """log P(length = m) for each m in `lengths`.

        Args:
            lengths: (M,) integers from 1.

        Returns:
            (M,) logarithms, with -inf for a length that cannot occur. Over all lengths the chances add up to 1.
        """

    @cached_property
    def mean(self) -> float:
        """The mean length, in steps."""
        return _mean_of(self._table)

    def pmf(self, lengths: ArrayLike) -> Array:
        """P(length = m) for each m in `lengths`, as inference uses it.

        Args:
            lengths: A whole number, or an array of them.

        Returns:
            Chances, in the shape of `lengths`.

        >>> sj.durations.Geometric(mean=2).pmf([1, 2, 3])
        array([0.5  , 0.25 , 0.125])
        """
        return np.asarray(np.exp(self._tabulated_log_pmf(lengths)))[()]

    def survival(self, lengths: ArrayLike) -> Array:
        """P(length ≥ m) for each m in `lengths`.

        Args:
            lengths: A whole number, or an array of them.

        Returns:
            Chances, in the shape of `lengths`.
        """
        return np.asarray(np.exp(self._log_survival(_whole_numbers(lengths))))[()]

    def sample(self, n: int, seed: Seed = None) -> Array:
        """Draw independent lengths.

        Args:
            n: How many.
            seed: A whole number or a NumPy `Generator`, to repeat a draw.

        Returns:
            (n,) integers. A sojourn that never ends is given as the largest 64-bit integer.
        """
        levels = check.generator(seed).standard_exponential(check.whole("n", n))
        spent = -self._log_reach
        lengths = np.searchsorted(spent, levels, side="right").astype(np.float64)
        looping = lengths == len(spent)
        rate = abs(self._hazards().log_stay[-1])
        with np.errstate(divide="ignore", over="ignore"):
            lengths[looping] += np.floor((levels[looping] - spent[-1]) / rate)
        drawn = np.full(len(lengths), np.iinfo(np.int64).max)
        ending = lengths < 2.0**63
        drawn[ending] = lengths[ending]
        return drawn

    @cached_property
    def _table(self) -> Array:
        """Rows of log_leave and log_stay: tabulated to the horizon, with a constant hazard after that."""
        self._check_parameters()
        table = tabulate(self.log_pmf, lambda: f"The `log_pmf` of {self!r}")
        if "mean" in self._arguments() and table.shape[1] < MAX_AGES:
            mean = _mean_of(table)
            if np.ndim(self.mean) or abs(self.mean - mean) > 1e-4 * mean:
                raise SojournError(
                    f"The `log_pmf` of {self!r} has the mean length {mean:.6g}, and a law's `mean` must be that. "
                    "Mend the formula, or give the argument another name."
                )
        return table

    @cached_property
    def _rows(self) -> Hazards:
        return Hazards(*check.read_only(self._table.view()))

    def _hazards(self) -> Hazards:
        """The law as the engine runs it."""
        return self._rows

    def _check_parameters(self) -> None:
        family = type(self).__name__
        try:
            arguments = self._arguments()
        except AttributeError as error:
            raise SojournError(
                f"{family} must keep its argument `{error.name}` as an attribute of that name."
            ) from None
        for name, kind in self.parameters.items():
            if name not in arguments or kind not in _KINDS:
                raise SojournError(
                    f"{family}.parameters holds {name!r}: {kind!r}, but it must map arguments of `__init__` to "
                    f"one of {', '.join(map(repr, _KINDS))}."
                )
            value, (rule, holds) = check.reals(name, arguments[name]), _KINDS[kind]
            check.require(name, value, holds(value), rule)

    def _with_parameters(self, values: Mapping[str, Array]) -> Self:
        try:
            return self._replace(**{name: value if np.ndim(value) else float(value) for name, value in values.items()})
        except SojournError:
            raise
        except (ValueError, ArithmeticError, AssertionError) as error:  # a user's own checks
            raise SojournError(f"{type(self).__name__} refuses these values: {error}") from error

    def _tabulated_log_pmf(self, lengths: ArrayLike) -> Array:
        ages, log_leave = _whole_numbers(lengths), self._hazards().log_leave
        entries = np.clip(ages, 1, len(log_leave)).astype(np.intp) - 1
        return np.where(ages < 1, -np.inf, self._log_survival(ages) + log_leave[entries])

    @cached_property
    def _log_reach(self) -> Array:
        """log P(length ≥ m) at each tabulated age."""
        return np.concatenate(([0.0], np.cumsum(self._hazards().log_stay[:-1])))

    def _log_survival(self, ages: Array) -> Array:
        entries = np.clip(ages, 1, len(self._log_reach))
        loops = ages - entries
        with np.errstate(over="ignore"):
            looped = loops * np.where(loops > 0, self._hazards().log_stay[-1], 0.0)
        return np.asarray(self._log_reach[entries.astype(np.intp) - 1] + looped)

    def _cut_short(self) -> bool:
        """Whether the limit on ages, and not the law's own horizon, ends the table."""
        log_stay = self._hazards().log_stay
        return len(log_stay) >= MAX_AGES and bool(log_stay.sum() > np.log(TAIL_MASS))


class Tabulated(Duration):
    """A built-in law. It makes its own table of hazards, from which all else follows."""

    def __init_subclass__(cls) -> None:
        if "log_pmf" in vars(cls):
            raise SojournError(f"A built-in law would ignore {cls.__name__}'s `log_pmf`. Subclass Duration itself.")
        super().__init_subclass__()

    def log_pmf(self, lengths: ArrayLike) -> Array:
        """log P(length = m) for each m in `lengths`.

        Args:
            lengths: A whole number, or an array of them.

        Returns:
            Logarithms in the shape of `lengths`, with -inf for a length that cannot occur.
        """
        return self._tabulated_log_pmf(lengths)[()]

    @classmethod
    def _guess(cls, mean: float, longest: int) -> Self:
        """A start for fitting, from a rough mean stay (above 1) and the longest stay seen."""
        raise SojournError(
            name_of("durations") + f" is the class {cls.__name__}, which needs arguments. Give an instance."
        )

    def _rescaled(self, mean: float) -> Self:
        """A start for fitting with the structure of this law and roughly this mean (above 1)."""
        return self


def _mean_of(table: Array) -> float:
    log_reach = np.concatenate(([0.0], np.cumsum(table[1, :-1])))
    with np.errstate(over="ignore"):
        return float(np.exp(log_reach[:-1]).sum() + np.exp(log_reach[-1] - table[0, -1]))


def _whole_numbers(lengths: ArrayLike) -> Array:
    if np.asarray(lengths, dtype=object).size == 0:
        return np.zeros(np.shape(lengths))
    array = check.reals("lengths", lengths)
    check.require("lengths", array, array == np.floor(array), "a whole number")
    return array
