"""Laws under which the length is a positive real variable, rounded up."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from scipy import special

from sojourn._core.component import Kind
from sojourn._core.limits import MAX_AGES
from sojourn._core.types import Array
from sojourn.durations._kernels import interval_table
from sojourn.durations._parametric import Axis, Parametric, positive
from sojourn.durations._tabulating import TAIL_MASS

_SCALE = Axis(1e-4, 1e12)
_UNDERFLOW = 1e-290


class RoundedUp(Parametric):
    """P(length = m) = P(m - 1 < X ≤ m)."""

    @staticmethod
    @abstractmethod
    def _log_tails(x: Array, first: float, second: float, /) -> tuple[Array, Array]:
        """log P(X ≤ x) and log P(X > x)."""

    @staticmethod
    @abstractmethod
    def _horizon(first: float, second: float, /) -> float:
        """The x with P(X > x) = TAIL_MASS."""

    @staticmethod
    @abstractmethod
    def _overshoot(x: float, first: float, second: float, /) -> float:
        """E[max(X - x, 0)]."""

    @classmethod
    def _tabulate(cls, values: Sequence[float], size: int | None = None) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            size = size or int(min(cls._horizon(*values), MAX_AGES - 1)) + 1
            log_cdf, log_sf = cls._log_tails(np.arange(1.0, size + 1), *values)
            table = interval_table(log_cdf, log_sf)
            if size == MAX_AGES and log_sf[-1] > math.log(TAIL_MASS):
                # Real mass loops, so its hazard is the one that keeps the mean (by the trapezium rule).
                overshoot = cls._overshoot(size, *values) + math.exp(log_sf[-1]) / 2
                further = min(overshoot / math.exp(log_sf[-2]), 1e300)
                table[:, -1] = -math.log1p(further), -math.log1p(1 / further)
        return table


class Gamma(RoundedUp):
    """The length is a gamma variable of mean `shape * scale`, rounded up.

    Args:
        shape: Above 0. At 1 the law is geometric, and a larger one makes stays more regular.
        scale: Above 0, in steps.

    >>> round(sj.durations.Gamma(shape=3, scale=4).mean, 2)
    12.5
    """

    parameters: ClassVar[dict[str, Kind]] = {"shape": "positive", "scale": "positive"}
    _axes: ClassVar[dict[str, Axis]] = {"shape": Axis(1e-3, 1e4), "scale": _SCALE}

    def __init__(self, shape: float, scale: float) -> None:
        self.shape = positive("shape", shape)
        self.scale = positive("scale", scale)

    @staticmethod
    def _log_tails(x: Array, shape: float, scale: float, /) -> tuple[Array, Array]:
        z = x / scale
        cdf, sf = special.gammainc(shape, z), special.gammaincc(shape, z)
        log_cdf, log_sf = np.log(cdf), np.log(sf)
        if cdf[0] < _UNDERFLOW or sf[-1] < _UNDERFLOW:
            # So far out, a few terms of each tail's continued fraction are enough.
            log_front = shape * np.log(z) - z - special.gammaln(shape)
            low, high = cdf < _UNDERFLOW, sf < _UNDERFLOW
            lower, upper = np.zeros(low.sum()), np.zeros(high.sum())
            for k in range(8, 0, -1):
                lower = k * z[low] / (shape + k - z[low] + lower)
                upper = k * (shape - k) / (z[high] + 2 * k + 1 - shape + upper)
            log_cdf[low] = log_front[low] - np.log(shape - z[low] + lower)
            log_sf[high] = log_front[high] - np.log(z[high] + 1 - shape + upper)
        return log_cdf, log_sf

    @staticmethod
    def _horizon(shape: float, scale: float, /) -> float:
        return float(scale * special.gammainccinv(shape, TAIL_MASS))

    @staticmethod
    def _overshoot(x: float, shape: float, scale: float, /) -> float:
        z = x / scale
        return float(shape * scale * special.gammaincc(shape + 1, z) - x * special.gammaincc(shape, z))

    @classmethod
    def _guess(cls, mean: float, longest: int) -> Self:
        return cls(2.0, 1.0)._rescaled(mean)

    def _rescaled(self, mean: float) -> Self:
        return self._replace(scale=(mean - 0.5) / self.shape)


class LogNormal(RoundedUp):
    """The length is X rounded up, where log X is normal with mean `log(median)` and deviation `sigma`.

    Args:
        median: Of X, in steps.
        sigma: Above 0. From about 1 the tail is heavy: a few stays are many times the median.

    >>> print(sj.durations.LogNormal(median=10, sigma=1).survival(11).round(2))
    0.5
    """

    parameters: ClassVar[dict[str, Kind]] = {"median": "positive", "sigma": "positive"}
    _axes: ClassVar[dict[str, Axis]] = {"median": _SCALE, "sigma": Axis(1e-2, 10.0)}

    def __init__(self, median: float, sigma: float) -> None:
        self.median = positive("median", median)
        self.sigma = positive("sigma", sigma)

    @staticmethod
    def _log_tails(x: Array, median: float, sigma: float, /) -> tuple[Array, Array]:
        z = np.log(x / median) / sigma
        return special.log_ndtr(z), special.log_ndtr(-z)

    @staticmethod
    def _horizon(median: float, sigma: float, /) -> float:
        return float(median * np.exp(-sigma * special.ndtri(TAIL_MASS)))

    @staticmethod
    def _overshoot(x: float, median: float, sigma: float, /) -> float:
        z = math.log(x / median) / sigma
        return float(median * np.exp(sigma**2 / 2) * special.ndtr(sigma - z) - x * special.ndtr(-z))

    @classmethod
    def _guess(cls, mean: float, longest: int) -> Self:
        return cls(1.0, 0.6)._rescaled(mean)

    def _rescaled(self, mean: float) -> Self:
        return self._replace(median=max((mean - 0.5) * math.exp(-(self.sigma**2) / 2), _SCALE.least))


class Weibull(RoundedUp):
    """The length is X rounded up, where P(X > x) = exp(-(x / scale) ** shape).

    Args:
        shape: Above 0. Over 1 the chance to leave rises with age, and under 1 it falls.
        scale: Above 0, in steps. About 63% of stays are no longer than this.
    """

    parameters: ClassVar[dict[str, Kind]] = {"shape": "positive", "scale": "positive"}
    _axes: ClassVar[dict[str, Axis]] = {"shape": Axis(0.05, 100.0), "scale": _SCALE}

    def __init__(self, shape: float, scale: float) -> None:
        self.shape = positive("shape", shape)
        self.scale = positive("scale", scale)

    @staticmethod
    def _log_tails(x: Array, shape: float, scale: float, /) -> tuple[Array, Array]:
        log_z = shape * np.log(x / scale)
        z = np.exp(log_z)
        return np.where(z < _UNDERFLOW, log_z, np.log(-np.expm1(-z))), -z

    @staticmethod
    def _horizon(shape: float, scale: float, /) -> float:
        return float(scale * np.power(-math.log(TAIL_MASS), 1 / shape))

    @staticmethod
    def _overshoot(x: float, shape: float, scale: float, /) -> float:
        z = np.power(x / scale, shape)
        if z < _UNDERFLOW:
            return float(scale * special.gamma(1 + 1 / shape) - x)
        return float(scale * special.gamma(1 + 1 / shape) * special.gammaincc(1 / shape, z))

    @classmethod
    def _guess(cls, mean: float, longest: int) -> Self:
        return cls(1.5, 1.0)._rescaled(mean)

    def _rescaled(self, mean: float) -> Self:
        return self._replace(scale=max((mean - 0.5) / special.gamma(1 + 1 / self.shape), _SCALE.least))
