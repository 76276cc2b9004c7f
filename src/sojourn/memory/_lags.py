"""How much of each earlier value a hidden value keeps."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.component import Component
from sojourn._core.errors import SojournError
from sojourn._core.limits import MAX_DRAWS
from sojourn._core.types import Array


def check_lags(lags: int | None) -> int | None:
    return None if lags is None else check.whole("lags", lags, least=1, most=MAX_DRAWS)


def fractional_weights(d: Any, count: int) -> Array:
    """Those of 1 - (1 - B)**d, with the lag on a new last axis."""
    lags = np.arange(1, count + 1)
    return np.asarray(-np.cumprod((lags - 1 - np.asarray(d)[..., None]) / lags, axis=-1))


class Fractional(Component):
    """Weights that fall off as lag**(-1 - d): d, d (1 - d) / 2, d (1 - d) (2 - d) / 6, ...

    Args:
        d: (N,) by regime, above -1 and up to 1. 0 is no memory and 1 a random walk. For a vector, (N, size)
            gives each component its own; a component remembers only itself.
        lags: Where to cut the memory off. By default it reaches back to the first step.

    Example:
        >>> regimes = sj.HMM([1], [[1]], sj.emissions.Gaussian([0], [1]))
        >>> chain = sj.SwitchingChain(regimes, sj.memory.Fractional([0.5]), drift=[0], start=[8])
        >>> chain.filter([0, 0, 0]).mean.round(2).tolist()
        [8.0, 4.0, 3.0]
    """

    def __init__(self, d: ArrayLike, *, lags: int | None = None) -> None:
        self.d = check.reals("d", d, (None,), (None, None))
        check.require("d", self.d, (self.d > -1) & (self.d <= 1), "above -1 and at most 1")
        self.lags = check_lags(lags)


class Function(Component):
    """Any weights, given by a function. A chain that has one can be pickled, but not saved.

    Args:
        function: Called as `function(t, lags, regime, y)`, where `lags` is an array and `y` the observation at
            step t, or NaN. It gives a weight for each lag or, for a vector, a (size, size) matrix for each.
        lags: The longest lag that can have weight. By default the memory reaches back to the first step.
    """

    def __init__(self, function: Callable[[int, Array, int, Any], ArrayLike], *, lags: int | None = None) -> None:
        if not callable(function):
            raise SojournError("function must be a function of (t, lags, regime, y). Give a table as it is.")
        self.function = function
        self.lags = check_lags(lags)
