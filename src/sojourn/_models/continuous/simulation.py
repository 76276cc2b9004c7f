"""Draw the states of a chain in continuous time at given times, and the moments at which it is absorbed."""

from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.messages import advice
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.times import elapsed, shifted, with_gaps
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


def _as_planned(model: Any, rows: Sequences, rng: np.random.Generator) -> Sequences:
    """With the rows that each sequence would have had, if entry to an exact state had not cut it short.

    It goes on at the times of a random one that lasted longer, and so on, with its own last covariates.
    """
    assert rows.timestamps is not None
    firsts, lasts, since = rows.bounds[:-1], rows.bounds[1:] - 1, elapsed(rows, model.unit)
    cut_short, order = np.isin(lasts, model._steps(rows).chain.entries), since[lasts].argsort()
    ends, later = since[lasts][order], dict[int, list[float]]()
    for own in np.flatnonzero(cut_short & (lasts > firsts)).tolist():
        other = own
        while cut_short[other] and (longer := ends.searchsorted(reached := since[lasts[other]], "right")) < len(ends):
            other = order[rng.integers(longer, len(ends))]
            spans = since[firsts[other] : lasts[other] + 1 - cut_short[other]]
            later.setdefault(own, []).extend(spans[spans > reached])
    later = {own: spans for own, spans in later.items() if spans}
    copies = np.ones(len(rows), np.int64)
    copies[lasts[list(later)]] = list(map(len, later.values()))
    planned = rows.take(np.arange(len(rows)).repeat(copies), np.add.reduceat(copies, firsts))
    times = np.asarray(planned.timestamps)
    for own, added in later.items():
        stop = planned.bounds[own + 1]
        times[stop - len(added) : stop] = shifted(rows.timestamps[[firsts[own]]], np.array(added), model.unit)
    return with_gaps(planned, model.unit)


def simulated_like(model: Any, like: Sequences, rng: np.random.Generator) -> Sequences:
    """Rows with the times, covariates, missing values and labelled rows of `like`, which is encoded.

    A sequence ends where it enters an exact state, and that row is marked as those of `like` are.
    """
    if not hasattr(model, "exact"):
        raise SojournError(
            "A mixture in continuous time has no bootstrap. " + advice("errors", "Use uncertainty()") + "."
        )
    like = _as_planned(model, like, rng) if model.exact else like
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
