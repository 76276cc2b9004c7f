"""Chances that EM drove to 0, where that rules out something which new data may hold.

A zero that the starting model had is structure. One that other moves or other states make up for is harmless, and so
is one in the initial law.
"""

from typing import Any, NamedTuple

import numpy as np

from sojourn._core.audit import UNSEEN, Audit
from sojourn._core.component import Parameter
from sojourn._core.constraints import unnumbered
from sojourn._core.errors import SojournError
from sojourn._core.messages import argument, state_at
from sojourn._core.types import Array
from sojourn._core.vector import FreeParameters, by_path
from sojourn._data.dataset import Dataset
from sojourn._fit.identification import LEAST_ROWS, outcome_counts
from sojourn._models.base import BaseModel
from sojourn._models.emission_model import EmissionModel

# Other states make up for one if they would explain all its rows for less than this much log-likelihood.
_SLIGHT_LOSS = 5.0
_ROWS_COMPARED = 2**12


def unseen_outcomes(free: FreeParameters[Any], jumps: Array, audit: Audit) -> dict[str, Array]:
    """Masks of the chances of observations that occur in no state, in laws that have data."""
    masks, movable = {}, by_path(free.movable, free.parameters)
    for path, parameter in free.parameters.items():
        is_law = parameter.kind == "simplex" and 0 < len(parameter.states) < parameter.value.ndim
        if is_law and (counts := outcome_counts(path, parameter, jumps, audit)) is not None:
            held = (parameter.value > 0) & ~movable[path]
            mask = (counts + held).sum(parameter.states, keepdims=True) < UNSEEN
            mask = mask & movable[path] & (counts.sum(parameter.axes, keepdims=True) >= UNSEEN)
            if mask.any():
                masks[path] = mask
    return masks


def vanished_warnings(
    free: FreeParameters[Any],
    model: BaseModel,
    source: Dataset,
    counts: dict[str, Any],
    audit: Audit,
    unseen: dict[str, Array],
) -> list[str]:
    """`free` is of the starting model, and `model` is the fitted one."""
    warnings, movable, paths = [], by_path(free.movable, free.parameters), list(unseen)
    for path, parameter in free.parameters.items():
        if parameter.kind == "simplex" and len(parameter.states) == 2:
            fitted = model._parameters()[path].value
            if cut := _cut_off(parameter, movable[path], fitted, counts["jumps"], counts["occupation"]):
                warnings += _cut_warning(cut, model, source, counts["occupation"])
        elif parameter.kind == "unit" and parameter.tying == "axis" and path in audit.counts:
            # A chance and its complement are a law of two outcomes.
            inside = (parameter.value > 0) & (parameter.value < 1)
            if movable[path].all() and inside.any() and np.count_nonzero(audit.counts[path].sum(axis=0)) == 1:
                paths.append(path)
    return warnings + unseen_warnings(paths)


def unseen_warnings(paths: list[str]) -> list[str]:
    return [
        f"EM drove chances in {', '.join(dict.fromkeys(map(unnumbered, paths)))} to 0 in every state, because "
        "the data never show those outcomes. New data that show one will be impossible. To allow for them, fit "
        "with " + argument("pseudocount", 0.1) + "."
    ] * bool(paths)


class _Cut(NamedTuple):
    origin: int
    target: int
    kept: Array  # true for each state that can still be reached from the origin
    lost: Array  # and for each that could be at the start, but no longer


def _cut_off(start: Parameter, movable: Array, fitted: Array, jumps: Array, occupation: Array) -> _Cut | None:
    """The tightest corner, if moves that vanished were the only way from one state to another."""

    def by_move(flags: Array) -> Array:
        return np.asarray(np.moveaxis(flags, start.states, (0, 1)).reshape(*jumps.shape, -1).any(axis=2))

    allowed, used = by_move(start.value > 0), occupation >= LEAST_ROWS
    departures = (jumps * allowed).sum(axis=1, keepdims=True)
    lost = by_move(movable) & (jumps < UNSEEN) & (departures >= LEAST_ROWS) & used & used[:, None]
    if fitted.ndim == 2:
        lost &= fitted * departures < UNSEEN  # a stationary start keeps up a move that is never made
    if not lost.any():
        return None
    reach = _closure(allowed & ~lost & used)
    cut = np.argwhere(lost & ~reach)
    if not len(cut):
        return None
    origin, target = cut[reach.sum(axis=1)[cut[:, 0]].argmin()]
    return _Cut(origin, target, reach[origin], _closure(allowed & used)[origin] & ~reach[origin])


def _made_up_for(cut: _Cut, model: BaseModel, source: Dataset, occupation: Array) -> bool:
    """Whether the lost states look like those that are kept, as one that only fits the first few rows may."""
    if not isinstance(model, EmissionModel):
        return False
    try:
        rows = model._encoded(source.excerpt(_ROWS_COMPARED))
        weights = model._probabilities(rows, smooth=True).probs[:, cut.lost].sum(axis=1)
    except SojournError:
        return False
    evidence = model._evidence(rows)[weights > 0]
    own, others = (evidence[:, states[model._column_states]].max(axis=1) for states in (cut.lost, cut.kept))
    loss = weights[weights > 0] @ (own - others) * occupation[cut.lost].sum()
    return bool(weights.sum() >= LEAST_ROWS and loss < _SLIGHT_LOSS * weights.sum())


def _cut_warning(cut: _Cut, model: BaseModel, source: Dataset, occupation: Array) -> list[str]:
    origin, target = state_at(cut.origin), state_at(cut.target)
    if cut.kept.sum() == 1:
        harm = "leaving state " + origin + " to 0, so on new data too it is never left"
    elif _made_up_for(cut, model, source, occupation):
        return []
    else:
        harm = "moving from state " + origin + " to state " + target + " to 0, and no other route leads there"
    return [
        "EM drove the chance of "
        + harm
        + ". Unless that is meant, fit with "
        + argument("pseudocount", 0.1)
        + ", which keeps every move possible."
    ]


def _closure(moves: Array) -> Array:
    """True where some run of `moves` leads from one state to the other."""
    reach = moves | np.eye(len(moves), dtype=bool)
    while ((further := np.linalg.matrix_power(reach.astype(np.float32), 2) > 0) != reach).any():
        reach = further
    return reach
