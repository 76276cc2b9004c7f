"""Directions in the vector of free parameters along which the likelihood's curvatures stay well apart."""

from typing import Any

import numpy as np

from sojourn._core.types import Array
from sojourn._core.vector import FreeParameters, by_path, flat


def directions(free: FreeParameters[Any], places: Array) -> Array:
    """A row for each of `places`. Most move that place alone."""
    rows, moving = np.zeros((len(places), free.size)), free.places >= 0
    movable, twins = by_path(free.free, free.parameters), by_path(free.twins, free.parameters)
    special = [np.full(p.value.size, p.kind == "covariance" or p.pivot is not None) for p in free.parameters.values()]
    rows[np.arange(len(places)), places] = 1.0
    for k in np.flatnonzero(flat(special, bool)[free.leaders[places]]):
        place, row = places[k], rows[k]
        entries = (free.places == place).astype(float)
        changes = by_path(entries, free.parameters)
        for path in [path for path, change in changes.items() if change.any()]:
            parameter, change = free.parameters[path], changes[path]
            if parameter.kind == "covariance":
                _along_own_axes(change, parameter.value, movable[path])
            elif parameter.pivot is not None:
                # Turn a line about the data, not about 0, from where a slope and an intercept can look alike.
                stems = (path[: k + 1] for k in reversed(range(-1, len(path))) if k < 0 or path[k] == ".")
                intercept = next(stem + "intercept" for stem in stems if stem + "intercept" in changes)
                if _is_tied(twins[path]) or not _is_tied(twins[intercept]):
                    lift = change.reshape(-1, len(parameter.pivot)) @ parameter.pivot
                    changes[intercept] -= lift.reshape(changes[intercept].shape)
        row[free.places[moving]] = entries[moving]
    return rows


def _is_tied(twins: Array) -> bool:
    return bool((twins == twins[0]).all())


def _along_own_axes(change: Array, cov: Array, free: Array) -> None:
    """In a matrix's own axes, the directions stay well apart however correlated the features are."""
    for matrix in map(tuple, np.argwhere(change.any(axis=(-2, -1)))):
        root = np.linalg.cholesky(cov[matrix]) if free[matrix].all() else np.diag(np.sqrt(cov[matrix].diagonal()))
        change[matrix] = root @ change[matrix] @ root.T
