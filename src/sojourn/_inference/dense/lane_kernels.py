"""The fastest route for a chain with one full matrix: eight stretches of the rows side by side, one in each lane.

Every lane first runs from a guess. It then runs again from what its neighbour really hands it, but only until
the new numbers meet the old ones, which is as soon as the chain has forgotten the guess.

The arrays are those of `stretch_kernels`, and `kept` holds the filters. `predicted` holds the prediction that follows
from each, or only from the latest. `work` serves a block of steps, and stays in the cache.
"""

import math

from sojourn._core.types import Array
from sojourn._inference.dense.stretch_kernels import BLOCK, LAST, OPENS, by_step, copy, fetch, mark, read_step
from sojourn._inference.simd.exponents import LOG_2, SAFE, exp, log
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.products import add_outer_products, times_matrix
from sojourn._inference.simd.scattered import store_strided
from sojourn._inference.simd.unrolling import unrolled
from sojourn._inference.simd.vectors import (
    AHEAD,
    WIDTH,
    any_above,
    exponents,
    flush_denormals,
    keep_first,
    load,
    load_bytes,
    load_repeated,
    mantissas,
    maximum,
    multiply_add,
    prefetch,
    read,
    restore_denormals,
    short_loop,
    splat,
    store,
    where_above,
)

_MET = 1e-13
# With fewer states, a prediction costs less to make again than to keep.
_LEAST_TO_KEEP = 8


def filter_arrays(steps: int, n: int) -> tuple[Array, Array]:
    """`predicted` and `work`, for a `kept` of so many steps."""
    return by_step(steps if n >= _LEAST_TO_KEEP else 1, n), by_step(BLOCK + 1, n)


@unrolled
def _filter(
    n: int,
    room: Array,
    evidence: Array,
    flags: Array,
    matrix: Array,
    initial: Array,
    first: int,
    count: int,
    kept: Array,
    predicted: Array,
    work: Array,
) -> bool:
    """One block. Returns False if an underflow may matter.

    For each step, `work` receives the largest log-density, and what the filter was divided by.
    """
    length, stride, ahead, zero = len(flags) - 1, kept.shape[1] * WIDTH, n * WIDTH, splat(0.0)
    shortfall, spacing = zero, stride if n >= _LEAST_TO_KEEP else 0
    copy(n, predicted, first * spacing, room, ahead)
    for s in range(count):
        short_loop()
        fetch(evidence, n, first + BLOCK, length, s)
        at, opens, mass = (first + s + 1) * stride, load_bytes(flags, (first + s) * WIDTH), zero
        shift = read_step(evidence, n, length, first + s, room)
        for j in range(n):
            short_loop()
            prediction = where_above(opens, zero, load_repeated(initial, j), load(room, ahead + j * WIDTH))
            joint = prediction * exp(load(room, j * WIDTH) - shift)
            mass = mass + joint
            store(room, j * WIDTH, joint)
            prefetch(kept, at + j * WIDTH + 4 * stride + AHEAD)
        times_matrix(room, 0, matrix, n, room, ahead)
        # The product is checked before it is rescaled, since that magnifies what underflow has lost.
        scale, needed = (
            splat(1.0) / mass,
            where_above(load_bytes(flags, (first + s + 1) * WIDTH), zero, zero, splat(SAFE)),
        )
        shortfall = maximum(splat(SAFE) - mass, shortfall)
        for j in range(n):
            short_loop()
            following = load(room, ahead + j * WIDTH)
            shortfall = maximum(needed * load_repeated(matrix, n * matrix.shape[1] + j) - following, shortfall)
            store(room, ahead + j * WIDTH, following * scale)
            if n >= _LEAST_TO_KEEP:
                prefetch(predicted, at + j * WIDTH + 4 * stride + AHEAD)
                store(predicted, at + j * WIDTH, following * scale)
            store(kept, at + j * WIDTH, load(room, j * WIDTH) * scale)
        store(work, 2 * s * WIDTH, shift)
        store(work, (2 * s + 1) * WIDTH, mass)
    copy(n, room, ahead, predicted, (first + count) * spacing)
    return not any_above(shortfall, 0.0)


@inline
def _write_logs(work: Array, first: int, count: int, length: int, each_step: bool, logs: Array) -> None:
    mantissa, exponent, shift = splat(1.0), splat(0.0), splat(0.0)
    for s in range(count):
        short_loop()
        top, mass = load(work, 2 * s * WIDTH), load(work, (2 * s + 1) * WIDTH)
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
    predicted: Array,
    work: Array,
    room: Array,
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
        times_matrix(kept, 0, matrix, n, predicted, 0)
        for j in range(len(start)):
            short_loop()
            safe &= predicted[0, j, 0] >= SAFE * matrix[n, j]
        for first in range(0, length if safe else 0, BLOCK):
            count, old, gap = min(BLOCK, length - first), 2 * n * WIDTH, splat(0.0)
            copy(n if attempt else 0, kept, (first + count) * stride, room, old)
            safe = _filter(n, room, evidence, flags, matrix, initial, first, count, kept, predicted, work)
            if not safe:
                break
            _write_logs(work, first, count, length, each_step, logs)
            if first <= final < first + count:
                last[0], last[1] = (
                    read(work, 2 * (final - first) * WIDTH + LAST),
                    read(work, (2 * (final - first) + 1) * WIDTH + LAST),
                )
            for j in range(n if attempt else 0):
                short_loop()
                new, before = load(kept, (first + count) * stride + j * WIDTH), load(room, old + j * WIDTH)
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
    predicted: Array,
    work: Array,
    room: Array,
    weights: Array,
    heaviest: float,
    lead: int,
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
    spacing, mode = stride if n >= _LEAST_TO_KEEP else 0, flush_denormals()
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
                fetch(probs, n, first - BLOCK, length, s)
                at, ratios = (first + s + 1) * stride, s * work.shape[1] * WIDTH
                opens, closes = load_bytes(flags, (first + s) * WIDTH), load_bytes(flags, (first + s + 1) * WIDTH)
                weight = load(weights, (first + s) * WIDTH) if len(weights) else splat(1.0)
                weight = where_above(closes, splat(OPENS), splat(1.0), weight)
                if not attempt and first + s == stop - 1:
                    closes, weight = splat(1.0), where_above(closes, zero, weight, splat(heaviest))
                if not spacing:
                    times_matrix(kept, at - stride, matrix, n, predicted, 0)
                times_matrix(work, ratios + work.shape[1] * WIDTH, transposed, n, room, 0)
                for j in range(n):
                    short_loop()
                    prefetch(kept, at + j * WIDTH - 4 * stride - AHEAD)
                    prefetch(predicted, (first + s - 4) * spacing + j * WIDTH - AHEAD)
                    past = load(kept, at + j * WIDTH)
                    prediction = maximum(load(predicted, (first + s) * spacing + j * WIDTH), splat(1e-300))
                    ahead = where_above(closes, zero, weight, load(room, j * WIDTH))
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
