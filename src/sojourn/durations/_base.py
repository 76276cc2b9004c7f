"""What a sojourn law provides."""

from abc import abstractmethod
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

# A parametric law is tabulated until less than this is left.
TAIL_MASS = 1e-9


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
    """The law of how many steps a sojourn lasts. Lengths start at 1."""

    mean: float

    @abstractmethod
    def _hazards(self) -> Hazards:
        """The law as the engine runs it: tabulated to its horizon, with a constant hazard after that."""

    def pmf(self, lengths: ArrayLike) -> Array:
        """P(length = m) for each m in `lengths`."""
        ages = _whole_numbers(lengths)
        log_leave = self._hazards().log_leave
        entries = np.clip(ages, 1, len(log_leave)).astype(np.intp) - 1
        return np.where(ages < 1, 0.0, np.exp(self._log_survival(ages) + log_leave[entries]))[()]

    def survival(self, lengths: ArrayLike) -> Array:
        """P(length ≥ m) for each m in `lengths`."""
        return np.asarray(np.exp(self._log_survival(_whole_numbers(lengths))))[()]

    def sample(self, n: int, seed: Seed = None) -> Array:
        """`n` independent lengths. A sojourn that never ends is given as the largest 64-bit integer."""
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
    def _log_reach(self) -> Array:
        """log P(length ≥ m) at each tabulated age."""
        return np.concatenate(([0.0], np.cumsum(self._hazards().log_stay[:-1])))

    def _log_survival(self, ages: Array) -> Array:
        entries = np.clip(ages, 1, len(self._log_reach))
        loops = ages - entries
        with np.errstate(over="ignore"):
            looped = loops * np.where(loops > 0, self._hazards().log_stay[-1], 0.0)
        return np.asarray(self._log_reach[entries.astype(np.intp) - 1] + looped)

    def _tabulated_mean(self) -> float:
        with np.errstate(over="ignore"):
            tail = np.exp(self._log_reach[-1] - self._hazards().log_leave[-1])
        return float(np.exp(self._log_reach[:-1]).sum() + tail)

    def _cut_short(self) -> bool:
        """Whether the limit on ages, and not the law's own horizon, ends the table."""
        log_stay = self._hazards().log_stay
        return len(log_stay) >= MAX_AGES and bool(log_stay.sum() > np.log(TAIL_MASS))

    @classmethod
    def _guess(cls, mean: float, longest: int) -> Self:
        """A start for fitting, from a rough mean stay (above 1) and the longest stay seen."""
        raise SojournError(
            name_of("durations") + f" is the class {cls.__name__}, which needs arguments. Give an instance."
        )

    def _rescaled(self, mean: float) -> Self:
        """A start for fitting with the structure of this law and roughly this mean (above 1)."""
        return self


def as_hazards(table: Array) -> Hazards:
    check.read_only(table)
    return Hazards(table[0], table[1])


def _whole_numbers(lengths: ArrayLike) -> Array:
    if np.asarray(lengths, dtype=object).size == 0:
        return np.zeros(np.shape(lengths))
    array = check.reals("lengths", lengths)
    check.require("lengths", array, array == np.floor(array), "a whole number")
    return array
