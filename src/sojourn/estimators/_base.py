"""hmmlearn's methods and attributes, on a native model that is built from the attributes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self
from weakref import WeakKeyDictionary

import numpy as np
from sklearn import exceptions
from sklearn.base import BaseEstimator

from sojourn._api.markov import HMM
from sojourn._core import arguments as check
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.limits import MAX_DRAWS, MAX_STATES
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._transitions.stationary import stationary_law
from sojourn.emissions import Emission
from sojourn.estimators._arguments import NativeModel, as_data, as_generator, as_lengths, lengths_among
from sojourn.estimators._fitting import run_em
from sojourn.estimators._monitor import ConvergenceMonitor
from sojourn.estimators._starts import Values, best_start
from sojourn.estimators._wording import rewording

# Takes an emission and its expected sums to the next emission.
EmissionStep = Callable[[Any, Sums, Constraints], Emission]

_DECODERS = ("viterbi", "map")
_HMMLEARN_HOOKS = (
    "_init",
    "_check",
    "_compute_likelihood",
    "_compute_log_likelihood",
    "_generate_sample_from_state",
    "_initialize_sufficient_statistics",
    "_accumulate_sufficient_statistics",
    "_do_estep",
    "_do_mstep",
)

# To build a model costs more than to score a short sequence, so the last one serves until what it was built
# from changes. It is kept outside the estimator, and so out of pickles.
_SETTINGS = ("n_components", "n_mix", "covariance_type", "implementation", "_declared_features", "_about")
_BUILT: WeakKeyDictionary["Estimator", tuple[list[Any], Values, NativeModel]] = WeakKeyDictionary()


class NotFittedError(SojournError, exceptions.NotFittedError):  # type: ignore[misc]
    """Scripts catch it under scikit-learn's name."""


