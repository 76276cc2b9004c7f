"""Expected sums, carried forward."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn import _checks as check
from sojourn import _results as results
from sojourn._engine.expectation import Expectation
from sojourn._engine.ledger import Ledger
from sojourn._errors import SojournError
from sojourn._models.base import Model
from sojourn._rows import Rows
from sojourn._types import Array
from sojourn.stream._base import SummingStream

_LEDGER_FIELDS = ("start", "log_likelihood", "settled", "cells", "carried")


class _Accounting(SummingStream):
    _kept = ("_has_function",)
    _ledger: Ledger

    def _take(self, rows: Rows) -> Any:
        terms = self._terms(rows)
        self._advance(rows)
        self._ledger = self._ledger.plus(rows.copy(), terms)
        return self._nothing()

    def _total(self) -> Expectation:
        self._ledger = self._ledger.lightened()
        return self._ledger.total()

    def _state(self) -> dict[str, Any]:
        ledger = self._ledger = self._ledger.compacted()
        return super()._state() | {
            "ledger": {name: getattr(ledger, name) for name in _LEDGER_FIELDS},
            "waiting": ledger.parts[0] if ledger.parts else None,
            "terms": ledger.terms[0] if ledger.terms else None,
        }

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        parts, terms = (() if state[name] is None else (state[name],) for name in ("waiting", "terms"))
        self._ledger = replace(self._ledger, parts=parts, terms=terms, **state["ledger"])


class Statistics(_Accounting):
    """Expected jumps, occupation and sums, given all rows so far. `update` returns no rows: read `result()`.

    `function` takes an array of rows and gives an entry for each, which is summed by state. A checkpoint
    cannot hold it: after loading one, set `function` again.
    """

    def __init__(self, model: Model, *, function: Callable[[Array], Any] | None = None, method: str = "exact") -> None:
        super().__init__(model, method)
        self._set_function(function)
        self._ledger = Ledger(self._runner._counting())

    def result(self) -> results.Statistics:
        """What `model.statistics` gives for the rows so far."""
        if not self.rows:
            n, names = self._runner.n_states, self._runner.names
            return results.Statistics(
                jumps=np.zeros((n, n)), occupation=np.zeros(n), first=np.zeros(n), log_likelihood=0.0, names=names
            )
        statistics: results.Statistics = self._ledger.model._reported(self._total())
        return statistics


class FixedPoint(_Accounting):
    """The state at one chosen `time`, refined as data arrive: read `probs`. Time counts all rows, from 0."""

    def __init__(self, model: Model, time: int, *, method: str = "exact") -> None:
        super().__init__(model, method)
        self.time = check.whole("time", time)
        self._ledger = Ledger(self._runner)

    @property
    def probs(self) -> Array:
        """(N,) P(state at `time` | all rows so far)."""
        if self.rows <= self.time:
            raise SojournError(f"Row {self.time} has not come yet: the stream has taken {self.rows} rows.")
        return self._total().sums["function"]

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {"time": self.time}

    def _terms(self, rows: Rows) -> Array:
        return np.asarray(rows.origin + np.arange(len(rows)) == self.time, np.float64)

    def _flush(self) -> Any:
        return self.probs[None] if 0 < self.rows - self.time <= self._position.time else self._nothing()
