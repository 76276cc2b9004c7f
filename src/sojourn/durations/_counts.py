"""Laws under which length - 1 is a count."""

import math
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np

from sojourn._core.component import Kind
from sojourn._core.limits import MAX_AGES
from sojourn._core.types import Array
from sojourn.durations._kernels import count_table
from sojourn.durations._parametric import Axis, Parametric, positive
from sojourn.durations._tabulating import TAIL_MASS

_MEAN = Axis(1 + 1e-6, 1e12, offset=-1.0)


def _table(mean: float, dispersion: float, size: int | None) -> Array:
    if size is None:
        # The margin covers rounding in the mass that is left.
        return count_table(mean - 1, dispersion, MAX_AGES, 0.98 * TAIL_MASS)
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
        return _MEAN if name == "mean" else Axis(1e-3, 1e6, offset=1 / self.mean, power=-1)

    @classmethod
    def _guess(cls, mean: float, longest: int) -> Self:
        return cls(mean, 2.0)
