"""The hidden Markov model, as users call it."""

from typing import Any

from sojourn._api.conditional import Markovian
from sojourn._core.errors import SojournError
from sojourn._core.results import for_caller
from sojourn._data.inputs import Inputs
from sojourn._models.innovations import Innovations, innovations_of
from sojourn._models.markov.hmm import BaseHMM
from sojourn._models.markov.joint_counts import JointCounting
from sojourn._models.statistic_innovations import of_statistic
from sojourn.emissions import Categorical

# Beyond this many entries, `Statistics.joint` would cost far more than all the other counts.
_MOST_JOINT_COUNTS = 1_000_000


class HMM(Markovian, BaseHMM):
    """A hidden Markov model.

    Args:
        initial: (N,) the law of the first state, or "stationary" for the long-run law of the transitions.
        transitions: (N, N), from row to column. To vary in time: (T - 1, N, N) or a function of t, where
            entry t leads from step t to t + 1 and is not fitted. To depend on covariates: a `Logit`.
        emission: A family from `sojourn.emissions`.
        names: A name for each state.

    Attributes:
        initial: (N,) always as probabilities. `stationary` says whether they are the long-run law.

    Example:
        >>> model = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], sj.emissions.Gaussian([0, 5], [1, 1]))
        >>> model.viterbi([0.1, -0.4, 5.2, 4.7]).states.tolist()
        [0, 0, 1, 1]
        >>> model.long_run().round(2).tolist()
        [0.67, 0.33]
    """

    def innovations(
        self, y: Any, *, lengths: Any = None, covariates: Any = None, statistic: str | None = None
    ) -> Innovations:
        """The filter in innovation form. It needs a `Categorical` emission.

        Args:
            y, lengths, covariates: The data, as in `filter`.
            statistic: "visits", "jumps" or "joint", for the filter of that count in its sequence so far, jointly
                with the state. By default it is the filter of the state alone.

        Returns:
            `Innovations`: each step's predictive law, innovation and gain.
        """
        if not isinstance(self.emission, Categorical):
            raise SojournError("The innovation form needs a Categorical emission. For others, use filter or forecast.")
        rows = self._rows(Inputs(y, lengths, covariates))
        form = innovations_of(self, rows, self.emission._alphabet)
        return for_caller(of_statistic(form, self, rows, statistic), rows)

    def _counting(self) -> BaseHMM:
        if isinstance(self.emission, Categorical) and self.emission.probs.size * self.n_states <= _MOST_JOINT_COUNTS:
            return JointCounting(**self._arguments())._noting(self._about)
        return self
