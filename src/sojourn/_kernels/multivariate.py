"""Multivariate normal log-densities and weighted moments.

The kernels for full covariances turn a block of rows on its side, and then work on eight rows at a time.
"""

import math

import numpy as np

from sojourn._kernels.jit import inline, kernel
from sojourn._kernels.vectors import (
    WIDTH,
    flush_denormals,
    load,
    load_repeated,
    multiply_add,
    restore_denormals,
    splat,
    store,
    store_first,
    total,
    where_above,
)
from sojourn._types import Array

_BLOCK = 128


def workspace(n_features: int) -> Array:
    """Room for a block of rows, the same centred, and two numbers for each row."""
    return np.zeros((2 * n_features + 2, _BLOCK))


@inline
def _turn(y: Array, start: int, size: int, work: Array) -> int:
    """Copy rows into the columns of `work`, flag the whole ones in its last row, and count the others."""
    incomplete = 0
    for r in range(size):
        whole = True
        for f in range(y.shape[1]):
            work[f, r] = y[start + r, f]
            whole &= not math.isnan(y[start + r, f])
        work[len(work) - 1, r] = whole
        incomplete += not whole
    return incomplete


@kernel
def log_density(y: Array, mean: Array, whitener: Array, constant: Array, work: Array, evidence: Array) -> int:
    """`whitener` is the inverse Cholesky factor. Rows with a NaN get 0, and their number is returned."""
    n, width = mean.shape
    centred, result, flags = width * _BLOCK, 2 * width, (2 * width + 1) * _BLOCK
    zero, impossible = splat(0.0), splat(-math.inf)
    incomplete = 0
    for start in range(0, len(y), _BLOCK):
        size = min(_BLOCK, len(y) - start)
        incomplete += _turn(y, start, size, work)
        for i in range(n):
            for r in range(0, size, WIDTH):
                squares = zero
                for f in range(width):
                    deviation = load(work, f * _BLOCK + r) - load_repeated(mean, i * width + f)
                    store(work, centred + f * WIDTH, deviation)
                    z, row = zero, (i * width + f) * width
                    for g in range(f + 1):
                        z = multiply_add(load_repeated(whitener, row + g), load(work, centred + g * WIDTH), z)
                    squares = multiply_add(z, z, squares)
                value = multiply_add(squares, splat(-0.5), load_repeated(constant, i))
                value = where_above(value, impossible, value, impossible)  # overflow may have given NaN
                store(work, result * _BLOCK + r, where_above(load(work, flags + r), zero, value, zero))
            for r in range(size):
                evidence[start + r, i] = work[result, r]
    return incomplete


@kernel
def moments(y: Array, weights: Array, mean: Array, work: Array, sums: Array) -> int:
    """The lower triangle of the weighted sum of v v', where v = (1, y - mean).

    Rows with a NaN are passed over, and their number is returned.
    """
    n, width = mean.shape
    centred, shares = width * _BLOCK, 2 * width * _BLOCK
    mode = flush_denormals()
    zero = splat(0.0)
    incomplete = 0
    for start in range(0, len(y), _BLOCK):
        size = min(_BLOCK, len(y) - start)
        incomplete += _turn(y, start, size, work)
        for i in range(n):
            count = 0.0
            for r in range(_BLOCK):
                share = weights[start + r, i] * work[2 * width + 1, r] if r < size else 0.0
                work[2 * width, r] = share
                count += share
            sums[i, 0, 0] += count
            for f in range(width):
                first, row = zero, centred + f * _BLOCK
                for r in range(0, _BLOCK, WIDTH):
                    weight = load(work, shares + r)
                    deviation = load(work, f * _BLOCK + r) - load_repeated(mean, i * width + f)
                    deviation = where_above(weight, zero, deviation, zero)
                    store(work, row + r, deviation)
                    first = multiply_add(weight, deviation, first)
                sums[i, f + 1, 0] += total(first)
                for g in range(f + 1):
                    second = zero
                    for r in range(0, _BLOCK, WIDTH):
                        weighted = load(work, shares + r) * load(work, row + r)
                        second = multiply_add(weighted, load(work, centred + g * _BLOCK + r), second)
                    sums[i, f + 1, g + 1] += total(second)
    restore_denormals(mode)
    return incomplete


@kernel
def diagonal_log_density(y: Array, tables: Array, evidence: Array) -> None:
    """`tables` holds `gaussian.terms` for each feature. A NaN adds nothing."""
    n, width = evidence.shape[1], tables.shape[2]
    for t in range(len(y)):
        for j in range(0, n, WIDTH):
            value = splat(0.0)
            for f in range(y.shape[1]):
                if not math.isnan(y[t, f]):
                    at = 3 * f * width + j
                    z = (splat(y[t, f]) - load(tables, at)) * load(tables, at + width)
                    value = value + multiply_add(z * splat(-0.5), z, load(tables, at + 2 * width))
            store_first(evidence, t * n + j, n - j, value)
