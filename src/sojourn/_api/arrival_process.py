"""The arrival process in continuous time, as users call it."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sojourn._api.model import Model
from sojourn._api.symbolic import DBMAP
from sojourn._core import arguments as check
from sojourn._core.limits import MAX_SYMBOLS
from sojourn._core.types import Array
from sojourn._models.arrivals.process import BaseArrivalProcess
from sojourn._models.symbolic import traffic


class ArrivalProcess(Model, BaseArrivalProcess):
    """A Markovian arrival process in continuous time. If `arriving` is diagonal, it is a Markov-modulated Poisson one.

    `y` is the gaps: the time before each arrival, the first counted from 0. Time spans count in seconds. Row t of a
    result is about the state just after arrival t. NaN is one arrival after an unknown time, and 0 is a tie.

    Args:
        initial: (N,) the law of the state at time 0, or "stationary" for its long-run law.
        silent: (N, N) D0, the rates of moves that bring no arrival. Its diagonal is minus each state's total rate;
            zeros there are filled in.
        arriving: (N, N) D1, the rates of moves that bring one, from a state to itself too.
        names: A name for each state.

    Attributes:
        initial: (N,) always as probabilities. `stationary` says whether they are the long-run law.

    Example:
        >>> model = sj.ArrivalProcess("stationary", [[-2, 1], [3, -23]], [[1, 0], [0, 20]])
        >>> model.viterbi([1.2, 0.8, 0.02, 0.05, 0.01]).states.tolist()
        [0, 1, 1, 1, 1]
        >>> model.rate()
        5.75
    """

    def long_run(self) -> Array:
        """The share of time that the chain spends in each state in the long run.

        Returns:
            (N,) shares that sum to 1.
        """
        return self._transitions.long_run.copy()

    def rate(self) -> float:
        """The mean rate of arrivals, in the long run.

        Returns:
            Arrivals for each unit of time.
        """
        return self._transitions.rate

    def autocorrelation(self, lags: ArrayLike) -> Array:
        """The long-run correlation of two gaps. For that of counts, use `to_dbmap(slot).autocorrelation`.

        Args:
            lags: How many arrivals apart they are: a whole number from 0, or an array of them.

        Returns:
            A correlation for each, in the shape of `lags`.
        """
        return self._transitions.gap_moments.autocorrelation(traffic.whole_numbers("lags", lags, 0))

    def dispersion(self, window: ArrayLike) -> Array:
        """The index of dispersion: the long-run variance over the mean of the arrivals in a window of time.

        Args:
            window: Its length: a number above 0, or an array of them.

        Returns:
            An index for each, in the shape of `window`. Poisson arrivals have 1.
        """
        spans = check.positives("window", window, (), (None,))
        return np.reshape([self._transitions.dispersion(float(span)) for span in spans.flat], spans.shape)[()]

    def count_law(
        self, window: float, *, start: ArrayLike | Literal["stationary"] | None = None, largest: int | None = None
    ) -> Array:
        """The law of the number of arrivals from time 0 to `window`.

        Args:
            window: How long to count for.
            start: (N,) the law of the state at time 0, or "stationary"; by default `initial`.
            largest: Stop at this count. By default the law runs on until its chances are too small for a float.

        Returns:
            An array whose entry k is the chance of exactly k arrivals.
        """
        series = traffic.slotted(np.array([self.silent, self.arriving]), check.number("window", window, above=0))
        size = len(series) if largest is None else 1 + check.whole("largest", largest, most=MAX_SYMBOLS - 1)
        law = series[:size].sum(axis=2) @ traffic.law_at_start(self, start)
        return np.pad(law, (0, size - len(law)))

    def to_dbmap(self, slot: float, *, largest: int | None = None) -> DBMAP:
        """The same process, counted in slots.

        Args:
            slot: The width of a slot, in the unit of the gaps.
            largest: The largest count that gets a matrix, as in `DBMAP.from_map`.

        Returns:
            The `DBMAP` whose counts have the same law.
        """
        counted = DBMAP.from_map(self.silent, self.arriving, slot, initial=self.initial, largest=largest)
        return counted._replace(names=self.names)
