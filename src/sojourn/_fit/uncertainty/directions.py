"""The directions in which a fitted model is free to move, given what is fixed and tied."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sojourn._core.component import Component, Parameter
from sojourn._core.constraints import Constraints
from sojourn._core.parameters import free_entries
from sojourn._core.types import Array
from sojourn._models.base import BaseModel
from sojourn.emissions import ByAge, Emission

#: A change to some parameters: in the logarithm or the log-odds of those that have bounds.
Shift = dict[str, Array]


class Direction(NamedTuple):
    shift: Shift
    bounded: bool


def scaled(shift: Shift, factor: float) -> Shift:
    return {path: factor * change for path, change in shift.items()}


def added(*shifts: Shift) -> Shift:
    total: Shift = {}
    for shift in shifts:
        total |= {path: total.get(path, 0.0) + change for path, change in shift.items()}
    return total


def _unit(shape: tuple[int, ...], index: Array) -> Array:
    change = np.zeros(shape)
    change[tuple(index)] = 1.0
    return change


def _simplex_changes(value: Array, free: Array, axes: tuple[int, ...]) -> Iterator[Array]:
    """Each free entry but the largest of its law, which takes up the slack."""
    ranks = np.where(free, value, -1.0).ravel().argsort(stable=True).argsort().reshape(value.shape)
    for index in np.argwhere(free & (ranks < ranks.max(axis=axes, keepdims=True))):
        yield _unit(value.shape, index)


def _covariance_changes(value: Array, free: Array) -> Iterator[Array]:
    for index in np.argwhere(np.tril(free)):
        change, matrix = _unit(value.shape, index), tuple(index[:-2])
        # In the matrix's own axes, the directions stay well apart however correlated the features are.
        root = np.linalg.cholesky(value[matrix]) if free[matrix].all() else np.diag(np.sqrt(value[matrix].diagonal()))
        change[matrix] = root @ change[matrix] @ root.T
        yield change + change.mT


def _changes(parameter: Parameter, free: Array, tied: bool) -> Iterator[Array]:
    value, pooled = parameter.value, free
    if tied:
        value, pooled = (
            value[free.reshape(len(free), -1).any(axis=1).argmax()][None],
            np.asarray(free.any(axis=0, keepdims=True)),
        )
    if parameter.kind == "simplex":
        changes = _simplex_changes(value, pooled, parameter.axes)
    elif parameter.kind == "covariance":
        changes = _covariance_changes(value, pooled)
    else:
        changes = (_unit(value.shape, index) for index in np.argwhere(pooled))
    return (change * free for change in changes)


def _pivots(part: Component, prefix: str = "") -> dict[str, Array]:
    part = part.family if isinstance(part, ByAge) else part
    found = {prefix + name: centre for name, centre in part._pivots().items()} if isinstance(part, Emission) else {}
    for name, child in part._children():
        found |= _pivots(child, f"{prefix}{name}.")
    return found


class Chart:
    """The models near `model` that a fit under `rules` could have reached."""

    def __init__(self, model: BaseModel, rules: Constraints) -> None:
        self.model, self._constraints, self.parameters = model, rules, model._parameters()
        self.free = {path: free_entries(path, parameter, rules) for path, parameter in self.parameters.items()}

    def movable(self) -> Array:
        """True for each entry of each parameter in turn, unless it is held or is all that is free of its law."""
        flags = [np.empty(0, bool)]
        for path, (_, kind, axes, *_) in self.parameters.items():
            free = self.free[path]
            flags.append(np.ravel(free & (free.sum(axes, keepdims=True) > 1) if kind == "simplex" else free))
        return np.concatenate(flags)

    def directions(self) -> list[Direction]:
        found: dict[object, Direction] = {}
        pivots = _pivots(self.model)
        for path, parameter in self.parameters.items():
            law, tied = path.startswith("durations."), self._constraints.tied(path)
            bounded = parameter.kind not in ("real", "angle", "covariance")
            for k, change in enumerate(_changes(parameter, self.free[path], (tied or parameter.shared) and not law)):
                key = (path.rpartition(".")[2], "tied", k) if law and tied else (path, k)
                shift = {path: change} | (self._turn(path, change, pivots[path]) if path in pivots else {})
                found[key] = Direction(shift | (found[key].shift if key in found else {}), bounded)
        return list(found.values())

    def _turn(self, path: str, change: Array, centre: Array) -> Shift:
        """Turn a line about the data, not about 0, from where a slope and an intercept can look alike."""
        intercept = path.rpartition(".")[0] + ".intercept"
        if self._constraints.tied(intercept) and not self._constraints.tied(path):
            return {}
        return {intercept: -(change.reshape(len(change), -1) @ centre) * self.free[intercept]}

    def moved(self, shift: Mapping[str, Array]) -> BaseModel:
        return self.model._with_parameters({path: self._value(path, change) for path, change in shift.items()})

    def _value(self, path: str, change: Array) -> Array:
        value, kind, axes = self.parameters[path][:3]
        if kind in ("real", "angle", "covariance"):
            return np.asarray(value + change)
        factor = np.exp(np.clip(change, -50, 50))
        if kind == "simplex":
            free = value * self.free[path]
            share, total = free.sum(axes, keepdims=True), (free * factor).sum(axes, keepdims=True)
            return np.where(self.free[path], value * factor * share / np.where(total > 0, total, 1.0), value)
        if kind == "unit":
            return np.asarray(value * factor / (1 - value + value * factor))
        return np.asarray(1 + (value - 1) * factor if kind == "length" else value * factor)
