"""A `Formula` in its place as a model's transitions."""

from typing import Any, Self

import numpy as np

from sojourn._core.constraints import Constraints
from sojourn._core.display import Block
from sojourn._core.formulas import newton
from sojourn._core.formulas.formula import Formula
from sojourn._core.sequences import Sequences
from sojourn._core.sums import part_of, prefixed
from sojourn._core.types import Array, Sums
from sojourn._transitions.base import Form, Transitions
from sojourn._transitions.tables import move_table

PREFIX = "formula."


class ByFormula(Transitions):
    """Its M-step is Newton's, from `sums` that are under `PREFIX`."""

    argument: Formula

    def __init__(self, form: Form, formula: Formula) -> None:
        super().__init__(form, formula, formula._typical)
        self.formulas, self._named = (formula,), {f"{form.name}.": formula}

    def update(self, moves: Array, sums: Sums, rules: Constraints) -> Formula:
        [formula] = newton.climb(self._named, part_of(sums, PREFIX), rules).values()
        return formula

    def gradient(self, moves: Array, sums: Sums) -> Sums:
        return newton.gradient(self._named, part_of(sums, PREFIX))

    def restate(self, sums: Sums, updated: Self) -> Sums:
        return prefixed(newton.restated(self._named, updated._named, part_of(sums, PREFIX)), PREFIX)

    def reorder(self, order: Array) -> Formula:
        return self.argument._taking(np.ix_(order, order))


class DependentTransitions(ByFormula):
    """Row t's covariates drive the step into it."""

    def __init__(self, form: Form, formula: Formula) -> None:
        if not form.holds_stays and formula.allowed is None and formula.intercept.ndim == 2:
            formula = formula._replace(allowed=1 - np.eye(*formula.intercept.shape))
        super().__init__(form, formula._as("moves"))

    def _table(self, rows: Sequences) -> Array:
        return self.argument._needed(rows, rows.times() > 0, "the move into that row")

    def bank(self, rows: Sequences) -> tuple[Array, Array]:
        return self.argument._values(self._table(rows)), np.arange(len(rows), dtype=np.int32)

    def sums(self, rows: Sequences, moves: Array) -> Sums:
        table = self._table(rows)
        return prefixed(newton.law_sums(table, self.argument._values(table), moves), PREFIX)

    def blocks(self, names: tuple[str, ...], covariates: Any, counts: Array | None) -> list[Block]:
        return [f"{self.form.heading}, at typical covariates:", move_table(self.typical, names)]
