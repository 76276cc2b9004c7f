"""The one map between a model and a flat vector of its free parameters.

*Entries* are all the numbers in all the parameters, end to end. The *vector* has a place for each that is free to
move by itself: none for a fixed entry or a zero chance, one for all that are tied or mirror each other, and none for
the largest chance of each law, which takes up the slack. Places have no bounds: they hold the logarithm of what is
positive, the log-odds of a chance, and all else as it is.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Generic, Self, TypeVar, get_args

import numpy as np

from sojourn._core.component import Component, Kind, Parameter
from sojourn._core.constraints import Constraints, cluster_of, unnumbered
from sojourn._core.types import Array

Part = TypeVar("Part", bound=Component)

_KINDS = get_args(Kind)
_TINY = 1e-300
# A factor of 1e100, which overflows nothing.
_LONGEST_SHIFT = 230.0
# A leap may not take a probability so near 0 that EM could not bring it back.
_LONGEST_LEAP = 10.0


def flat(arrays: Sequence[Array], dtype: type = float) -> Array:
    return np.concatenate([np.empty(0, dtype), *arrays], axis=None)


def by_path(entries: Array, parameters: Mapping[str, Parameter]) -> dict[str, Array]:
    """Entries, cut up and shaped as the `parameters` are."""
    parts, start = {}, 0
    for path, parameter in parameters.items():
        parts[path] = entries[start : start + parameter.value.size].reshape(parameter.value.shape)
        start += parameter.value.size
    return parts


def of_kind(parameters: Mapping[str, Parameter], *kinds: Kind) -> Array:
    """True for each entry of a parameter of these kinds."""
    sizes = np.array([parameter.value.size for parameter in parameters.values()], int)
    return np.array([parameter.kind in kinds for parameter in parameters.values()], bool).repeat(sizes)


def difference(left: Array, right: Array, angles: Array) -> Array:
    """`left - right`, the short way round where `angles` is true."""
    apart = left - right
    if angles.any():
        apart[..., angles] -= 2 * np.pi * np.round(apart[..., angles] / (2 * np.pi))
    return np.asarray(apart)


def entry_name(path: str, index: Sequence[object]) -> str:
    return f"{path}[{', '.join(map(str, index))}]" if len(index) else path


def free_entries(path: str, parameter: Parameter, rules: Constraints) -> Array:
    """True for each entry that fitting may change."""
    free = rules.free(path, parameter.value.shape)
    if parameter.held is not None:
        free = free & ~parameter.held
    if parameter.kind == "covariance":
        return np.asarray(free & free.mT)
    return np.asarray(free & (parameter.value > 0)) if parameter.kind == "simplex" else free


class FreeParameters(Generic[Part]):
    """The models of the same form as `model` that a fit under `rules` can reach, as vectors of length `size`.

    Attributes:
        values, free: For each entry, its value in `model` and whether fitting may change it.
        twins: For each entry, the one that stands for all that must equal it.
        slack: For each entry of a law, the one that takes up the law's slack. It is -1 for other entries.
        places: For each entry, the place in the vector that it follows, or -1.
        leaders: For each place, an entry that follows it.
    """

    def __init__(self, model: Part, rules: Constraints, held: Array | None = None) -> None:
        """`held` flags more entries to leave out."""
        self.model, self.parameters = model, model._parameters()
        self.values = self.entries(model)
        numbers = np.arange(len(self.values))
        self.free = flat([free_entries(path, p, rules) for path, p in self.parameters.items()], bool)
        if held is not None:
            self.free &= ~held
        self.twins, self._laws = numbers.copy(), np.full(len(numbers), -1)
        own, twins, laws = (by_path(part, self.parameters) for part in (numbers, self.twins, self._laws))
        firsts: dict[object, Array] = {}
        for path, parameter in self.parameters.items():
            if parameter.kind == "simplex":
                laws[path][...] = own[path].max(parameter.axes, keepdims=True)
            if parameter.kind == "covariance":
                twins[path][...] = np.maximum(own[path], own[path].mT)
            if parameter.tying == "part":
                if rules.tied(path):
                    key = cluster_of(path), unnumbered(path), own[path].shape
                    twins[path][...] = firsts.setdefault(key, twins[path])
            elif parameter.tying == "all" and rules.tied(path):
                twins[path][...] = own[path].min()
            elif own[path].ndim and (parameter.shared or rules.tied(path)):
                twins[path][1:] = twins[path][0]
            if parameter.same_as:
                twins[path][...] = twins[parameter.same_as]
        self._place()

    def rebased(self, entries: Array) -> Self:
        """The same about a later model of one fit, which has these `entries`. Its `model` is still the first."""
        other = copy(self)
        other.__dict__.update(kinds=self.kinds, bounded=self.bounded)
        other.__dict__.pop("movable", None)
        other.values, other.free = entries, self.free & ((entries > 0) | (self._laws < 0))
        other._place()
        return other

    def _place(self) -> None:
        numbers, laws = np.arange(len(self.values)), self._laws
        # Tied laws must agree on their largest chance, even if they begin apart.
        sizes = np.bincount(self.twins, self.values * self.free, len(numbers))[self.twins] * (self.free & (laws >= 0))
        # One spare entry gathers all that is in no law.
        largest, slack = np.zeros(len(numbers) + 1), np.full(len(numbers) + 1, -1)
        np.maximum.at(largest, laws, sizes)
        np.maximum.at(slack, laws, np.where((sizes == largest[laws]) & (sizes > 0), numbers, -1))
        self.slack = slack[laws]
        moving, taken = self.free & (self.slack != numbers), np.zeros(len(numbers), bool)
        taken[self.twins[moving]] = True
        self.places = np.where(moving, taken.cumsum()[self.twins] - 1, -1)
        self.size = int(np.count_nonzero(taken))
        self.leaders = np.zeros(self.size, int)
        np.maximum.at(self.leaders, self.places[moving], numbers[moving])

    @property
    def names(self) -> list[str]:
        """Of each place, such as "emission.mean[0]"."""
        names = [entry_name(path, i) for path, p in self.parameters.items() for i in np.ndindex(p.value.shape)]
        return [names[entry] for entry in self.leaders]

    @cached_property
    def kinds(self) -> dict[Kind, Array]:
        """For each kind, true at its entries."""
        sizes = np.array([parameter.value.size for parameter in self.parameters.values()], int)
        codes = np.array([_KINDS.index(parameter.kind) for parameter in self.parameters.values()]).repeat(sizes)
        return {kind: codes == code for code, kind in enumerate(_KINDS)}

    @cached_property
    def bounded(self) -> Array:
        """True for each entry whose place holds a logarithm or log-odds."""
        return np.asarray(~(self.kinds["real"] | self.kinds["angle"] | self.kinds["covariance"]))

    @cached_property
    def movable(self) -> Array:
        """True for each entry that some vector changes."""
        flags = self.places >= 0
        flags[self.slack[flags & (self.slack >= 0)]] = True
        return flags

    def entries(self, model: Component) -> Array:
        """Of any model of this form. One that lacks a parameter, as a table may its tail, gets this model's."""
        found = self.parameters if model is self.model else model._parameters()
        return flat([found.get(path, parameter).value for path, parameter in self.parameters.items()])

    def vector(self, model: Component) -> Array:
        """The vector of any model of this form. Its angles come within half a turn of this model's."""
        return np.asarray(self._straight(self.values) + self.shift(self.entries(model)))

    def at(self, vector: Array) -> Part:
        """The inverse of `vector`. It raises if that is no valid model, as a covariance may not be."""
        return self.moved(vector - self._straight(self.values))

    def shift(self, entries: Array) -> Array:
        """The change in the vector that leads from this model to one with these `entries`."""
        return difference(self._straight(entries), self._straight(self.values), self.kinds["angle"][self.leaders])

    def moved(self, shift: Array) -> Part:
        """The model whose vector differs by `shift`. What does not move keeps its bits."""
        entries, moved = self._moved_entries(shift)
        parts, flags = by_path(entries, self.parameters), by_path(moved, self.parameters)
        return self.model._with_parameters({path: part for path, part in parts.items() if flags[path].any()})

    def _moved_entries(self, shift: Array) -> tuple[Array, Array]:
        """And which of them have moved."""
        values, kinds = self.values, self.kinds
        change = np.concatenate((shift, (0.0,)))[self.places]
        factor = np.exp(np.minimum(np.maximum(change * self.bounded, -_LONGEST_SHIFT), _LONGEST_SHIFT))
        new = np.where(self.bounded, (values - kinds["length"]) * factor + kinds["length"], values + change)
        new[kinds["unit"]] /= (1 - values + new)[kinds["unit"]]
        moved, chances = change != 0, self.free & kinds["simplex"]
        laws = self.slack[chances]
        share, total, stirred = (np.bincount(laws, part[chances])[laws] for part in (values, new, moved))
        new[chances] *= share / total
        moved[chances] = stirred > 0
        return np.where(moved, new, values), moved

    def pulled_back(self, model: Component, slopes: Mapping[str, Array]) -> Array:
        """A gradient by place at any `model` of this form, from `slopes` by path, which are 0 where none is given.

        Each slope is by the entry's own unbounded scale, and a chance in a law counts as a positive number.
        """
        found = flat(
            [slopes[path] if path in slopes else np.zeros(p.value.size) for path, p in self.parameters.items()]
        )
        chances = self.free & self.kinds["simplex"]
        laws, values = self.slack[chances], self.entries(model)[chances]
        found[chances] -= values * np.bincount(laws, found[chances])[laws] / np.bincount(laws, values)[laws]
        return np.bincount(self.places + 1, found, self.size + 1)[1:]

    def _straight(self, entries: Array) -> Array:
        own, kinds, slack = entries.take(self.leaders, -1), self.kinds, self.slack[self.leaders]
        against = np.where(kinds["unit"][self.leaders], 1 - own, np.where(slack >= 0, entries.take(slack, -1), 1.0))
        logs = np.log(np.maximum(own - kinds["length"][self.leaders], _TINY)) - np.log(np.maximum(against, _TINY))
        return np.where(self.bounded[self.leaders], logs, own)


