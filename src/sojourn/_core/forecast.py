"""What comes next."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.errors import SojournError
from sojourn._core.labels import Names
from sojourn._core.messages import advice
from sojourn._core.types import Array

# A cumulative probability this close below a level has reached it: the gap is rounding.
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast:
    """Row h is about the step h + 1 after the data.

    Attributes:
        probs: (steps, N) the chance of each state.
        mean: (steps,) or (steps, features) the mean observation, or None if observations have no mean.
        symbol_probs: (steps, symbols) the chance of each of `symbols`, if the observations are symbols.
    """

    probs: Array
    mean: Array | None
    names: Names = None
    symbol_probs: Array | None = None
    symbols: tuple[Any, ...] | None = None
    _quantiles: Callable[[Array], Array] | None = field(default=None, repr=False)

    @classmethod
    def over_symbols(cls, probs: Array, symbol_probs: Array, symbols: Sequence[Any] | None, names: Names) -> Self:
        """The forecast of a model of symbols, which are 0, 1, ... if `symbols` is None."""
        alphabet = tuple(range(symbol_probs.shape[1]) if symbols is None else symbols)
        values = np.array(alphabet, float) if all(isinstance(symbol, Real) for symbol in alphabet) else None
        return cls(
            probs=probs,
            mean=None if values is None else symbol_probs @ values,
            names=names,
            symbol_probs=symbol_probs,
            symbols=alphabet,
            _quantiles=None if values is None else partial(_symbol_quantiles, symbol_probs, values),
        )

    def quantile(self, q: ArrayLike) -> Array:
        """The least value that the observation stays at or below with chance `q`, in the shape of `mean`.

        Several levels, such as [0.05, 0.95], add a first axis.
        """
        levels = check.reals("q", q, (), (None,))
        check.require("q", levels, (levels > 0) & (levels < 1), "between 0 and 1, such as 0.95")
        if self._quantiles is None:
            remedy = (
                (advice("symbol-probs", "Use symbol_probs."))
                if self.symbols
                else (advice("state-probs", "Use probs, the chance of each state."))
            )
            raise SojournError("These observations have no quantiles. " + remedy)
        found = self._quantiles(levels.reshape(-1))
        return found if levels.ndim else np.asarray(found[0])


def _symbol_quantiles(symbol_probs: Array, values: Array, levels: Array) -> Array:
    order = values.argsort()
    below = symbol_probs[:, order].cumsum(axis=1)[:, :-1]
    return np.array([values[order][(below < level - ROUNDING).sum(axis=1)] for level in levels])
