"""Hamilton's model, as users call it."""

from sojourn._api.conditional import Markovian
from sojourn._models.switching_mean.model import BaseSwitchingAutoregression


class SwitchingAutoregression(Markovian, BaseSwitchingAutoregression):
    """Hamilton's autoregression about a mean that jumps with the state s.

    `y[t] - mean[s[t]]` is normal about the sum over k of `lags[s[t], k - 1] * (y[t - k] - mean[s[t - k]])`.

    A row whose lags are not all known is conditioned on and not scored, while the states move on. With order p, those
    are the first p rows of each sequence and the p rows after each missing value.

    Args:
        initial: (N,) the law of the state at the first row, or "stationary" for the long-run law of the transitions.
        transitions: (N, N), from row to column; or a `Logit`, a `Formula` or a matrix for each time, as in an `HMM`.
        mean: (N,) the level of each state.
        lags: (N, order), or (N,) for order 1.
        sd: (N,) or one number: the standard deviation of the error.
        names: A name for each state.

    Attributes:
        initial: (N,) always as probabilities. `stationary` says whether they are the long-run law.

    Example:
        >>> model = sj.SwitchingAutoregression("stationary", [[0.9, 0.1], [0.1, 0.9]], [0, 5], [0.8, 0.8], 0.5)
        >>> model.viterbi([1.0, 0.9, 0.6, 5.6, 5.3]).states.tolist()
        [0, 0, 0, 1, 1]
    """