class Estimator(BaseEstimator, ABC):  # type: ignore[misc]
    #: The attribute that each letter of `params` and `init_params` stands for.
    _letters: ClassVar[Mapping[str, str]]
    #: The attribute that tells the states apart. Its last axis has `n_features` entries.
    _anchor: ClassVar[str]
    _symbolic: ClassVar[bool] = False

    _declared_features: int | None = None
    _monitor: Any = None
    _about: Mapping[str, Any] | None = None  # of the data of the last fit

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for hook in _HMMLEARN_HOOKS:
            if hook in vars(cls):
                raise SojournError(
                    f"{cls.__name__} overrides hmmlearn's {hook}, which Sojourn never calls. "
                    "Subclass sojourn.emissions.Emission for a law of your own, and use it in sojourn.HMM."
                )

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Store the arguments of `__init__` untouched, as `clone` requires."""
        for name, value in arguments.items():
            if name != "self":
                setattr(self, name, value)

    @rewording()
    def fit(self, X: Any, y: Any = None, *, lengths: Any = None) -> Self:
        """Take up to `n_iter` EM steps. The lengths of the sequences in `X` may come second, or by name."""
        check.choice("algorithm", self.algorithm, _DECODERS)
        data = as_data(X)
        run_em(self, data, lengths_among(data, y, lengths))
        return self

    @rewording()
    def score(self, X: Any, y: Any = None, *, lengths: Any = None) -> float:
        """The log-likelihood. The lengths of the sequences in `X` may come second, or by name."""
        model, data = self.model_, as_data(X)
        return model.log_likelihood(data, lengths=lengths_among(data, y, lengths))

    @rewording()
    def score_samples(self, X: Any, lengths: Any = None) -> tuple[float, Array]:
        """The log-likelihood, and the result of `predict_proba`."""
        smoothed = self.model_.smooth(as_data(X), lengths=as_lengths(lengths))
        return smoothed.log_likelihood, smoothed.probs

    def predict_proba(self, X: Any, lengths: Any = None) -> Array:
        """P(state at t | the whole sequence, later rows too), shape (T, n_components)."""
        return self.score_samples(X, lengths)[1]

    @rewording()
    def decode(self, X: Any, lengths: Any = None, algorithm: str | None = None) -> tuple[float, Array]:
        """A score, and a state for each row.

        "viterbi" gives the likeliest path and its joint log-probability with the data. "map" gives each
        row's likeliest state and the sum of their probabilities, which is how many are expected to be right.
        """
        if check.choice("algorithm", algorithm or self.algorithm, _DECODERS) == "map":
            probs = self.predict_proba(X, lengths)
            return float(probs.max(axis=1).sum()), probs.argmax(axis=1)
        path = self.model_.viterbi(as_data(X), lengths=as_lengths(lengths))
        return path.log_prob, path.states.astype(np.int64, copy=False)

    def predict(self, X: Any, lengths: Any = None) -> Array:
        """A state for each row, by `algorithm`."""
        return self.decode(X, lengths)[1]

    def sample(self, n_samples: int = 1, random_state: Any = None, currstate: int | None = None) -> tuple[Array, Array]:
        """Simulated rows, shape (n_samples, features), and their states. The first is `currstate`, if given."""
        model, size = self.model_, check.whole("n_samples", n_samples, least=1, most=MAX_DRAWS)
        if currstate is not None:
            first = check.whole("currstate", currstate, most=model.n_states - 1)
            model = model._replace(initial=np.arange(model.n_states) == first)
        drawn = model.sample(size, as_generator(self.random_state if random_state is None else random_state))
        return drawn.observations.reshape(size, -1), drawn.states

    def aic(self, X: Any, lengths: Any = None) -> float:
        """Akaike's criterion; lower is better. Every parameter counts, even one that is held or zero."""
        return -2 * self.score(X, lengths=lengths) + 2 * self._n_parameters(self.model_)

    def bic(self, X: Any, lengths: Any = None) -> float:
        """The Bayesian criterion; lower is better. It counts parameters as `aic` does."""
        score, data = self.score(X, lengths=lengths), as_data(X)
        rows = sum(map(len, data)) if isinstance(data, list) else len(data)
        return -2 * score + self._n_parameters(self.model_) * float(np.log(rows))

    @rewording()
    def get_stationary_distribution(self) -> Array:
        """The share of time that each state gets in the long run."""
        return stationary_law(self._transitions(self._values("transmat_")), "transmat_")

    @property
    def model_(self) -> NativeModel:
        """The native model with the attributes as they are now, for forecasts, streams and saving."""
        values = self._values(*self._letters.values())
        settings = [self.__dict__.get(name) for name in _SETTINGS]
        if built := _BUILT.get(self):
            old_settings, old_values, model = built
            if settings == old_settings and all(np.array_equal(values[name], old_values[name]) for name in values):
                return model
        model = self._model(values, self._declared_features)._noting(self._about or {})
        _BUILT[self] = settings, self._read(model), model
        return model

    @property
    def monitor_(self) -> Any:
        """The `history`, `iter` and `converged` of the last fit."""
        return ConvergenceMonitor(self.tol, self.n_iter, self.verbose) if self._monitor is None else self._monitor

    @monitor_.setter
    def monitor_(self, monitor: Any) -> None:
        self._monitor = monitor

    @property
    def n_features(self) -> int | None:
        """The number of columns, or of symbols in a `CategoricalHMM`."""
        if self._declared_features is None and hasattr(self, self._anchor):
            return int(np.shape(getattr(self, self._anchor))[-1])
        return self._declared_features

    @n_features.setter
    def n_features(self, count: int | None) -> None:
        self._declared_features = count

    @property
    def n_features_in_(self) -> int:
        return self.model_._n_features

    def __sklearn_is_fitted__(self) -> bool:
        return all(hasattr(self, name) for name in self._letters.values())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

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

    def _start(self, rows: Sequences, kept: Values, width: int, rng: np.random.Generator) -> NativeModel:
        return best_start(self, rows, kept, width, rng)

    def _n_parameters(self, model: Any) -> int:
        return int(model.n_states**2 - 1 + self._n_emission_parameters(model.emission))

    # What each emission defines.

    def _width(self, rows: Sequences, kept: Values) -> int:
        """`n_features` for these data."""
        if self._declared_features not in (None, width := int(rows.values.shape[1])):
            raise SojournError(f"n_features is {self._declared_features}, but X has {width} columns. Set it to None.")
        return width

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
