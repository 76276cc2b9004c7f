"""Groups of values that lie so far apart that no one scale suits them all: far states, outliers and fillers."""

from itertools import combinations

import numpy as np

from sojourn._core.types import Array

# An island's distance from all other values, in multiples of its own range.
_FAR = 10
# A group with fewer distinct values, or rows, has no scale of its own.
_DISTINCT, _ROWS, _SHARE = 5, 10, 0.01
_MOST_GAPS = 64


def _fewest_rows(total: int) -> float:
    return max(_ROWS, _SHARE * total)


def has_scale(values: Array, total: int) -> bool:
    """Whether these values, from a column of `total`, are enough to tell a spread from."""
    return len(values) >= _fewest_rows(total) and len(np.unique(values)) >= _DISTINCT


def islands(column: Array) -> Array:
    """A number for each row, rising with the values from 0, and -1 where missing. Ordinary data get only 0."""
    seen = np.isfinite(column)
    values, counts = np.unique(column[seen] / 32, return_counts=True)  # scaled, so that no product overflows
    cuts = set()
    if len(values) > _DISTINCT:
        gaps, before = np.diff(values, prepend=-np.inf, append=np.inf), np.append(0, counts.cumsum())
        # Only a gap that dwarfs the few values on one side of it can bound an island.
        spans, beyond = values[_DISTINCT - 1 :] - values[: 1 - _DISTINCT], np.full(_DISTINCT, np.inf)
        edges = np.flatnonzero(gaps > _FAR * np.minimum(np.append(beyond, spans), np.append(spans, beyond)))
        for first, stop in combinations(np.sort(edges[gaps[edges].argsort()[-_MOST_GAPS:]]).tolist(), 2):
            enough = stop - first >= _DISTINCT and before[stop] - before[first] >= _fewest_rows(before[-1])
            if enough and min(gaps[first], gaps[stop]) > _FAR * (values[stop - 1] - values[first]):
                cuts |= {first, stop}
    starts = values[sorted(cuts - {0, len(values)})]
    return np.where(seen, starts.searchsorted(column / 32, "right"), -1)


def row_islands(values: Array) -> Array:
    """A number for each row of `values` (T, features), which is the same for rows that share all their islands."""
    split = [found for found in map(islands, values.T) if found.max(initial=0) > 0]
    if not split:
        return np.zeros(len(values), np.intp)
    numbers = np.unique(np.column_stack(split), axis=0, return_inverse=True)[1].ravel()
    return np.where(np.min(split, axis=0) < 0, -1, numbers)
