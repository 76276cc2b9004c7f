"""Chances that EM drove to 0, where that rules out something which new data may hold.

A zero that the starting model had is structure. One that other moves or other states make up for is harmless, and so
is one in the initial law.
"""

from typing import Any

import numpy as np

from sojourn._core.audit import UNSEEN, Audit
from sojourn._core.component import Component, Parameter
from sojourn._core.constraints import unnumbered
from sojourn._core.messages import argument, state_at
from sojourn._core.types import Array
from sojourn._core.vector import FreeParameters, by_path
from sojourn._fit.identification import LEAST_ROWS, outcome_counts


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
    free: FreeParameters[Any], model: Component, counts: dict[str, Any], audit: Audit, unseen: dict[str, Array]
) -> list[str]:
    """`free` is of the starting model, and `model` is the fitted one."""
    warnings, movable, paths = [], by_path(free.movable, free.parameters), list(unseen)
    for path, parameter in free.parameters.items():
        if parameter.kind == "simplex" and len(parameter.states) == 2:
            fitted = model._parameters()[path].value
            warnings += _cut_off(parameter, movable[path], fitted, counts["jumps"], counts["occupation"])
        elif parameter.kind == "unit" and parameter.tying == "axis" and path in audit.counts:
            # A chance and its complement are a law of two outcomes.
            inside = (parameter.value > 0) & (parameter.value < 1)
            if movable[path].all() and inside.any() and np.count_nonzero(audit.counts[path].sum(axis=0)) == 1:
                paths.append(path)
    if paths:
        warnings.append(
            f"EM drove chances in {', '.join(dict.fromkeys(map(unnumbered, paths)))} to 0 in every state, because "
            "the data never show those outcomes. New data that show one will be impossible. To allow for them, fit "
            "with " + argument("pseudocount", 0.1) + "."
        )
    return warnings


def _cut_off(start: Parameter, movable: Array, fitted: Array, jumps: Array, occupation: Array) -> list[str]:
    """A warning, if the moves that vanished were the only way from one state to another."""

    def by_move(flags: Array) -> Array:
        return np.asarray(np.moveaxis(flags, start.states, (0, 1)).reshape(*jumps.shape, -1).any(axis=2))

    allowed, used = by_move(start.value > 0), occupation >= LEAST_ROWS
    departures = (jumps * allowed).sum(axis=1, keepdims=True)
    lost = by_move(movable) & (jumps < UNSEEN) & (departures >= LEAST_ROWS) & used & used[:, None]
    if fitted.ndim == 2:
        lost &= fitted * departures < UNSEEN  # a stationary start keeps up a move that is never made
    if not lost.any():
        return []
    reach = _closure(allowed & ~lost & used)
    cut = np.argwhere(lost & ~reach)
    if not len(cut):
        return []
    source, target = cut[reach.sum(axis=1)[cut[:, 0]].argmin()]
    if reach[source].sum() == 1:
        harm = "leaving state " + state_at(source) + " to 0, so on new data too it is never left"
    else:
        harm = "moving from state " + state_at(source) + " to state " + state_at(target) + " to 0, and no way is left"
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
