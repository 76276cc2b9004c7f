"""The filter of a switching chain with a finite memory, row by row."""

from copy import copy
from typing import Any

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.errors import SojournError
from sojourn._core.limits import MAX_DRAWS
from sojourn._core.messages import advice
from sojourn._core.results import for_caller
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._inference.position import Position
from sojourn._models.switching.chain import BaseSwitchingChain
from sojourn._models.switching.estimation import Weighed, as_estimate, wants_variance, weigh
from sojourn._models.switching.moments import Window
from sojourn._models.switching.results import Estimate
from sojourn._models.switching.tracing import stretches
from sojourn.stream._filter import Filter


class SwitchingFilter(Filter):
    """`update` returns the regime probabilities of the new rows, as for any model.

    Attributes:
        estimate: All that is known of the rows of the last chunk: `probs`, `mean`, `variance` and so on.
    """

    def __init__(self, model: BaseSwitchingChain, *, method: str = "exact", variance: bool | None = None) -> None:
        super().__init__(model.regimes, method=check.choice("method", method, ("exact",)))
        self._switching, dynamics = model, model._dynamics
        if dynamics.lags is None:
            raise SojournError(
                "A stream needs a finite memory. "
                + advice("finite-memory", "Give the memory lags=, or use chain.filter(y)")
                + "."
            )
        self._variance = wants_variance(dynamics, variance)
        self._window = Window(dynamics, dynamics.lags, self._variance)
        self.estimate = self._no_estimate()

    @property
    def model(self) -> BaseSwitchingChain:
        return self._switching

    def forecast(self, steps: int, *, future_covariates: Any = None) -> Estimate:  # type: ignore[override]
        """The regime and the hidden value after the last row.

        Args:
            steps: How far ahead.
            future_covariates: (steps, covariates), if the regimes read any.

        Returns:
            An `Estimate`, with a row for each step ahead.
        """
        size = check.whole("steps", steps, least=1, most=MAX_DRAWS // self._runner.n_states)
        blank = self._position.place(self._runner._blank(size, future_covariates, "future_covariates", self._layout))
        ahead = copy(self)
        ahead._take(blank.with_values(blank.values.copy()))
        return ahead.estimate

    def _take(self, rows: Sequences) -> Array:
        dynamics, self._window, parts, step_logs = self._switching._dynamics, copy(self._window), [], []
        for stretch in stretches(self._runner, rows, smooth=False, start=self._position.message):
            parts.append(weigh(dynamics, stretch, *self._window.advance(stretch)))
            step_logs.append(stretch.step_logs)
        self._position = Position.after(rows, stretch.last, self._runner._lookback)
        self.log_densities = rows.for_caller(np.concatenate(step_logs))
        self.log_likelihood += float(self.log_densities.sum())
        estimate = self._estimate(parts, len(rows), rows.index)
        self.estimate, self._latest = for_caller(estimate, rows), estimate.probs[-1].copy()
        return estimate.probs.copy()

    def _take_none(self) -> Any:
        self.estimate = self._no_estimate()
        return super()._take_none()

    def _estimate(self, parts: list[Weighed], size: int, index: Any = None) -> Estimate:
        return as_estimate(
            self._switching._dynamics, parts, log_likelihood=self.log_likelihood, lengths=np.array([size]), _index=index
        )

    def _no_estimate(self) -> Estimate:
        n, size = self._switching._dynamics.start.shape
        shapes = (n,), (size,), (n, size), (size, size * self._variance)
        return self._estimate([Weighed(*(np.empty((0, *shape)) for shape in shapes))], 0)

    def _settings(self) -> dict[str, Any]:
        return {"variance": self._variance}

    def _saved_model(self) -> BaseSwitchingChain:
        self._switching._refuse_functions(otherwise="pickle the stream")
        return self._switching

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"means": self._window.means, "covs": self._window.covs}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self._window.means[:], self._window.covs[:] = state["means"], state["covs"]
