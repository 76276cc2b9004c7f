"""The fixed-lag smoother."""

from typing import Any

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.limits import MAX_EDGES, check_limit
from sojourn._core.sequences import Sequences, join
from sojourn._core.types import Array
from sojourn._inference.forward_backward import probs_by_column, traced_size
from sojourn._inference.graph.structured import structured
from sojourn._models.base import BaseModel
from sojourn.stream._base import Stream


class FixedLag(Stream):
    """Row t of the output is P(state at t | data up to t + lag), and comes `lag` steps late.

    `finish` returns the last rows, given all the data.

    Args:
        model: The model to run.
        lag: How many later steps each answer waits for.
        method: "exact", or an HSMM's quicker approximation "map-age".

    >>> model = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], sj.emissions.Gaussian([0, 5], 1))
    >>> sj.stream.FixedLag(model, 1).update([0.0, np.nan, 5.0]).round(2)
    array([[1. , 0. ],
           [0.5, 0.5]])
    """

    _kept = ("_waiting", "_start")

    def __init__(self, model: BaseModel, lag: int, *, method: str = "exact") -> None:
        super().__init__(model, method)
        self.lag = check.whole("lag", lag)
        edges = self._runner._chain.n_edges + self._runner._chain.n_cells
        check_limit(self.lag * edges, MAX_EDGES, "transitions within the lag", "Use a shorter lag.")
        self._waiting: Sequences | None = None  # the rows that have had no answer
        self._start: Array | None = None  # the message into them

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {"lag": self.lag}

    @property
    def _held_back(self) -> int:
        return 0 if self._waiting is None else len(self._waiting)

    def _take(self, rows: Sequences) -> Array:
        probs = self._advance(rows, each_step=not self.lag)[0]
        if not self.lag:
            return probs
        model, rows = self._runner, rows if self._waiting is None else join([self._waiting, rows])
        ready, height = max(len(rows) - self.lag, 0), max(traced_size(model), self.lag)
        probs = np.zeros((ready, model.n_states))
        for first in range(0, ready, height):
            stop = min(first + height, ready)
            steps = model._steps(rows.cut(first, stop + self.lag, model._lookback))
            posterior = structured(steps).posterior(steps, self._start, whole=self._start is None)
            probs[first:stop] = model._by_state(posterior.lagged(self.lag))
            steps = model._steps(rows.cut(first, stop, model._lookback))
            self._start = (
                steps.chain.step(steps, self._start)[0] if ready == 1 else steps.chain.forward(steps, self._start).last
            )
        self._waiting = rows.cut(ready, len(rows), model._lookback).copy()
        return probs

    def _flush(self) -> Array:
        model, rows, start = self._runner, self._waiting, self._start
        self._waiting = self._start = None
        if rows is None:
            return np.empty((0, model.n_states))
        return model._by_state(probs_by_column(model, rows, smooth=True, start=start)[0])
