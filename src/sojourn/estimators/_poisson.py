"""hmmlearn's `PoissonHMM`."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.constraints import NO_DATA, Constraints
from sojourn._core.encoding import as_counts
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions import Emission, Independent, Poisson
from sojourn.estimators._arguments import prior
from sojourn.estimators._attributes import EmissionStep, Values
from sojourn.estimators._base import Estimator
from sojourn.estimators._starts import weighted_means


def _columns(emission: Any) -> tuple[Any, ...]:
    return emission.families if isinstance(emission, Independent) else (emission,)


def _joined(columns: list[Poisson]) -> Emission:
    return columns[0] if len(columns) == 1 else Independent(columns)


class PoissonHMM(Estimator):
    """A hidden Markov model of counts, in columns that are independent given the state, used as hmmlearn's is.

    Args:
        lambdas_prior, lambdas_weight: With T rows in all, a state whose mean count is m gets the rate
            (lambdas_prior + T m) / (lambdas_weight + T).
        params, init_params: "s" for `startprob_`, "t" for `transmat_`, "l" for `lambdas_`.

    The other arguments are those of `GaussianHMM`.

    Attributes:
        startprob_ (N,), transmat_ (N, N), lambdas_ (N, F), n_features, monitor_, model_.
    """

    _letters: ClassVar[Mapping[str, str]] = {"s": "startprob_", "t": "transmat_", "l": "lambdas_"}
    _anchor = "lambdas_"

    def __init__(
        self,
        n_components: int = 1,
        startprob_prior: Any = 1.0,
        transmat_prior: Any = 1.0,
        lambdas_prior: Any = 0.0,
        lambdas_weight: Any = 0.0,
        algorithm: str = "viterbi",
        random_state: Any = None,
        n_iter: int = 10,
        tol: float = 1e-2,
        verbose: bool = False,
        params: str = "stl",
        init_params: str = "stl",
        implementation: str = "log",
    ) -> None:
        self._keep(locals())

    def _numbers(self, rows: Sequences) -> Array:
        return as_counts(rows)

    def _emission(self, values: Values, width: int | None) -> Emission:
        rates = check.reals("lambdas_", values["lambdas_"], (self._n_states, width))
        check.require("lambdas_", rates, rates >= 0, "at least 0")
        return _joined([Poisson(column) for column in rates.T])

    def _read_emission(self, emission: Any) -> Values:
        return {"lambdas_": np.column_stack([column.rate for column in _columns(emission)])}

    def _guess(self, y: Array, weights: Array, width: int, rng: np.random.Generator) -> Values:
        # A column may be all zeros in the excerpt alone.
        return {"lambdas_": weighted_means(y, weights) + 0.1 / len(y)}

    def _emission_step(self, width: int, moving: set[str]) -> EmissionStep:
        events = prior("lambdas_prior", self.lambdas_prior, (self._n_states, width), least=0).T
        exposure = prior("lambdas_weight", self.lambdas_weight, (self._n_states, width), least=0).T

        def step(emission: Emission, sums: Sums, rules: Constraints) -> Emission:
            if "lambdas_" not in moving:
                return emission
            amended: Sums = {}
            for f, key in enumerate([""] if width == 1 else [f"{f}." for f in range(width)]):
                weight, total = sums[f"{key}weight"], sums[f"{key}total"]
                # hmmlearn weighs the prior against all the rows, so a state gets its share of it.
                share = weight / max(weight.sum(), NO_DATA)
                amended |= {f"{key}weight": weight + share * exposure[f], f"{key}total": total + share * events[f]}
            return emission.update(amended, rules)

        return step

    def _n_emission_parameters(self, emission: Any) -> int:
        return int(emission.n_states * emission.n_features)
