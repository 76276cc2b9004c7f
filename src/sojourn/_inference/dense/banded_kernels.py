"""The route for a matrix with few diagonals, eight states at a time, in numbers that cannot underflow.

Diagonal d leads from state i to i + `offsets[d]`. `weights[d, block]` holds the chances of those moves into a
block of states, and is zero where there is none. `history[part]` holds the filter of each row in a padded row, with
two rows before (the second is the start) and one after, so that a diagonal may read past the ends of a row.
"""

import math

from sojourn._core.types import Array
from sojourn._inference.simd.exponents import LOG_2, LOWEST, ZERO
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.vectors import (
    WIDTH,
    flush_denormals,
    largest,
    load,
    load_first,
    maximum,
    restore_denormals,
    short_loop,
    splat,
    store,
    store_first,
    total,
    where_above,
)
from sojourn._inference.simd.wide import Wide, get, over, tidied, times


@inline
def _both(parts: Array, at: int) -> Wide:
    return load(parts, at), load(parts, parts.size // 2 + at)


@inline
def _set_both(parts: Array, at: int, value: Wide) -> None:
    store(parts, at, value[0])
    store(parts, parts.size // 2 + at, value[1])


@inline
def _predicted(offsets: Array, weights: Array, history: Array, t: int, j: int) -> Wide:
    at, width, top, mantissa = (t + 1) * history.shape[2] + j, history.shape[2], splat(LOWEST), splat(0.0)
    for d in range(len(offsets)):
        short_loop()
        top = maximum(top, _both(history, at - offsets[d])[1] + get(weights, 2 * (d * width + j))[1])
    for d in range(len(offsets)):
        short_loop()
        mantissa = mantissa + over(times(_both(history, at - offsets[d]), get(weights, 2 * (d * width + j))), top)
    return mantissa, top


@kernel
def forward(
    evidence: Array,
    shifts: Array,
    opens: Array,
    offsets: Array,
    weights: Array,
    initial: Array,
    history: Array,
    step_logs: Array,
) -> None:
    n, width = evidence.shape[2], history.shape[2]
    mode = flush_denormals()
    for t in range(len(opens)):
        row, tops, masses = (t + 2) * width, splat(LOWEST), splat(0.0)
        for j in range(0, n, WIDTH):
            at = t * n + j
            seen = load_first(evidence, at, n - j, 1.0), load_first(evidence, evidence.size // 2 + at, n - j, ZERO)
            joint = tidied(times(_both(initial, j) if opens[t] else _predicted(offsets, weights, history, t, j), seen))
            _set_both(history, row + j, joint)
            tops = maximum(tops, joint[1])
        top = largest(tops)
        for j in range(0, n, WIDTH):
            masses = masses + over(_both(history, row + j), splat(top))
        mass = total(masses)
        scale = splat(1 / mass if mass > 0 else 1.0), splat(-top)
        for j in range(0, n, WIDTH):
            _set_both(history, row + j, times(_both(history, row + j), scale))
        step_logs[t] = shifts[t] + top * LOG_2 + math.log(mass) if mass > 0 else ZERO
    restore_denormals(mode)


@kernel
def backward(
    opens: Array,
    offsets: Array,
    weights: Array,
    weights_out: Array,
    history: Array,
    law: Array,
    ratios: Array,
    probs: Array,
    moves: Array,
) -> None:
    """Turn `law`, the smoothed law of the last row, into that of the row before the first.

    `weights_out` and `moves` are by the state that is left. `ratios` is zeros: two parts of three padded rows.
    """
    n, width, zero = probs.shape[1], history.shape[2], splat(0.0)
    mode = flush_denormals()
    for t in range(len(opens) - 1, -1, -1):
        for j in range(0, n, WIDTH):
            share = load(law, j)
            store_first(probs, t * n + j, n - j, share)
            mantissa, exponent = _predicted(offsets, weights, history, t, j)
            ratio = where_above(mantissa, zero, share / mantissa, zero)
            _set_both(ratios, width + j, (ratio, where_above(ratio, zero, zero - exponent, splat(ZERO))))
        for j in range(0, n, WIDTH):
            past = _both(history, (t + 1) * width + j)
            earlier = over(past, zero) if opens[t] else zero
            for d in range(0 if opens[t] else len(offsets)):
                short_loop()
                flow = times(past, get(weights_out, 2 * (d * width + j)))
                share = over(times(flow, _both(ratios, width + j + offsets[d])), zero)
                store(moves, d * width + j, load(moves, d * width + j) + share)
                earlier = earlier + share
            store(law, j, earlier)
    restore_denormals(mode)
