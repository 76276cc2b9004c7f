"""Tables of hazards, and how well one explains expected counts.

A table has two rows, by age: the log of the chance to leave, and of the chance to stay.
"""

import math

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.simd.exponents import log
from sojourn._inference.simd.jit import allocating_kernel, inline, kernel
from sojourn._inference.simd.vectors import WIDTH, load_first, maximum, splat, store_first, where_above

_MOST_TERMS = 2_000_000
# Beyond these, a chance or its odds are followed in logarithms.
_LEAST_LOG, _MOST_ODDS = -600.0, 1e200


@inline
def _ratio(excess: float, dispersion: float, count: int) -> float:
    """P(count + 1) / P(count), in a form that is exact at the Poisson limit."""
    return excess / (1 + dispersion * excess) * (1 + dispersion * count) / (count + 1)


@inline
def _set_odds(table: Array, age: int, log_odds: float) -> None:
    """Store the hazard whose odds of staying are given."""
    shared = math.log1p(math.exp(-abs(log_odds)))
    table[0, age] = -shared - (log_odds if log_odds > 0 else 0.0)
    table[1, age] = -shared + (log_odds if log_odds < 0 else 0.0)


@allocating_kernel
def count_table(excess: float, dispersion: float, most: int, tail_mass: float) -> Array:
    """Hazards of 1 + a count with mean `excess` and variance `excess + dispersion * excess**2`.

    The table ends where under `tail_mass` is left, or at `most` ages. Its last hazard keeps the mean.
    """
    log_pmf = -excess if dispersion == 0 else -math.log1p(dispersion * excess) / dispersion
    beyond, rounding, last = -math.expm1(log_pmf), 0.0, 0
    rest, pmf = excess, math.exp(log_pmf)  # `rest` is the mean, less the survival of the ages so far
    while last < most - 1 and beyond >= tail_mass:
        if log_pmf < _LEAST_LOG:
            # A compensated sum: over thousands of ages a plain one errs by as much as `tail_mass`.
            step = math.log(_ratio(excess, dispersion, last)) - rounding
            moved = log_pmf + step
            rounding, log_pmf = (moved - log_pmf) - step, moved
            pmf = math.exp(log_pmf)
        else:
            pmf *= _ratio(excess, dispersion, last)
        rest -= beyond
        beyond -= pmf
        last += 1
    if pmf > 0 and log_pmf >= _LEAST_LOG:
        log_pmf = math.log(pmf)

    # Subtraction leaves few digits in a light tail, so sum its terms, relative to the last age's mass.
    term, odds, moment, count = 1.0, 0.0, 0.0, 0
    while beyond < 1e-4 and count < _MOST_TERMS and term > 1e-17 * odds:
        term *= _ratio(excess, dispersion, last + count)
        count += 1
        odds += term
        moment += count * term
    if 0 < count < _MOST_TERMS:
        log_odds, further = math.log(odds), moment / (1 + odds)
    else:
        log_odds, further = math.log(beyond) - log_pmf, rest / (beyond + pmf)

    table = np.empty((2, last + 1))
    _set_odds(table, last, log_odds)
    odds, plain = math.exp(log_odds), last
    while plain and odds < _MOST_ODDS:
        plain -= 1
        ratio = _ratio(excess, dispersion, plain)
        table[0, plain] = odds = ratio + ratio * odds
    for age in range(plain, last, WIDTH):
        # As `_set_odds` does, with log1p as the log of a sum that is mended for its rounding.
        zero, one, own = splat(0.0), splat(1.0), load_first(table, age, last - age, 1.0)
        small, logs = where_above(own, one, one / own, own), log(own)
        shared = log(one + small) + (small - ((one + small) - one)) / (one + small)
        store_first(table, age, last - age, zero - shared - maximum(logs, zero))
        store_first(table, last + 1 + age, last - age, zero - shared - maximum(zero - logs, zero))
    for age in range(plain - 1, -1, -1):
        _set_odds(table, age, math.log(_ratio(excess, dispersion, age)) - table[0, age + 1])
    _set_odds(table, last, math.log(further))
    return table


