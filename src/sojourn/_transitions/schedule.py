"""Probabilities that are given for each time, as an array or as a function."""

from collections.abc import Callable

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.errors import SojournError
from sojourn._core.types import Array

Schedule = Array | Callable[[int], Array]


def at_times(
    name: str, schedule: Schedule, times: Array, shape: tuple[int, ...], axes: tuple[int, ...] = (-1,)
) -> tuple[Array, Array]:
    """The entries for `times`, once each, and the position among them of each time.

    A time of -1 is that of a step which is not taken, and any entry serves for it.
    """
    last = max(int(times.max()), 0)
    needed, choice = np.unique(np.where(times < 0, last, times), return_inverse=True)
    if callable(schedule):
        entries = [check.probabilities(f"{name}({t})", schedule(t), shape, axes=axes) for t in needed.tolist()]
        return np.stack(entries), choice.astype(np.int32)
    if last >= len(schedule):
        raise SojournError(
            f"{name} has {len(schedule):,} entries in time, but {last + 1:,} are needed. "
            f"Lengthen it, or give {name} as a function of the time."
        )
    return schedule[needed], choice.astype(np.int32)
