"""Keep a state from collapsing onto one value, where the likelihood has no maximum."""

import numpy as np

from sojourn._core.constraints import NO_DATA, Constraints
from sojourn._core.messages import advice, cause, state_at
from sojourn._core.types import Array

# The spread at which a collapsed state is held, as a share of the spread of all the data.
FLOOR = 1e-6
# The cause of every such warning, and a fit from data alone passes over the starts that end in one.
COLLAPSED = "collapsed"


def _pooled_spread(weight: Array, mean: Array, sd: Array) -> float:
    """The standard deviation of the data as a whole; for constant data, their size."""
    share = weight / max(weight.sum(), NO_DATA)
    centre = share @ mean
    spread = float(np.hypot.reduce(np.sqrt(share) * np.hypot(sd, mean - centre)))
    size = abs(float(centre))
    return spread if spread > 1e-14 * size else size or 1.0


def overall_spread(y: Array) -> float:
    """The standard deviation, safe from underflow; 1 for constant data."""
    deviation = y - np.nanmean(y)
    unit = np.nanmax(np.abs(deviation)) or 1.0
    return float(unit * np.nanstd(deviation / unit)) or 1.0


def least_spread(sd: Array, old: Array, *, rms: Array, size: Array, weight: Array, level: Array) -> Array:
    """The floor under each new `sd` of one feature, which is 0 for a healthy state. All have shape (N,).

    A state is judged by its own rows, since beside a far state or an outlier any spread looks small. It has collapsed
    if it holds one row, or if its spread is lost in rounding: of numbers of this `size`, or of `rms`, its deviation
    about the old level.
    """
    floor = FLOOR * _pooled_spread(weight, level, sd)
    if sd.min() >= floor:
        return np.zeros_like(sd)
    # A state on 0 has no size, so there the rounding is that of the widest state that is not rare.
    widest = sd[weight >= weight.max() / 10].max()
    lost = (sd <= 1e-14 * size + 1e-6 * rms + 1e-15 * widest) | (np.abs(weight - 1) < 0.1)
    # Any fall pauses at the floor for one step, so that all collapses end there and their likelihoods compare.
    # A floor above the old value could lower the likelihood.
    return np.where(lost | (old > 2 * floor), np.minimum(floor, old), 0.0)


def floored(sd: Array, floor: Array, rules: Constraints) -> Array:
    for state in np.flatnonzero(sd < floor):
        rules.warn(
            "State "
            + state_at(state)
            + " "
            + cause(COLLAPSED, "has collapsed")
            + f" onto one value, so its spread is held at {floor[state]:.3g}. Use fewer states, mark repeated "
            "filler values as missing, or " + advice("prior", "set prior=1") + "."
        )
    return np.asarray(np.maximum(sd, floor))


def warn_collapsed(collapsed: Array, rules: Constraints, onto: str = "one value") -> None:
    """`collapsed` has the state on its first axis."""
    for state in np.flatnonzero(collapsed.reshape(len(collapsed), -1).any(axis=1)):
        rules.warn(
            "State "
            + state_at(state)
            + " "
            + cause(COLLAPSED, "has collapsed")
            + f" onto {onto}, so its spread is held at a floor. Use fewer states, mark repeated filler values "
            "as missing, or " + advice("prior", "set prior=1") + "."
        )
