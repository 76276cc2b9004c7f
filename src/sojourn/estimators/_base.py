"""hmmlearn's methods and attributes, on a native model that is built from the attributes."""

from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.errors import SojournError
from sojourn._core.limits import MAX_DRAWS
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._transitions.stationary import stationary_law
from sojourn.estimators._arguments import NativeModel, as_data, as_generator, as_lengths, lengths_among
from sojourn.estimators._attributes import Attributes, Values
from sojourn.estimators._fitting import run_em
from sojourn.estimators._starts import best_start
from sojourn.estimators._wording import rewording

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


class Estimator(Attributes):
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
        """Take up to `n_iter` EM steps.

        Args:
            X: (T, features), or a list of such arrays. NaN is missing.
            y: The lengths, where hmmlearn has them. A scikit-learn target is passed over.
            lengths: The number of rows in each sequence of `X`.

        Returns:
            The estimator, with its attributes fitted.

        >>> X = np.repeat([0.0, 5, 0, 5], 25)[:, None] + np.sin(np.arange(100))[:, None]
        >>> model = sj.estimators.GaussianHMM(2, random_state=0).fit(X)
        >>> model.predict(X)[::25]
        array([0, 1, 0, 1])
        """
        check.choice("algorithm", self.algorithm, _DECODERS)
        data = as_data(X)
        run_em(self, data, lengths_among(data, y, lengths))
        return self

    @rewording()
    def score(self, X: Any, y: Any = None, *, lengths: Any = None) -> float:
        """Score `X`, with `y` and `lengths` as in `fit`.

        Returns:
            The log-likelihood, or -inf if the data are impossible.
        """
        model, data = self.model_, as_data(X)
        return model.log_likelihood(data, lengths=lengths_among(data, y, lengths))

    @rewording()
    def score_samples(self, X: Any, lengths: Any = None) -> tuple[float, Array]:
        """Score and smooth `X`, which `lengths` cuts into sequences.

        Returns:
            The log-likelihood, and the result of `predict_proba`.
        """
        smoothed = self.model_.smooth(as_data(X), lengths=as_lengths(lengths))
        return smoothed.log_likelihood, smoothed.probs

    def predict_proba(self, X: Any, lengths: Any = None) -> Array:
        """Smooth `X`, which `lengths` cuts into sequences.

        Returns:
            (T, n_components): P(state at t | the whole sequence, later rows too).
        """
        return self.score_samples(X, lengths)[1]

    @rewording()
    def decode(self, X: Any, lengths: Any = None, algorithm: str | None = None) -> tuple[float, Array]:
        """Decode `X`, which `lengths` cuts into sequences, by `algorithm` or else by the estimator's own.

        Returns:
            A score, and (T,) states. "viterbi" gives the likeliest path and its joint log-probability with the data.
            "map" gives each row's likeliest state and the sum of their probabilities: how many should be right.
        """
        if check.choice("algorithm", algorithm or self.algorithm, _DECODERS) == "map":
            probs = self.predict_proba(X, lengths)
            return float(probs.max(axis=1).sum()), probs.argmax(axis=1)
        path = self.model_.viterbi(as_data(X), lengths=as_lengths(lengths))
        return path.log_prob, path.states.astype(np.int64, copy=False)

    def predict(self, X: Any, lengths: Any = None) -> Array:
        """Decode `X`, which `lengths` cuts into sequences.

        Returns:
            (T,) a state for each row.
        """
        return self.decode(X, lengths)[1]

    def sample(self, n_samples: int = 1, random_state: Any = None, currstate: int | None = None) -> tuple[Array, Array]:
        """Simulate one sequence.

        Args:
            n_samples: How many rows.
            random_state: The seed, if not the estimator's own.
            currstate: The first state. By default it is drawn from `startprob_`.

        Returns:
            (n_samples, features) rows, and (n_samples,) states.
        """
        model, size = self._drawable(), check.whole("n_samples", n_samples, least=1, most=MAX_DRAWS)
        if currstate is not None:
            first = check.whole("currstate", currstate, most=model.n_states - 1)
            model = model._replace(initial=np.arange(model.n_states) == first)
        drawn = model.sample(size, as_generator(self.random_state if random_state is None else random_state))
        return drawn.observations.reshape(size, -1), drawn.states

    def aic(self, X: Any, lengths: Any = None) -> float:
        """Judge the model on `X`, which `lengths` cuts into sequences.

        Returns:
            Akaike's criterion; lower is better. Every parameter counts, even one that is held or zero.
        """
        return -2 * self.score(X, lengths=lengths) + 2 * self._n_parameters(self.model_)

    def bic(self, X: Any, lengths: Any = None) -> float:
        """Judge the model on `X`, which `lengths` cuts into sequences.

        Returns:
            The Bayesian criterion; lower is better. It counts parameters as `aic` does.
        """
        score, data = self.score(X, lengths=lengths), as_data(X)
        rows = sum(map(len, data)) if isinstance(data, list) else len(data)
        return -2 * score + self._n_parameters(self.model_) * float(np.log(rows))

    @rewording()
    def get_stationary_distribution(self) -> Array:
        """The chain's long-run law.

        Returns:
            (n_components,) the share of time in each state.
        """
        return stationary_law(self._transitions(self._values("transmat_")), "transmat_")

    @property
    def model_(self) -> NativeModel:
        """The native model with the attributes as they are now, for forecasts, streams and saving."""
        values = self._values(*self._letters.values())
        settings = self._settings()
        if built := _BUILT.get(self):
            old_settings, old_values, model = built
            if settings == old_settings and all(np.array_equal(values[name], old_values[name]) for name in values):
                return model
        model = self._model(values, self._declared_features if self._symbolic else None)._noting(self._about or {})
        _BUILT[self] = settings, self._read(model), model
        return model

    @property
    def n_features_in_(self) -> int:
        """The number of columns that `X` must have."""
        return self.model_._n_features

    @property
    def feature_names_in_(self) -> Array:
        """The names of the columns of the last fit's data. As in scikit-learn, it is absent if they had none."""
        names = (self._about or {}).get("columns")
        if not names or names == list(map(str, range(len(names)))):
            raise AttributeError("feature_names_in_ is there only after a fit to a frame with named columns.")
        return np.array(names, object)

    def __sklearn_is_fitted__(self) -> bool:
        return all(hasattr(self, name) for name in self._letters.values())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _settings(self) -> list[Any]:
        """All but the attributes that `model_` is built from."""
        return [self.__dict__.get(name) for name in _SETTINGS]

    def _drawable(self) -> NativeModel:
        return self.model_

    def _start(self, rows: Sequences, kept: Values, width: int, rng: np.random.Generator) -> NativeModel:
        return best_start(self, rows, kept, width, rng)
