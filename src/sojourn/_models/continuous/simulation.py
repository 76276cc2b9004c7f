"""Draw the states of a chain in continuous time at given times, and the moments at which it is absorbed."""

from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.times import shifted
from sojourn._inference.forward_backward import cut
from sojourn._inference.sampling_kernels import walk
from sojourn._inference.timed.exponentials import Exponentials
from sojourn._transitions.initial import openings

_BISECTIONS = 40


def _waits(generators: Array, which: Array, gaps: Array, origins: Array, ends: Array, shares: Array) -> Array:
    """For each gap, the time by which this share of its chance of absorption in `ends` has been reached."""

    def absorbed(times: Array) -> Array:
        return Exponentials(generators, times, which).matrices[np.arange(len(times)), origins, ends]

    wanted, waits = shares * absorbed(gaps), gaps / 2
    for halving in range(2, _BISECTIONS):
        waits = waits + np.where(absorbed(waits) < wanted, gaps, -gaps) * 0.5**halving
    return waits


def draw_states(model: Any, blank: Sequences, rng: np.random.Generator) -> tuple[Array, Array]:
    """The states of rows that have gaps; and their times, of which each entry to an exact state's is its own."""
    assert blank.timestamps is not None
    states, times = np.zeros(len(blank), np.int64), blank.timestamps.copy()
    for piece in cut(model, blank):
        chain, first, opens = model._chain_for(piece), piece.origin - blank.origin, openings(piece)
        chain.matrices[opens] = model._initial.laws(piece)[:, None]
        own, choice = states[first : first + len(piece)], np.arange(len(piece), dtype=np.int32)
        walk(chain.matrices, choice, states[first - 1], rng.random(len(piece)), own)
        before = np.append(states[first - 1], own[:-1])
        rows = np.setdiff1d(np.flatnonzero(np.isin(own, model.exact) & (own != before)), opens)
        if len(rows):
            assert piece.gaps is not None
            gaps, which = piece.gaps[rows], model._transitions.bank(piece)[1][rows]
            waits = _waits(chain.generators, which, gaps, before[rows], own[rows], rng.random(len(rows)))
            times[first + rows] = shifted(times[first + rows - 1], waits, model.unit)
    return states, times


def simulated_like(model: Any, like: Sequences, rng: np.random.Generator) -> Sequences:
    """Rows with the times, covariates, missing values and labelled rows of `like`, which is encoded.

    A sequence ends where it enters an exact state, and that row is marked as those of `like` are.
    """
    states, times = draw_states(model, like, rng)
    values = model._observations(states, like, rng).reshape(len(like), -1)
    ended, missing = np.isin(states, model.exact), np.isnan(like.values)
    labelled = np.zeros(len(like), bool) if like.labels is None else like.labels >= 0
    if like.labels is not None and (marked := np.isin(like.labels, model.exact)).any():
        missing = np.where(ended[:, None], missing[marked].all(axis=0), missing & ~marked[:, None])
        labelled = (labelled & ~marked) | ended
    else:
        missing = missing & ~ended[:, None]
    if missing.any():
        values = np.where(missing, np.nan, values if values.dtype.kind in "fiu" else values.astype(object))
    labels = np.where(labelled, np.array(model._state_names, object)[states], None) if labelled.any() else None  # type: ignore[call-overload]
    kept = ~(np.roll(ended, 1) & (like.times() > 0))
    drawn = replace(like, values=values, labels=labels, timestamps=times)
    return drawn.take(kept, np.add.reduceat(kept, like.bounds[:-1], dtype=np.int64))
