"""How the rows of a chain with at least two states are laid out in eight stretches, one in each lane.

`kept[s + 1, state]` is a vector with a number for step s of every stretch, and `flags[s]` is above 0 for a row that
opens a sequence. `room` holds three times N vectors: two for the step at hand, and one to compare attempts by.
"""

from typing import Any

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.simd.exponents import LOWEST
from sojourn._inference.simd.jit import inline
from sojourn._inference.simd.scattered import load_strided_pairs
from sojourn._inference.simd.vectors import (
    WIDTH,
    aligned,
    keep_first,
    load,
    maximum,
    prefetch,
    short_loop,
    splat,
    store,
)

BLOCK = 32
# The last stretch is filled up with rows that each stand alone and say nothing.
OPENS, _FILLER = 1, 2
LAST = WIDTH - 1


def by_step(steps: int, n: int) -> Array:
    """An odd number of vectors a step spreads the steps over the cache."""
    return aligned(steps, n | (n > 4), WIDTH)


def lane_arrays(size: int, n: int) -> tuple[Array, Array, Array]:
    """`flags`, `kept` and `room` for so many rows."""
    steps = -(-size // WIDTH) + 1
    return np.zeros((steps, WIDTH), np.uint8), by_step(steps, n), aligned(3 * n, WIDTH)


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
def fetch(table: Array, n: int, first: int, length: int, s: int) -> None:
    """Step s's share of the block that starts at `first`. The processor cannot foresee so many short runs."""
    at = (first + (s & LAST) * length + (s & -WIDTH)) * n
    for j in range(n):
        short_loop()
        prefetch(table, at + j * WIDTH)


@inline
def read_step(evidence: Array, n: int, length: int, s: int, room: Array) -> Any:
    """Put the N log-densities at the start of `room`, and return the largest."""
    shift, last = splat(LOWEST), s + LAST * length
    for pair in range((n + 1) >> 1):
        short_loop()
        j = min(2 * pair, n - 2)
        one, other = load_strided_pairs(evidence, s * n + j, length * n, min(last, len(evidence) - 1) * n + j)
        shift = maximum(shift, maximum(one, other))
        store(room, j * WIDTH, one)
        store(room, (j + 1) * WIDTH, other)
    if last < len(evidence):
        return shift
    for j in range(n):
        short_loop()
        store(room, j * WIDTH, keep_first(load(room, j * WIDTH), LAST, 0.0))
    return keep_first(shift, LAST, 0.0)


@inline
def copy(n: int, source: Array, at: int, target: Array, to: int) -> None:
    for j in range(n):
        short_loop()
        store(target, to + j * WIDTH, load(source, at + j * WIDTH))
