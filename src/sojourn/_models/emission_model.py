"""What the models that have an emission family share."""

from typing import Any, Self

import numpy as np

from sojourn._core.constraints import Constraints
from sojourn._core.encoding import from_codes
from sojourn._core.errors import SojournError
from sojourn._core.forecast import Forecast
from sojourn._core.limits import MAX_STATES, check_limit
from sojourn._core.messages import name_of
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._data.dataset import Dataset
from sojourn._inference.position import Position
from sojourn._models.autoregressive_forecast import AutoregressiveForecast
from sojourn._models.base import BaseModel
from sojourn.emissions import Categorical, Emission
from sojourn.emissions._predictive import predictive

_PREFIX = "emission."
# Two states are flagged when their densities differ by less than this share, on the data.
_ALIKE = 0.05


def part_of(sums: Sums, prefix: str) -> Sums:
    return {name.removeprefix(prefix): value for name, value in sums.items() if name.startswith(prefix)}


def prefixed(sums: Sums, prefix: str) -> Sums:
    return {prefix + name: np.asarray(value) for name, value in sums.items()}


def check_emission(emission: Any, n_states: int) -> Emission:
    check_limit(n_states, MAX_STATES, "states", "Use fewer.")
    if not isinstance(emission, Emission):
        raise SojournError(
            name_of("emission") + f" must be a family such as sojourn.emissions.Gaussian(mean, sd), not {emission!r}."
        )
    if emission.n_states not in (0, n_states):
        raise SojournError(f"emission has {emission.n_states} states, but the chain has {n_states}.")
    return emission


class EmissionModel(BaseModel):
    emission: Emission

    @property
    def _n_features(self) -> int:
        return self.emission.n_features or self.n_states

    @property
    def _lookback(self) -> int:
        return self.emission._lookback

    def _encode(self, rows: Sequences) -> Array:
        return self.emission._encode(rows)

    def _as_written(self, rows: Sequences) -> Array:
        if isinstance(self.emission, Categorical):
            return from_codes(np.nan_to_num(rows.values[:, 0]), self.emission.symbols)
        return rows.values[:, 0] if self._n_features == 1 else rows.values

    def _evidence(self, rows: Sequences) -> Array:
        evidence = self.emission._evidence(rows)
        if self.emission._is_builtin:
            return np.ascontiguousarray(evidence)
        evidence, family = np.array(evidence, np.float64, order="C"), type(self.emission).__name__
        wanted = len(rows), len(self._column_states)
        if evidence.shape != wanted:
            raise SojournError(f"{family}.log_density must give shape {wanted}, but gave {evidence.shape}.")
        if (bad := ~(evidence < np.inf).all(axis=1)).any():
            raise SojournError(
                f"{family}.log_density is NaN or +inf at "
                + rows.place(int(bad.argmax()))
                + ". Make it give -inf for a value that cannot occur."
            )
        return evidence

    def _emission_sums(self, rows: Sequences, weights: Array, spread: float) -> Sums:
        if not spread:
            return prefixed(self.emission._sums(rows, weights), _PREFIX)
        evidence = self._evidence(rows)
        penalty = spread * evidence.sum(where=evidence > -np.inf)
        return prefixed(self.emission._sums(rows, weights + spread), _PREFIX) | {"penalty": np.asarray(penalty)}

    def _updated_emission(self, sums: Sums, rules: Constraints) -> Emission:
        if rules.held.get("emission") is True:
            return self.emission
        return self.emission.update(part_of(sums, _PREFIX), rules.within("emission"))

    def _emission_counts(self, sums: Sums) -> dict[str, Any]:
        own = part_of(sums, _PREFIX)
        return {"emission": own, "symbol_counts": own["counts"] if isinstance(self.emission, Categorical) else None}

    def _restate(self, sums: Sums, updated: Self) -> Sums:
        return sums | prefixed(self.emission._restate(part_of(sums, _PREFIX), updated.emission), _PREFIX)

    def _forecast(self, position: Position, blank: Sequences, column_probs: Array) -> Forecast:
        probs = self._by_state(column_probs)
        if isinstance(self.emission, Categorical):
            return Forecast.over_symbols(probs, column_probs @ self.emission.probs, self.emission.symbols, self.names)
        mean, quantiles = predictive(
            self.emission, blank, column_probs, AutoregressiveForecast(self, position, blank, column_probs)
        )
        return Forecast(probs=probs, mean=mean, names=self.names, _quantiles=quantiles)

    def _cdf_bounds(self, rows: Sequences) -> tuple[Array, Array]:
        """By column of the evidence. Any model that has this method has residuals."""
        return self.emission._cdf_bounds(rows)

    def _levels(self) -> Array:
        return self.emission._levels() if self.emission.n_states else np.arange(self.n_states)

    def _emission_columns(self) -> dict[str, Array]:
        columns = self._about.get("columns")
        return self.emission._describe(tuple(columns) if columns and len(columns) == self._n_features else None)

    def _warnings(self, source: Dataset) -> list[str]:
        if len(self._column_states) != self.n_states or self.n_states == 1:
            return []
        rows = source.excerpt(1024)
        if rows.labels is not None:
            return []
        evidence = self._evidence(self._encoded(rows))
        shares = np.exp(evidence - np.maximum(evidence.max(axis=1, keepdims=True), -1e300))
        products = shares.T @ shares
        gaps = products.diagonal()[:, None] + products.diagonal() - 2 * products
        np.fill_diagonal(gaps, np.inf)
        nearest = gaps.argmin(axis=1)
        alike = np.abs(shares - shares[:, nearest]).sum(axis=0) < _ALIKE * (shares + shares[:, nearest]).sum(axis=0)
        pairs = {tuple(sorted((state, nearest[state]))) for state in np.flatnonzero(alike)}
        return [
            f"States {self._state_names[first]} and {self._state_names[second]} give nearly the same observations. "
            "Unless they differ in how they move, use fewer states."
            for first, second in sorted(pairs)
        ]
