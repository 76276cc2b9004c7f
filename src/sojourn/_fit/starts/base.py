"""How a kind of model is started from data alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sojourn._core.constraints import Constraints
from sojourn._core.labels import Names, encode_labels
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.dataset import Dataset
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

    def __init__(
        self, build: Build, rows: Sequences, n_states: int, names: Names, options: Mapping[str, Any], rules: Constraints
    ) -> None:
        self.build, self.n_states, self.names, self.rules = build, n_states, names, rules
        self.labels = None if rows.labels is None else encode_labels(rows, rows.labels, names, n_states)

    @classmethod
    def reads_symbols(cls, options: Mapping[str, Any]) -> bool:
        """Whether an excerpt must hold every value that occurs."""
        return True

    @abstractmethod
    def start(self, attempt: int, rng: np.random.Generator) -> BaseModel: ...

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
        states = partition(features, self.n_states, attempt, rng)
        if self.labels is None:
            return states
        states = rng.permutation(self.n_states)[states]
        return np.where((self.labels >= 0) | np.isin(states, self.labels), self.labels, states)


class ModelKind(NamedTuple):
    """What a name such as "hmm" stands for."""

    name: str
    model: type[BaseModel]
    initialiser: type[Initialiser]

    @property
    def options(self) -> tuple[str, ...]:
        """The arguments of `sojourn.fit` that it takes."""
        own = self.initialiser.options
        return (*own, "symbols") if "emission" in own else own
