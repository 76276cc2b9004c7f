"""Warnings that the form of a model does not suit its data. Each names the argument that mends it."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from sojourn._core.errors import SojournError
from sojourn._core.messages import advice, argument, topic
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.in_memory import InMemory
from sojourn._data.tables.fillers import fillers_in
from sojourn._diagnostics.faults import CORRELATED, family_by_column, faults, listed
from sojourn._diagnostics.residuals import Residuals
from sojourn._fit.result import Fit
from sojourn._inference.forward_backward import probs_by_column
from sojourn.emissions import Categorical, Emission

# The checks see no more rows than this, so they cost about one pass of a small fit.
_ROWS_FOR_VALUES, _ROWS_FOR_RESIDUALS, _EDGE = 2**16, 2**13, 2.0**-53
# For a random walk, rows × (1 - the autocorrelation at lag 1) is about 5, and under 30 in 199 cases of 200.
_FEWEST_ROWS, _WALK, _LEAST_CORRELATION, _LAGS = 50, 30.0, 0.85, (4, 8, 16, 64)
# No step of a walk covers this share of its range.
_ONE_JUMP = 0.6
# In standard errors.
_PULL = 3.0
# A filler lies beyond the other values by this many times their range.
_FILLER_GAP, _FEWEST_OTHERS = 3.0, 8


def warned(fit: Fit[Any], messages: list[str]) -> Fit[Any]:
    """With these before its other warnings, which they may explain."""
    return replace(fit, warnings=(*messages, *fit.warnings), notes=(*messages, *fit.notes)) if messages else fit


def column_names(rows: Sequences) -> list[str]:
    alone = rows.values.shape[1] == 1 and not rows.columns
    return ["the series"] if alone else [f"column {rows.column_name(k)}" for k in range(rows.values.shape[1])]


def filler_in(column: Array) -> float | None:
    """A value far from all others that is spelled like a filler, or that recurs and is not 0."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if len(values) <= _FEWEST_OTHERS:
        return None
    for end, rest in ((0, values[1:]), (-1, values[:-1])):
        if values[end] and counts[end] > 2 and np.abs(rest - values[end]).min() > _FILLER_GAP * np.ptp(rest):
            return float(values[end])
    return next(iter(fillers_in(values)), None)


def _pulled_back(column: Array, rows: Sequences, filtered: Array) -> bool:
    """Whether values return to the level of their state. Nothing that is known foretells the next step of a walk."""
    seen = ~np.isnan(column)
    levels = column[seen] @ filtered[seen] / np.maximum(filtered[seen].sum(axis=0), 1e-300)
    away, step = (column - filtered @ levels)[:-1], np.diff(column)
    known = ~np.isnan(step) & (rows.times()[1:] > 0)
    # By sign, so that the jumps between states weigh no more than other steps.
    pull = np.sign(step[known]) * away[known]
    # Levels that are fitted to a walk pull it a little too, and more so the more there are.
    return bool(-pull.sum() > (_PULL + np.sqrt(len(levels))) * np.linalg.norm(pull))


