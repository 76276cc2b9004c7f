"""Expected sums over data: what `statistics` reports and what an M-step needs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._inference.chain import ForwardPass, Smoothed, Steps
from sojourn._inference.forward_backward import Job, PieceResult, add_sums, total_score
from sojourn._inference.process import Process


class Expectation(NamedTuple):
    log_likelihood: float
    sums: Sums

    @classmethod
    def of(cls, visits: list[PieceResult]) -> "Expectation":
        total = total_score(visits)
        return cls(total, add_sums(piece.taken for piece in visits))


@dataclass(frozen=True)
class EStep:
    """Takes a piece's sums. They are linear in the smoothed law that the piece ends on.

    `function` is a user's.
    """

    function: Callable[[Array], Any] | None = None

    @property
    def job(self) -> Job:
        return Job(self.take, smooth=True)

    def take(
        self, model: Process, rows: Sequences, steps: Steps, run: ForwardPass | None, smoothed: Smoothed | None
    ) -> Sums:
        assert smoothed is not None
        sums: Sums = model._sums(rows, steps, smoothed)
        if self.function is not None:
            terms = function_terms(self.function, model._as_written(rows), rows)
            sums["function"] = sums_by_state(model, smoothed, terms)
        return sums


def sums_by_state(model: Process, smoothed: Smoothed, terms: Array) -> Array:
    return np.asarray(np.einsum("ti,t...->i...", model._by_state(smoothed.probs), terms))


def function_terms(function: Callable[[Array], Any], y: Array, rows: Sequences) -> Array:
    """A user's function of each row, and 0 for a missing one. `y` is the rows as the user wrote them."""
    seen = ~np.isnan(rows.values).all(axis=1)
    values = np.asarray(function(y[seen]), np.float64)
    if values.shape[:1] != (seen.sum(),):
        raise SojournError(
            f"function must return one entry for each row, but gave shape {values.shape} for {seen.sum()} rows."
        )
    terms = np.zeros((len(rows), *values.shape[1:]))
    terms[seen] = values
    bad = ~np.isfinite(terms).reshape(len(rows), -1).all(axis=1)
    if bad.any():
        raise SojournError("function is not finite at " + rows.place(int(bad.argmax())) + ". Make it give a number.")
    return terms
