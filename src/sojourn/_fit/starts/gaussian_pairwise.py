"""How a GaussianPairwiseChain is started from data alone."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.labels import Names
from sojourn._core.messages import argument
from sojourn._core.sequences import Sequences
from sojourn._data.dataset import Dataset
from sojourn._fit.starts.base import Build
from sojourn._fit.starts.markov import MarkovInitialiser
from sojourn._models.base import BaseModel
from sojourn._models.switching.pairwise import has_gaps


class GaussianPairwiseInitialiser(MarkovInitialiser):
    """The starts are HMMs of autoregressions: pairwise chains whose lines ignore the state that is left."""

    options: ClassVar[tuple[str, ...]] = ()
    staged = True

    def __init__(
        self, build: Build, rows: Sequences, n_states: int, names: Names, options: Mapping[str, Any], rules: Constraints
    ) -> None:
        if rows.covariates is not None:
            raise SojournError("A Gaussian pairwise chain takes no covariates. Use " + argument("model", "hmm") + ".")
        family = "autoregression" if rows.values.shape[1] == 1 else "vector-autoregression"
        super().__init__(build, rows, n_states, names, {**options, "emission": family}, rules)

    @classmethod
    def reads_symbols(cls, options: Mapping[str, Any]) -> bool:
        return False

    def promote(self, model: Any, source: Dataset) -> BaseModel:
        n, lines = self.n_states, model.emission
        row = lines.intercept.shape[1:]
        spread = {"cov": lines.cov, "centre": lines._centre} if row else {"sd": lines.sd, "centre": lines._centre[-1]}
        return self.build(
            0.9 * model.initial + 0.1 / n,
            model.transitions,
            np.array([lines.intercept] * n),
            np.array([lines.lags.reshape(n, *row * 2)] * n),
            **spread,
            gaps="restart" if has_gaps(self.rows) else "warn",
            names=self.names,
        )
