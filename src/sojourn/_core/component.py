"""The immutable base of models, emissions and sojourn laws."""

import inspect
from abc import ABCMeta
from collections.abc import Iterator, Mapping
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from sojourn._core.arguments import is_deferred
from sojourn._core.types import Array

# The set that a parameter lives in. A "simplex" sums to 1 over its last axis unless `_simplex_axes`
# says otherwise, and its zeros are structure, not parameters. A "length" is at least 1.
# An "angle" is in radians, and means the same after a whole turn.
Kind = Literal["real", "positive", "unit", "length", "simplex", "covariance", "angle"]
# How a parameter that can be tied differs by state: along its first "axis", or in a "part" for each state.
# Of one that has an entry for each move, "all" the entries are tied.
Tying = Literal["axis", "part", "all"]

# Every public subclass, and every user's, by the name it has in a model file. Loading looks here, and never imports.
REGISTRY: dict[str, type["Component"]] = {}


class Parameter(NamedTuple):
    value: Array
    kind: Kind
    axes: tuple[int, ...] = (-1,)  # what a simplex sums over
    shared: bool = False  # equal in all states by the component's own definition
    held: Array | None = None  # true for entries that are structure, not parameters
    states: tuple[int, ...] = ()  # the axis of the state, or those of the states that a move is from and to
    tying: Tying | None = None
    pivot: Array | None = None  # for slopes beside an "intercept", a typical value of what they multiply
    same_as: str | None = None  # the path of an earlier parameter that it always equals


class _Freezing(ABCMeta):
    # Editors and `help()` would take this method's arguments for those of every class.
    if not TYPE_CHECKING:

        def __call__(cls, *args: Any, **kwargs: Any) -> Any:
            component = super().__call__(*args, **kwargs)
            component.__dict__["_frozen"] = True
            if is_deferred():
                component.__dict__["_is_builtin"] = True
            return component

    @property
    def __signature__(cls) -> inspect.Signature:
        initialise = inspect.getattr_static(cls, "__init__")
        own = () if initialise is object.__init__ else tuple(inspect.signature(initialise).parameters.values())[1:]
        return inspect.Signature(own)


@cache
def _argument_names(cls: type) -> tuple[str, ...]:
    return tuple(inspect.signature(cls).parameters)


def _is_ours(cls: type) -> bool:
    return cls.__module__.partition(".")[0] == "sojourn"


def _same(left: Any, right: Any) -> bool:
    if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
        return np.array_equal(left, right)
    return bool(left == right)


class Component(metaclass=_Freezing):
    """Keeps each argument of `__init__` as an attribute of the same name.

    Copying, comparing, printing, pickling and saving all follow from that.
    """

    #: The arguments that fitting changes, each with its kind.
    parameters: ClassVar[Mapping[str, Kind]] = {}
    _simplex_axes: ClassVar[Mapping[str, tuple[int, ...]]] = {}
    _state_axes: ClassVar[Mapping[str, tuple[int, ...]]] = {}
    #: The arguments whose parameters can be tied across states.
    _tying: ClassVar[Mapping[str, Tying]] = {}

    def __init_subclass__(cls) -> None:
        if not _is_ours(cls):
            REGISTRY[cls._type_name()] = cls

    @classmethod
    def _type_name(cls) -> str:
        """Its name in a model file: its public path, which no release changes."""
        return f"{cls.__module__ if _is_ours(cls) else 'user'}.{cls.__name__}".removeprefix("sojourn.")

    @cached_property
    def _is_builtin(self) -> bool:
        """False if any part is a user's class or function, whose output must be checked."""
        if not _is_ours(type(self)) or any(map(callable, self._arguments().values())):
            return False
        return all(child._is_builtin for _, child in self._children())

    def __setattr__(self, name: str, value: Any) -> None:
        if "_frozen" in self.__dict__:
            raise self._immutable(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        if "_frozen" in self.__dict__:
            raise self._immutable(name)
        super().__delattr__(name)

    def _immutable(self, name: str) -> AttributeError:
        return AttributeError(f"{type(self).__name__} is immutable: build a new one to change {name}.")

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _argument_names(type(self))}

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**(self._arguments() | changes))

    def _checked(self) -> Self:
        """Itself, once it and its parts have passed the checks that `arguments.deferred` put off."""
        for value in self._arguments().values():
            for part in value if isinstance(value, tuple) else (value,):
                if isinstance(part, Component):
                    part._checked()
        self._replace()
        return self

    def _children(self) -> Iterator[tuple[str, "Component"]]:
        for name, value in self._arguments().items():
            if isinstance(value, Component):
                yield name, value
            elif isinstance(value, tuple):
                yield from ((f"{name}.{i}", v) for i, v in enumerate(value) if isinstance(v, Component))

    def _own_parameters(self) -> dict[str, Parameter]:
        return {
            name: Parameter(np.asarray(getattr(self, name), float), kind, self._simplex_axes.get(name, (-1,)))
            for name, kind in self.parameters.items()
        }

    def _pivots(self) -> dict[str, Array]:
        """For each parameter that holds slopes beside an "intercept", a typical value of what they multiply."""
        return {}

    def _parameters(self) -> dict[str, Parameter]:
        """All that fitting changes, by path: "transitions", "emission.sd", "durations.0.mean"."""
        found = self._own_parameters()
        found |= {name: found[name]._replace(pivot=pivot) for name, pivot in self._pivots().items() if name in found}
        for name, axes in self._state_axes.items():
            found[name] = found[name]._replace(states=axes[: found[name].value.ndim])
        for path, child in self._children():
            found |= {f"{path}.{name}": parameter for name, parameter in child._parameters().items()}
        for path, parameter in found.items() if self._tying else ():
            if tying := self._tying.get(path.partition(".")[0]):
                states = (0,)[: parameter.value.ndim] if tying == "axis" else ()
                found[path] = parameter._replace(tying=tying, states=states)
        return found

    def _with_parameters(self, values: Mapping[str, Array]) -> Self:
        """A copy with new values at some of the paths of `_parameters`."""
        changes: dict[str, Any] = {name: value for name, value in values.items() if "." not in name}
        for path, child in self._children():
            inner = {key[len(path) + 1 :]: value for key, value in values.items() if key.startswith(f"{path}.")}
            if inner:
                name, _, position = path.partition(".")
                if position:
                    changes.setdefault(name, list(getattr(self, name)))
                    changes[name][int(position)] = child._with_parameters(inner)
                else:
                    changes[name] = child._with_parameters(inner)
        return self._replace(**changes)

    def _held(self, setting: Any, but: tuple[str, ...] = ()) -> Any:
        """What stands in its place at a `Setting` of the covariates. The arguments in `but` are left as they are."""
        changes: dict[str, Any] = {}
        for name, value in self._arguments().items():
            parts = () if name in but else value if isinstance(value, tuple) else (value,)
            held = [part._held(setting) if isinstance(part, Component) else part for part in parts]
            if any(new is not old for new, old in zip(held, parts, strict=True)):
                changes[name] = held if isinstance(value, tuple) else held[0]
        return self._replace(**changes) if changes else self

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._arguments()), ()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Component) or type(other) is not type(self):
            return NotImplemented
        theirs = other._arguments()
        return all(_same(value, theirs[name]) for name, value in self._arguments().items())

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        def show(value: Any) -> str:
            if isinstance(value, np.ndarray):
                return " ".join(np.array2string(value, precision=6, separator=", ", threshold=100).split())
            return repr(value)

        shown = (f"{name}={show(value)}" for name, value in self._arguments().items() if value is not None)
        return f"{type(self).__name__}({', '.join(shown)})"
