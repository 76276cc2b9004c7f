"""The M-step of families that have a location and a scale.

Their sums are "weight", "first" and "second": those of 1, z and z², where z = (y - location) / scale.
"""

import numpy as np

from sojourn._core.constraints import NO_DATA, Constraints
from sojourn._core.types import Array, Sums
from sojourn.emissions._spread import floored, least_spread


def restandardised(sums: Sums, ratio: Array, shift: Array) -> Sums:
    """The sums of `ratio * z + shift` in place of z."""
    weight, first = sums["weight"], sums["first"]
    second = ratio**2 * sums["second"] + 2 * ratio * shift * first + shift**2 * weight
    return sums | {"first": ratio * first + shift * weight, "second": second}


def best_location_and_scale(
    sums: Sums, location: Array, scale: Array, rules: Constraints, names: tuple[str, str], count: Array | None = None
) -> tuple[Array, Array]:
    """The best location given the scale, then the best scale. Squares are averaged over `count` rows."""
    weight, unit = sums["weight"], scale.max()
    free = rules.free(names[0], location.shape)
    shift = scale * sums["first"] / np.maximum(weight, NO_DATA)
    best = np.where(free & (weight > NO_DATA), location + shift, location)
    if rules.tied(names[0]) and (free * weight).sum() > NO_DATA:
        precision = free * weight * (scale.min() / scale) ** 2
        anchor = location[precision.argmax()]
        best = np.where(free, anchor + precision @ (location - anchor + shift) / precision.sum(), location)
    squares = restandardised(sums, scale / unit, (location - best) / unit)["second"]
    count = weight if count is None else count
    rms = scale * np.sqrt(np.maximum(sums["second"], 0) / np.maximum(count, NO_DATA))
    return best, best_scale(names[1], squares, count, unit, scale, rules, rms=rms, level=best, size=np.abs(best))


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
    floor = least_spread(scale, old, rms=rms, size=size, weight=weight, level=level)
    return floored(scale, np.full_like(floor, floor.min()) if rules.tied(name) else floor, rules)
