"""Log-densities that were worked out elsewhere."""

from typing import Any, Self

import numpy as np

from sojourn._core.constraints import Constraints
from sojourn._core.encoding import as_numbers, refuse_values
from sojourn._core.errors import SojournError
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions._base import Structured


class Precomputed(Structured):
    """For log-densities that were worked out elsewhere. Nothing of it is fitted.

    The data are log p(y_t | state), shape (T, N). -inf rules a state out, and a row of NaN is missing.
    """

    _takes_missing = True

    @property
    def n_states(self) -> int:
        """0, for as many as the model has."""
        return 0

    @property
    def n_features(self) -> int:
        """0, for one column for each of the model's states."""
        return 0

    def log_density(self, y: Array) -> Array:
        # A copy, since the engine may work in place.
        return np.where(np.isnan(y), 0.0, y)

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        return self

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        raise SojournError("Precomputed emissions hold no law of the observations, so they cannot be sampled.")

    @classmethod
    def _numbers(cls, rows: Sequences) -> Array:
        if rows.values.dtype.kind == "f":
            values = np.ascontiguousarray(rows.values, dtype=np.float64)
        elif rows.values.dtype.kind == "O":
            with np.errstate(invalid="ignore"):  # newer Pythons raise the flag when they compare a NaN
                ruled_out = np.frompyfunc(lambda v: isinstance(v, float) and v == -np.inf, 1, 1)(rows.values)
            ruled_out = np.asarray(ruled_out, bool)
            values = as_numbers(rows.with_values(np.where(ruled_out, 0.0, rows.values)))
            values[ruled_out] = -np.inf
        else:
            values = as_numbers(rows)
        if not (values < np.inf).all():
            refuse_values(rows, values == np.inf, "A log-density may be -inf, but not +inf.")
            missing = np.isnan(values)
            refuse_values(
                rows,
                missing & ~missing.all(axis=1, keepdims=True),
                "Use -inf to rule a state out, or a whole row of NaN for a missing observation.",
            )
        return values

    @classmethod
    def _start(cls, rows: Sequences, n_states: int, **structure: Any) -> Self:
        if rows.values.shape[1] != n_states:
            raise SojournError(
                f"Precomputed data need one column for each of the {n_states} states, but have {rows.values.shape[1]}."
            )
        return cls()
