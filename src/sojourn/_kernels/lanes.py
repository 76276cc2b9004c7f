"""The fastest route for a chain with one full matrix: eight stretches of the rows side by side, one in each lane.

Every lane first runs from a guess. It then runs again from what its neighbour really hands it, but only until
the new numbers meet the old ones, which is as soon as the chain has forgotten the guess.

`work[s + 1, field]` is a vector that holds step s of every stretch. The fields are the filter, the prediction
and the smoothed law over the prediction, N of each; a flag for a row that opens a sequence; the log of the
largest density; and what the filter was divided by.
"""

import math

from sojourn._kernels.dense import SAFE
from sojourn._kernels.exponents import LOWEST, exp, log
from sojourn._kernels.jit import inline, kernel
from sojourn._kernels.vectors import (
    WIDTH,
    any_above,
    flush_denormals,
    lane_numbers,
    load,
    load_repeated,
    load_strided,
    maximum,
    multiply_add,
    restore_denormals,
    splat,
    store,
    store_strided,
    total,
    where_above,
)
from sojourn._types import Array

_MET = 1e-13
# The last stretch is filled up with rows that each stand alone and say nothing.
_OPENS, _FILLER = 1.0, 2.0
_LAST = WIDTH - 1
_STEPS_IN_CACHE, _STEPS_AHEAD = 64, 16


