"""Normal log-densities and weighted moments, eight states at a time."""

import math

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.simd.jit import kernel
from sojourn._inference.simd.vectors import (
    WIDTH,
    flush_denormals,
    load,
    load_first,
    load_repeated,
    multiply_add,
    padded,
    prefetch,
    read,
    restore_denormals,
    splat,
    store,
    store_first,
    where_above,
)


def terms(mean: Array, sd: Array) -> Array:
    """The mean, 1 / sd and the log of the constant, in padded rows."""
    table = np.zeros((3, padded(len(mean))))
    table[:, : len(mean)] = mean, 1 / sd, -np.log(sd) - 0.5 * math.log(2 * math.pi)
    return table


@kernel
def log_density(y: Array, table: Array, evidence: Array) -> None:
    n, width = evidence.shape[1], table.shape[1]
    for start in range(0, len(y), 32):
        for j in range(0, n, WIDTH):
            mean, scale, constant = load(table, j), load(table, width + j), load(table, 2 * width + j)
            for t in range(start, min(start + 32, len(y))):
                prefetch(evidence, (t + 64) * n + j)
                z = (load_repeated(y, t) - mean) * scale
                value = multiply_add(z * splat(-0.5), z, constant)
                # Only NaN, for a missing value, fails this test.
                store_first(evidence, t * n + j, n - j, where_above(splat(math.inf), value, value, splat(0.0)))


@kernel
def moments(y: Array, weights: Array, table: Array, sums: Array) -> None:
    """The weighted sums of 1, z and z², where z = (y - mean) / sd."""
    n, width = weights.shape[1], table.shape[1]
    mode = flush_denormals()
    zero = splat(0.0)
    for start in range(0, len(y), 128):
        for j in range(0, n, WIDTH):
            count = first = second = zero
            mean, scale = load(table, j), load(table, width + j)
            for t in range(start, min(start + 128, len(y))):
                prefetch(weights, (t + 128) * n + j)
                if not math.isnan(read(y, t)):
                    weight = load_first(weights, t * n + j, n - j, 0.0)
                    # z may have overflowed where the weight is 0.
                    z = where_above(weight, zero, (load_repeated(y, t) - mean) * scale, zero)
                    count = count + weight
                    first = multiply_add(weight, z, first)
                    second = multiply_add(weight * z, z, second)
            store(sums, j, load(sums, j) + count)
            store(sums, width + j, load(sums, width + j) + first)
            store(sums, 2 * width + j, load(sums, 2 * width + j) + second)
    restore_denormals(mode)
