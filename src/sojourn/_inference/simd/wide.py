"""The numbers of `exponents`, eight at a time: a vector of mantissas and a vector of exponents."""

from typing import Any

from sojourn._core.types import Array
from sojourn._inference.simd.exponents import ROUNDER, ZERO
from sojourn._inference.simd.jit import inline
from sojourn._inference.simd.vectors import (
    WIDTH,
    exponents,
    lane_numbers,
    load,
    low_bits_as_exponent,
    mantissas,
    maximum,
    multiply_add,
    splat,
    store,
    where_above,
)

Wide = tuple[Any, Any]
# The floats that one takes in memory.
WIDE = 2 * WIDTH


@inline
def get(array: Array, at: int) -> Wide:
    return load(array, at), load(array, at + WIDTH)


@inline
def put(array: Array, at: int, value: Wide) -> None:
    store(array, at, value[0])
    store(array, at + WIDTH, value[1])


@inline
def accumulate(array: Array, at: int, more: Any) -> Any:
    """Add a plain vector in place, and return the sum."""
    value = load(array, at) + more
    store(array, at, value)
    return value


@inline
def powers_of_two(exponent: Any) -> Any:
    """0 where it would be denormal, or where the exponent is NaN, as ZERO - ZERO is."""
    return low_bits_as_exponent(maximum(exponent, splat(-1023.0)) + splat(ROUNDER))


@inline
def tidied(value: Wide) -> Wide:
    return mantissas(value[0]), where_above(value[0], splat(0.0), value[1] + exponents(value[0]), splat(ZERO))


@inline
def times(left: Wide, right: Wide) -> Wide:
    return left[0] * right[0], left[1] + right[1]


@inline
def over(value: Wide, exponent: Any) -> Any:
    """As plain numbers, in units of two to the `exponent`."""
    return value[0] * powers_of_two(value[1] - exponent)


@inline
def plus(left: Wide, right: Wide) -> Wide:
    top = maximum(left[1], right[1])
    return multiply_add(left[0], powers_of_two(left[1] - top), over(right, top)), top


@inline
def with_lane(vector: Any, lane: int, value: float) -> Any:
    """Sets this lane and all later ones. Going through memory instead would stall the next load."""
    return where_above(splat(lane), lane_numbers(), vector, splat(value))
