"""How a SwitchingAutoregression is started from data alone."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.labels import Names
from sojourn._core.messages import argument
from sojourn._core.sequences import Sequences
from sojourn._fit.starts.base import Build
from sojourn._fit.starts.markov import MarkovInitialiser
from sojourn._models.base import BaseModel
from sojourn._models.markov.hmm import BaseHMM
from sojourn._models.switching_mean.model import check_runs
from sojourn.emissions import Autoregression
from sojourn.emissions._catalog import HIGHEST_ORDER


class SwitchingMeanInitialiser(MarkovInitialiser):
    """The starts are Gaussian HMMs, as they are or with the lags of one autoregression on all the rows."""

    options: ClassVar[tuple[str, ...]] = (*(name for name in MarkovInitialiser.options if name != "emission"), "order")
    formula_parts = ("initial", "transitions")

    def __init__(
        self, build: Build, rows: Sequences, n_states: int, names: Names, options: Mapping[str, Any], rules: Constraints
    ) -> None:
        if rows.values.shape[1] != 1:
            raise SojournError(
                "A switching autoregression takes one column. For several, use "
                + argument("model", "hmm")
                + " with "
                + argument("emission", "vector-autoregression")
                + "."
            )
        order = check.whole("order", options.get("order", 1), least=1, most=HIGHEST_ORDER)
        check_runs(n_states, order)
        shared = replace(rules, held={}, ties=tuple(f"emission.{name}" for name in rules.ties))
        super().__init__(BaseHMM, rows, n_states, names, options, shared)
        flat = Autoregression._start(replace(rows, covariates=None), 1, order=order, covariates=False)
        pooled = flat.update(flat._sums(self.rows, np.ones((len(rows), 1))), Constraints())
        self._model, self._lags, self._shrinkage = build, pooled.lags, pooled.sd / flat.sd

    @classmethod
    def reads_symbols(cls, options: Mapping[str, Any]) -> bool:
        return False

    def start(self, attempt: int, rng: np.random.Generator) -> BaseModel:
        hmm: Any = super().start(attempt, rng)
        # Values may persist because the states do or because of the lags, so both readings are tried.
        lagged = self._shrinkage[0] < 0.7 if attempt == 0 else rng.random() < 0.5
        lags, sd = self._lags.repeat(self.n_states, axis=0) * lagged, hmm.emission.sd * self._shrinkage**lagged
        return self._model(hmm._initial.argument, hmm.transitions, hmm.emission.mean, lags, sd, names=self.names)
