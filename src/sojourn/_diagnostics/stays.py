"""How long states last: by the model, and along the likeliest path."""

from dataclasses import dataclass

import numpy as np

from sojourn._core.display import Block, Shown
from sojourn._core.labels import Names, state_names
from sojourn._core.results import Segments
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._models.base import BaseModel


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Stays(Shown):
    """Entry m - 1 of a state's curve is P(a stay lasts m steps or more), up to its longest decoded stay and one more.

    Attributes:
        fitted: A curve for each state, by the model. Where that varies in time, it is averaged over the path.
        decoded: Kaplan and Meier's estimate of it from the path. It is NaN past the reach of the data.
        complete, censored: (N,) how many stays were seen whole, and how many touch an end of their sequence.
        names: The names of the states, or None.
    """

    fitted: tuple[Array, ...]
    decoded: tuple[Array, ...]
    complete: Array
    censored: Array
    names: Names = None

    def _blocks(self) -> list[Block]:
        table = [["state", "complete", "censored", "fitted mean", "decoded mean", "largest gap"]]
        for state, name in enumerate(state_names(self.names, len(self.fitted))):
            known = ~np.isnan(self.decoded[state] + self.fitted[state])
            fitted, decoded = self.fitted[state][known], self.decoded[state][known]
            figures = [f"{fitted.sum():,.1f}", f"{decoded.sum():,.1f}", f"{np.abs(fitted - decoded).max():.2f}"]
            counts = [f"{count[state]:,.0f}" for count in (self.complete, self.censored)]
            table.append([name, *counts, *(figures if self.complete[state] else ["-"] * 3)])
        return ["Stays in steps, up to the longest decoded one. The gap is between the survival curves.", table]


def _survival(hazards: Array) -> Array:
    curve = np.concatenate([[1.0], np.cumprod(1 - hazards)])
    return np.where(np.maximum.accumulate(curve == 0), 0.0, curve)


def _ages(stays: Segments, rows: Sequences) -> tuple[Array, Array]:
    """Each row's age from 0, and whether it tests a hazard: its stay's start and the next row are both seen."""
    ages, times = np.arange(len(rows)) - np.repeat(stays.start, stays.length), rows.times()
    return ages, (ages < times) & (np.roll(times, -1) > 0)


def compare_stays(model: BaseModel, rows: Sequences) -> Stays:
    path, n = model._best_path(rows), model.n_states
    stays = path.segments()
    (ages, tested), ended = _ages(stays, rows), path.states != np.roll(path.states, -1)
    weights = rows.row_weights()
    longest = [
        int(stays.length[(stays.state == state) & (weights[stays.start] > 0)].max(initial=0)) for state in range(n)
    ]

    def curves(ends: Array) -> list[Array]:
        found = []
        for state, size in enumerate(longest):
            here = tested & (path.states == state) & (weights > 0)
            at_risk, left = (np.bincount(ages[here], part[here], size) for part in (weights, weights * ends))
            found.append(_survival(left / np.where(at_risk, at_risk, np.nan)))
        return found

    leaving, decoded = model._leaving(rows, path.states), curves(ended)
    fitted = model._stay_survival([size + 1 for size in longest]) if leaving is None else curves(leaving)
    counts = np.array([np.bincount(stays.state, weights[stays.start] * (stays.censored == cut), n) for cut in (0, 1)])
    complete, censored = counts if (counts % 1).any() else counts.astype(np.int64)
    return Stays(fitted=tuple(fitted), decoded=tuple(decoded), complete=complete, censored=censored, names=model.names)
