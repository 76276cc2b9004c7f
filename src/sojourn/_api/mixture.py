"""The mixture, as users call it."""

from typing import Any

from sojourn._api.conditional import Conditional
from sojourn._data.inputs import Inputs
from sojourn._models.mixture.membership import Membership, membership
from sojourn._models.mixture.mixture import BaseMixture


class Mixture(Conditional, BaseMixture):
    """Each sequence comes wholly from one of K models, its cluster.

    Its states are those of all the models, one after another, and state i of cluster k is named "k:i". Every verb
    gives what it would for one chain over those states that never moves between clusters.

    Args:
        shares: (K,) the chance of each cluster; or a `Formula` of the covariates in a sequence's first row.
        models: K models of the same data. They may differ in their kind and in their number of states.
        shared: The parts that are the same in all the models and stay so in a fit, such as "emission" for clusters
            that have the same states, and differ only in how they move.

    Attributes:
        state_clusters: (N,) the cluster of each state.

    Example:
        >>> levels = sj.emissions.Gaussian([0, 5], 1)
        >>> calm = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], levels)
        >>> restless = sj.HMM([0.5, 0.5], [[0.1, 0.9], [0.9, 0.1]], levels)
        >>> model = sj.Mixture([0.5, 0.5], [calm, restless])
        >>> model.viterbi([0.1, 5.2, -0.3]).labels.tolist()
        ['1:0', '1:1', '1:0']
    """

    def membership(
        self, y: Any, *, lengths: Any = None, covariates: Any = None, labels: Any = None, times: Any = None
    ) -> Membership:
        """P(cluster | all of a sequence).

        Args:
            y, lengths, covariates, labels, times: The data, as in `log_likelihood`.

        Returns:
            A `Membership`, whose `probs` has shape (sequences, K), and whose `clusters` are the likeliest.

        >>> low, high = (sj.HMM([1.0], [[1.0]], sj.emissions.Poisson([rate])) for rate in (2, 4))
        >>> sj.Mixture([0.5, 0.5], [low, high]).membership([1, 2, 3, 6, 4], lengths=[2, 3]).probs.round(2)
        array([[0.87, 0.13],
               [0.05, 0.95]])
        """
        return membership(self, self._source(Inputs(y, lengths, covariates, labels, times)))
