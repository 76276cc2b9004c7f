"""Laws under which length - 1 is a count."""

import math
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np

from sojourn._core.component import Kind
from sojourn._core.limits import MAX_AGES
from sojourn._core.types import Array
from sojourn.durations._count_kernels import LEAST_MEAN, LEAST_SHAPE, MOST_MEAN, MOST_SHAPE, climb
from sojourn.durations._kernels import count_table
from sojourn.durations._parametric import Axis, Parametric, positive
from sojourn.durations._tabulating import TAIL_MASS

_MEAN = Axis(LEAST_MEAN, MOST_MEAN, offset=-1.0)
# The margin covers rounding in the mass that is left.
_LEFT = 0.98 * TAIL_MASS
# With more expected steps than this at the horizon, it matters to the M-step how the horizon moves.
_FEW_AT_HORIZON = 1e-4


def _table(mean: float, dispersion: float, size: int | None) -> Array:
    if size is None:
        return count_table(mean - 1, dispersion, MAX_AGES, _LEFT)
    return count_table(mean - 1, dispersion, size, -math.inf)


class CountLaw(Parametric):
    parameters: ClassVar[dict[str, Kind]] = {"mean": "length"}
    _axes: ClassVar[dict[str, Axis]] = {"mean": _MEAN}

    def __init__(self, mean: float) -> None:
        self.mean = positive("mean", mean, least=1)

    @classmethod
    def _guess(cls, mean: float, longest: int) -> Self:
        return cls(mean)

    def _rescaled(self, mean: float) -> Self:
        return self._replace(mean=mean)

    def _climbed(self, counts: Array, free: Sequence[bool], starts: float, delay: int) -> Self | None:
        shaped, table = len(free) > 1, self._table
        shape = self.__dict__.get("shape", math.inf)
        inside = LEAST_MEAN <= self.mean <= MOST_MEAN and (not shaped or LEAST_SHAPE <= shape <= MOST_SHAPE)
        if not (inside and 1 < table.shape[1] == counts.shape[1] < MAX_AGES):
            return None
        if counts[0, -1] + counts[1, -1] > _FEW_AT_HORIZON:
            return None
        mean, shape, table = climb(
            self.mean, shape, free[0], shaped and free[1], table, counts, starts, delay, MAX_AGES, _LEFT
        )
        if math.isnan(mean):
            return None
        # The kernel keeps to the bounds, and `__init__` would take as long as it does.
        law = object.__new__(type(self))
        law.__dict__.update(zip(self.parameters, (mean, shape), strict=False), _table=table, _frozen=True)
        return law


class Geometric(CountLaw):
    """The chance to leave is `1 / mean` at every age, as in a hidden Markov model.

    Args:
        mean: The mean length, at least 1.
    """

    @classmethod
    def _tabulate(cls, values: Sequence[float], size: int | None = None) -> Array:
        (mean,) = values
        return np.array([[-math.log(mean)], [-math.log1p(1 / (mean - 1)) if mean > 1 else -math.inf]])


class Poisson(CountLaw):
    """length - 1 is Poisson, so stays are regular: their variance is `mean - 1`.

    Args:
        mean: The mean length, at least 1.
    """

    @classmethod
    def _tabulate(cls, values: Sequence[float], size: int | None = None) -> Array:
        return _table(values[0], 0.0, size)


class NegativeBinomial(CountLaw):
    """length - 1 is negative binomial. It is the default law of `sojourn.fit`.

    Args:
        mean: The mean length, at least 1.
        shape: Above 0. The variance is `(mean - 1) + (mean - 1)**2 / shape`, so shape 1 is geometric, and a
            large one is Poisson.

    >>> sj.durations.NegativeBinomial(mean=8, shape=3).survival([1, 8, 20]).round(3)
    array([1.   , 0.463, 0.027])
    """

    parameters: ClassVar[dict[str, Kind]] = {"mean": "length", "shape": "positive"}

    def __init__(self, mean: float, shape: float) -> None:
        super().__init__(mean)
        self.shape = positive("shape", shape)

    @classmethod
    def _tabulate(cls, values: Sequence[float], size: int | None = None) -> Array:
        return _table(values[0], 1 / values[1], size)

    def _axis(self, name: str) -> Axis:
        # Along log(1 / shape + 1 / mean) the Poisson limit is a short step away, not an endless plateau.
        return _MEAN if name == "mean" else Axis(LEAST_SHAPE, MOST_SHAPE, offset=1 / self.mean, power=-1)

    @classmethod
    def _guess(cls, mean: float, longest: int) -> Self:
        return cls(mean, 2.0)
