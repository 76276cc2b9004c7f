"""Numbers that stand for a missing value, such as -999."""

import re

import numpy as np

from sojourn._core.types import Array

# Rows of nines, eights or sevens; the ends of integer types; and the huge values of NetCDF and its kin.
_FILLER = re.compile(
    r"-9(?:\.9+)?|-?99+(?:\.9+|\.25|[80]|00)?|-?(?:888+|777+)(?:\.[78]+)?|-?3276[78]|65535|-?214748364[78]|-?[\d.]+e\+[23]\d"
)


def fillers_in(numbers: Array) -> list[float]:
    """The highest and lowest values that are spelled like fillers, and lie far from all the rest."""
    rest, suspects = numbers[~np.isnan(numbers)], list[float]()
    while len(rest) and len(suspects) < 4:
        ends = [float(end) for end in (rest.min(), rest.max()) if _FILLER.fullmatch(f"{end:.10g}")]
        if not ends:
            break
        suspects.append(ends[0])
        rest = rest[rest != ends[0]]
    if not suspects or not len(rest):
        return [each for each in suspects if each <= -99]
    low, high = float(rest.min()), float(rest.max())

    def is_apart(value: float) -> bool:
        if value > high:
            return value - high > high - low
        return (value <= -99 and low > -90) or (low >= 0 and value < 0) or low - value > high - low

    return [each for each in suspects if is_apart(each)]
