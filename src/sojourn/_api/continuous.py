"""The hidden Markov model in continuous time, as users call it."""

from sojourn._api.model import Model
from sojourn._models.continuous.hmm import BaseContinuousHMM


class ContinuousHMM(Model, BaseContinuousHMM):
    """A hidden Markov model in continuous time, for rows that come at any times. Every verb takes `times=`.

    Times are numbers, dates or time spans, and by default a frame's index or a table's time column. Rows of a
    sequence that have the same time see the same state. A time that goes back is an error.

    Args:
        initial: (N,) the law of the state at each sequence's first row, or "stationary" for the long-run law.
        rates: (N, N) how often each move is made in a unit of time, from row to column, with 0 on the diagonal.
            A move whose rate is 0 is never made. To depend on covariates: a `Formula`.
        emission: A family from `sojourn.emissions`, or "observed" if `y` is the state's number or name.
        exact: The absorbing states whose entry is timed exactly, as death is. A row is in one only if its label, or
            a symbol that no other state gives, says so.
        names: A name for each state.
        unit: The unit of time in which dates are counted, such as "hour" or "year". It is a day by default.

    Example:
        >>> model = sj.ContinuousHMM([1, 0], [[0, 0.1], [0.5, 0]], sj.emissions.Gaussian([0, 5], 1))
        >>> model.viterbi([0.1, -0.4, 5.2, 4.7], times=[0, 0.5, 7, 7.2]).states.tolist()
        [0, 0, 1, 1]
    """