def _wanders(column: Array, rows: Sequences) -> bool:
    """Whether the column seldom comes back, and moves by many small steps rather than by a few jumps."""
    seen = ~np.isnan(column)
    y, sequence = column[seen], np.repeat(np.arange(len(rows.lengths)), rows.lengths)[seen]
    sizes = np.bincount(sequence, minlength=1)
    # The length of the sequence that a typical row is in.
    length = np.square(sizes).sum() / max(len(y), 1)
    if length < _FEWEST_ROWS:
        return False
    y = y - (np.bincount(sequence, y) / np.maximum(sizes, 1))[sequence]
    y /= np.abs(y).max() or 1.0

    def changes(lag: int) -> Array:
        return np.asarray(np.abs(y[lag:] - y[:-lag])[sequence[lag:] == sequence[:-lag]])

    def usual(lag: int) -> float:
        """Leaves out stuck stretches, and the largest quarter, which holds the jumps between regimes."""
        ordered = np.trim_zeros(np.sort(changes(lag)))
        return float(ordered[: 3 * len(ordered) // 4].mean()) if len(ordered) > _FEWEST_ROWS // 2 else 0.0

    if np.square(changes(1)).mean() / 2 >= min(_WALK / length, 1 - _LEAST_CORRELATION) * np.square(y).mean():
        return False
    if changes(1).max() > _ONE_JUMP * np.ptp(y):
        return False
    # A walk's changes grow as the square root of the lag, and those about a level soon stop growing.
    step = usual(1)
    return step > 0 and all(usual(lag) > lag**0.3 * step for lag in _LAGS if lag <= length / 8)


def _may_wander(family: Emission) -> bool:
    angular = any(parameter.kind == "angle" for parameter in family._parameters().values())
    return not (family.discrete or angular or family._lookback or family._n_covariates)


def _filler_warning(name: str, value: float) -> str:
    shown = int(value) if value.is_integer() and abs(value) < 1e15 else value
    return (
        topic(f"filler {value:.15g}", f"In {name}, {shown}")
        + " lies far from all other values, like a filler for missing ones. If it is, "
        + advice("in-python", "set it to NaN or ")
        + "read the file with "
        + argument("missing", shown)
        + "."
    )


def _wandering_warning(names: list[str], transform: str) -> str:
    return (
        f"The values in {listed(names)} wander, as prices do, so the states are only bands of level or stretches of "
        f"time. Fit their changes with --transform {transform}"
        + advice("in-python", f' or, in Python, sojourn.read(..., transform="{transform}")')
        + "."
    )


def state_residuals(model: Any, rows: Sequences) -> Residuals:
    """Given a state drawn from the smoother. That takes one fast pass, and a true model's are standard normal."""
    rng = np.random.default_rng(0)
    by_state = len(model._column_states) == model.n_states
    totals = (model._state_weights(rows) if by_state else probs_by_column(model, rows, smooth=True)[0]).cumsum(axis=1)
    drawn = (totals[:, :-1] < rng.random((len(rows), 1))).sum(axis=1)
    lower, upper = (bound[np.arange(len(rows)), drawn] for bound in model._cdf_bounds(rows))
    values = ndtri(np.clip(lower + rng.random(lower.shape) * (upper - lower), _EDGE, 1 - _EDGE))
    return Residuals(values=values, lengths=rows.lengths, names=model.names)


def _advice(fit: Fit[Any]) -> list[str]:
    model, excerpt = fit.model, fit.source.excerpt(_ROWS_FOR_VALUES)
    rows, names = model._encoded(excerpt), column_names(excerpt)
    measured = {k: f for k, f in enumerate(family_by_column(model)) if f and not isinstance(f, Categorical)}
    fillers = {k: filler_in(rows.values[:, k]) for k in measured}
    if any(fillers.values()):
        # A filler bends every other check.
        values = dict.fromkeys(filter(None, fillers.values()))
        return [_filler_warning(listed([names[k] for k in fillers if fillers[k] == v]), v) for v in values]
    if excerpt.labels is not None or fit.settings.rules.ties:
        # The caller has settled what the states are to mean.
        return []
    transform = model._about.get("transform")
    wandering = [k for k, family in measured.items() if _may_wander(family) and _wanders(rows.values[:, k], rows)]
    if wandering:
        filtered = model._probabilities(rows, smooth=False).probs
        wandering = [k for k in wandering if not _pulled_back(rows.values[:, k], rows, filtered)]
    if wandering and transform in (None, "log"):
        positive = transform or not (rows.values[:, wandering] <= 0).any()
        return [_wandering_warning([names[k] for k in wandering], "log-return" if positive else "difference")]
    few = model._encoded(InMemory(excerpt).excerpt(_ROWS_FOR_RESIDUALS))
    found = faults(model, state_residuals(model, few), names, grave=True)
    # Tails cannot be judged until the pattern in time is modelled.
    return [found[CORRELATED]] if CORRELATED in found else list(found.values())


def advised(fit: Fit[Any]) -> Fit[Any]:
    """With warnings of the grave faults in its form."""
    emission = getattr(fit.model, "_family", None)
    if fit.interrupted or emission is None or not emission.n_states or not emission._is_builtin:
        return fit
    try:
        return warned(fit, _advice(fit))
    except SojournError:
        # A family may have no cdf, or rule out a stretch that is taken from the middle of a sequence.
        return fit
