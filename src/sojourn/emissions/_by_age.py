"""Observations that depend on how long the state has lasted."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.component import Component, Parameter
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.formulas.formula import Formula
from sojourn._core.limits import MAX_AGES
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions._base import Emission, Structured, Wrapper
from sojourn.emissions._predictive import Lagged, Linear, Predictive

_NEEDS_AGES = "ByAge emissions depend on the age of a state, which only an HSMM has. Use one, or the family inside."


def check_bands(bands: Sequence[int], count: int | None = None) -> tuple[int, ...]:
    starts = check.reals("bands", bands, (count,))
    if starts[0] != 1 or (np.diff(starts) < 1).any() or (starts % 1).any() or starts[-1] > MAX_AGES:
        raise SojournError(f"bands must be rising whole numbers from 1 to at most {MAX_AGES:,}, such as [1, 5, 20].")
    return tuple(map(int, starts))


class ByAge(Wrapper, Structured):
    """For an HSMM: observations that depend on how long the state has lasted.

    Args:
        family: An emission of N × B entries. State i, at an age in band b, emits as entry `i * B + b` does.
            Parameters keep the names that they have in it.
        bands: The least age of each of the B bands, such as [1, 5].
    """

    def __init__(self, family: Emission, bands: Sequence[int]) -> None:
        if not isinstance(family, Emission) or isinstance(family, ByAge):
            raise SojournError(f"family must be an emission such as Gaussian(mean, sd), not {family!r:.60}.")
        self.family, self.bands = family, check_bands(bands)
        if family.n_states % len(self.bands):
            raise SojournError(
                f"family has {family.n_states} entries, which is no multiple of the {len(self.bands)} bands. "
                "Give one for each band of the first state, then for each band of the second, and so on."
            )

    @property
    def n_states(self) -> int:
        """Refused, and so is this emission by any model that wants one law for each state."""
        raise SojournError(_NEEDS_AGES)

    @classmethod
    def _start(cls, rows: Sequences, n_states: int, **structure: Any) -> Self:
        raise SojournError(_NEEDS_AGES)

    def log_density(self, y: Array) -> Array:
        return self.family.log_density(y)

    def statistics(self, y: Array, weights: Array) -> Sums:
        return self.family.statistics(y, weights)

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        return self._replace(family=self.family.update(statistics, rules))

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        return self.family.sample(states, rng)

    def expectation(self) -> Array | None:
        return self.family.expectation()

    def cdf(self, y: Array) -> Array:
        return self.family.cdf(y)

    def _children(self) -> Iterator[tuple[str, Component]]:
        return iter(())

    @cached_property
    def _is_builtin(self) -> bool:
        return self.family._is_builtin

    def _own_parameters(self) -> dict[str, Parameter]:
        return self.family._parameters()

    def _with_parameters(self, values: Mapping[str, Array]) -> Self:
        return self._replace(family=self.family._with_parameters(values))

    @property
    def _lookback(self) -> int:
        return self.family._lookback

    @property
    def _n_covariates(self) -> int:
        return self.family._n_covariates

    def _evidence(self, rows: Sequences) -> Array:
        return self.family._evidence(rows)

    def _sums(self, rows: Sequences, weights: Array) -> Sums:
        return self.family._sums(rows, weights)

    def _cdf_bounds(self, rows: Sequences) -> tuple[Array, Array]:
        return self.family._cdf_bounds(rows)

    def _predictive(self, blank: Sequences, probs: Array, lagged: Lagged) -> Predictive:
        return self.family._predictive(blank, probs, lagged)

    def _linear(self) -> Linear | None:
        return self.family._linear()

    def _gradient(self, statistics: Sums) -> Sums:
        return self.family._gradient(statistics)

    def _restate(self, statistics: Sums, updated: Self) -> Sums:
        return self.family._restate(statistics, updated.family)

    def _draw(self, states: Array, rng: np.random.Generator, covariates: Array | None) -> Array:
        return self.family._draw(states, rng, covariates)

    def _draw_at(self, states: Array, rng: np.random.Generator, blank: Sequences) -> Array:
        return self.family._draw_at(states, rng, blank)

    @property
    def _formulas(self) -> tuple[Formula, ...]:
        return self.family._formulas

    def _reorder(self, order: Array) -> Self:
        if not self.family.n_states:
            return self
        entries = order[:, None] * len(self.bands) + np.arange(len(self.bands))
        return self._replace(family=self.family._reorder(entries.ravel()))

    def _levels(self) -> Array:
        return np.asarray(self.family._levels().reshape(-1, len(self.bands)).mean(axis=1))

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        return {
            f"{heading} from age {age}": values[band :: len(self.bands)]
            for heading, values in self.family._describe(columns).items()
            for band, age in enumerate(self.bands)
        }
