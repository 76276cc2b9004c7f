"""Which cluster each sequence is from."""

from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.dataset import Dataset
from sojourn._data.in_memory import InMemory
from sojourn._inference.chain import Chain, Steps, log
from sojourn._inference.mixed.chain import COARSE, common_cost, normalised
from sojourn._inference.process import Process
from sojourn._models.mixture.mixture import BaseMixture


@dataclass(frozen=True, eq=False, kw_only=True)
class Membership:
    """The chance that each sequence is from each cluster, given all its rows.

    Attributes:
        probs: (sequences, clusters), in rows that sum to 1.
        log_likelihood: That of all the data.
    """

    probs: Array
    log_likelihood: float
    _ids: Array | None = field(default=None, repr=False)

    @property
    def clusters(self) -> Array:
        """(sequences,) the likeliest cluster of each."""
        return np.asarray(self.probs.argmax(axis=1))

    def to_pandas(self) -> Any:
        """As a pandas frame.

        Returns:
            A frame with a column for each cluster, and a row for each sequence, by its name if a table gave one.
        """
        import pandas as pd

        columns = pd.RangeIndex(self.probs.shape[1], name="cluster")
        return pd.DataFrame(self.probs, self._ids, columns).rename_axis("sequence")


class _InCluster:
    """What the engine needs of a model. Its likelihood is that of the data and one cluster, over its usual share."""

    def __init__(self, mixture: BaseMixture, cluster: int, shifted: bool) -> None:
        self.mixture, self.cluster, self._shifted = mixture, cluster, shifted
        self._floats_per_row, self._lookback = mixture.models[cluster]._floats_per_row, mixture._lookback

    @property
    def _chain(self) -> Chain:
        return self.mixture.models[self.cluster]._chain

    def _encoded(self, rows: Sequences) -> Sequences:
        return self.mixture._encoded(rows)

    def _steps(self, rows: Sequences) -> Steps:
        steps = self.mixture._steps_in(self.cluster, rows)
        if self._shifted:
            parts = [self.mixture._steps_in(k, rows) for k in range(self.mixture.n_clusters)]
            steps.evidence[...] -= common_cost(parts)[:, None]
        steps.evidence[rows.bounds[:-1]] += self.mixture._log_odds(rows)[self.cluster, :, None]
        return steps


def membership(model: BaseMixture, source: Dataset) -> Membership:
    """`source` has no weights."""

    def scored(shifted: bool) -> tuple[Array, Array]:
        each = (cast(Process, _InCluster(model, k, shifted)) for k in range(model.n_clusters))
        return normalised(log(model._shares.typical)[:, None] + [source.log_likelihoods(own) for own in each])

    logs, totals = scored(False)
    if totals.min() == -np.inf:
        raise SojournError(
            f"Sequence {totals.argmin()} is impossible in every cluster. Its log-likelihood by step shows where. "
            "To allow for what the data of a fit did not show, fit with a pseudocount."
        )
    logs = scored(True)[0] if totals.min() < COARSE else logs
    ids = source.rows.ids if isinstance(source, InMemory) else None
    return Membership(probs=np.ascontiguousarray(np.exp(logs).T), log_likelihood=float(totals.sum()), _ids=ids)
