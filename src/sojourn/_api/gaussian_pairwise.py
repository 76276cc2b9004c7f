"""The Gaussian pairwise chain, as users call it."""

from sojourn._api.model import Model
from sojourn._models.switching.pairwise import BaseGaussianPairwiseChain


class GaussianPairwiseChain(Model, BaseGaussianPairwiseChain):
    """On a step from state i to j, y_t is normal about `intercept[i, j] + slope[i, j] * y_t-1`.

    The first value of a sequence is given, not scored. A missing value is not scored either, and the states move
    on. Summing it out would take a mixture that grows with each missing step, so the value after a gap is given
    too: results are exact for that reading, which leaves out what this one value says about the states. With
    several columns, a row is scored on the values that it has, and is given if the row before lacks any.

    Args:
        initial: (N,) the law of the first state.
        transitions, intercept, slope: (N, N), from row to column. For F columns of data, `intercept` is (N, N, F) and
            `slope` is (N, N, F, F), whose last axes go to and from a column.
        sd: (N,) by the state that is entered, or (N, N) by pair.
        cov: In place of `sd` for F columns: (N, F, F) by the state that is entered, or (N, N, F, F) by pair.
        gaps: "warn" about data with gaps, or "restart" after them without a word.
        centre: A typical value of y. It does not change the law: sums are taken about it to keep their precision.
        names: A name for each state.

    Example:
        >>> moves, slope = [[0.9, 0.1], [0.1, 0.9]], [[1, -1], [1, -1]]
        >>> model = sj.GaussianPairwiseChain([1, 0], moves, np.zeros((2, 2)), slope, [0.5, 0.5])
        >>> model.viterbi([2.0, 2.1, 1.9, -2.0, 2.2]).states.tolist()
        [0, 0, 0, 1, 1]
    """
