"""Normal log-densities and weighted moments, eight states at a time."""

import math

import numpy as np

from sojourn._kernels.jit import kernel
from sojourn._kernels.vectors import (
    WIDTH,
    flush_denormals,
    load,
    load_first,
    multiply_add,
    padded,
    restore_denormals,
    splat,
    store,
    store_first,
    where_above,
)
from sojourn._types import Array


def terms(mean: Array, sd: Array) -> Array:
    """The mean, 1 / sd and the log of the constant, in padded rows."""
    table = np.zeros((3, padded(len(mean))))
    table[:, : len(mean)] = mean, 1 / sd, -np.log(sd) - 0.5 * math.log(2 * math.pi)
    return table


@kernel
def log_density(y: Array, table: Array, evidence: Array) -> None:
    n, width = evidence.shape[1], table.shape[1]
    for t in range(len(y)):
        for j in range(0, n, WIDTH):
            z = (splat(y[t]) - load(table, j)) * load(table, width + j)
            value = multiply_add(z * splat(-0.5), z, load(table, 2 * width + j))
            store_first(evidence, t * n + j, n - j, splat(0.0) if math.isnan(y[t]) else value)


@kernel
def moments(y: Array, weights: Array, table: Array, sums: Array) -> None:
    """The weighted sums of 1, z and z², where z = (y - mean) / sd."""
    n, width = weights.shape[1], table.shape[1]
    mode = flush_denormals()
    zero = splat(0.0)
    for start in range(0, len(y), 256):
        for j in range(0, n, WIDTH):
            count = first = second = zero
            for t in range(start, min(start + 256, len(y))):
                if not math.isnan(y[t]):
                    weight = load_first(weights, t * n + j, n - j, 0.0)
                    # z may have overflowed where the weight is 0.
                    z = where_above(weight, zero, (splat(y[t]) - load(table, j)) * load(table, width + j), zero)
                    count = count + weight
                    first = multiply_add(weight, z, first)
                    second = multiply_add(weight * z, z, second)
            store(sums, j, load(sums, j) + count)
            store(sums, width + j, load(sums, width + j) + first)
            store(sums, 2 * width + j, load(sums, 2 * width + j) + second)
    restore_denormals(mode)
