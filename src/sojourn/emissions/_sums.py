"""Weighted sums over rows. None uses BLAS, whose threads would compete with the engine's."""

from collections.abc import Callable

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.simd.vectors import aligned, padded
from sojourn.emissions._kernels import counts, gaussian, multivariate


def floats(array: Array) -> Array:
    """A view in the one layout that the kernels are compiled for: Numba types read-only arrays apart."""
    view = np.ascontiguousarray(array, np.float64).view()
    view.setflags(write=False)
    return view


def moments(y: Array, weights: Array, centre: Array | float = 0.0) -> Array:
    """The sums of 1, y - centre and its square, shape (3, N). NaN is passed over."""
    n = weights.shape[1]
    table = np.zeros((3, padded(n)))
    table[0, :n], table[1] = centre, 1.0
    sums = np.zeros_like(table)
    gaussian.moments(floats(y), floats(weights), table, sums)
    return sums[:, :n]


def cross_products(y: Array, weights: Array, centre: Array) -> tuple[Array, bool]:
    """The sums of v v' for v = (1, y - centre[i]), and whether a row was passed over for holding a NaN."""
    n, width = centre.shape
    sums = np.zeros((n, width + 1, width + 4))
    work = multivariate.workspace(width)
    incomplete = multivariate.moments(floats(y), floats(weights), floats(centre), work, sums)
    return sums[..., : width + 1], incomplete


def tally(codes: Array, weights: Array, size: int) -> Array:
    """The weight of each code below `size`, shape (N, size)."""
    totals = aligned(size, padded(weights.shape[1]), zeros=True)
    counts.tally(floats(codes), floats(weights), totals)
    return np.ascontiguousarray(totals[:, : weights.shape[1]].T)


def by_count(function: Callable[[Array], Array], y: Array) -> Array:
    """`function` of a column of the counts `y`, worked out once for each value if that is less work."""
    top = y.max(initial=0)
    if top < len(y) and y.min() >= 0:
        return function(np.arange(top + 1.0)[:, None]).take(y.astype(np.intp), axis=0)
    return function(y.astype(np.float64)[:, None])
