"""How wide any family's law is at each row, as far as the kinds and names of its parameters tell."""

import numpy as np

from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions._base import Emission
from sojourn.emissions._pointwise import Values
from sojourn.emissions._spread import FLOOR

# A law that narrows as one of these grows is lost in rounding past this value, or this near to 1.
_SHARPNESS, _SHARPEST = ("shape", "concentration", "df"), 1e6
# For a family that has no scale: a small part of a turn.
_ANGLE = 0.05


class Widths:
    """`typical` (N, features or 1) is the width at the family's own parameters."""

    def __init__(self, family: Emission) -> None:
        own, self._n = family._parameters(), family.n_states
        self._kinds = {path: parameter.kind for path, parameter in own.items()}
        scales = (path for path, kind in self._kinds.items() if kind in ("positive", "covariance"))
        self._scale = next(scales, None) if "real" in self._kinds.values() else None
        self._diagonal = getattr(getattr(family, "family", family), "form", "") == "diagonal"
        self.typical = self.at({path: parameter.value[None] for path, parameter in own.items()})[0]

    def at(self, values: Values) -> Array:
        """(T or 1, N, features or 1): a standard deviation about the location, or the like."""
        if self._scale is None:
            return np.full((1, self._n, 1), _ANGLE)
        value, full = values[self._scale], self._kinds[self._scale] == "covariance"
        value = np.diagonal(value, axis1=-2, axis2=-1) if full else value
        size = value.shape[-1] if full or self._diagonal else 1
        value = value.reshape(*value.shape[:2], int(np.prod(value.shape[2:])) // size, size).min(axis=2)
        return np.asarray(np.sqrt(value) if full or self._scale.endswith("cov") else value)

    def collapsed_rows(self, rows: Sequences, values: Values, weights: Array) -> Sums:
        """For each parameter that can shrink a law onto one value, how many rows it has done that to in each state."""
        narrow: Sums = {
            path: value > (1 - 1 / _SHARPEST if self._kinds[path] == "unit" else _SHARPEST)
            for path, value in values.items()
            if path.endswith(_SHARPNESS) and value.ndim == 2
        }
        if self._scale:
            size = np.maximum(self.typical.max(axis=0), FLOOR * np.abs(np.nan_to_num(rows.values)))[:, None]
            least = FLOOR * (1 if self._scale.endswith("log_sd") else size)
            narrow[self._scale] = (self.at(values) < least).sum(axis=-1) > 0
        return {path: (weights * flags).sum(axis=0) for path, flags in narrow.items()}
