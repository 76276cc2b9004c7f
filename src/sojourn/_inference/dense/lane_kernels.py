"""The fastest route for a chain with one full matrix: eight stretches of the rows side by side, one in each lane.

Every lane first runs from a guess. It then runs again from what its neighbour really hands it, but only until
the new numbers meet the old ones, which is as soon as the chain has forgotten the guess.

`kept[s + 1, state]` is a vector that holds the filter at step s of every stretch, and `flags[s]` is above 0 for a
row that opens a sequence. All else is worked out a block of steps at a time, in `work`, which stays in the cache.
"""

import math

from sojourn._core.types import Array
from sojourn._inference.simd.exponents import LOG_2, LOWEST, SAFE, exp, log
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.products import add_outer_products, times_matrix
from sojourn._inference.simd.vectors import (
    AHEAD,
    WIDTH,
    any_above,
    exponents,
    flush_denormals,
    keep_first,
    load,
    load_repeated,
    load_strided,
    mantissas,
    maximum,
    multiply_add,
    prefetch,
    restore_denormals,
    short_loop,
    splat,
    store,
    store_strided,
    where_above,
)

BLOCK = 32
_MET = 1e-13
# The last stretch is filled up with rows that each stand alone and say nothing.
OPENS, _FILLER = 1.0, 2.0
LAST = WIDTH - 1


