"""Tied times. A gap of 0 has the density D1, which a fit could raise without end, so rates then get a ceiling."""

import numpy as np

from sojourn._core.messages import advice, cause
from sojourn._core.types import Array, Sums
from sojourn.emissions._spread import COLLAPSED

_OCTAVES = 256


def tie_sums(gaps: Array, weights: Array) -> Sums:
    """A least gap cannot be added up over pieces, so the gaps are tallied by their power of 2."""
    positive = gaps > 0
    own, octaves = weights[positive], np.clip(np.frexp(gaps[positive])[1] + _OCTAVES // 2, 0, _OCTAVES - 1)
    tallies = [np.bincount(octaves, part, _OCTAVES) for part in (own, own * gaps[positive])]
    return {"ties": np.asarray(weights[gaps == 0].sum()), "octaves": np.array(tallies, float)}


def ceiling(sums: Sums) -> float:
    """One arrival for each tick of the clock, or twice the mean rate if that is more. Without ties there is none."""
    counts, totals = sums["octaves"][:, sums["octaves"][1] > 0]
    if not sums["ties"] > 0 or not len(counts):
        return np.inf
    return float(max(counts[0] / totals[0], 2 * (counts.sum() + sums["ties"]) / totals.sum()))


def tie_warning(most: float, reached: bool) -> str:
    rule = f"Some gaps are 0. Tied times would let a rate grow without bound, so none may pass {most:.4g}"
    if not reached:
        return rule + ". None reached that."
    return (
        rule
        + ". A state "
        + cause(COLLAPSED, "has collapsed")
        + " onto the ties, so its rate and the likelihood depend on that ceiling. Use a finer clock, or count the "
        + "arrivals in slots"
        + advice("in-python", " with sojourn.arrivals.fit")
        + "."
    )
