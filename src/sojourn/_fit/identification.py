"""Which parameters the data determine, from what the last M-step saw of them."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sojourn._core.audit import UNSEEN, Audit, Direction
from sojourn._core.component import Parameter
from sojourn._core.constraints import Constraints, unnumbered
from sojourn._core.messages import state_at
from sojourn._core.types import Array
from sojourn._core.vector import FreeParameters, by_path, flat

#: A state with fewer rows than this has none.
LEAST_ROWS = 0.5
# The weight of a mean may be in the data's own units, so only next to nothing is surely none.
_NO_WEIGHT = 1e-30
# Of changes whose entries are at most 1, a squared length below this is rounding.
_ROUNDING = 1e-10


class Identification(NamedTuple):
    n_parameters: int
    undetermined: dict[str, Array]  # masks, for the parameters that have such entries
    warnings: list[str]


def seen_in(counts: Mapping[str, Any]) -> Array:
    """How often the data show each state: at a row or, in an arrival process, between rows too."""
    between = (counts["silent"] + counts["arriving"]).sum(axis=1) if "silent" in counts else 0.0
    return np.asarray(np.maximum(counts["occupation"], between))


def empty_state_notes(occupation: Array) -> list[str]:
    return [
        "State "
        + state_at(state)
        + " gets no data, so its parameters mean nothing. Use fewer states, or start it nearer to the data."
        for state in np.flatnonzero(occupation < LEAST_ROWS)
    ]


def identify(
    free: FreeParameters[Any], rules: Constraints, counts: Mapping[str, Any], audit: Audit, zeros: Mapping[str, Array]
) -> Identification:
    """`free` is of the starting model, `counts` are the fields of `Statistics`, and `zeros` are not counted."""
    explained = _entries(free, _in_idle_states(free.parameters, counts, audit))
    untouched = _entries(free, _without_data(free, counts, audit)) | explained
    if untouched.any():
        # What is tied has the data of all its states.
        untouched &= free.movable & ~np.isin(free.twins, free.twins[free.free & ~untouched])
    if exact := getattr(free.model, "exact", ()):
        # Nothing need be measured at the moment of entry to such a state.
        ended = np.isin(np.arange(len(counts["jumps"])), exact)
        own = {path: _along(ended, p, 0) for path, p in free.parameters.items() if p.tying == "axis" and p.states}
        explained |= _entries(free, own)
    left_out, marked, warnings = untouched | _entries(free, zeros), untouched.copy(), []
    count = FreeParameters(free.model, rules, left_out).size if left_out.any() else free.size
    if (untouched & ~explained).any():
        warnings.append(
            f"No data bear on some of {_listed(free, untouched & ~explained)}, so those values mean nothing, and "
            "AIC and BIC do not count them. They belong to a move, an age or a run of symbols that never occurs. "
            "Use more or longer sequences, or a simpler model."
        )
    for prefix, ridge in audit.ridges.items():
        lost, moved = _along_ridge(free, left_out, prefix, ridge.directions())
        if lost:
            count, marked = count - lost, marked | moved
            warnings.append(
                f"The data do not determine {_listed(free, moved)}, so AIC and BIC count {lost} fewer. "
                + ridge.explanation
            )
    masks = {path: mask for path, mask in by_path(marked, free.parameters).items() if mask.any()}
    return Identification(count, masks, warnings)


def reordered(masks: Mapping[str, Array], parameters: Mapping[str, Parameter], order: Array) -> dict[str, Array]:
    """The `masks` for the model whose state i is state `order[i]` of the one with these `parameters`."""
    moved = {}
    for path, mask in masks.items():
        parameter = parameters.get(path)
        if parameter is not None and parameter.tying == "part":
            name, state, rest = path.split(".", 2)
            moved[f"{name}.{order.argsort()[int(state)]}.{rest}"] = mask
        elif parameter is not None:
            own = mask
            for axis in _state_axes(parameter, len(order)):
                own = own.take(np.arange(own.shape[axis]).reshape(len(order), -1)[order].ravel(), axis)
            moved[path] = own
    return moved


def outcome_counts(path: str, parameter: Parameter, jumps: Array, audit: Audit) -> Array | None:
    """How often each outcome of a law occurs, if that is known."""
    if len(parameter.states) == parameter.value.ndim == 2:
        return np.asarray(jumps * (parameter.value > 0))
    counts = audit.counts.get(path)
    return counts if counts is not None and counts.shape == parameter.value.shape else None


def _entries(free: FreeParameters[Any], masks: Mapping[str, Any]) -> Array:
    flags = np.zeros(len(free.values), bool)
    for path, part in by_path(flags, free.parameters).items() if masks else ():
        part[...] = masks.get(path, False)
    return flags


def _listed(free: FreeParameters[Any], flags: Array) -> str:
    paths = (unnumbered(path) for path, mask in by_path(flags, free.parameters).items() if mask.any())
    *others, last = dict.fromkeys(paths)
    return f"{', '.join(others)} and {last}" if others else last


def _state_axes(parameter: Parameter, n: int) -> list[int]:
    """Such an axis may hold several entries for each state, one for each band of ages."""
    return [axis for axis in parameter.states if parameter.value.shape[axis] % n == 0]


def _along(flags: Array, parameter: Parameter, axis: int) -> Array:
    """Flags for the states, shaped to lie along an axis of the parameter."""
    shape = [1] * parameter.value.ndim
    shape[axis] = -1
    return flags.repeat(parameter.value.shape[axis] // len(flags)).reshape(shape)


def _in_idle_states(parameters: Mapping[str, Parameter], counts: Mapping[str, Any], audit: Audit) -> dict[str, Any]:
    """What needs no warning of its own: all that a state has no use for, and the jumps from a stay that never ends."""
    empty, jumps, masks = seen_in(counts) < LEAST_ROWS, counts["jumps"], {}
    endless = (jumps.sum(axis=1) - jumps.diagonal() < UNSEEN) & (jumps.diagonal() > UNSEEN)
    has_stays = any(parameter.tying == "part" for parameter in parameters.values())
    for path, parameter in parameters.items() if (empty | endless).any() else ():
        if parameter.tying == "part":
            masks[path] = empty[int(path.split(".")[1])]
        elif axes := _state_axes(parameter, len(empty)):
            masks[path] = _along(empty | (endless & has_stays & (len(axes) == 2)), parameter, axes[0])
    for prefix, idle in audit.idle.items():
        for path, parameter in parameters.items():
            if path.startswith(prefix) and parameter.value.shape[:1] == idle.shape:
                masks[path] = masks.get(path, False) | _along(idle, parameter, 0)
    return masks


def _without_data(free: FreeParameters[Any], counts: Mapping[str, Any], audit: Audit) -> dict[str, Any]:
    jumps, masks = counts["jumps"], {}
    # A stationary start makes the first states too depend on how the chain moves.
    stationary = not any(path.partition(".")[0] == "initial" for path in free.parameters)
    for path, parameter in free.parameters.items():
        is_of_moves = len(parameter.states) == 2
        if parameter.tying == "part":
            masks[path] = not stationary and jumps[int(path.split(".")[1])].sum() < UNSEEN
        elif parameter.kind == "simplex":
            if (seen := outcome_counts(path, parameter, jumps, audit)) is not None and not (stationary and is_of_moves):
                masks[path] = seen.sum(parameter.axes, keepdims=True) < UNSEEN
        elif is_of_moves and parameter.kind == "positive" and path in audit.weights:
            # A rate is learnt from the time spent waiting for its move, even if that is never made.
            masks[path] = audit.weights[path] < UNSEEN
        elif is_of_moves:
            masks[path] = (jumps < UNSEEN).reshape(jumps.shape + (1,) * (parameter.value.ndim - 2))
    movable = by_path(free.free, free.parameters)
    for path, weight in audit.weights.items():
        own = free.parameters.get(path)
        if own is None or own.tying != "axis" or not np.ndim(weight) or np.shape(weight) != own.value.shape:
            continue
        # A family whose mean has no weight in a state saw none of its values there.
        rows = np.asarray(((np.abs(weight) < _NO_WEIGHT) & movable[path]).reshape(len(weight), -1).all(axis=1))
        for other, parameter in free.parameters.items() if rows.any() else ():
            if other.rpartition(".")[0] == path.rpartition(".")[0] and parameter.value.shape[:1] == rows.shape:
                masks[other] = masks.get(other, False) | _along(rows, parameter, 0)
    return masks


def _along_ridge(
    free: FreeParameters[Any], left_out: Array, prefix: str, directions: Iterable[Direction]
) -> tuple[int, Array]:
    """How many independent blends of `directions` keep what is fixed and tied, and which entries they move."""
    numbers, places, values = by_path(np.arange(len(free.values)), free.parameters), [], []
    for direction in directions:
        known = {prefix + name: change for name, change in direction.items() if prefix + name in numbers}
        places.append(flat([numbers[path][change != 0] for path, change in known.items()], int))
        values.append(flat([change[change != 0] for change in known.values()]))
    if not places:
        return 0, np.zeros(len(free.values), bool)
    from scipy.sparse import csc_array

    rows, columns = np.arange(len(places)).repeat([len(part) for part in places]), flat(places, int)
    loads, units = flat(values) * ~left_out[columns], np.full(len(free.values), 1e-300)
    np.maximum.at(units, free.twins[columns], np.abs(loads))
    changes = csc_array((loads / units[free.twins[columns]], (rows, columns)), (len(places), len(units)))
    counted = np.flatnonzero(free.free & ~left_out)
    _, first, group = np.unique(free.twins[counted], return_index=True, return_inverse=True)
    held, apart = changes[:, np.flatnonzero(~free.free)], changes[:, counted] - changes[:, counted[first][group]]
    costs, blends = np.linalg.eigh((held @ held.T + apart @ apart.T).toarray())
    allowed, moving = blends[:, costs < _ROUNDING], changes[:, counted]
    lost = np.linalg.eigvalsh(allowed.T @ (moving @ moving.T) @ allowed) > _ROUNDING
    # One blend in general position moves every entry that any does.
    moved = np.abs(changes.T @ (allowed @ np.cos(np.arange(allowed.shape[1])))) ** 2 > _ROUNDING
    moved |= np.isin(free.slack, free.slack[moved & (free.slack >= 0)])
    return int(lost.sum()), moved & free.movable & ~left_out
