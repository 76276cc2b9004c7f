"""A drift that follows the observation."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.component import Component
from sojourn._core.errors import SojournError
from sojourn._core.types import Array


def are_covariances(matrices: Array) -> Array:
    """For each matrix on the last two axes, whatever its units."""
    sd = np.sqrt(np.abs(matrices.diagonal(axis1=-2, axis2=-1)))
    sd = np.where(sd > 0, sd, 1.0)
    scaled = matrices / sd[..., None] / sd[..., None, :]
    symmetric = np.abs(scaled - scaled.mT).max(axis=(-2, -1)) <= 1e-8
    return np.asarray(symmetric & (np.linalg.eigvalsh(scaled).min(axis=-1) >= -1e-8))


def check_covariances(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """By regime, for values of `shape`: (N,) variances or (N, size, size) matrices. One may serve all regimes."""
    full = (*shape, *shape[1:])
    array = check.reals(name, value, full, full[1:])
    if len(shape) == 1:
        check.require(name, array, array >= 0, "a variance, from 0 up")
    elif not are_covariances(array).all():
        raise SojournError(f"{name} must hold covariance matrices: symmetric, with no negative eigenvalue.")
    return check.read_only(np.broadcast_to(array, full).copy())


class LinearDrift(Component):
    """In regime r, the drift is `intercept[r] + slope[r] @ (y - centre) + absolute[r] @ abs(y - centre)`.

    To that, `logarithm` adds `logarithm[r] @ log(1 + ((y - centre) / width)**2)`, which wild values move far less.

    Args:
        intercept: (N,), or (N, size) for a vector.
        slope, absolute, logarithm: In the shape of `intercept`, with a last axis of features if `y` has several.
        centre: A number for each feature. It is 0 by default.
        width: A positive number for each feature. It is 1 by default.
        missing: In the shape of `intercept`: the drift at a step whose `y` lacks any value. Without it such a
            step is refused. The drift's mean within the regime is the natural choice.
        missing_noise: What such a step adds to the noise: the drift's variance within the regime.
    """

    def __init__(
        self,
        intercept: ArrayLike,
        slope: ArrayLike,
        *,
        absolute: ArrayLike | None = None,
        logarithm: ArrayLike | None = None,
        centre: ArrayLike | None = None,
        width: ArrayLike | None = None,
        missing: ArrayLike | None = None,
        missing_noise: ArrayLike | None = None,
    ) -> None:
        self.intercept = check.reals("intercept", intercept, (None,), (None, None))
        shape = self.intercept.shape
        self.slope = check.reals("slope", slope, shape, (*shape, None))
        self._n_features = self.slope.size // self.intercept.size
        self.absolute = None if absolute is None else check.reals("absolute", absolute, self.slope.shape)
        self.logarithm = None if logarithm is None else check.reals("logarithm", logarithm, self.slope.shape)
        self.width = None if width is None else check.positives("width", width, (), (self._n_features,))
        self.centre = None if centre is None else check.reals("centre", centre, (), (self._n_features,))
        self.missing = None if missing is None else check.reals("missing", missing, shape)
        self.missing_noise = None if missing_noise is None else check_covariances("missing_noise", missing_noise, shape)

    def _features(self, y: Array) -> Array:
        """What the slopes multiply, for `y` of shape (T, features)."""
        offsets = y if self.centre is None else y - self.centre
        parts = [offsets] if self.absolute is None else [offsets, np.abs(offsets)]
        if self.logarithm is not None:
            parts.append(2 * np.log(np.hypot(1, offsets if self.width is None else offsets / self.width)))
        return np.hstack(parts)

    def _at(self, y: Array) -> Array:
        """Shape (T, N, size), and NaN where `y` lacks a value."""
        parts = [part for part in (self.slope, self.absolute, self.logarithm) if part is not None]
        slopes = np.hstack([part.reshape(-1, self._n_features) for part in parts])
        drift = self.intercept.ravel() + np.einsum("tf,kf->tk", self._features(y), slopes)
        return np.asarray(drift.reshape(len(y), len(self.intercept), -1))
