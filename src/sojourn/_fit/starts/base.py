"""How a kind of model is started from data alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from copy import copy
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from sojourn._core.constraints import Constraints
from sojourn._core.labels import UNKNOWN, Names, encode_labels
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.dataset import Dataset
from sojourn._fit.ordering import state_order
from sojourn._fit.starts.allowed import arranged, as_mask, by_time, check_mask, laws_of_moves, masked
from sojourn._fit.starts.partitions import partition
from sojourn._models.base import BaseModel

Build = Callable[..., BaseModel]


class Initialiser(ABC):
    """Makes starts of the class `build` from `rows`, which are not encoded and may be an excerpt."""

    #: The arguments of `sojourn.fit` that this kind of model takes.
    options: ClassVar[tuple[str, ...]] = ()
    #: True if the starts are of a simpler model, whose best fits `promote` turns into the real one.
    staged: ClassVar[bool] = False
    #: False if the user's arguments tell the states apart, so that they must keep their order.
    sortable = True
    _has_sets = False
    #: False if the model has no moves from a state to itself, so that the diagonal of `allowed` says nothing.
    moves_hold_stays: ClassVar[bool] = True
    _among: Array | None = None

    def __init__(
        self, build: Build, rows: Sequences, n_states: int, names: Names, options: Mapping[str, Any], rules: Constraints
    ) -> None:
        self.build, self.n_states, self.names, self.rules = build, n_states, names, rules
        self.labels = None if rows.labels is None else encode_labels(rows, rows.labels, names, n_states)
        if self.labels is not None and (self.labels < UNKNOWN).any():
            # A set of states says nothing of where to start, but it does tell the states apart.
            self.labels, self._has_sets = np.maximum(self.labels, UNKNOWN), True
        #: (N, N) the moves that can happen, or None if all can.
        self.allowed, self._rows = None, rows
        if "allowed" in options:
            self.allowed = as_mask(options["allowed"], n_states) | (np.eye(n_states) > self.moves_hold_stays)
            check_mask(self.allowed, stationary=bool(options.get("stationary")))

    @classmethod
    def options_of(cls, like: Any) -> dict[str, Any]:
        """The options under which starts have parameters of the shapes that this model's have."""
        return {name: value for name in cls.options if (value := getattr(like, name, None)) is not None}

    @property
    def plain(self) -> "Initialiser":
        """The one that makes starts out of partitions."""
        return self

    def among(self, chosen: Array) -> Self:
        """One whose starts share out only the rows that are flagged, but rule out none of the others."""
        own = copy(self)
        own._among = chosen
        return own

    @classmethod
    def reads_symbols(cls, options: Mapping[str, Any]) -> bool:
        """Whether an excerpt must hold every value that occurs."""
        return True

    @abstractmethod
    def start(self, attempt: int, rng: np.random.Generator) -> BaseModel: ...

    def restricted(self, model: BaseModel) -> BaseModel:
        """What `start`, `promote` or `nest` gave, within the user's constraints."""
        if self.allowed is None:
            return model
        return model._with_parameters({path: masked(law, self.allowed) for path, law in laws_of_moves(model).items()})

    def final_order(self, model: BaseModel, rows: Sequences) -> Array | None:
        """That of the final model's states, or None to keep theirs. `rows` are not encoded."""
        if not self.sortable or self._has_sets or (self.labels is not None and (self.labels >= 0).any()):
            return None
        order = state_order(model, model._encoded(rows))
        return order if self.allowed is None or (self.allowed[np.ix_(order, order)] == self.allowed).all() else None

    def arranged(self, states: Array, rng: np.random.Generator) -> Array:
        """A partition of the rows, numbered to suit the allowed moves."""
        return states if self.allowed is None else arranged(states, self._rows.times(), self.allowed, rng)

    def promote(self, model: Any, source: Dataset) -> BaseModel:
        raise NotImplementedError

    def nest(self, model: Any, like: Any) -> Any:
        """A model in the form of `like` with the very law of the simpler `model`, or None if there is none."""
        return None

    def remarks(self, model: Any) -> list[str]:
        """What the user should know of the choices that were made for the final model."""
        return []

    def _partition(self, features: Array, attempt: int, rng: np.random.Generator) -> Array:
        """A state for each row, or -1. A state that has labels gets those rows alone."""
        n, one_way = self.n_states, self.allowed is not None and not np.triu(self.allowed & self.allowed.T, 1).any()
        if one_way and attempt % 5 == 1:
            states = by_time(self._rows, rng.dirichlet(np.full(n, 1e3 if attempt == 1 else 2.0)))
        elif self._among is not None:
            states = np.full(len(features), -1)
            states[self._among] = partition(features[self._among], n, attempt, rng)
        else:
            states = partition(features, n, attempt, rng)
        if self.labels is None:
            return self.arranged(states, rng)
        states = rng.permutation(self.n_states)[states]
        return np.where((self.labels >= 0) | np.isin(states, self.labels), self.labels, states)


class Mixing(NamedTuple):
    """How several models of one kind make a mixture."""

    model: Build
    clusters: int
    shared: tuple[str, ...] = ()


class ModelKind(NamedTuple):
    """What a name such as "hmm" stands for."""

    name: str
    model: type[BaseModel]
    initialiser: type[Initialiser]
    like: BaseModel | None = None  # a model of this kind that settles the form
    mixing: Mixing | None = None

    @property
    def options(self) -> tuple[str, ...]:
        """The arguments of `sojourn.fit` that it takes."""
        own = ("allowed", *(self.initialiser.options if self.like is None else ()))
        return (*own, "symbols") if "emission" in own else own
