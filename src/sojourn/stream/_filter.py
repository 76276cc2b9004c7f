"""The filter."""

from typing import Any

import numpy as np

from sojourn._core.forecast import Forecast
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._models.base import BaseModel
from sojourn._models.mixture.mixture import BaseMixture
from sojourn.stream._base import Stream


class Filter(Stream):
    """`update` returns P(state at t | data up to t) for each new row, shape (rows, N).

    Args:
        model: The model to run.
        method: "exact", or an HSMM's quicker approximation "map-age".

    Attributes:
        probs: (N,) those of the last row; None before the first.
        log_densities: log p(y_t | the past) for each row of the last chunk. A low one marks a surprise.

    >>> model = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], sj.emissions.Gaussian([0, 5], 1))
    >>> live = sj.stream.Filter(model)
    >>> live.update(5.2).round(2)
    array([[0., 1.]])
    """

    _kept = ("_latest", "log_densities")

    def __new__(cls, model: Any = None, **options: Any) -> Any:
        # A model that tracks more than its states brings its own filter.
        own = getattr(model, "_stream_filter", None) if cls is Filter else None
        return own(**options) if own else super().__new__(cls)

    def __init__(self, model: BaseModel, *, method: str = "exact") -> None:
        super().__init__(model, method)
        self._latest: Array | None = None
        self.log_densities: Array = np.empty(0)

    @property
    def probs(self) -> Array | None:
        return None if self._latest is None else self._latest.copy()

    @property
    def membership(self) -> Array:
        """(K,) for a `Mixture`, the chance of each cluster given the sequence so far."""
        if not isinstance(self._model, BaseMixture):
            raise AttributeError(f"Only a Mixture has clusters, and this stream runs a {type(self._model).__name__}.")
        return np.exp(self._model._chain.parted(self._position.message)[0])

    def forecast(self, steps: int | None, *, future_covariates: Any = None, future_times: Any = None) -> Forecast:
        """What follows the last row.

        Args:
            steps: How far ahead.
            future_covariates: (steps, covariates), if the model reads any.
            future_times: (steps,) in continuous time, where `steps` may then be None. Else they are a unit apart.

        Returns:
            A `Forecast`, with a row for each step ahead.
        """
        return self._runner._forecast_from(self._position, steps, future_covariates, self._layout, future_times)

    def _take(self, rows: Sequences) -> Array:
        probs, step_logs = self._advance(rows, each_step=True)
        self._latest, self.log_densities = probs[-1].copy(), rows.for_caller(step_logs)
        return probs

    def _take_none(self) -> Any:
        self.log_densities = np.empty(0)
        return self._nothing()

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"log_densities": self.log_densities[-1:]}
