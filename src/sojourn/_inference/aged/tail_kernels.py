"""Sums along the ages, and how old a sojourn is, given that it is in its state's looping last cell.

`looped[t]` is the chance that it was there at the row before too. At a row that opens a sequence it is the
chance to be past the cell's first age, and the excess over that age is geometric.
"""

import math

from sojourn._core.types import Array
from sojourn._inference.simd.jit import kernel


@kernel
def mean_excess(looped: Array, opens: Array, opening: Array, excess: Array) -> None:
    """By row and state. `opening` is the mean excess at a first row."""
    for t in range(len(opens)):
        for i in range(len(opening)):
            if opens[t]:
                excess[t, i] = opening[i]
            else:
                excess[t, i] = looped[t, i] * (excess[t - 1, i] + 1) if looped[t, i] > 0 else 0.0


@kernel
def spread_tail(looped: Array, opens: Array, i: int, first: int, shares: Array, law: Array) -> None:
    """Share `law[t, i, first]` out among that age and the later ones. The last gathers all older ages."""
    last = len(shares) - 1
    for t in range(len(opens)):
        chance = looped[t, i]
        if opens[t]:
            left = 1.0
            for k in range(last):
                shares[k], left = left * (1 - chance), left * chance
            shares[last] = left
        else:
            shares[last] = chance * (shares[last] + shares[last - 1])
            for k in range(last - 1, 0, -1):
                shares[k] = chance * shares[k - 1]
            shares[0] = 1 - chance
        mass = law[t, i, first]
        for k in range(last + 1):
            law[t, i, first + k] = mass * shares[k]


@kernel
def steps_left(log_leave: Array, log_stay: Array, left: Array) -> None:
    """For each age of one state, the mean number of further steps."""
    left[-1] = math.exp(log_stay[-1] - log_leave[-1])
    for age in range(len(left) - 2, -1, -1):
        stay = math.exp(log_stay[age])
        left[age] = stay * (1 + left[age + 1]) if stay > 0 else 0.0


@kernel
def add_shifted(weights: Array, values: Array, sums: Array) -> None:
    """sums[a] += Σ weights[r] values[a + r], in blocks that stay in the cache."""
    for first in range(0, len(sums), 1024):
        block = sums[first : first + 1024]
        for shift in range(len(weights)):
            weight, shifted = weights[shift], values[first + shift :]
            for k in range(len(block) if weight > 0 else 0):
                block[k] += weight * shifted[k]
