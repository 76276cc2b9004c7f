"""hmmlearn's `MultinomialHMM`."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.constraints import Constraints
from sojourn._core.encoding import as_counts
from sojourn._core.errors import SojournError
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions import Emission, Multinomial
from sojourn.estimators._attributes import EmissionStep, Values
from sojourn.estimators._base import Estimator
from sojourn.estimators._starts import weighted_means


class MultinomialHMM(Estimator):
    """A hidden Markov model of counts that share some trials among the columns, used as hmmlearn's is.

    For one column of symbols, use `CategoricalHMM`.

    Args:
        n_trials: What each row sums to: one number, or one for each row. If it is None, `sample` takes it from
            the last fit's data.
        params, init_params: "s" for `startprob_`, "t" for `transmat_`, "e" for `emissionprob_`.

    The other arguments are those of `GaussianHMM`.

    Attributes:
        startprob_ (N,), transmat_ (N, N), emissionprob_ (N, F), n_features, monitor_, model_.
    """

    _letters: ClassVar[Mapping[str, str]] = {"s": "startprob_", "t": "transmat_", "e": "emissionprob_"}
    _anchor = "emissionprob_"
    _seen_trials: int | None = None  # what every row of the last fit summed to

    def __init__(
        self,
        n_components: int = 1,
        n_trials: Any = None,
        startprob_prior: Any = 1.0,
        transmat_prior: Any = 1.0,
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

    @property
    def _trials(self) -> int | None:
        """Of every row, if they are all alike."""
        if self.n_trials is None:
            return self._seen_trials
        given = check.reals("n_trials", self.n_trials, (), (None,))
        check.require("n_trials", given, (given >= 0) & (given % 1 == 0), "a whole number from 0 up")
        return _common(given)

    def _settings(self) -> list[Any]:
        return [*super()._settings(), self._trials]

    def _drawable(self) -> Any:
        if self._trials is None:
            raise SojournError("To sample, set n_trials to one number: what each row is to sum to.")
        return self.model_

    def _numbers(self, rows: Sequences) -> Array:
        counts = as_counts(rows)
        if counts.shape[1] < 2:
            raise SojournError(
                "X needs a column of counts for each outcome. For one column of symbols, use CategoricalHMM."
            )
        totals = counts.sum(axis=1)
        if self.n_trials is not None:
            wanted = np.broadcast_to(check.reals("n_trials", self.n_trials, (), totals.shape), totals.shape)
            if (wrong := np.abs(totals - wanted) > 0).any():
                row = int(wrong.argmax())
                raise SojournError(
                    f"The counts at {rows.place(row)} sum to {totals[row]:g}, but n_trials is {wanted[row]:g}. "
                    "Mend the row, or set n_trials to None."
                )
        self._seen_trials = _common(totals[~np.isnan(totals)])
        return counts

    def _emission(self, values: Values, width: int | None) -> Emission:
        probs = check.probabilities("emissionprob_", values["emissionprob_"], (self._n_states, width))
        return Multinomial(probs, self._trials)

    def _read_emission(self, emission: Any) -> Values:
        return {"emissionprob_": emission.probs}

    def _guess(self, y: Array, weights: Array, width: int, rng: np.random.Generator) -> Values:
        # A column may be all zeros in the excerpt alone.
        counts = weighted_means(y, weights) + 0.1 / len(y)
        return {"emissionprob_": counts / counts.sum(axis=1, keepdims=True)}

    def _emission_step(self, width: int, moving: set[str]) -> EmissionStep:
        def step(emission: Emission, sums: Sums, rules: Constraints) -> Emission:
            return emission.update(sums, rules) if "emissionprob_" in moving else emission

        return step

    def _n_emission_parameters(self, emission: Any) -> int:
        return int(emission.probs.size - emission.n_states)


def _common(totals: Array) -> int | None:
    return int(totals.flat[0]) if totals.size and np.ptp(totals) == 0 else None
