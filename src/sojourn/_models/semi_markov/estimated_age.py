"""An HSMM as `method="map-age"` and `method="map-age-per-state"` run it."""

from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from sojourn._core.constraints import Constraints
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._inference.aged.estimated_age import EstimatedAgeChain
from sojourn._inference.chain import Smoothed, Steps
from sojourn._models.semi_markov.hsmm import BaseHSMM


class MapAge(BaseHSMM):
    """Its sums are those of the exact model, counted at the estimated ages."""

    _monotone = False
    _per_state_ages: ClassVar[bool] = False

    _exact: BaseHSMM

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._exact,)

    def _using(self, method: str) -> Any:
        return self._exact._using(method)

    @cached_property
    def _chain(self) -> EstimatedAgeChain:  # type: ignore[override]
        return EstimatedAgeChain(self._aged, self.initial, self._per_state_ages)

    def _unlabelled_steps(self, rows: Sequences) -> Steps:
        aged, choice = self._chain_for(rows)
        chain = self._chain if aged is self._aged else EstimatedAgeChain(aged, self.initial, self._per_state_ages)
        return Steps(chain, self._evidence(rows), rows.bounds, choice)

    @cached_property
    def _first_ages(self) -> Array:
        """By cell, the law of the first age given the state. The approximation learns nothing about it."""
        possible = self.initial[self._aged.states]
        return np.asarray(np.exp(self._aged.log_initial) / np.where(possible > 0, possible, 1.0))

    def _sums(self, rows: Sequences, steps: Steps, smoothed: Smoothed) -> Sums:
        first = smoothed.counts["first"][self._aged.states] * self._first_ages
        return super()._sums(rows, steps, smoothed._replace(counts=smoothed.counts | {"first": first}))

    def _update(self, sums: Sums, rules: Constraints) -> BaseHSMM:  # type: ignore[override]
        return self._exact._update(sums, rules)

    @classmethod
    def _of(cls, model: BaseHSMM) -> Self:
        variant = object.__new__(cls)
        variant.__dict__.update(model.__dict__, _exact=model, _aged=model._aged)
        variant.__dict__.pop("_chain", None)
        return variant


class MapAgePerState(MapAge):
    _per_state_ages = True
