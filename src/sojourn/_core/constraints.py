"""What an M-step must respect: fixed and tied parameters, and pseudocounts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sojourn._core.types import Array

# Below this weight a ratio is rounding noise.
NO_DATA = 1e-100


def covers(pattern: str, path: str) -> bool:
    """Whether a user's name means this parameter.

    "emission" covers "emission.sd", and "durations.mean" covers "durations.0.mean".
    """
    unnumbered = ".".join(part for part in path.split(".") if not part.isdigit())
    return any(f"{full}.".startswith(f"{pattern}.") for full in (path, unnumbered))


@dataclass(frozen=True)
class Constraints:
    """Handed to each part's M-step, which asks about its parameters by their own short names."""

    _fixed: Mapping[str, Any] = field(default_factory=dict)  # pattern → True, or a mask of the fixed entries
    _tied: tuple[str, ...] = ()
    _pseudocount: float = 0.0
    _prefix: str = ""
    _notes: list[str] = field(default_factory=list)

    def _within(self, part: str) -> "Constraints":
        return replace(self, _prefix=f"{self._prefix}{part}.")

    def free(self, name: str, shape: tuple[int, ...] = ()) -> Array:
        """True for each entry that may change."""
        mask = np.ones(shape, bool)
        for pattern, held in self._fixed.items():
            if covers(pattern, self._prefix + name):
                held = np.asarray(held, bool)
                # A mask may stop short of the last axes: one flag for each state holds that state's row.
                mask &= ~held.reshape(held.shape + (1,) * (len(shape) - held.ndim))
        return mask

    def tied(self, name: str) -> bool:
        """Whether all states share one value."""
        return any(covers(pattern, self._prefix + name) for pattern in self._tied)

    def warn(self, message: str) -> None:
        """Tell the user, if this is the M-step that gives the final model."""
        if message not in self._notes:
            self._notes.append(message)

    def ratio(self, name: str, total: Array, weight: Array, old: Array) -> Array:
        """`total / weight` by state: pooled if tied, and `old` where fixed or where there are no data."""
        total, weight = np.broadcast_arrays(total, weight)
        if self.tied(name):
            total, weight = total.sum(axis=0), weight.sum(axis=0)
        usable = self.free(name, old.shape) & (weight > NO_DATA)
        return np.where(usable, total / np.maximum(weight, NO_DATA), old)

    def _distribution(self, name: str, counts: Array, old: Array, axes: tuple[int, ...] = (-1,)) -> Array:
        """The likeliest laws for `counts`. Zeros stay zero, and fixed entries keep their share."""
        free = self.free(name, old.shape) & (old > 0)
        counts = np.where(free, counts + self._pseudocount, 0.0)
        if self.tied(name):
            counts = np.broadcast_to(counts.sum(axis=0), old.shape)
        total = counts.sum(axis=axes, keepdims=True)
        share = np.maximum(1 - np.where(free, 0.0, old).sum(axis=axes, keepdims=True), 0.0)
        return np.where(free & (total > NO_DATA), share * counts / np.maximum(total, NO_DATA), old)
