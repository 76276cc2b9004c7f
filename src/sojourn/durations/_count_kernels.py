"""The M-step of one Poisson or negative binomial law: safeguarded Newton steps from the old parameters.

They are the default laws, and on few data their M-step is most of a fit. It moves along the axes of `_counts`.
"""

import math

import numpy as np

from sojourn._core.limits import MAX_AGES
from sojourn._core.types import Array
from sojourn._inference.simd.exponents import exp, log
from sojourn._inference.simd.jit import allocating_kernel, inline
from sojourn._inference.simd.vectors import any_above, load, multiply_add, short_loop, splat, total
from sojourn.durations._kernels import count_table, score

LEAST_MEAN, MOST_MEAN, LEAST_SHAPE, MOST_SHAPE = 1 + 1e-6, 1e12, 1e-3, 1e6
DIFFERENCE, LONGEST_MOVE, MOST_STEPS, MOST_HALVINGS = 5e-5, 2.0, 40, 12
# The error after a Newton step is about the square of its length, and the next M-step removes it.
SHORT_MOVE = 1e-2
# Each lane holds a law: these are its moves along the two axes, and then its weights in the differences.
_STENCIL = np.array(
    [
        [0.0, -1, 1, 0, 0, -1, 1, 0],
        [0.0, 0, 0, -1, 1, -1, 1, 0],
        [-2.0, 1, 1, 0, 0, 0, 0, 0],
        [-2.0, 0, 0, 1, 1, 0, 0, 0],
        [1.0, -0.5, -0.5, -0.5, -0.5, 0.5, 0.5, 0],
        [0.0, -0.5, 0.5, 0, 0, 0, 0, 0],
        [0.0, 0, 0, -0.5, 0.5, 0, 0, 0],
    ]
)