@allocating_kernel
def interval_table(log_cdf: Array, log_sf: Array) -> Array:
    """Hazards of a positive real variable rounded up, from the logs of its two tails at 1, 2, ..."""
    table = np.empty((2, len(log_cdf)))
    below, above = -math.inf, 0.0
    for age in range(len(log_cdf)):
        # The smaller tail holds the digits.
        if log_cdf[age] < log_sf[age]:
            log_pmf = log_cdf[age] + math.log(-math.expm1(below - log_cdf[age]))
        else:
            log_pmf = above + math.log(-math.expm1(log_sf[age] - above))
        log_odds = log_sf[age] - log_pmf
        if math.isnan(log_odds):
            log_odds = math.inf if log_cdf[age] < log_sf[age] else -math.inf
        _set_odds(table, age, log_odds)
        below, above = log_cdf[age], log_sf[age]
    return table


@kernel
def score(table: Array, counts: Array, old_stay: float, starts: float, delay: int) -> float:
    """The expected log-likelihood of `counts` (rows: ends, stays, first), taken after `delay` sure steps.

    The last ends and stays are spread over later ages by `old_stay`. `starts` counts the censored first
    sojourns, those that began within the delay too.
    """
    size, width = table.shape[1], counts.shape[1]
    total, share, log_survival = 0.0, 1.0, 0.0
    for age in range(size if size > width else width):
        entry = age if age < size else size - 1
        cell, weight = age, 1.0
        if age >= width - 1:
            cell, weight = width - 1, share * (1 - old_stay) if age < size - 1 else share
            share *= old_stay
        for row in range(2):
            if weight * counts[row, cell] > 0:
                total += weight * counts[row, cell] * table[row, entry]
        if age < width and counts[2, age] > 0:
            total += counts[2, age] * log_survival
        log_survival += table[1, entry]
    if starts > 0:
        left = left_at_last = math.exp(-table[0, size - 1])  # the mean number of steps from this age on
        for age in range(size - 2, -1, -1):
            left = 1 + math.exp(table[1, age]) * left
            if age == width - 1:
                left_at_last = left
        total += counts[2, width - 1] * math.log(left_at_last) - starts * math.log(left + delay)
    return -math.inf if math.isnan(total) else total


@inline
def _best_chance(hits: float, misses: float, starts: float, at_zero: float, at_one: float) -> float:
    """The p that maximises hits log p + misses log(1 - p) - starts log((1 - p) at_zero + p at_one)."""
    slope = at_one - at_zero
    square = slope * (starts - hits - misses)
    linear = (hits - starts) * slope - (hits + misses) * at_zero
    root = math.sqrt(abs(linear * linear - 4 * square * hits * at_zero))
    return 2 * hits * at_zero / (root - linear) if linear < 0 else -(root + linear) / (2 * square)


@allocating_kernel
def stationary_table(chances: Array, counts: Array, free: Array, starts: float, delay: int) -> None:
    """Maximise Σ counts log chances - starts log(mean) over the `free` ages, each in turn, in place."""
    last = chances.shape[1] - 1
    left = np.empty(last + 1)
    for _ in range(1000):
        left[last] = 1 / chances[0, last]
        for age in range(last - 1, -1, -1):
            left[age] = 1 + chances[1, age] * left[age + 1]
        before, survival, change = float(delay), 1.0, 0.0
        for age in range(last + 1):
            ends, stays = counts[0, age], counts[1, age]
            # The mean is linear in each chance; for the looping age, the mean times its hazard is.
            if_left = before + survival
            if age < last:
                if_stayed = if_left + survival * left[age + 1]
            else:
                ends, if_stayed = ends + starts, survival
            if free[age] and survival > 0:
                leave = _best_chance(ends, stays, starts, if_stayed, if_left)
                stay = _best_chance(stays, ends, starts, if_left, if_stayed)
                if leave >= 0 and stay >= 0 and 0 < leave + stay < math.inf:
                    if age == last and leave < 1e-12:
                        leave = 1e-12
                    change += survival * abs(leave / (leave + stay) - chances[0, age])
                    chances[0, age], chances[1, age] = leave / (leave + stay), stay / (leave + stay)
            before = if_left
            survival *= chances[1, age]
        if change < 1e-10:
            break