class Trail(Generic[Part]):
    """Models of one form, one after another, and the models on their way."""

    def __init__(self, models: Sequence[Part], rules: Constraints) -> None:
        self._free = FreeParameters(models[-1], rules)
        self._entries = np.array([self._free.entries(model) for model in models])

    @classmethod
    def of_entries(cls, first: FreeParameters[Part], entries: Sequence[Array]) -> Self:
        """For later models of the fit that began at `first`. It gives `combined_entries`, but no models."""
        trail = cls.__new__(cls)
        trail._free, trail._entries = first.rebased(entries[-1]), np.array(entries)
        return trail

    def combined(self, weights: Sequence[float]) -> Part:
        """Their sum with `weights` that add up to 1. It raises if that is no valid model."""
        return self._free.moved(self._shift(weights))

    def combined_entries(self, weights: Sequence[float]) -> Array:
        return self._free._moved_entries(self._shift(weights))[0]

    def _shift(self, weights: Sequence[float]) -> Array:
        free = self._free
        vectors = free._straight(self._entries)
        shift = np.dot(weights[:-1], difference(vectors[:-1], vectors[-1], free.kinds["angle"][free.leaders]))
        clipped = np.minimum(np.maximum(shift, -_LONGEST_LEAP), _LONGEST_LEAP)
        return np.asarray(np.where(free.bounded[free.leaders], clipped, shift))

    def squarem_step(self) -> float:
        """For three models: the first move over its change, free of the data's units."""
        free, entries, units = self._free, self._entries, np.ones(len(self._free.values))
        values = by_path(free.values, free.parameters)
        for path, unit in by_path(units, free.parameters).items():
            if (kind := free.parameters[path].kind) in ("real", "covariance"):
                unit[...] = _unit(values[path], kind)
        plain = difference(entries, free.values, free.kinds["angle"]) / units
        positive = np.maximum(entries, _TINY)
        # On the scale of its root, a chance that is on its way to 0 does not outweigh all else.
        scaled = np.where(free.kinds["simplex"] | free.kinds["unit"], 2 * np.sqrt(positive), np.log(positive))
        first, second, third = np.where(free.bounded, scaled, plain)
        moved, bent = np.square(second - first).sum(), np.square(third - 2 * second + first).sum()
        return float(np.sqrt(moved / bent)) if bent > 0 else 1.0


def _unit(value: Array, kind: Kind) -> Array:
    """A typical size for a change in each entry of a real parameter or a covariance."""
    if kind == "covariance":
        sd = np.sqrt(value.diagonal(axis1=-2, axis2=-1))
        return np.asarray(sd[..., None] * sd[..., None, :])
    spread = value.max(axis=0) - value.min(axis=0) if value.ndim and value.size else 0.0
    return np.asarray(np.where(spread > 0, spread, np.inf))
