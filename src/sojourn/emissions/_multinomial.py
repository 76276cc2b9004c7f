"""Counts over several categories."""

from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from sojourn._core import arguments as check
from sojourn._core.component import Kind
from sojourn._core.constraints import Constraints
from sojourn._core.encoding import refuse_values
from sojourn._core.errors import SojournError
from sojourn._core.messages import argument
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions._base import Structured, by_column, require_data
from sojourn.emissions._binomial import binomial_cdf
from sojourn.emissions._predictive import Lagged, Predictive, mixture_quantiles


class Multinomial(Structured):
    """Rows of K counts, one column for each category. A row's sum is its number of trials, and is taken as given.

    Args:
        probs: (N, K) the chance that a trial falls in each category, in each state.
        trials: The sum of each row that is sampled or forecast. It does not change the likelihood.
    """

    parameters: ClassVar[dict[str, Kind]] = {"probs": "simplex"}
    discrete = True

    def __init__(self, probs: ArrayLike, trials: int | None = None) -> None:
        self.probs = check.probabilities("probs", probs, (None, None))
        if self.probs.shape[1] < 2:
            raise SojournError(
                "A multinomial needs a column of counts for each of 2 or more categories. For one column of symbols, "
                "use " + argument("emission", "categorical") + "."
            )
        self.trials = None if trials is None else check.whole("trials", trials, least=1, most=2**53)

    @property
    def n_features(self) -> int:
        return int(self.probs.shape[1])

    def log_density(self, y: Array) -> Array:
        never = self.probs == 0
        ways = gammaln(y.sum(axis=1) + 1) - gammaln(y + 1).sum(axis=1)
        evidence: Array = np.einsum("tk,ik->ti", y, np.log(self.probs + never)) + ways[:, None]
        if never.any():
            evidence[(y > 0) @ never.T] = -np.inf
        return evidence

    def statistics(self, y: Array, weights: Array) -> Sums:
        return {"counts": np.einsum("ti,tk->ik", weights, y)}

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        return self._replace(probs=rules.distribution("probs", statistics["counts"], self.probs))

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        if self.trials is None:
            raise SojournError(
                "This Multinomial has no one number of trials, so it cannot be sampled. "
                "Build it as Multinomial(probs, trials)."
            )
        return np.asarray(rng.multinomial(self.trials, self.probs[states]))

    def expectation(self) -> Array | None:
        """The mean counts in each state.

        Returns:
            (N, K), or None without `trials`.
        """
        return None if self.trials is None else self.trials * self.probs

    def cdf(self, y: Array) -> Array:
        """The distribution function of each count alone, given its row's sum.

        Returns:
            (T, N, K), for `y` (T, K).
        """
        return self._below(y.sum(axis=1)[:, None, None], np.floor(y))

    def _below(self, trials: Array | int, counts: Array) -> Array:
        return binomial_cdf(counts[:, None], trials, self.probs)

    @classmethod
    def _numbers(cls, rows: Sequences) -> Array:
        values = super()._numbers(rows)
        refuse_values(rows, values >= 2.0**53, "Counts must be below 2^53. Mark the row as missing.")
        return values

    @classmethod
    def _start(cls, rows: Sequences, n_states: int, **structure: Any) -> Self:
        values = cls._numbers(rows)
        require_data(rows, values, varied=False)
        totals = values.sum(axis=1)
        least, most = np.fmin.reduce(totals), np.fmax.reduce(totals)
        trials = structure.get("trials") or (int(most) if least == most > 0 else None)
        return cls(np.full((n_states, values.shape[1]), 1 / values.shape[1]), trials)

    def _cdf_bounds(self, rows: Sequences) -> tuple[Array, Array]:
        trials = rows.values.sum(axis=1)[:, None, None]
        lower, upper = (np.where(np.isnan(trials), np.nan, self._below(trials, rows.values - k)) for k in (1, 0))
        return lower, upper

    def _predictive(self, blank: Sequences, probs: Array, lagged: Lagged) -> Predictive:
        if self.trials is None:
            return Predictive(None, None)
        quantiles = partial(mixture_quantiles, partial(self._below, self.trials), probs, self.n_features, True)
        return Predictive(self.trials * probs @ self.probs, quantiles)

    def _levels(self) -> Array:
        return np.asarray(self.probs @ np.arange(self.n_features))

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        return by_column("chance", self.probs, columns)
