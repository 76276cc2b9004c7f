"""Numbers that cannot underflow: a mantissa times two to an exponent, both floats.

Zero has the exponent -inf. Unlike logarithms, they add with no call to exp or log.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from sojourn._core.types import Array
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.vectors import (
    AHEAD,
    WIDTH,
    exponents,
    from_bits,
    largest,
    load_first,
    low_bits_as_exponent,
    mantissas,
    maximum,
    multiply_add,
    polynomial,
    prefetch,
    splat,
    store_first,
    to_bits,
    where_above,
)

ZERO = -math.inf
# Starts a search for the largest exponent. It is finite so that ZERO - LOWEST is not NaN.
LOWEST = -1.7e308
LOG_2, _ROOT_2 = math.log(2), math.sqrt(2)
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Adding this rounds to a whole number, and leaves it in the low bits with the exponent's bias.
ROUNDER = 1.5 * 2.0**52 + 1023
# Underflow loses under 1e-307 from a cell. That is nothing to a prediction of at least this size.
SAFE = 1e-280


@inline
def power_of_two(exponent: float) -> float:
    """For a whole exponent up to 1023; 0 where it would be denormal."""
    return from_bits(to_bits((exponent if exponent > -1023.0 else -1023.0) + ROUNDER) << 52)  # type: ignore[no-any-return]


@inline
def tidy(mantissa: float, exponent: float) -> tuple[float, float]:
    """The same number with its mantissa in [1, 2)."""
    bits = to_bits(mantissa)
    return from_bits(bits & (2**52 - 1) | 1023 << 52), exponent + ((bits >> 52) - 1023) if mantissa > 0 else ZERO


def _exp_terms(degree: int, reach: float) -> list[float]:
    """Taylor's series, shortened by Chebyshev's economisation. It is still exactly 1 at 0."""
    powers = reach ** np.arange(degree + 4)
    terms = np.array([1 / math.factorial(k + 1) for k in range(len(powers))])
    dropped = chebyshev.poly2cheb(terms * powers)
    dropped[:degree] = 0
    return [1.0, *(terms - chebyshev.cheb2poly(dropped) / powers)[:degree].tolist()]


#: To 1e-17, before rounding, for |x| ≤ log(2) / 2.
_exp_near_zero = polynomial(_exp_terms(11, LOG_2 / 2))


@inline
def exp(x: Any) -> Any:
    """Of a vector with no lane above 709; 0 where it would be denormal."""
    x = maximum(x, splat(-709.1))
    rounded = multiply_add(x, splat(1 / LOG_2), splat(ROUNDER))
    # One float is enough for log(2), since x's own rounding is larger.
    return _exp_near_zero(multiply_add(rounded - splat(ROUNDER), splat(-LOG_2), x)) * low_bits_as_exponent(rounded)


@inline
def exp_parts(x: Any) -> tuple[Any, Any]:
    """exp of a vector, as mantissas and exponents."""
    exponent = multiply_add(x, splat(1 / LOG_2), splat(ROUNDER)) - splat(ROUNDER)
    remainder = multiply_add(exponent, splat(-_LOG_2_LOW), multiply_add(exponent, splat(-_LOG_2_HIGH), x))
    # Past 2**50 a logarithm has no digits left for the mantissa.
    return _exp_near_zero(where_above(exponent, splat(-(2.0**50)), remainder, splat(0.0))), exponent


@inline
def log(x: Any) -> Any:
    """Of a vector of normal numbers above 0, by the series of 2 artanh((m - 1) / (m + 1)) for m near 1."""
    mantissa, one = mantissas(x), splat(1.0)
    exponent = where_above(mantissa, splat(_ROOT_2), exponents(x) + one, exponents(x))
    mantissa = where_above(mantissa, splat(_ROOT_2), mantissa * splat(0.5), mantissa)
    z = (mantissa - one) / (mantissa + one)
    series = splat(0.0)
    for k in range(19, 0, -2):
        series = multiply_add(series, z * z, splat(2 / k))
    return multiply_add(exponent, splat(LOG_2), series * z)


@inline
def row_maximum(logs: Array, position: int, count: int) -> float:
    top = load_first(logs, position, count, ZERO)
    for j in range(WIDTH, count, WIDTH):
        top = maximum(top, load_first(logs, position + j, count - j, ZERO))
    return largest(top)  # type: ignore[no-any-return]


@kernel
def split(logs: Array, shifts: Array, leading: Array, powers: Array) -> float:
    """Write exp(logs - shift), where each row's shift is its maximum. Returns the lowest finite exponent.

    With no room for shifts, they are 0.
    """
    n = logs.shape[1]
    deepest = splat(0.0)
    for t in range(len(logs)):
        shift = 0.0
        if len(shifts):
            shifts[t] = shift = max(row_maximum(logs, t * n, n), LOWEST)
        for j in range(0, n, WIDTH):
            mantissa, exponent = exp_parts(load_first(logs, t * n + j, n - j, ZERO) - splat(shift))
            prefetch(leading, t * n + j + AHEAD)
            prefetch(powers, t * n + j + AHEAD)
            prefetch(logs, t * n + j + AHEAD)
            store_first(leading, t * n + j, n - j, mantissa)
            store_first(powers, t * n + j, n - j, exponent)
            deepest = maximum(deepest, where_above(exponent, splat(ZERO), splat(0.0) - exponent, deepest))
    return -largest(deepest)  # type: ignore[no-any-return]
