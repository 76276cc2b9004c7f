"""The share of sequences in each state as time goes by: in the data, and by a model in continuous time."""

from dataclasses import dataclass

import numpy as np

from sojourn._core.display import Block, Shown
from sojourn._core.labels import Names, state_names
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.times import elapsed
from sojourn._inference.timed.exponentials import Exponentials, generator_of
from sojourn._models.continuous.hmm import BaseContinuousHMM

_POINTS = 11


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Prevalence(Shown):
    """The share of sequences in each state, at some times after each one's first row.

    Attributes:
        times: (K,) in the model's unit.
        observed: (K, N) by each sequence's last row so far, smoothed if the state is hidden. The shares of absorbing
            states are Aalen and Johansen's, so sequences that stop early do not swell them. It is NaN past the data.
        expected: (K, N) by the model, from each sequence's first state and first covariates.
        followed: (K,) how many sequences are still followed, and not absorbed.
        names: The names of the states, or None.
    """

    times: Array
    observed: Array
    expected: Array
    followed: Array
    names: Names = None

    def _blocks(self) -> list[Block]:
        table = [["time", "followed", *state_names(self.names, self.observed.shape[1])]]
        for time, count, *shares in zip(self.times, self.followed, self.observed, self.expected, strict=True):
            cells = (f"{seen:.1%} ({due:.1%})".replace("nan%", "-") for seen, due in zip(*shares, strict=True))
            table.append([f"{time:.4g}", f"{count:,.0f}", *cells])
        return ["The share of sequences in each state: observed, and in brackets expected.", table]


def _up_to(times: Array, amounts: Array, at: Array, inclusive: Array | bool) -> Array:
    """The sum of the `amounts` whose times come before each of `at`."""
    order = times.argsort()
    sums, times = np.vstack([0 * amounts[:1], amounts[order].cumsum(axis=0)]), times[order]
    return np.asarray(sums[np.where(inclusive, times.searchsorted(at, "right"), times.searchsorted(at))])


def prevalence(model: BaseContinuousHMM, rows: Sequences, at: Array | None) -> Prevalence:
    """By default at even times, up to where a tenth of the sequences are left."""
    firsts, lasts, since = rows.bounds[:-1], rows.bounds[1:] - 1, elapsed(rows, model.unit)
    at = np.linspace(0, np.quantile(since[lasts], 0.9), _POINTS) if at is None else at
    probs = model._probabilities(rows, smooth=True).probs * rows.row_weights()[:, None]
    start, absorbing = probs[firsts], ~model._transitions.typical.any(axis=1)
    changes, live = np.diff(probs, axis=0, prepend=0), ~absorbing
    changes[firsts] = start

    def followed(times: Array, inclusive: bool) -> Array:
        held = _up_to(since, changes, times, inclusive) - _up_to(since[lasts], probs[lasts], times, False)
        return np.where(held > 1e-9 * start.sum(), held, 0.0) * live

    moments, which = np.unique(since, return_inverse=True)
    entering = np.zeros((len(moments), model.n_states))
    np.add.at(entering, which, changes * absorbing)
    at_risk = followed(moments, False).sum(axis=1, keepdims=True)
    at_risk[0] = start.sum()
    hazards = (entering / np.maximum(at_risk, 1e-300) * (at_risk > 0)).clip(0, 1)
    left = np.cumprod((1 - hazards.sum(axis=1, keepdims=True)).clip(0), axis=0)
    absorbed = (hazards * np.vstack([[1.0], left[:-1]])).cumsum(axis=0)
    latest, alive = moments.searchsorted(at, "right") - 1, followed(at, True)
    count = alive.sum(axis=1, keepdims=True)
    observed = absorbed[latest] + left[latest] * alive / np.where(count > 0, count, np.where(left[latest], np.nan, 1))

    # A sequence of one row has no gap, and so no rates of its own.
    rates, own = model._transitions.bank(rows)
    used, which = np.unique(own[np.minimum(firsts + 1, lasts)], return_inverse=True)
    laws, generators = np.zeros((len(used), model.n_states)), generator_of(rates[used])
    np.add.at(laws, which, start / start.sum())
    matrices = (Exponentials(generators, np.full(len(used), time), np.arange(len(used))).matrices for time in at)
    expected = np.array([np.einsum("ki,kij->j", laws, each) for each in matrices])
    return Prevalence(times=at, observed=observed, expected=expected, followed=count[:, 0], names=model.names)
