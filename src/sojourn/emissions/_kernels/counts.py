"""Log-densities and tallies of counts and symbols. NaN marks a missing row."""

import math
from typing import Any

from sojourn._core.constraints import NO_DATA
from sojourn._core.types import Array
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.vectors import (
    AHEAD,
    WIDTH,
    load,
    load_first,
    multiply_add,
    prefetch,
    short_loop,
    splat,
    store,
    store_first,
)


@inline
def _put(evidence: Array, at: int, value: Any) -> None:
    """For rows that are written in order, which mends what spills. A masked store is slow without AVX-512."""
    prefetch(evidence, at + AHEAD)
    if at + WIDTH <= evidence.size:
        store(evidence, at, value)
    else:
        store_first(evidence, at, evidence.size - at, value)


@kernel
def poisson_log_density(y: Array, table: Array, log_factorials: Array, evidence: Array) -> None:
    """`table` holds log(rate) and -rate, in padded rows."""
    n, width = evidence.shape[1], table.shape[1]
    for t in range(len(y)):
        count = y[t]
        tabled = 0 <= count < len(log_factorials)
        constant = log_factorials[int(count)] if tabled else math.lgamma(count + 1)
        for j in range(0, n, WIDTH):
            if count == 0:
                value = load(table, width + j)  # log(rate) may be -inf
            elif 0 < count < 1e300:
                value = multiply_add(splat(count), load(table, j), load(table, width + j)) - splat(constant)
            else:
                value = splat(0.0 if math.isnan(count) else -math.inf)
            _put(evidence, t * n + j, value)


@kernel
def renew_logs(probs: Array, table: Array) -> None:
    """Overwrite the entries of `look_up`'s table that the (N, K) `probs` give."""
    for k in range(probs.shape[1]):
        for j in range(len(probs)):
            short_loop()
            table[k, j] = math.log(probs[j, k]) if probs[j, k] else -math.inf


@kernel
def look_up(codes: Array, table: Array, evidence: Array) -> None:
    """Copy each code's padded row of `table`. The last row serves for a missing code."""
    n, width, last = evidence.shape[1], table.shape[1], len(table) - 1
    for t in range(len(codes)):
        row = int(codes[t]) if 0 <= codes[t] < last else last
        for j in range(0, n, WIDTH):
            short_loop()
            _put(evidence, t * n + j, load(table, row * width + j))


@kernel
def tally(codes: Array, weights: Array, totals: Array) -> None:
    """Add each row of `weights` to its code's padded row of `totals`. Other codes are passed over."""
    n, width = weights.shape[1], totals.shape[1]
    for t in range(len(codes)):
        if 0 <= codes[t] < len(totals):
            row = int(codes[t]) * width
            for j in range(0, n, WIDTH):
                short_loop()
                prefetch(weights, t * n + j + AHEAD)
                more = load(weights, t * n + j) if n - j >= WIDTH else load_first(weights, t * n + j, n - j, 0.0)
                store(totals, row + j, load(totals, row + j) + more)


@kernel
def shares(counts: Array, free: Array, pseudocount: float, laws: Array) -> None:
    """`Constraints.distribution` for rows that are not tied, in place."""
    for i in range(len(laws)):
        total, share = 0.0, 1.0
        for j in range(laws.shape[1]):
            short_loop()
            if not free[i, j]:
                share -= laws[i, j]
            elif laws[i, j] > 0:
                total += counts[i, j] + pseudocount
        for j in range(laws.shape[1]):
            short_loop()
            if free[i, j] and laws[i, j] > 0 and total > NO_DATA:
                laws[i, j] = (share if share > 0 else 0.0) * (counts[i, j] + pseudocount) / total
