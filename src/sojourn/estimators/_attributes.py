"""hmmlearn's attributes, and the native model that they stand for."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
from sklearn import exceptions
from sklearn.base import BaseEstimator

from sojourn._api.markov import HMM
from sojourn._core import arguments as check
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.limits import MAX_STATES
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions import Emission
from sojourn.estimators._arguments import NativeModel
from sojourn.estimators._monitor import follows_estimator, monitor_for

# Attributes, by name.
Values = dict[str, Any]
# Takes an emission and its expected sums to the next emission.
EmissionStep = Callable[[Any, Sums, Constraints], Emission]


class NotFittedError(SojournError, exceptions.NotFittedError):  # type: ignore[misc]
    """Scripts catch it under scikit-learn's name."""


class Attributes(BaseEstimator, ABC):  # type: ignore[misc]
    """What fitting needs of an estimator."""

    #: The attribute that each letter of `params` and `init_params` stands for.
    _letters: ClassVar[Mapping[str, str]]
    #: The attribute that tells the states apart. Its last axis has `n_features` entries.
    _anchor: ClassVar[str]
    _symbolic: ClassVar[bool] = False

    _declared_features: int | None = None
    _monitor: Any = None
    _about: Mapping[str, Any] | None = None  # of the data of the last fit
    _fitted: Values | None = None  # as the last fit left them

    @property
    def monitor_(self) -> Any:
        """The `history`, `iter` and `converged` of the last fit."""
        if self._monitor is None or (follows_estimator(self._monitor) and not self._monitor.history):
            self._monitor = monitor_for(self.tol, self.n_iter, self.verbose)
        return self._monitor

    @monitor_.setter
    def monitor_(self, monitor: Any) -> None:
        self._monitor = monitor

    @property
    def n_features(self) -> int | None:
        """The number of columns, or of symbols in a `CategoricalHMM`."""
        if (self._declared_features is None or not self._symbolic) and hasattr(self, self._anchor):
            return int(np.shape(getattr(self, self._anchor))[-1])
        return self._declared_features

    @n_features.setter
    def n_features(self, count: int | None) -> None:
        self._declared_features = count

    @property
    def _n_states(self) -> int:
        return check.whole("n_components", self.n_components, least=1, most=MAX_STATES)

    def _values(self, *names: str) -> Values:
        if missing := [name.lstrip("_") for name in names if not hasattr(self, name)]:
            raise NotFittedError(f"This {type(self).__name__} has no {', '.join(missing)}. Call fit, or set by hand.")
        return {name: getattr(self, name) for name in names}

    def _transitions(self, values: Values) -> Array:
        return check.probabilities("transmat_", values["transmat_"], (self._n_states,) * 2)

    def _model(self, values: Values, width: int | None) -> NativeModel:
        initial = check.probabilities("startprob_", values["startprob_"], (self._n_states,))
        return self._chained(initial, values, self._emission(values, width))

    # What a semi-Markov chain overrides.

    def _chained(self, initial: Array, values: Values, emission: Emission) -> NativeModel:
        check.choice("implementation", self.implementation, ("log", "scaling"))
        return HMM(initial, self._transitions(values), emission)

    def _read(self, model: Any) -> Values:
        """The attributes of a model. They are copies, which a script may change in place."""
        found = {"startprob_": model.initial, "transmat_": model.transitions} | self._read_emission(model.emission)
        return {name: np.array(value) for name, value in found.items()}

    def _with_chain_priors(self, model: Any, sums: Sums, first: Array, moves: Array) -> Sums:
        return sums | {"first": np.maximum(sums["first"] + first, 0), "moves": np.maximum(sums["moves"] + moves, 0)}

    def _n_parameters(self, model: Any) -> int:
        return int(model.n_states**2 - 1 + self._n_emission_parameters(model.emission))

    @abstractmethod
    def _start(self, rows: Sequences, kept: Values, width: int, rng: np.random.Generator) -> NativeModel:
        """A model with the `kept` attributes, and the others from the data."""

    # What each emission defines.

    def _width(self, rows: Sequences, kept: Values) -> int:
        """`n_features` for these data."""
        return int(rows.values.shape[1])

    @abstractmethod
    def _numbers(self, rows: Sequences) -> Array:
        """The data as checked floats."""

    @abstractmethod
    def _emission(self, values: Values, width: int | None) -> Emission:
        """The native emission. Errors name the attributes."""

    @abstractmethod
    def _read_emission(self, emission: Any) -> Values: ...

    @abstractmethod
    def _guess(self, y: Array, weights: Array, width: int, rng: np.random.Generator) -> Values:
        """The emission's attributes for a start in which `weights` shares the rows among the states."""

    @abstractmethod
    def _emission_step(self, width: int, moving: set[str]) -> EmissionStep:
        """The M-step of the `moving` attributes, with the priors checked."""

    @abstractmethod
    def _n_emission_parameters(self, emission: Any) -> int: ...
