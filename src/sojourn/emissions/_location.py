"""The M-step of families that have a location and a scale.

Their sums are "weight", "first" and "second": those of 1, z and z², where z = (y - location) / scale.
"""

import numpy as np

from sojourn._core.constraints import NO_DATA, Constraints
from sojourn._core.types import Array, Sums
from sojourn.emissions._kernels.gaussian import location_and_scale
from sojourn.emissions._spread import FLOOR, floored, least_spread


def restandardised(sums: Sums, ratio: Array, shift: Array) -> Sums:
    """The sums of `ratio * z + shift` in place of z."""
    weight, first = sums["weight"], sums["first"]
    second = ratio**2 * sums["second"] + 2 * ratio * shift * first + shift**2 * weight
    return sums | {"first": ratio * first + shift * weight, "second": second}


def best_location_and_scale(
    sums: Sums, location: Array, scale: Array, rules: Constraints, names: tuple[str, str], count: Array | None = None
) -> tuple[Array, Array]:
    """The best location given the scale, then the best scale. Squares are averaged over `count` rows."""
    count = sums["weight"] if count is None else count
    old, new = np.empty((2, 4, len(scale)))
    old[0], old[3] = location, scale
    free, tied = np.array([rules.free(name, scale.shape) for name in names]), [rules.tied(name) for name in names]
    moments = np.array([sums["weight"], sums["first"], sums["second"], count])
    narrowest = location_and_scale(moments, old, free, tied[0], tied[1], new)
    rules.audit.weights[rules.prefix + names[1]] = free[1] * count
    best, spread = new[0], new[3]
    if narrowest > FLOOR:
        return best, spread
    rms = scale * np.sqrt(np.maximum(sums["second"], 0) / np.maximum(count, NO_DATA))
    floor = least_spread(spread, scale, rms=rms, size=np.abs(best), weight=count, level=best)
    return best, _above(floor, names[1], spread, rules)


def best_scale(
    name: str,
    squares: Array,
    weight: Array,
    unit: float,
    old: Array,
    rules: Constraints,
    *,
    rms: Array,
    level: Array,
    size: Array,
) -> Array:
    """`squares` are in units of `unit`. The last three set the floor: see `least_spread`."""
    free = rules.free(name, old.shape)
    variance = rules.ratio(name, free * np.maximum(squares, 0), free * weight, np.full_like(old, np.nan))
    scale = np.where(np.isnan(variance), old, unit * np.sqrt(variance))
    return _above(least_spread(scale, old, rms=rms, size=size, weight=weight, level=level), name, scale, rules)


def _above(floor: Array, name: str, scale: Array, rules: Constraints) -> Array:
    return floored(scale, np.full_like(floor, floor.min()) if rules.tied(name) else floor, rules)