@inline
def _between(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@inline
def _derivatives(
    x: float, y: float, offset: float, counts: Array, starts: float, delay: int
) -> tuple[float, float, float, float, float]:
    """Two slopes and three curvatures of `score`, by differences at the horizon of `counts`, where it is smooth."""
    one, last = splat(1.0), counts.shape[1] - 1
    excess = exp(multiply_add(load(_STENCIL, 0), splat(DIFFERENCE), splat(x)))
    dispersion = exp(multiply_add(load(_STENCIL, 8), splat(DIFFERENCE), splat(y))) - splat(offset)
    # The ratio of one age's mass to that of the age before is (level + rise * age) / (age + 1).
    level = excess / multiply_add(dispersion, excess, one)
    rise, term, odds, moment, age = level * dispersion, one, splat(0.0), splat(0.0), last
    while any_above(term - odds * splat(1e-12), 0.0) and age < 20 * MAX_AGES:
        term = term * (multiply_add(rise, splat(age), level) * splat(1 / (age + 1)))
        age += 1
        odds, moment = odds + term, multiply_add(splat(age - last), term, moment)
    scores, older, weight = splat(-starts) * log(excess + splat(1 + delay)), 0.0, 0.0
    for age in range(last + 1):
        short_loop()
        weight += counts[0, age] + counts[1, age]
    for age in range(last, -1, -1):
        if age < last:
            ratio = multiply_add(rise, splat(age), level) * splat(1 / (age + 1))
            odds = multiply_add(ratio, odds, ratio)
        # A sojourn that is first seen at some age has stayed at every earlier one.
        ends, stays = counts[0, age] - (counts[2, age] if age == last else 0.0), counts[1, age] + older
        older += counts[2, age]
        if math.fabs(ends) + stays > 1e-18 * weight:
            own = odds if age < last else moment / (one + odds)
            leave = one / (one + own)
            scores = scores + splat(ends) * log(leave) + splat(stays) * log(own * leave) + splat(0.0) * own
    scale = 1 / DIFFERENCE
    scores = (scores - splat(total(scores) / 8)) * splat(scale)
    return (
        total(scores * load(_STENCIL, 40)),
        total(scores * load(_STENCIL, 48)),
        total(scores * load(_STENCIL, 16)) * scale,
        total(scores * load(_STENCIL, 24)) * scale,
        total(scores * load(_STENCIL, 32)) * scale,
    )


@inline
def _uphill(dx: float, dy: float, xx: float, yy: float, xy: float) -> tuple[float, float]:
    """Newton's step, with each curvature taken as downward so that the step always climbs."""
    determinant = xx * yy - xy * xy
    if xx < 0 and determinant > 1e-9 * xx * yy:
        return (xy * dy - yy * dx) / determinant, (xy * dx - xx * dy) / determinant
    angle, radius = math.atan2(2 * xy, xx - yy) / 2, math.hypot((xx - yy) / 2, xy)
    cos, sin, least = math.cos(angle), math.sin(angle), 1e-9 * (math.fabs(xx + yy) / 2 + radius) + 1e-300
    along = (cos * dx + sin * dy) / _between(math.fabs((xx + yy) / 2 + radius), least, math.inf)
    across = (cos * dy - sin * dx) / _between(math.fabs((xx + yy) / 2 - radius), least, math.inf)
    along, across = _between(along, -LONGEST_MOVE, LONGEST_MOVE), _between(across, -LONGEST_MOVE, LONGEST_MOVE)
    return cos * along - sin * across, sin * along + cos * across


@allocating_kernel
def climb(
    mean: float,
    shape: float,
    free_mean: bool,
    free_shape: bool,
    table: Array,
    counts: Array,
    starts: float,
    delay: int,
    most: int,
    tail_mass: float,
) -> tuple[float, float, Array]:
    """The mean, shape and table of a law that scores at least as well. A Poisson has an infinite shape.

    The law must be within the bounds, and `counts` as long as its `table`. The mean is NaN if its odds overflow.
    """
    offset, old_stay = 1 / mean, math.exp(table[1, table.shape[1] - 1])
    x, x_low, x_high = math.log(mean - 1), math.log(LEAST_MEAN - 1), math.log(MOST_MEAN - 1)
    y, y_low, y_high = (
        math.log(1 / shape + offset),
        math.log(1 / MOST_SHAPE + offset),
        math.log(1 / LEAST_SHAPE + offset),
    )
    best = score(table, counts, old_stay, starts, delay)
    for _ in range(MOST_STEPS):
        at_x = _between(x, x_low + DIFFERENCE, x_high - DIFFERENCE) if free_mean else x
        at_y = _between(y, y_low + DIFFERENCE, y_high - DIFFERENCE) if free_shape else y
        dx, dy, xx, yy, xy = _derivatives(at_x, at_y, offset, counts, starts, delay)
        dx, dy = dx + xx * (x - at_x) + xy * (y - at_y), dy + yy * (y - at_y) + xy * (x - at_x)
        if not math.fabs(dx + dy + xx + yy + xy) < math.inf:
            return math.nan, shape, table
        # What a bound blocks stays where it is: first by the slope, and then by the step of the others.
        moves_x, moves_y, step_x, step_y = free_mean, free_shape, dx, dy
        for _ in range(3):
            moves_x = moves_x and (x >= x_low + 1e-9 if step_x < 0 else x <= x_high - 1e-9)
            moves_y = moves_y and (y >= y_low + 1e-9 if step_y < 0 else y <= y_high - 1e-9)
            step_x = dx / (math.fabs(xx) + 1e-300) if moves_x else 0.0
            step_y = dy / (math.fabs(yy) + 1e-300) if moves_y else 0.0
            if moves_x and moves_y:
                step_x, step_y = _uphill(dx, dy, xx, yy, xy)
        length = _between(math.fabs(step_x), math.fabs(step_y), math.inf)
        share, moved = _between(LONGEST_MOVE / length, 0.0, 1.0), 0.0
        for _ in range(MOST_HALVINGS if length > 1e-9 else 0):
            to_x = _between(x + share * step_x, x_low, x_high) if free_mean else x
            to_y = _between(y + share * step_y, y_low, y_high) if free_shape else y
            new_mean = _between(math.exp(to_x) + 1, LEAST_MEAN, MOST_MEAN) if free_mean else mean
            new_shape = _between(1 / (math.exp(to_y) - offset), LEAST_SHAPE, MOST_SHAPE) if free_shape else shape
            # A parameter that has run to a bound rests exactly on it.
            new_shape = MOST_SHAPE if free_shape and new_shape > MOST_SHAPE * (1 - 1e-9) else new_shape
            trial = count_table(new_mean - 1, 1 / new_shape, most, tail_mass)
            height, distance = score(trial, counts, old_stay, starts, delay), math.hypot(to_x - x, to_y - y)
            if height > best:
                x, y, mean, shape, table, best, moved = to_x, to_y, new_mean, new_shape, trial, height, distance
                break
            if distance < 1e-6:
                break
            # Clipping at a bound turns the move off its ridge, so next go only as far as the bound.
            reach = (to_x - x) / step_x if math.fabs(step_x) > 1e-9 else share
            reach = _between((to_y - y) / step_y, -math.inf, reach) if math.fabs(step_y) > 1e-9 else reach
            share = reach if 0 < reach < 0.99 * share else share / 2
        if length < SHORT_MOVE or moved < 1e-4:
            break
    return mean, shape, table
