"""What the laws with one or two numbers for parameters share."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.constraints import NO_DATA
from sojourn._core.types import Array, Sums
from sojourn.durations._base import Tabulated

# In the logarithm of a parameter. It leaves errors near 1e-9.
_STEP = 2.0**-14


class Axis(NamedTuple):
    """Fitting keeps a parameter from `least` to `most`, and moves log(value ** power + offset)."""

    least: float
    most: float
    offset: float = 0.0
    power: int = 1

    def position(self, value: float) -> float:
        return math.log(min(max(value, self.least), self.most) ** self.power + self.offset)

    def value(self, position: float) -> float:
        value: float = (math.exp(position) - self.offset) ** self.power
        # A parameter that has run to a bound rests exactly on it.
        if value > self.most * (1 - 1e-9):
            return self.most
        return max(value, self.least)


class Parametric(Tabulated):
    """`parameters` lists the arguments of `__init__`, in order."""

    _axes: ClassVar[dict[str, Axis]]

    @classmethod
    @abstractmethod
    def _tabulate(cls, values: Sequence[float], size: int | None = None) -> Array:
        """Rows of log_leave and log_stay: to the law's own horizon, or for `size` ages."""

    def _axis(self, name: str) -> Axis:
        return self._axes[name]

    def _climbed(self, counts: Array, free: Sequence[bool], starts: float, delay: int) -> Self | None:
        """The M-step of this law alone, from the fields of `Evidence`. None leaves it to the general method."""
        return None

    def _gradient(self, ends: Array, stays: Array) -> Sums:
        """Of the expected log-likelihood of these counts by age, from differences of the table at its horizon."""
        size, values, slopes = self._table.shape[1], self._values(), {}
        counts = np.add.reduceat([ends, stays], np.arange(size), axis=1)
        used = (counts > NO_DATA) & (self._table > -np.inf)
        for k, (name, kind) in enumerate(self.parameters.items()):
            least = float(kind == "length")
            up, down = (
                self._tabulate([*values[:k], least + (values[k] - least) * math.exp(step), *values[k + 1 :]], size)
                for step in (_STEP, -_STEP)
            )
            slopes[name] = np.asarray(counts[used] @ (up[used] - down[used]) / (2 * _STEP))
        return slopes

    def _values(self) -> list[float]:
        return [getattr(self, name) for name in self.parameters]

    @cached_property
    def _table(self) -> Array:
        return self._tabulate(self._values())


def positive(name: str, value: Any, *, least: float = 1e-100) -> float:
    """A number in the range over which the tables neither overflow nor underflow."""
    # Every M-step builds new laws, and the full check would be a large part of its time.
    if type(value) is float and least <= value <= 1e100:
        return value
    array = check.reals(name, value, ())
    check.require(name, array, array > 0 or least >= 1, "above 0")
    check.require(name, array, array >= least, f"at least {least:g}")
    check.require(name, array, array <= 1e100, "at most 1e+100")
    return float(array)
