"""The rates of a chain in continuous time.

Here a bank holds matrices of rates. What is counted of each are its *flows*: the expected jumps and, on the
diagonal, the expected time in each state.
"""

from typing import Any

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.component import Parameter
from sojourn._core.constraints import Constraints
from sojourn._core.display import Block
from sojourn._core.errors import SojournError
from sojourn._core.formulas import newton
from sojourn._core.formulas.formula import Formula
from sojourn._core.sequences import Sequences
from sojourn._core.sums import prefixed
from sojourn._core.types import Array, Sums
from sojourn._transitions.base import Form, Transitions
from sojourn._transitions.dependent import PREFIX, ByFormula

RATES = Form("rates", holds_stays=False)
_NO_TIME = 1e-12
_GAP = "the gap after that row"


def jumps_and_times(flows: Array) -> tuple[Array, Array]:
    """Shapes (..., N, N) and (..., N, 1)."""
    return flows * (1 - np.eye(flows.shape[-1])), flows.diagonal(axis1=-2, axis2=-1)[..., None]


def rate_table(rates: Array, names: tuple[str, ...]) -> list[list[str]]:
    return [
        ["from", *(f"to {name}" for name in names)],
        *([name, *(f"{rate:.4g}" if rate else "-" for rate in row)] for name, row in zip(names, rates, strict=True)),
    ]


class ConstantRates(Transitions):
    """The same rates over every gap. A rate of 0 is structure."""

    def __init__(self, value: Any) -> None:
        rates = check.reals("rates", value, (None, None))
        if not check.is_deferred():
            n = len(rates)
            if rates.shape != (n, n):
                raise SojournError(f"rates must be square, but has shape {rates.shape}.")
            moves, stays = jumps_and_times(rates)
            check.require("rates", rates, moves >= 0, "at least 0")
            check.require("rates", rates, moves < 1e150, "below 1e150. Use a shorter unit of time")
            plain = (stays == 0) | np.isclose(-stays, moves.sum(axis=1, keepdims=True), rtol=1e-4, atol=0)
            check.require("rates", rates, plain | ~np.eye(n, dtype=bool), "0, or minus the sum of the rest of its row")
            rates = check.read_only(np.abs(moves))
        super().__init__(RATES, rates, rates)

    def bank(self, rows: Sequences) -> tuple[Array, Array]:
        return self.typical[None], np.broadcast_to(np.int32(0), len(rows))

    def parameters(self) -> dict[str, Parameter]:
        return {"rates": Parameter(self.typical, "positive", held=self.typical == 0, states=(0, 1))}

    def update(self, moves: Array, sums: Sums, rules: Constraints) -> Array:
        jumps, times = jumps_and_times(moves)
        rates = rules.ratio("rates", jumps, times, self.typical)
        # Whether a state has data must not depend on the unit of time.
        rules.audit.weights["rates"] = 1.0 * (times > _NO_TIME * times.sum())
        # A rate that reached 0 would turn into structure.
        return np.asarray(np.maximum(rates, np.minimum(self.typical, 1e-100 * rates.max())))

    def gradient(self, moves: Array, sums: Sums) -> Sums:
        jumps, times = jumps_and_times(moves)
        return {"rates": jumps - times * self.typical}

    def reorder(self, order: Array) -> Array:
        return self.form.reordered(self.typical, order)

    def constant(self, what: str, remedy: str) -> Array:
        return self.typical

    @property
    def matrix(self) -> Array:
        """Where a stay leads when it ends."""
        return self.form.shares(self.typical)

    def blocks(self, names: tuple[str, ...], covariates: Any, counts: Array | None) -> list[Block]:
        return ["Rates of each move, for one unit of time:", rate_table(self.typical, names)]


class DependentRates(ByFormula):
    """A `Formula` for the log of each rate. The covariates of the row that starts a gap hold over it."""

    def __init__(self, formula: Formula) -> None:
        n = len(np.atleast_1d(formula.intercept))
        check.reals("The intercept of rates", formula.intercept, (n, n))
        if formula.allowed is None or formula.allowed.diagonal().any():
            formula = formula._replace(allowed=~np.eye(n, dtype=bool) & (formula.allowed is None or formula.allowed))
        super().__init__(RATES, formula._as("log"))

    def _patterns(self, rows: Sequences) -> tuple[Array, Array]:
        """The distinct rows of the design, and the one that holds over the gap before each row."""
        assert rows.gaps is not None
        table = np.roll(self.argument._needed(rows, np.append(rows.gaps[1:] > 0, False), _GAP), 1, axis=0)
        if rows.offset:
            table[0] = self.argument._needed(rows.row_before(), rows.gaps[:1] > 0, _GAP)[0]
        keys = table @ np.sqrt(np.arange(2, 2 + table.shape[1]) + np.pi)
        _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
        return (table[firsts], which) if (table[firsts[which]] == table).all() else (table, np.arange(len(table)))

    def bank(self, rows: Sequences) -> tuple[Array, Array]:
        table, which = self._patterns(rows)
        return self.argument._values(table), which

    def sums(self, rows: Sequences, moves: Array) -> Sums:
        table, (jumps, times) = self._patterns(rows)[0], jumps_and_times(moves)
        made, due = (part.reshape(len(table), -1) for part in (jumps, times * self.argument._values(table)))
        return prefixed(newton.derivative_sums([table], [1], due + made, (made - due)[None], due[None, None]), PREFIX)

    def blocks(self, names: tuple[str, ...], covariates: Any, counts: Array | None) -> list[Block]:
        formula = self.argument
        ratios = [
            [names[i], names[j], *(f"{ratio:.4g}" for ratio in np.exp(formula.coefficients[i, j].clip(-700, 700)))]
            for i, j in np.argwhere(self.typical > 0)
        ]
        return [
            "Rates of each move, for one unit of time, at typical covariates:",
            rate_table(self.typical, names),
            "Hazard ratios: the factor on each rate for one more unit of a covariate:",
            [["from", "to", *formula.columns], *ratios],
        ]


def as_rates(value: Any) -> Transitions:
    return DependentRates(value) if isinstance(value, Formula) else ConstantRates(value)
