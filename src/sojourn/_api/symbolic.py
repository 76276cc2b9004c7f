"""The chains of symbols, as users call them."""

from typing import Any

from sojourn._api.model import Model
from sojourn._core.results import for_caller
from sojourn._data.inputs import Inputs
from sojourn._models.innovations import Innovations, innovations_of
from sojourn._models.statistic_innovations import of_statistic
from sojourn._models.symbolic.base import SymbolModel
from sojourn._models.symbolic.dbmap import BaseDBMAP
from sojourn._models.symbolic.double import BaseDoubleChain
from sojourn._models.symbolic.pairwise import BasePairwiseChain


class _SymbolVerbs(Model, SymbolModel):
    def innovations(self, y: Any, *, lengths: Any = None, statistic: str | None = None) -> Innovations:
        """The filter in innovation form.

        Args:
            y, lengths: The data, as in `filter`.
            statistic: "visits", "jumps" or "joint", for the filter of that count in its sequence so far, jointly
                with the state. By default it is the filter of the state alone.

        Returns:
            `Innovations`: each step's predictive law, innovation and gain.
        """
        rows = self._rows(Inputs(y, lengths))
        form = innovations_of(self, rows, self._alphabet, self._n_given)
        return for_caller(of_statistic(form, self, rows, statistic), rows)


class DoubleChain(_SymbolVerbs, BaseDoubleChain):
    """A hidden Markov chain whose state chooses the transition matrix of a chain of symbols.

    The first `order` symbols of a sequence are given, not scored. If one of them is missing, every symbol
    is as likely as any other in its place.

    Args:
        initial: (N,) the law of the state at the first row.
        transitions: (N, N), from row to column.
        observed: [state, previous symbol, symbol]. A higher order has an axis for each earlier symbol, the
            oldest first. The state is that of the step which gives the symbol.
        symbols: The alphabet; by default 0, 1, 2, …
        names: A name for each state.

    Example:
        >>> repeats, alternates = [[0.9, 0.1], [0.1, 0.9]], [[0.1, 0.9], [0.9, 0.1]]
        >>> model = sj.DoubleChain([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], [repeats, alternates], symbols=["a", "b"])
        >>> model.viterbi("aaaababa").states.tolist()
        [0, 0, 0, 0, 1, 1, 1, 1]
    """


class PairwiseChain(_SymbolVerbs, BasePairwiseChain):
    """A Markov chain of pairs (state, symbol), of which only the symbol is seen.

    The states alone need not be a Markov chain. Every symbol is scored, the first included.

    Args:
        initial: [state, symbol] the joint law of the first pair.
        kernel: [state, symbol, next state, next symbol]. To vary in time: T - 1 of these or a function of t,
            where entry t leads from step t to t + 1 and is not fitted.
        symbols: The alphabet; by default 0, 1, 2, …
        names: A name for each state.

    Example:
        >>> model = sj.PairwiseChain(np.full((2, 2), 0.25), np.full((2, 2, 2, 2), 0.25))
        >>> round(float(np.exp(model.log_likelihood([0, 1, 1]))), 3)
        0.125
    """


class DBMAP(_SymbolVerbs, BaseDBMAP):
    """In each time slot the chain moves, and some number of arrivals comes with the move.

    Row t of a result is about the state after slot t, so T slots make T jumps.

    Args:
        initial: (N,) the law of the state before the first slot.
        matrices: [arrivals, from, to], whose sum over arrivals is a transition matrix. To vary in time: T of
            these or a function of t, where entry t is that of slot t and is not fitted.
        symbols: What each matrix stands for, if not 0, 1, 2, … arrivals.
        names: A name for each state.

    Example:
        >>> none, one = [[0.8, 0.1], [0.0, 0.2]], [[0.1, 0.0], [0.1, 0.7]]
        >>> model = sj.DBMAP([0.5, 0.5], [none, one])
        >>> round(model.rate(), 2)
        0.45
        >>> model.count_law(1).round(2).tolist()
        [0.55, 0.45]
    """