def shapes(size: int, n: int) -> tuple[tuple[int, ...], ...]:
    """Of `flags`, `kept`, `work` and `product`. An odd number of vectors a step spreads the steps over the cache."""
    length = -(-size // WIDTH)
    return (length + 1, WIDTH), (length + 2, n | (n > 4), WIDTH), (BLOCK + 2, (n + 2) | 1, WIDTH), (2, n + WIDTH, WIDTH)


@inline
def mark(bounds: Array, carried: bool, flags: Array) -> None:
    """Fill in `flags`, which start as zeros."""
    length, lane = len(flags) - 1, 0
    for k in range(int(carried), len(bounds) - 1):
        while bounds[k] >= (lane + 1) * length:
            short_loop()
            lane += 1
        flags[bounds[k] - lane * length, lane] = OPENS
    for t in range(bounds[-1], length * WIDTH + 1):
        short_loop()
        flags[t - LAST * length, LAST] = _FILLER
    for lane in range(LAST):
        flags[length, lane] = flags[0, lane + 1]


@inline
def fetch(table: Array, first: int, length: int, s: int) -> None:
    """Step s's share of the block that starts at `first`. The processor cannot foresee so many short runs."""
    n = table.shape[1]
    for k in range(s // WIDTH * n, (s // WIDTH + 1) * n):
        short_loop()
        prefetch(table, (first + s % WIDTH * length) * n + k * WIDTH)


@inline
def read_block(evidence: Array, flags: Array, first: int, count: int, work: Array) -> None:
    """For each step of a block: the N log-densities, and then the largest."""
    (size, n), length, stride = evidence.shape, len(flags) - 1, work.shape[1] * WIDTH
    for s in range(count):
        row, final = (first + s) * n, min(first + s + LAST * length, size - 1) * n
        shift, opens = splat(LOWEST), load(flags, (first + s) * WIDTH)
        for j in range(n):
            short_loop()
            value = where_above(opens, splat(OPENS), splat(0.0), load_strided(evidence, row + j, length * n, final + j))
            shift = maximum(shift, value)
            store(work, s * stride + j * WIDTH, value)
        store(work, s * stride + n * WIDTH, shift)


@inline
def _filter(
    evidence: Array,
    flags: Array,
    matrix: Array,
    initial: Array,
    first: int,
    count: int,
    kept: Array,
    work: Array,
    product: Array,
) -> bool:
    """One block, from the prediction in `product` to the next. Returns False if an underflow may matter.

    What each filter was divided by is put after its densities in `work`.
    """
    n, zero = evidence.shape[1], splat(0.0)
    shortfall = zero
    for s in range(count):
        fetch(evidence, first + BLOCK, len(flags) - 1, s)
        at, densities = (first + s + 1) * kept.shape[1] * WIDTH, s * work.shape[1] * WIDTH
        opens, mass = load(flags, (first + s) * WIDTH), zero
        for j in range(n):
            short_loop()
            prediction = where_above(opens, zero, load_repeated(initial, j), load(product, j * WIDTH))
            joint = prediction * exp(load(work, densities + j * WIDTH) - load(work, densities + n * WIDTH))
            mass = mass + joint
            store(kept, at + j * WIDTH, joint)
            prefetch(kept, at + j * WIDTH + 4 * kept.shape[1] * WIDTH + AHEAD)
        times_matrix(kept, at, matrix, n, product)
        # The product is checked before it is rescaled, since that magnifies what underflow has lost.
        scale, needed = splat(1.0) / mass, where_above(load(flags, (first + s + 1) * WIDTH), zero, zero, splat(SAFE))
        shortfall = maximum(splat(SAFE) - mass, shortfall)
        for j in range(n):
            short_loop()
            following = load(product, j * WIDTH)
            shortfall = maximum(needed * load_repeated(matrix, n * matrix.shape[1] + j) - following, shortfall)
            store(product, j * WIDTH, following * scale)
            store(kept, at + j * WIDTH, load(kept, at + j * WIDTH) * scale)
        store(work, densities + (n + 1) * WIDTH, mass)
    return not any_above(shortfall, 0.0)


@inline
def _write_logs(work: Array, n: int, first: int, count: int, length: int, each_step: bool, logs: Array) -> None:
    mantissa, exponent, shift = splat(1.0), splat(0.0), splat(0.0)
    for s in range(count):
        short_loop()
        top, mass = load(work, (s * work.shape[1] + n) * WIDTH), load(work, (s * work.shape[1] + n + 1) * WIDTH)
        if each_step:
            store_strided(logs, first + s, length, top + log(mass))
        mantissa, exponent, shift = mantissa * mantissas(mass), exponent + exponents(mass), shift + top
    if not each_step:
        store(logs, first // BLOCK * WIDTH, shift + multiply_add(exponent, splat(LOG_2), log(mantissa)))


@kernel
def forward(
    evidence: Array,
    bounds: Array,
    matrix: Array,
    initial: Array,
    start: Array,
    flags: Array,
    kept: Array,
    work: Array,
    product: Array,
    each_step: bool,
    logs: Array,
    last: Array,
) -> int:
    """Filter. Returns the blocks that the chain took to forget; 0 if it did not, or if an underflow may matter.

    `matrix` is one of a bank, as in `dense`, and `flags` starts as zeros. `logs` receives the log-likelihood of
    each row, filler rows too, or else that of each block and lane. `last` receives the log of the last row's
    largest density, and what its filter was divided by.
    """
    (size, n), length, stride = evidence.shape, len(flags) - 1, kept.shape[1] * WIDTH
    mark(bounds, len(start) > 0, flags)
    mode = flush_denormals()
    blocks, safe, final = 0, True, size - 1 - LAST * length
    for attempt in range(2):
        for j in range(n):
            short_loop()
            store(kept, j * WIDTH, load(kept, length * stride + j * WIDTH - 1) if attempt else splat(1.0))
            kept[0, j, 0] = math.exp(start[j]) if len(start) else 1.0
        times_matrix(kept, 0, matrix, n, product)
        for j in range(len(start)):
            short_loop()
            safe &= product[0, j, 0] >= SAFE * matrix[n, j]
        for first in range(0, length if safe else 0, BLOCK):
            count, old, gap = min(BLOCK, length - first), product.size // 2, splat(0.0)
            for j in range(n if attempt else 0):
                short_loop()
                store(product, old + j * WIDTH, load(kept, (first + count) * stride + j * WIDTH))
            read_block(evidence, flags, first, count, work)
            safe = _filter(evidence, flags, matrix, initial, first, count, kept, work, product)
            if not safe:
                break
            _write_logs(work, n, first, count, length, each_step, logs)
            if first <= final < first + count:
                last[0], last[1] = work[final - first, n, LAST], work[final - first, n + 1, LAST]
            for j in range(n if attempt else 0):
                short_loop()
                new, before = load(kept, (first + count) * stride + j * WIDTH), load(product, old + j * WIDTH)
                gap = maximum(gap, maximum(new - before, before - new) - splat(_MET) * new)
            if attempt and not any_above(gap, 1e-300):
                blocks = first // BLOCK + 1
                break
    restore_denormals(mode)
    return blocks


@kernel
def backward(
    flags: Array,
    matrix: Array,
    transposed: Array,
    kept: Array,
    weights: Array,
    heaviest: float,
    lead: int,
    work: Array,
    product: Array,
    seams: Array,
    probs: Array,
    pairs: Array,
) -> None:
    """Smooth. `work` holds ratios: the smoothed law over the prediction.

    A pass over the first `lead` blocks guesses the ratios at the start of each stretch, and `seams` receives the
    true ones. `pairs` is as in `dense`, but padded, and lacks the step into the first row. If there are any
    `weights`, they are laid out as `flags` are, and read at the last row of each sequence but the last.
    """
    n, length, stride, zero = probs.shape[1], len(flags) - 1, kept.shape[1] * WIDTH, splat(0.0)
    predicted, future = product[0], product[1]
    mode = flush_denormals()
    # Each whole pass makes at least one more lane right.
    for attempt in range(WIDTH + 1):
        stop = length if attempt else min(lead * BLOCK, length)
        for k in range(0, pairs.size, WIDTH):
            short_loop()
            store(pairs, k, zero)
        for j in range(n):
            short_loop()
            store(work, j * WIDTH, keep_first(load(seams, j * WIDTH + 1), LAST, 0.0))
        for first in range((stop - 1) // BLOCK * BLOCK, -1, -BLOCK):
            count = min(BLOCK, length - first)
            for j in range(n):
                short_loop()
                store(work, (count * work.shape[1] + j) * WIDTH, load(work, j * WIDTH))
            for s in range(count - 1, -1, -1):
                fetch(probs, first - BLOCK, length, s)
                at, ratios = (first + s + 1) * stride, s * work.shape[1] * WIDTH
                opens, closes = load(flags, (first + s) * WIDTH), load(flags, (first + s + 1) * WIDTH)
                weight = load(weights, (first + s) * WIDTH) if len(weights) else splat(1.0)
                weight = where_above(closes, splat(OPENS), splat(1.0), weight)
                if not attempt and first + s == stop - 1:
                    closes, weight = splat(1.0), where_above(closes, zero, weight, splat(heaviest))
                times_matrix(kept, at - stride, matrix, n, predicted)
                times_matrix(work, ratios + work.shape[1] * WIDTH, transposed, n, future)
                for j in range(n):
                    short_loop()
                    prefetch(kept, at + j * WIDTH - 4 * stride - AHEAD)
                    past, prediction = load(kept, at + j * WIDTH), maximum(load(predicted, j * WIDTH), splat(1e-300))
                    ahead = where_above(closes, zero, weight, load(future, j * WIDTH))
                    store(work, ratios + j * WIDTH, where_above(opens, zero, zero, past / prediction) * ahead)
                    store_strided(probs, (first + s) * n + j, length * n, past * ahead)
            if attempt:
                add_outer_products(kept[first + 1 :], stride, work[1:], work.shape[1] * WIDTH, count, n, pairs)
        gap = zero
        for j in range(n):
            short_loop()
            new, old = load(work, j * WIDTH), load(seams, j * WIDTH)
            gap = multiply_add(maximum(new - old, old - new), load(predicted, j * WIDTH), gap)
            store(seams, j * WIDTH, new)
        if attempt and not any_above(gap, _MET * heaviest):
            break
    restore_denormals(mode)