def work_shape(size: int, n: int) -> tuple[int, int, int]:
    # An odd number of fields spreads the steps over the cache.
    return -(-size // WIDTH) + 2, (3 * n + 3) | 1, WIDTH


@inline
def _times(work: Array, at: int, matrix: Array, n: int, product: Array) -> None:
    """The N vectors at `at`, times `matrix`."""
    width, j = matrix.shape[1], 0
    while j < n:
        a = b = c = d = e = f = g = h = splat(0.0)
        wide = n - j > 4
        for i in range(n):
            x, entry = load(work, at + i * WIDTH), i * width + j
            a = multiply_add(x, load_repeated(matrix, entry), a)
            b = multiply_add(x, load_repeated(matrix, entry + 1), b)
            c = multiply_add(x, load_repeated(matrix, entry + 2), c)
            d = multiply_add(x, load_repeated(matrix, entry + 3), d)
            if wide:
                e = multiply_add(x, load_repeated(matrix, entry + 4), e)
                f = multiply_add(x, load_repeated(matrix, entry + 5), f)
                g = multiply_add(x, load_repeated(matrix, entry + 6), g)
                h = multiply_add(x, load_repeated(matrix, entry + 7), h)
        store(product, j * WIDTH, a)
        store(product, (j + 1) * WIDTH, b)
        store(product, (j + 2) * WIDTH, c)
        store(product, (j + 3) * WIDTH, d)
        if wide:
            store(product, (j + 4) * WIDTH, e)
            store(product, (j + 5) * WIDTH, f)
            store(product, (j + 6) * WIDTH, g)
            store(product, (j + 7) * WIDTH, h)
        j += WIDTH


@inline
def _read(evidence: Array, s: int, work: Array) -> None:
    """The densities of step s over the largest, put in the ratios' place ahead of the recursion."""
    (size, n), length = evidence.shape, len(work) - 2
    at, final = ((s + 1) * work.shape[1] + 2 * n) * WIDTH, min(s + _LAST * length, size - 1) * n
    shift, opens = splat(LOWEST), load(work, at + n * WIDTH)
    for j in range(n):
        value = where_above(opens, splat(_OPENS), splat(0.0), load_strided(evidence, s * n + j, length * n, final + j))
        shift = maximum(shift, value)
        store(work, at + j * WIDTH, value)
    for j in range(n):
        store(work, at + j * WIDTH, exp(load(work, at + j * WIDTH) - shift))
    store(work, at + (n + 1) * WIDTH, shift)


@kernel
def forward(
    evidence: Array,
    bounds: Array,
    matrix: Array,
    initial: Array,
    start: Array,
    work: Array,
    product: Array,
    step_logs: Array,
    filtered: Array,
    last: Array,
) -> bool:
    """Filter. Returns False if the chain does not forget within a stretch, or if an underflow may matter.

    `matrix` is one of a bank, as in `dense`. `step_logs` and, if it has any rows, `filtered` need room for the
    filler rows too.
    """
    (size, n), length = evidence.shape, len(work) - 2
    stride, flag = work.shape[1] * WIDTH, 3 * n * WIDTH
    zero, one = splat(0.0), splat(1.0)
    for s in range(length + 2):
        store(work, s * stride + flag, zero)
    for k in range(1 if len(start) else 0, len(bounds) - 1):
        work[bounds[k] % length + 1, 3 * n, bounds[k] // length] = _OPENS
    for t in range(size, length * WIDTH + 1):
        work[t - _LAST * length + 1, 3 * n, _LAST] = _FILLER
    for lane in range(_LAST):
        work[length + 1, 3 * n, lane] = work[1, 3 * n, lane + 1]

    mode = flush_denormals()
    met, shortfall = False, zero
    for attempt in range(2):
        for j in range(n):
            store(work, j * WIDTH, load(work, length * stride + j * WIDTH - 1) if attempt else one)
            work[0, j, 0] = math.exp(start[j]) if len(start) else 1.0
        # What the last row of the stretch before lost to underflow was magnified by its rescaling.
        mass = load(work, length * stride + flag + 2 * WIDTH - 1) if attempt else one
        needed = splat(SAFE) / where_above(lane_numbers(), zero, mass, one)
        for s in range(length):
            if not attempt and s % _STEPS_AHEAD == 0:
                for ahead in range(s, min(s + _STEPS_AHEAD, length)):
                    _read(evidence, ahead, work)
            at = (s + 1) * stride
            _times(work, at - stride, matrix, n, product)
            opens = load(work, at + flag)
            mass = gap = zero
            for j in range(n):
                cell = at + j * WIDTH
                prediction = where_above(opens, zero, load_repeated(initial, j), load(product, j * WIDTH))
                lack = needed * load_repeated(matrix, n * matrix.shape[1] + j) - prediction
                shortfall = maximum(shortfall, where_above(opens, zero, zero, lack))
                if attempt:
                    change = prediction - load(work, cell + n * WIDTH)
                    gap = maximum(gap, maximum(change, zero - change) - splat(_MET) * prediction)
                joint = prediction * load(work, cell + 2 * n * WIDTH)
                mass = mass + joint
                store(work, cell, joint)
                store(work, cell + n * WIDTH, prediction)
            if any_above(maximum(shortfall, splat(SAFE) - mass), 0.0):
                restore_denormals(mode)
                return False
            scale = one / mass
            needed = splat(SAFE) * scale
            store(work, at + flag + 2 * WIDTH, mass)
            for j in range(n):
                share = load(work, at + j * WIDTH) * scale
                store(work, at + j * WIDTH, share)
                if len(filtered):
                    store_strided(filtered, s * n + j, length * n, share)
            if attempt and not any_above(gap, 0.0):
                met = True
                break
    for s in range(length):
        at = (s + 1) * stride + flag
        store_strided(step_logs, s, length, load(work, at + WIDTH) + log(load(work, at + 2 * WIDTH)))
    restore_denormals(mode)
    for j in range(n):
        last[j] = math.log(work[size - _LAST * length, n + j, _LAST]) + (evidence[size - 1, j] - step_logs[size - 1])
    return met


@inline
def _add_four(pairs: Array, i: int, j: int, a: Array, b: Array, c: Array, d: Array) -> None:
    pairs[i, j] += total(a)
    pairs[i, j + 1] += total(b)
    pairs[i, j + 2] += total(c)
    pairs[i, j + 3] += total(d)


@inline
def _add_pairs(work: Array, n: int, first: int, stop: int, pairs: Array) -> None:
    """The sums over steps and lanes of the filter before a step times the ratio after it, two by four at a time."""
    stride = work.shape[1] * WIDTH
    for j in range(0, n, 4):
        for i in range(0, n, 2):
            a = b = c = d = e = f = g = h = splat(0.0)
            for s in range(first, stop):
                upper, lower = load(work, s * stride + i * WIDTH), load(work, s * stride + (i + 1) * WIDTH)
                at = (s + 1) * stride + (2 * n + j) * WIDTH
                w, x, y, z = (
                    load(work, at),
                    load(work, at + WIDTH),
                    load(work, at + 2 * WIDTH),
                    load(work, at + 3 * WIDTH),
                )
                a, b = multiply_add(upper, w, a), multiply_add(upper, x, b)
                c, d = multiply_add(upper, y, c), multiply_add(upper, z, d)
                e, f = multiply_add(lower, w, e), multiply_add(lower, x, f)
                g, h = multiply_add(lower, y, g), multiply_add(lower, z, h)
            _add_four(pairs, i, j, a, b, c, d)
            _add_four(pairs, i + 1, j, e, f, g, h)


@kernel
def backward(
    size: int, transposed: Array, end: Array, work: Array, futures: Array, probs: Array, pairs: Array, before: Array
) -> None:
    """Smooth what `forward` left in `work`, from the smoothed law `end` of the last row.

    `futures` is scratch of two padded rows of vectors, and one more. `pairs` is as in `dense`, but padded.
    """
    n, length = probs.shape[1], len(work) - 2
    stride, flag, seam = work.shape[1] * WIDTH, 3 * n * WIDTH, transposed.shape[1] * WIDTH
    zero = splat(0.0)
    for j in range(n):
        work[size - _LAST * length, j, _LAST] = end[j]
        store(futures, seam + j * WIDTH, splat(1.0))
    futures[seam + n * WIDTH] = 1.0
    mode = flush_denormals()
    met = False
    # Each attempt makes at least one more lane right.
    for attempt in range(WIDTH):
        for j in range(n):
            store(futures, j * WIDTH, load(futures, seam + j * WIDTH + 1))
        for s in range(length - 1, -1, -1):
            at = (s + 1) * stride
            opens, closes, gap = load(work, at + flag), load(work, at + stride + flag), zero
            for j in range(n):
                cell = at + j * WIDTH
                past, prediction = load(work, cell), maximum(load(work, cell + n * WIDTH), splat(1e-300))
                law = where_above(closes, zero, past, past * load(futures, j * WIDTH))
                ratio = where_above(opens, zero, zero, law / prediction)
                if attempt:
                    change = ratio - load(work, cell + 2 * n * WIDTH)
                    gap = multiply_add(maximum(change, zero - change), prediction, gap)
                store(work, cell + 2 * n * WIDTH, ratio)
                store_strided(probs, s * n + j, length * n, law)
            if attempt and not any_above(gap, _MET):
                met = True
                break
            _times(work, at + 2 * n * WIDTH, transposed, n, futures)
        if met:
            break
        for j in range(n):
            store(futures, seam + j * WIDTH, load(futures, j * WIDTH))
    for j in range(n):
        before[j] = work[0, j, 0] * futures[seam + j * WIDTH]
    for first in range(0, length, _STEPS_IN_CACHE):
        _add_pairs(work, n, first, min(first + _STEPS_IN_CACHE, length), pairs)
    restore_denormals(mode)
