"""hmmlearn's `CategoricalHMM`."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.constraints import Constraints
from sojourn._core.encoding import as_numbers, refuse_values
from sojourn._core.limits import MAX_SYMBOLS
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions import Categorical, Emission
from sojourn.emissions._sums import tally
from sojourn.estimators._arguments import dirichlet, likeliest
from sojourn.estimators._attributes import EmissionStep, Values
from sojourn.estimators._base import Estimator


class CategoricalHMM(Estimator):
    """A hidden Markov model of one column of symbols 0, 1, 2, …, used as hmmlearn's is.

    Args:
        emissionprob_prior: A Dirichlet prior. Above 1, it keeps a symbol that the data lack possible.
        n_features: The number of symbols. By default, one more than the largest in the data.
        params, init_params: "s" for `startprob_`, "t" for `transmat_`, "e" for `emissionprob_`.

    The other arguments are those of `GaussianHMM`.

    Attributes:
        startprob_ (N,), transmat_ (N, N), emissionprob_ (N, symbols), n_features, monitor_, model_.
    """

    _letters: ClassVar[Mapping[str, str]] = {"s": "startprob_", "t": "transmat_", "e": "emissionprob_"}
    _anchor = "emissionprob_"
    _symbolic = True

    def __init__(
        self,
        n_components: int = 1,
        startprob_prior: Any = 1.0,
        transmat_prior: Any = 1.0,
        *,
        emissionprob_prior: Any = 1.0,
        n_features: int | None = None,
        algorithm: str = "viterbi",
        random_state: Any = None,
        n_iter: int = 10,
        tol: float = 1e-2,
        verbose: bool = False,
        params: str = "ste",
        init_params: str = "ste",
        implementation: str = "log",
    ) -> None:
        self._keep(locals())

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The arguments. `n_features` is as it was given, so that a clone learns nothing from a fit.

        Args:
            deep: As in scikit-learn. There are no inner estimators.

        Returns:
            A dict by name.
        """
        return {**super().get_params(deep), "n_features": self._declared_features}

    def _numbers(self, rows: Sequences) -> Array:
        codes = as_numbers(rows)
        bad = (codes < 0) | (codes > np.floor(codes)) | (codes >= MAX_SYMBOLS)
        refuse_values(rows, bad, f"Symbols must be whole numbers from 0 to {MAX_SYMBOLS - 1:,}. Number them so.")
        return codes

    def _width(self, rows: Sequences, kept: Values) -> int:
        if self._declared_features is not None:
            size = check.whole("n_features", self._declared_features, least=1, most=MAX_SYMBOLS)
        elif self._anchor in kept:
            size = check.reals(self._anchor, kept[self._anchor], (self._n_states, None)).shape[1]
        else:
            return int(np.fmax.reduce(rows.values[:, 0], initial=0)) + 1
        refuse_values(rows, rows.values >= size, f"The symbols are 0 to {size - 1}. Raise n_features.")
        return size

    def _emission(self, values: Values, width: int | None) -> Emission:
        return Categorical(check.probabilities("emissionprob_", values["emissionprob_"], (self._n_states, width)))

    def _read_emission(self, emission: Any) -> Values:
        return {"emissionprob_": emission.probs}

    def _guess(self, y: Array, weights: Array, width: int, rng: np.random.Generator) -> Values:
        # A symbol that the excerpt lacks must stay possible.
        counts = tally(y[:, 0], weights, width) + 1 / width
        return {"emissionprob_": counts / counts.sum(axis=1, keepdims=True)}

    def _emission_step(self, width: int, moving: set[str]) -> EmissionStep:
        extra = dirichlet("emissionprob_prior", self.emissionprob_prior, (self._n_states, width))

        def step(emission: Categorical, sums: Sums, rules: Constraints) -> Emission:
            if "emissionprob_" not in moving:
                return emission
            return Categorical(likeliest(sums["counts"] + extra, emission.probs))

        return step

    def _n_emission_parameters(self, emission: Any) -> int:
        return int(emission.probs.size - emission.n_states)
