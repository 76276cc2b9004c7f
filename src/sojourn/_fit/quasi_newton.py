"""A quasi-Newton finish for a run of EM that crawls.

It is limited-memory BFGS whose first guess at the inverse curvature is EM's own: the M-step says where that guess
sends a gradient (Jamshidian and Jennrich, 1997). So it needs no units, and learns only what EM lacks.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.types import Array
from sojourn._fit.score import Score, Scored

#: Passes of EM before the finish is worth its start, for each pass that a score costs. By then EM has found its hill.
PATIENCE = 80
_MEMORY = 100
# In a logarithm or log-odds. A longer step could take a chance so near 0 that it never came back.
_LONGEST_STEP = 1.0
_BACKTRACKS = 4


class _Place(NamedTuple):
    """Or the change from one to the next."""

    shift: Array
    gradient: Array
    em_step: Array


def _direction(here: _Place, changes: Sequence[_Place]) -> Array:
    """The two-loop recursion. The first guess is linear, so its answer for any sum of gradients is known."""
    gradient, step, weights = here.gradient, here.em_step, []
    for change in reversed(changes):
        weights.append(weight := change.shift @ gradient / (change.shift @ change.gradient))
        gradient, step = gradient - weight * change.gradient, step - weight * change.em_step
    for change, weight in zip(changes, reversed(weights), strict=True):
        step = step - (weight + change.gradient @ step / (change.shift @ change.gradient)) * change.shift
    return step


def _place(score: Score, shift: Array, found: Scored, rules: Constraints) -> _Place:
    proposal = check.deferred(found.model._update, found.sums, rules.fresh())
    free = score.free
    step = free.shift(free.entries(proposal)) - free.shift(free.entries(found.model))
    step = np.where(free.bounded[free.leaders], step.clip(-_LONGEST_STEP, _LONGEST_STEP), step)
    # What the M-step holds at a floor or a cap stays there.
    return _Place(shift, np.where(step == 0, 0.0, found.gradient), step)


def _tried(score: Score, shift: Array) -> Scored | None:
    try:
        with np.errstate(all="ignore"):
            found = score.at(shift)
    except SojournError:
        return None
    return found if np.isfinite(found.gradient).all() else None


def climb(score: Score, rules: Constraints, tol: float) -> Iterator[Scored | None]:
    """For each pass over the data, a higher model or None, until there is less than `tol` to gain."""
    free, changes = score.free, deque[_Place](maxlen=_MEMORY)
    best, bounded, slight = _tried(score, np.zeros(free.size)), free.bounded[free.leaders], 0
    yield None
    if best is None:
        return
    here = _place(score, np.zeros(free.size), best, rules)
    while slight < 3:
        step = _direction(here, changes) * (here.em_step != 0)
        step = np.where(bounded, step.clip(-_LONGEST_STEP, _LONGEST_STEP), step)
        slope = step @ here.gradient
        for _ in range(_BACKTRACKS if slope > 0 else 0):
            found = _tried(score, here.shift + step)
            if found and found.objective > best.objective:
                break
            yield None
            # To the top of the parabola through what is known.
            share = max(slope / (slope + (best.objective - found.objective)) / 2, 0.1) if found else 0.1
            step, slope = share * step, share * slope
        else:
            if not changes:
                return
            changes.clear()
            continue
        assert found
        yield found
        slight = slight + 1 if found.objective - best.objective < tol else 0
        there = _place(score, here.shift + step, found, rules)
        change = _Place(step, there.gradient - here.gradient, there.em_step - here.em_step)
        if step @ change.gradient < 0:
            changes.append(change)
        best, here = found, there
