"""Multivariate normal log-densities and weighted moments.

The kernels for full covariances turn a block of rows on its side, and then work on eight rows at a time.
"""

import math
from typing import Any

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.vectors import (
    WIDTH,
    aligned,
    flush_denormals,
    keep_first,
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

_BLOCK = 128
# Four vectors at once hide the latency of each multiply-add.
_STRIDE = 4 * WIDTH


def workspace(n_features: int) -> Array:
    """Rows for the features, then flags, then a scratch row, then the centred features and three to spare."""
    return aligned((2 * n_features + 6) * _BLOCK, zeros=True)


@inline
def _turn(y: Array, start: int, size: int, work: Array) -> float:
    """Copy rows into the columns of `work`, flag the whole ones, and count the others."""
    width, zero, one = y.shape[1], splat(0.0), splat(1.0)
    for f in range(width):
        for r in range(size):
            work[np.uintp(f * _BLOCK + r)] = y[np.uintp(start + r), f]
    count = zero
    for r in range(0, _BLOCK, WIDTH):
        whole = keep_first(one, size - r, 0.0)
        for f in range(width):
            value = load(work, f * _BLOCK + r)
            whole = where_above(value * value, splat(-1.0), whole, zero)
        store(work, width * _BLOCK + r, whole)
        count = count + whole
    return float(size - total(count))


@inline
def _add_products(factor: Any, work: Array, at: int, step: int, sums: Any) -> Any:
    """Add to each of four `sums` the product of `factor` and a vector of `work`."""
    return (
        multiply_add(factor, load(work, at), sums[0]),
        multiply_add(factor, load(work, at + step), sums[1]),
        multiply_add(factor, load(work, at + 2 * step), sums[2]),
        multiply_add(factor, load(work, at + 3 * step), sums[3]),
    )


@kernel
def log_density(y: Array, mean: Array, whitener: Array, constant: Array, work: Array, evidence: Array) -> bool:
    """`whitener` is the inverse Cholesky factor. Rows with a NaN get 0; the result says if there are any."""
    n, width = mean.shape
    flags, result, centred = width * _BLOCK, (width + 1) * _BLOCK, (width + 2) * _BLOCK
    zero, impossible = splat(0.0), splat(-math.inf)
    incomplete = 0.0
    for start in range(0, len(y), _BLOCK):
        size = min(_BLOCK, len(y) - start)
        incomplete += _turn(y, start, size, work)
        for i in range(n):
            for r in range(0, size, _STRIDE):
                a = b = c = d = zero
                for f in range(width):
                    centre = load_repeated(mean, i * width + f)
                    for k in range(0, _STRIDE, WIDTH):
                        store(work, centred + f * _STRIDE + k, load(work, f * _BLOCK + r + k) - centre)
                    z = (zero, zero, zero, zero)
                    for g in range(f + 1):
                        factor = load_repeated(whitener, (i * width + f) * width + g)
                        z = _add_products(factor, work, centred + g * _STRIDE, WIDTH, z)
                    a, b = multiply_add(z[0], z[0], a), multiply_add(z[1], z[1], b)
                    c, d = multiply_add(z[2], z[2], c), multiply_add(z[3], z[3], d)
                at = r
                for squares in (a, b, c, d):
                    value = multiply_add(squares, splat(-0.5), load_repeated(constant, i))
                    value = where_above(value, impossible, value, impossible)  # overflow may have given NaN
                    store(work, result + at, where_above(load(work, flags + at), zero, value, zero))
                    at += WIDTH
            for r in range(size):
                evidence[np.uintp(start + r), i] = work[np.uintp(result + r)]
    return incomplete > 0


@kernel
def moments(y: Array, weights: Array, mean: Array, work: Array, sums: Array) -> bool:
    """The weighted sum of v v', where v = (1, y - mean).

    `sums` has three columns to spare. Rows with a NaN are passed over; the result says if there are any.
    """
    n, width = mean.shape
    flags, shares, centred = width * _BLOCK, (width + 1) * _BLOCK, (width + 2) * _BLOCK
    mode = flush_denormals()
    zero = splat(0.0)
    incomplete = 0.0
    for start in range(0, len(y), _BLOCK):
        size = min(_BLOCK, len(y) - start)
        incomplete += _turn(y, start, size, work)
        for i in range(n):
            for r in range(size):
                work[np.uintp(shares + r)] = weights[np.uintp(start + r), i]
            for r in range(0, _BLOCK, WIDTH):
                weight = where_above(load(work, flags + r), zero, load(work, shares + r), zero)
                store(work, shares + r, weight)
                store(work, centred + r, splat(1.0))
                for f in range(width):
                    deviation = load(work, f * _BLOCK + r) - load_repeated(mean, i * width + f)
                    store(work, centred + (f + 1) * _BLOCK + r, where_above(weight, zero, deviation, zero))
            for f in range(width + 1):
                for g in range(0, f + 1, 4):
                    four = (zero, zero, zero, zero)
                    for r in range(0, _BLOCK, WIDTH):
                        factor = load(work, shares + r) * load(work, centred + f * _BLOCK + r)
                        four = _add_products(factor, work, centred + g * _BLOCK + r, _BLOCK, four)
                    for k in range(4):
                        sums[i, f, np.uintp(g + k)] += total(four[k])
    for i in range(n):
        for f in range(width + 1):
            for g in range(f):
                sums[i, g, f] = sums[i, f, g]
    restore_denormals(mode)
    return incomplete > 0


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
