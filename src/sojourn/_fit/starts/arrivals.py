"""How arrival processes in continuous time are started from data alone."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.labels import Names
from sojourn._core.messages import argument
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._fit.starts.base import Build, Initialiser
from sojourn._fit.starts.partitions import rough_transitions, soften, standardised
from sojourn._models.arrivals.process import as_gaps
from sojourn._models.arrivals.ties import ceiling, tie_sums
from sojourn._models.base import BaseModel


class ModulatedPoissonInitialiser(Initialiser):
    """Each state gets the rate of some of the gaps, and moves as often as they do."""

    options: ClassVar[tuple[str, ...]] = ("stationary",)
    moves_hold_stays = False

    def __init__(
        self, build: Build, rows: Sequences, n_states: int, names: Names, options: Mapping[str, Any], rules: Constraints
    ) -> None:
        super().__init__(build, rows, n_states, names, options, rules)
        if rows.values.shape[1] != 1 or rows.covariates is not None:
            raise SojournError(
                "An arrival process takes one column of gaps and no covariates. Choose that column, or use "
                + argument("model", "hmm")
                + "."
            )
        self.gaps, self.stationary = as_gaps(rows)[:, 0], bool(options.get("stationary"))
        if not (self.gaps > 0).any():
            raise SojournError("Every gap is 0 or missing, so the arrivals have no rate. Give the time before each.")
        logs = np.log(np.maximum(self.gaps, self.gaps[self.gaps > 0].min() / 2))
        self.features = standardised(logs[:, None], np.array([False]))
        self.most = ceiling(tie_sums(self.gaps, np.ones(len(rows))))

    @classmethod
    def reads_symbols(cls, options: Mapping[str, Any]) -> bool:
        return False

    def start(self, attempt: int, rng: np.random.Generator) -> BaseModel:
        n, states, seen = self.n_states, self._partition(self.features, attempt, rng), ~np.isnan(self.gaps)
        weights = soften(states[seen], n, 0.05)
        rates = weights.sum(axis=0) / (self.gaps[seen] @ weights)
        moves = rough_transitions(states, n, (0.8, 0.0, 0.95)[attempt % 3])
        silent, arriving = self._shared_out(rates, moves, attempt, rng)
        silent, arriving = (np.minimum(part, self.most / 2) for part in (silent * (1 - np.eye(n)), arriving))
        return self.build("stationary" if self.stationary else np.full(n, 1 / n), silent, arriving, names=self.names)

    def restricted(self, model: Any) -> Any:
        if self.allowed is None:
            return model
        return model._with_parameters({name: rates * self.allowed for name, rates in model._rates.items()})

    def _shared_out(self, rates: Array, moves: Array, attempt: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """D0 and D1, for states with about these rates of arrival and these chances to move at each."""
        return rates[:, None] * moves, np.diag(rates)


class MarkovianArrivalInitialiser(ModulatedPoissonInitialiser):
    def _shared_out(self, rates: Array, moves: Array, attempt: int, rng: np.random.Generator) -> tuple[Array, Array]:
        n = self.n_states
        if attempt % 2:
            # Gaps more regular than Poisson's pass silently through several states, which no partition shows.
            weights = rng.gamma(0.3, size=(2, n, n)) + 1e-3
            weights[0] *= 1 - np.eye(n)
            silent, arriving = weights * (rates / weights.sum(axis=(0, 2)))[:, None]
            return silent, arriving
        silent, arriving = rates[:, None] * moves * rng.gamma(4.0, 0.25, size=(2, n, n))
        return silent / 2, arriving
