"""Expected sums, carried forward."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._core import arguments as check
from sojourn._core import results
from sojourn._core.errors import SojournError
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._inference.e_step import Expectation
from sojourn._inference.forward_only import ForwardSums
from sojourn._models.base import BaseModel
from sojourn._models.with_state import with_last_state
from sojourn.stream._base import SummingStream

_LEDGER_FIELDS = ("start", "log_likelihood", "settled", "cells", "carried")


class _Accounting(SummingStream):
    _kept = ("_has_function",)
    _running: ForwardSums

    def _take(self, rows: Sequences) -> Any:
        terms = self._terms(rows)
        self._advance(rows)
        self._running = self._running.plus(rows.copy(), terms)
        return self._nothing()

    def _total(self) -> Expectation:
        self._running = self._running.lightened()
        return self._running.total()

    def _state(self) -> dict[str, Any]:
        running = self._running = self._running.compacted()
        return super()._state() | {
            "ledger": {name: getattr(running, name) for name in _LEDGER_FIELDS},
            "waiting": running.parts[0] if running.parts else None,
            "terms": running.terms[0] if running.terms else None,
        }

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        parts, terms = (() if state[name] is None else (state[name],) for name in ("waiting", "terms"))
        self._running = replace(self._running, parts=parts, terms=terms, **state["ledger"])


class Statistics(_Accounting):
    """Expected jumps, occupation and sums, given all rows so far. `update` returns no rows: read `result()`.

    Args:
        model: The model to run.
        function: Takes an array of rows and gives an entry for each, which is summed by state. A checkpoint
            cannot hold it: after loading one, set `function` again.
        method: "exact", or an HSMM's quicker approximation "map-age".
        max_age: In an HSMM, also count the time spent and the stays ended at each age up to this one.

    >>> model = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], sj.emissions.Gaussian([0, 5], 1))
    >>> counts = sj.stream.Statistics(model)
    >>> _ = counts.update([0.1, -0.3, 5.2])
    >>> counts.result().occupation.round(2)
    array([2., 1.])
    """

    def __init__(
        self,
        model: BaseModel,
        *,
        function: Callable[[Array], Any] | None = None,
        method: str = "exact",
        max_age: int | None = None,
    ) -> None:
        super().__init__(model, method)
        self._runner, self._max_age = self._runner._counting_ages(max_age), max_age
        self._set_function(function)
        self._running = ForwardSums(self._runner._counting())

    def result(self, *, with_state: bool = False, with_age: bool = False) -> results.Statistics:
        """The counts so far.

        Args:
            with_state: Also give each count jointly with the present state.
            with_age: The same, jointly with the present state and its age, up to `max_age`.

        Returns:
            The `Statistics` that `model.statistics` gives for the rows so far.
        """
        model = self._model._using(self._method)._counting_ages(self._max_age, with_age)._counting()
        with_state = with_state or with_age
        if not self.rows:
            if with_state:
                raise SojournError("The stream has taken no rows, so there is no present state yet.")
            n, ages = model.n_states, ("occupation_by_age", "ends_by_age")
            shapes: dict[str, Any] = {"jumps": (n, n), "occupation": n, "first": n}
            shapes |= dict.fromkeys(ages, (n, self._max_age)) if self._max_age else {}
            zeros: dict[str, Any] = {name: np.zeros(shape) for name, shape in shapes.items()}
            return results.Statistics(**zeros, log_likelihood=0.0, names=model.names)
        plain = model._reported(self._total())
        return (
            with_last_state(plain, model, replace(self._running, model=model).by_last_state()) if with_state else plain
        )

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | ({"max_age": int(self._max_age)} if self._max_age else {})


class FixedPoint(_Accounting):
    """The state at one chosen row, refined as data arrive. `update` returns no rows: read `probs`.

    Args:
        model: The model to run.
        time: The row, counted from 0 over all sequences.
        method: "exact", or an HSMM's quicker approximation "map-age".
    """

    def __init__(self, model: BaseModel, time: int, *, method: str = "exact") -> None:
        super().__init__(model, method)
        self.time = check.whole("time", time)
        self._running = ForwardSums(self._runner)

    @property
    def probs(self) -> Array:
        """(N,) P(state at `time` | all rows so far)."""
        if self.rows <= self.time:
            raise SojournError(f"Row {self.time} has not come yet: the stream has taken {self.rows} rows.")
        return self._total().sums["function"]

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {"time": self.time}

    def _terms(self, rows: Sequences) -> Array:
        chosen = np.asarray(rows.numbered().numbers) == self.time
        return np.asarray(chosen if rows.filled is None else chosen & ~rows.filled, np.float64)

    def _flush(self) -> Any:
        filled = self._gaps.in_sequence if self._gaps else 0
        return self.probs[None] if 0 < self.rows - self.time <= self._position.time - filled else self._nothing()
