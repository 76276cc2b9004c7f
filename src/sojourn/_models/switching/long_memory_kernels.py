"""The mean of every past hidden value, given each cell of a chain and the data so far.

A value is *settled* once its mean is the same in all cells that are possible. Each step only averages over such
cells, so it then stays the same for good, and one number stands for it. `weights[row, regime, a, b]` runs from the
longest lag down to lag 1, and has one row if it does not vary. `far` is the part of each sum that comes from the
values before `done`.
"""

import math

from sojourn._core.types import Array
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.vectors import (
    WIDTH,
    flush_denormals,
    load,
    load_first,
    multiply_add,
    restore_denormals,
    splat,
    store,
    total,
)


@inline
def _recall(weights: Array, lag: int, values: Array, first: int, count: int) -> float:
    """The weighted sum of `count` values from column `first` on, the oldest of which is `lag` steps back."""
    lags, stride, sums = weights.shape[1], values.shape[1], splat(0.0)
    whole = count - count % WIDTH
    for b in range(len(values) if count > 0 else 0):
        left, right = (b + 1) * lags - lag, b * stride + first
        for k in range(0, whole, WIDTH):
            sums = multiply_add(load(weights, left + k), load(values, right + k), sums)
        rest = load_first(weights, left + whole, count - whole, 0.0)
        sums = multiply_add(rest, load_first(values, right + whole, count - whole, 0.0), sums)
    return total(sums)  # type: ignore[no-any-return]


@inline
def _mix(shares: Array, edge: int, stop: int, sources: Array, old: Array, into: Array, first: int, count: int) -> None:
    size, stride = into.shape
    for a in range(size):
        for k in range(a * stride + first, a * stride + first + count, WIDTH):
            sums = splat(0.0)
            for e in range(edge, stop):
                sums = multiply_add(splat(shares[e]), load(old, int(sources[e]) * size * stride + k), sums)
            store(into, k, sums)


@inline
def _extent(recent: Array, live: Array, a: int, column: int) -> tuple[float, float]:
    low, high = math.inf, -math.inf
    for cell in range(len(live)):
        if live[cell]:
            low, high = min(low, recent[cell, a, column]), max(high, recent[cell, a, column])
    return low, high


@kernel
def advance(
    shares: Array,
    live: Array,
    starts: Array,
    sources: Array,
    regimes: Array,
    weights: Array,
    drift: Array,
    far: Array,
    time: int,
    done: int,
    frontier: int,
    tolerance: float,
    recent: Array,
    settled: Array,
    newest: Array,
) -> int:
    """Run the rows from step `time` on, and return the new `frontier`: the oldest value that is not settled.

    `recent[side, node, component]` starts at the old frontier, and has a vector of room to spare. The sides take
    turns, from side 0. Until a value settles, its entry in `settled` is its size. `far` is overwritten.
    """
    cells, nodes, size, lags = len(regimes), len(starts) - 1, len(settled), weights.shape[4]
    base = frontier
    mode = flush_denormals()
    for row in range(len(live)):
        t, old, new, own = time + row, recent[row % 2], recent[1 - row % 2], weights[min(row, len(weights) - 1)]
        frontier, oldest = max(frontier, t - lags), max(done, t - lags)
        first, count = frontier - base, t - frontier
        for node in range(cells, nodes):
            _mix(shares[row], starts[node], starts[node + 1], sources, old, old[node], first, count)
        for regime in range(len(own)):
            for a in range(size):
                near = _recall(own[regime, a], t - oldest, settled, oldest, frontier - oldest)
                far[row, regime, a] += drift[row, regime, a] + near
        for cell in range(cells):
            if live[row, cell]:
                _mix(shares[row], starts[cell], starts[cell + 1], sources, old, new[cell], first, count)
                for a in range(size):
                    value = far[row, regimes[cell], a] + _recall(own[regimes[cell], a], count, new[cell], first, count)
                    newest[row, cell, a] = new[cell, a, t - base] = value
        for a in range(size):
            low, high = _extent(new, live[row], a, t - base)
            settled[a, t] = max(-low, high)
        while frontier <= t:
            agreed = True
            for a in range(size):
                low, high = _extent(new, live[row], a, frontier - base)
                agreed = agreed and high - low <= tolerance * settled[a, frontier]
            if not agreed:
                break
            for a in range(size):
                low, high = _extent(new, live[row], a, frontier - base)
                settled[a, frontier] = (low + high) / 2
            frontier += 1
    restore_denormals(mode)
    return frontier


@kernel
def unroll(probs: Array, weights: Array, inputs: Array, far: Array, time: int, done: int, values: Array) -> None:
    """Fill each NaN in `values`, from step `time` on, with `inputs` plus the memory averaged over `probs`."""
    for row in range(len(probs)):
        t, own = time + row, weights[min(row, len(weights) - 1)]
        oldest = max(done, t - weights.shape[4])
        for a in range(len(values)):
            if math.isnan(values[a, t]):
                value = inputs[row, a]
                for regime in range(len(own)):
                    if probs[row, regime] > 0:
                        near = _recall(own[regime, a], t - oldest, values, oldest, t - oldest)
                        value += probs[row, regime] * (far[row, regime, a] + near)
                values[a, t] = value
