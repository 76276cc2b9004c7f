"""What an emission family provides."""

from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np

from sojourn._component import Component
from sojourn._errors import SojournError
from sojourn._rows import Rows
from sojourn._rules import Rules
from sojourn._types import Array, Sums
from sojourn._values import as_counts, as_numbers


class Emission(Component):
    """The law of an observation in each of N states.

    A family keeps its arguments as attributes, names the fitted ones in `parameters` (each an array whose
    first axis is the state), and defines `log_density`. Each further method brings one more ability.
    `y` has shape (T,), or (T, features) if there are several, and holds no missing rows.
    """

    #: True if observations are counts.
    discrete: ClassVar[bool] = False
    # True if `log_density` and `statistics` deal with NaN themselves.
    _takes_missing: ClassVar[bool] = False

    @property
    def n_states(self) -> int:
        return len(getattr(self, next(iter(self.parameters))))

    @property
    def n_features(self) -> int:
        return 1

    @abstractmethod
    def log_density(self, y: Array) -> Array:
        """log p(y_t | state), shape (T, N)."""

    def statistics(self, y: Array, weights: Array) -> Sums:
        """The sums over rows that `update` needs, where `weights[t, i]` is P(state i at t)."""
        return {}

    def update(self, statistics: Sums, rules: Rules) -> Self:
        """The M-step: a family that is at least as likely, given the sums."""
        raise self._lacks("update", 'be fitted (fixed=["emission"] fits the rest)')

    @classmethod
    def guess(cls, y: Array, n_states: int) -> Self:
        """Any valid member with `n_states` states on the scale of `y`, for `sojourn.fit` to start from."""
        raise cls._lacks("guess", "start from data alone")

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        """One observation for each of `states`."""
        raise self._lacks("sample", "be sampled")

    def expectation(self) -> Array | None:
        """The mean observation in each state, or None if there is none."""
        return None

    def cdf(self, y: Array) -> Array:
        """P(Y ≤ y_t | state), shape (T, N), or (T, N, features) for each feature alone."""
        raise self._lacks("cdf", "give quantiles or residuals")

    @classmethod
    def _lacks(cls, method: str, ability: str) -> SojournError:
        return SojournError(f"{cls.__name__} emissions have no `{method}` method, so they cannot {ability}.")

    # The engine calls only what follows. Families that read covariates or earlier rows override it.

    @property
    def _lookback(self) -> int:
        """How many earlier rows a density depends on."""
        return 0

    @property
    def _n_covariates(self) -> int:
        return 0

    def _encode(self, rows: Rows) -> Array:
        """The user's values as checked floats, shape (T, features)."""
        return as_counts(rows) if self.discrete else as_numbers(rows)

    def _observed(self, rows: Rows) -> tuple[Array, Array | None]:
        """The rows to hand to the family, and which they are if not all."""
        y = rows.values[:, 0] if self.n_features == 1 else rows.values
        if self._takes_missing or not np.isnan(y).any():
            return y, None
        seen: Array = np.logical_not(np.isnan(rows.values).any(axis=1))
        partly = ~seen & ~np.isnan(rows.values).all(axis=1)
        if partly.any():
            raise SojournError(
                f"Part of {rows.place(int(partly.argmax()))} is missing, and {type(self).__name__} emissions "
                "need whole rows. Fill it in, or set the whole row to NaN."
            )
        return y[seen], seen

    def _evidence(self, rows: Rows) -> Array:
        """The log-densities, shape (T, N), and 0 for a missing row."""
        y, seen = self._observed(rows)
        if seen is None:
            return self.log_density(y)
        evidence = np.zeros((len(rows), self.n_states))
        evidence[seen] = self.log_density(y)
        return evidence

    def _sums(self, rows: Rows, weights: Array) -> Sums:
        y, seen = self._observed(rows)
        return self.statistics(y, weights if seen is None else weights[seen])

    def _restate(self, statistics: Sums, updated: Self) -> Sums:
        """The sums as `updated` would have made them, where they are taken about this family's own centre.

        Online EM carries sums from one set of parameters to the next.
        """
        return statistics

    def _draw(self, states: Array, rng: np.random.Generator, covariates: Array | None) -> Array:
        """Observations along one path of states, as the user would write them."""
        return self.sample(states, rng)

    def _reorder(self, order: Array) -> Self:
        """The family whose state i is this one's state `order[i]`."""
        return self._replace(**{name: np.asarray(getattr(self, name))[order] for name in self.parameters})

    def _levels(self) -> Array:
        """One number for each state. A fit from data alone sorts its states by it."""
        mean = self.expectation()
        return np.arange(self.n_states) if mean is None else mean.reshape(self.n_states, -1)[:, 0]

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        """Headings, and a number or a short text for each state, for a summary table."""
        return {name: p.value for name, p in self._own_parameters().items() if p.value.ndim == 1}
