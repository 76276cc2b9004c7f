"""A law given length by length."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.component import Kind, Parameter
from sojourn._core.errors import SojournError
from sojourn._core.limits import MAX_AGES, check_limit
from sojourn._core.types import Array
from sojourn.durations._base import Tabulated


class _CallableArray(np.ndarray[Any, np.dtype[np.float64]]):
    """`pmf` is both a table's argument and every law's method. What is made from it is a plain array."""

    method: Callable[[ArrayLike], Array]

    def __call__(self, lengths: ArrayLike) -> Array:
        return self.method(lengths)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False, /) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key]

    def __reduce__(self) -> Any:
        return np.asarray(self).__reduce__()

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def table_chances(pmf: Array, tail: float | None) -> Array:
    """Rows of the chance to leave and to stay, by age. An age that cannot be reached is left at once."""
    survival = np.cumsum(pmf[::-1])[::-1]
    chances = np.zeros((2, len(pmf)))
    chances[0] = 1.0
    np.divide(pmf, survival, out=chances[0], where=survival > 0)
    np.divide(survival[1:], survival[:-1], out=chances[1, :-1], where=survival[:-1] > 0)
    if tail is not None:
        chances[:, -1] = 1 - tail, tail
    return chances


def log_chances(chances: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(chances))


class Table(Tabulated):
    """A law given length by length.

    Args:
        pmf: (D,) the chances of the lengths 1 to D. Zeros stay zero in a fit.
        tail: If given, the last entry is the chance of that length or more, and from there on the sojourn
            lasts each further step with this probability. Without it, no sojourn lasts longer than D.

    >>> sj.durations.Table([0.2, 0.3, 0.5], tail=0.8).pmf([3, 4, 5])
    array([0.1  , 0.08 , 0.064])
    """

    parameters: ClassVar[dict[str, Kind]] = {"pmf": "simplex", "tail": "unit"}

    def __init__(self, pmf: ArrayLike, tail: float | None = None) -> None:
        self._pmf = check.probabilities("pmf", pmf, (None,))
        check_limit(len(self._pmf), MAX_AGES, "entries in pmf", "Shorten it and give it a tail.")
        self.tail = None if tail is None else check.number("tail", tail, least=0)
        if self.tail is not None and self.tail >= 1:
            raise SojournError(f"tail is {self.tail:g}, but it is the chance to stay and must be below 1.")

    @property
    def pmf(self) -> _CallableArray:
        """The table as an array. Call it, as on any law, for P(length = m) at given lengths."""
        entries = self._pmf.view(_CallableArray)
        entries.method = super().pmf
        return entries

    @cached_property
    def _chances(self) -> Array:
        return table_chances(self._pmf, self.tail)

    @cached_property
    def _table(self) -> Array:
        return log_chances(self._chances)

    def _arguments(self) -> dict[str, Any]:
        return {"pmf": self._pmf, "tail": self.tail}

    def _has_tail(self) -> bool:
        return bool(self.tail and self._pmf[-1] > 0)

    def _own_parameters(self) -> dict[str, Parameter]:
        found = {"pmf": Parameter(self._pmf, "simplex")}
        if self._has_tail():
            found["tail"] = Parameter(np.asarray(self.tail), "unit")
        return found

    def _cut_short(self) -> bool:
        return False

    @classmethod
    def _guess(cls, mean: float, longest: int) -> Self:
        size = min(max(longest, 1) + 1, MAX_AGES)
        return cls(np.full(size, 1 / size), 0.5)._rescaled(mean)

    def _rescaled(self, mean: float) -> Self:
        # A geometric law favours no length. The floor keeps every allowed length within reach of EM.
        stay = 1 - 1 / mean
        weights = stay ** np.arange(len(self._pmf))
        if self.tail:
            weights[-1] *= mean
        weights = np.where(self._pmf > 0, np.maximum(weights, 1e-6), 0.0)
        return self._replace(pmf=weights / weights.sum(), tail=stay if self.tail else self.tail)
