"""The small maximisations inside M-steps."""

from collections.abc import Callable

import numpy as np
from scipy.special import digamma, zeta

from sojourn._core.types import Array


def _solve(matrix: Array, vector: Array) -> Array:
    """A solution that does not move in the directions about which the data say nothing."""
    scale = np.sqrt(np.maximum(np.diagonal(matrix, axis1=-2, axis2=-1), 0))
    scale = np.where(scale > 0, scale, 1.0)
    balanced = matrix / scale[..., None] / scale[..., None, :]
    inverse = np.linalg.pinv(balanced, rcond=1e-13, hermitian=True)
    return np.asarray((inverse @ (vector / scale)[..., None])[..., 0] / scale)


def quadratic_peak(curvature: Array, slope: Array, old: Array, free: Array, tied: Array) -> Array:
    """The `old + d`, shape (N, P), that maximises the sum over states of slope·d - d'·curvature·d / 2.

    Only `free` entries move, and in each `tied` column they all take one value.
    """
    n, size = old.shape
    start = np.where(free & tied, old[free.argmax(axis=0), np.arange(size)], old)
    slope = slope - (curvature @ (start - old)[..., None])[..., 0]
    curvature, slope = curvature * (free[:, :, None] & free[:, None, :]), slope * free
    if tied.any():
        unknown = np.where(tied, np.arange(size), np.arange(n * size).reshape(n, size))
        joint = np.zeros((n * size, n * size))
        np.add.at(joint, (unknown[:, :, None], unknown[:, None, :]), curvature)
        step = _solve(joint, np.bincount(unknown.ravel(), slope.ravel(), n * size))[unknown]
    else:
        step = _solve(curvature, slope)
    return np.where(free, start + step, old)


def fisher_scoring(
    objective: Callable[[Array], Array],
    information: Callable[[Array], tuple[Array, Array]],
    start: Array,
    free: Array,
    tied: Array,
) -> Array:
    """Climb from `start`, shape (N, P), on a scale where a step of 2 is long. No step goes down.

    `objective` gives a value for each state, and `information` the curvature and slope of `quadratic_peak`.
    """
    point = np.where(free & tied, start[free.argmax(axis=0), np.arange(start.shape[1])], start)

    def pooled(values: Array) -> Array:
        return np.full_like(values, values.sum()) if tied.any() else values

    height = pooled(objective(point))
    for _ in range(100):
        step = quadratic_peak(*information(point), point, free, tied) - point
        length = np.abs(step).max(axis=1)
        step /= np.maximum((length.max() if tied.any() else length[:, None]) / 2, 1)
        for _ in range(30):
            reached = pooled(objective(point + step))
            worse = ~(reached >= height - 1e-14 * np.abs(height))
            if not worse.any():
                break
            step[worse] /= 2
        step[worse] = 0.0
        point, height = point + step, np.where(worse, height, reached)
        if np.abs(step).max() < 1e-7:
            break
    return point


def crossing(slope: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where each entry of `slope` turns from positive to negative, between positive bounds, or a bound.

    SciPy's `find_root` takes nine times as long on so few entries, and importing `scipy.optimize` costs as much
    as a thousand calls of this.
    """
    for _ in range(48):
        middle = np.sqrt(low) * np.sqrt(high)
        rising = slope(middle) > 0
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return high


def gamma_shape(gap: Array) -> Array:
    """The k at which log k - digamma(k) = `gap`. For a gamma sample, that is log(mean) - mean(log)."""
    # Minka's approximation, then Newton's method on 1 / k. For a large k, Newton would add only rounding.
    gap = np.clip(gap, 1e-12, 1e4)
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(4):
        step = (np.log(shape) - digamma(shape) - gap) / (shape - shape**2 * zeta(2, shape))
        shape = 1 / (1 / shape + np.where(gap > 1e-5, step, 0.0))
    return np.asarray(shape)
