"""Normal log-densities and weighted moments, eight states at a time, and the M-step that follows from them."""

import math
from typing import Any

import numpy as np

from sojourn._core.constraints import NO_DATA
from sojourn._core.types import Array
from sojourn._inference.simd.halves import HALF, load_half, store_half
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.vectors import (
    WIDTH,
    flush_denormals,
    keep_first,
    load,
    load_first,
    load_repeated,
    multiply_add,
    padded,
    prefetch,
    read,
    restore_denormals,
    short_loop,
    splat,
    store,
    store_first,
    where_above,
)

LOG_ROOT_2_PI = 0.5 * math.log(2 * math.pi)


def terms(mean: Array, sd: Array) -> Array:
    """The mean, 1 / sd and the log of the constant, in padded rows."""
    table = np.zeros((3, padded(len(mean))))
    table[:, : len(mean)] = mean, 1 / sd, -np.log(sd) - LOG_ROOT_2_PI
    return table


@inline
def _log_density(y: Array, t: int, mean: Any, scale: Any, constant: Any) -> Any:
    z = (load_repeated(y, t) - mean) * scale
    value = multiply_add(z * splat(-0.5), z, constant)
    # Only NaN, for a missing value, fails this test.
    return where_above(splat(math.inf), value, value, splat(0.0))


@kernel
def log_density(y: Array, table: Array, evidence: Array) -> None:
    """A store may spill into the next row, which is written later. A masked one is slow without AVX-512."""
    n, width = evidence.shape[1], table.shape[1]
    for start in range(0, len(y), 32):
        stop = min(start + 32, len(y))
        for j in range(n - 1 & -WIDTH, -1, -WIDTH):
            mean, scale, constant = load(table, j), load(table, width + j), load(table, 2 * width + j)
            if stop + HALF > len(y):
                for t in range(start, stop):
                    short_loop()
                    store_first(evidence, t * n + j, n - j, _log_density(y, t, mean, scale, constant))
            elif n - j > HALF:
                for t in range(start, stop):
                    short_loop()
                    prefetch(evidence, (t + 64) * n + j)
                    store(evidence, t * n + j, _log_density(y, t, mean, scale, constant))
            else:
                for t in range(start, stop, 2):
                    short_loop()
                    prefetch(evidence, (t + 128) * n + j)
                    store_half(evidence, t * n + j, _log_density(y, t, mean, scale, constant))
                    store_half(evidence, t * n + n + j, _log_density(y, t + 1, mean, scale, constant))


@inline
def _added(sums: Any, weight: Any, z: Any) -> Any:
    # z may have overflowed where the weight is 0.
    z = where_above(weight, splat(0.0), z, splat(0.0))
    mass, first, second = sums
    return mass + weight, multiply_add(weight, z, first), multiply_add(weight * z, z, second)


@kernel
def moments(y: Array, weights: Array, table: Array, sums: Array) -> None:
    """The weighted sums of 1, z and z², where z = (y - mean) / sd."""
    n, width = weights.shape[1], table.shape[1]
    mode = flush_denormals()
    for start in range(0, len(y), 128):
        stop = min(start + 128, len(y))
        for j in range(0, n, WIDTH):
            found = half = splat(0.0), splat(0.0), splat(0.0)
            mean, scale = load(table, j), load(table, width + j)
            halved = max(min(stop, len(y) - HALF), start) if n - j <= HALF else start
            for t in range(start, halved):
                short_loop()
                prefetch(weights, (t + 128) * n + j)
                if not math.isnan(read(y, t)):
                    half = _added(half, load_half(weights, t * n + j), (load_repeated(y, t) - mean) * scale)
            for t in range(halved, stop):
                short_loop()
                prefetch(weights, (t + 128) * n + j)
                if not math.isnan(read(y, t)):
                    found = _added(
                        found, load_first(weights, t * n + j, n - j, 0.0), (load_repeated(y, t) - mean) * scale
                    )
            for k in range(3):
                store(sums, k * width + j, load(sums, k * width + j) + found[k])
                store_half(sums, k * width + j, load_half(sums, k * width + j) + keep_first(half[k], n - j, 0.0))
    restore_denormals(mode)


@kernel
def location_and_scale(
    sums: Array, old: Array, free: Array, tied_location: bool, tied_scale: bool, new: Array
) -> float:
    """The best location given the scale, then the best scale, with no floor.

    `old` and `new` have the rows of `terms`, and then the scale. `sums` are the `moments` about `old`, and may have
    a fourth row of the counts over which squares are averaged. `free` has a row for each parameter. The result is
    the least scale, over a bound on the spread of all the data and on their rounding.
    """
    n, counts = free.shape[1], 3 if len(sums) > 3 else 0
    unit, least = 0.0, math.inf
    for i in range(n):
        short_loop()
        unit, least = old[3, i] if old[3, i] > unit else unit, old[3, i] if old[3, i] < least else least
    # Precisions are in units of the least scale, and locations about that of the most precise state.
    weights = precisions = highest = anchor = pull = 0.0
    for second_round in range(2 if tied_location else 0):
        for i in range(n):
            short_loop()
            precision = sums[0, i] * (least / old[3, i]) * (least / old[3, i]) if free[0, i] else 0.0
            if second_round:
                pull += precision * (old[0, i] - anchor + old[3, i] * sums[1, i] / (sums[0, i] + NO_DATA))
                weights, precisions = weights + sums[0, i] * free[0, i], precisions + precision
            elif precision > highest:
                highest, anchor = precision, old[0, i]
    all_squares = all_counts = 0.0
    for i in range(n):
        short_loop()
        weight, first, location, ratio = sums[0, i], sums[1, i], old[0, i], old[3, i] / unit
        if free[0, i] and weights > NO_DATA:
            location = anchor + pull / precisions
        elif free[0, i] and weight > NO_DATA:
            location += old[3, i] * first / weight
        shift = (old[0, i] - location) / unit
        squares = ratio * ratio * sums[2, i] + 2 * ratio * shift * first + shift * shift * weight
        new[0, i], new[3, i] = location, 0.0 if squares < 0 else squares
        if free[1, i]:
            all_squares, all_counts = all_squares + new[3, i], all_counts + sums[counts, i]
    least, reach = math.inf, 0.0
    for i in range(n):
        short_loop()
        squares, count = (all_squares, all_counts) if tied_scale else (new[3, i], sums[counts, i])
        scale = unit * math.sqrt(squares / count) if free[1, i] and count > NO_DATA else old[3, i]
        new[1, i], new[2, i], new[3, i] = 1 / scale, -math.log(scale) - LOG_ROOT_2_PI, scale
        least = scale if scale < least else least
        reach += scale + math.fabs(new[0, i] - new[0, 0]) + 1e-7 * math.fabs(new[0, i]) + 1e-290
    return least / (2 * reach)
