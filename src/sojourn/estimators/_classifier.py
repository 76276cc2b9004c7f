"""A classifier of whole sequences, with one model for each class."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from sojourn._api.catalog import KINDS
from sojourn._api.fitting import fit
from sojourn._api.mixture import Mixture
from sojourn._core import arguments as check
from sojourn._core.display import counted, printable
from sojourn._core.encoding import is_missing
from sojourn._core.errors import SojournError, SojournWarning, warn
from sojourn._core.messages import text_of
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.frames import is_frame
from sojourn._data.in_memory import InMemory
from sojourn._data.inputs import Inputs, gather
from sojourn._data.weights import as_weights
from sojourn._fit.search import collapsed
from sojourn._inference.chain import log
from sojourn._inference.mixed.chain import normalised
from sojourn._models.alphabets import alphabets
from sojourn.estimators._arguments import as_generator

# The fit to all classes at once settles only the family and the symbols.
_POOLED: dict[str, Any] = {"starts": 2, "max_iter": 20, "tol": 1.0}


def _as_sequences(X: Any) -> list[Any]:
    """Each as a frame, or an array of rows. A string is a sequence of characters."""
    if isinstance(X, str) or not hasattr(X, "__iter__"):
        raise SojournError("X must be a list of sequences, each an array of shape (T,) or (T, features).")
    sequences = []
    for k, each in enumerate(X.to_numpy() if hasattr(X, "columns") else X):
        if not hasattr(each, "__len__") or not len(each):
            raise SojournError(f"X[{k}] is {each!r}, but X must be a list of sequences that each have some rows.")
        if not is_frame(each):
            cells = list(each) if isinstance(each, str) else each
            rows = np.asarray(cells)
            # NumPy would turn numbers and NaN that stand among words into words.
            each = (np.array(cells, object) if rows.dtype.kind == "U" else rows).reshape(len(rows), -1)
        sequences.append(each)
    if not sequences:
        raise SojournError("X holds no sequences. Give at least one.")
    return sequences


def _without_unknown(rows: Sequences, known: list[Any]) -> Sequences:
    """A symbol that no class has seen speaks for none, and so is missing."""
    if all(alphabet is None for alphabet in known):
        return rows
    values, strange = rows.values.astype(object), dict[Any, None]()
    for column, alphabet in zip(values.T, known, strict=True):
        cells = column.tolist() if alphabet else []
        if found := {cell for cell in set(cells).difference(alphabet or ()) if not is_missing(cell)}:
            column[[cell in found for cell in cells]] = None
            strange |= dict.fromkeys(sorted(found, key=str))
    if not strange:
        return rows
    warn(printable(f"Symbols that no class was fitted to are taken as missing: {', '.join(map(repr, strange)):.200}."))
    return replace(rows, values=values)


class SequenceClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Fits one model to the sequences of each class, and gives a new sequence to the class that explains it best.

    All classes get the same family and the same symbols. It works in scikit-learn's searches and cross-validation.

    Args:
        states: The number of states in each model; a mapping from each class to its own; or None to choose by BIC.
        model, emission, durations, order, tied, prior, starts, max_iter, tol: As in `sojourn.fit`.
        pseudocount: Added to every count behind a probability, so that what one class never showed stays possible.
        class_prior: The chance of each of `classes_` before a sequence is seen, or "uniform". By default it is
            their shares of the training data.
        random_state: The seed of the starts.

    Attributes:
        classes_: (classes,) sorted.
        class_prior_: (classes,) their chances before a sequence is seen.
        models_: The fitted model of each.

    Example:
        >>> words = ["abababab", "bababab", "ababab", "aaaabbbb", "bbbaaaa", "aaabbb"]
        >>> kinds = ["turns"] * 3 + ["runs"] * 3
        >>> sj.estimators.SequenceClassifier(states=2).fit(words, kinds).predict(["babab", "bbbbaa"]).tolist()
        ['turns', 'runs']
    """

    def __init__(
        self,
        states: int | Mapping[Any, int] | None = 3,
        *,
        model: str = "hmm",
        emission: Any = None,
        durations: Any = None,
        order: int | None = None,
        tied: Any = (),
        pseudocount: float = 0.1,
        prior: float = 0.0,
        class_prior: Any = None,
        starts: int | None = 9,
        max_iter: int = 1000,
        tol: float = 1e-3,
        random_state: Any = 0,
    ) -> None:
        self.states, self.model, self.emission, self.durations, self.order = states, model, emission, durations, order
        self.tied, self.pseudocount, self.prior, self.class_prior = tied, pseudocount, prior, class_prior
        self.starts, self.max_iter, self.tol, self.random_state = starts, max_iter, tol, random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit a model to each class.

        Args:
            X: A list of sequences of any lengths: each an array (T,) or (T, features), a frame or a string.
            y: (sequences,) the class of each.
            sample_weight: (sequences,) how many times each counts.

        Returns:
            The classifier.
        """
        sequences, y = _as_sequences(X), np.asarray(y)
        if y.shape != (len(sequences),) or any(map(is_missing, y.tolist())):
            raise SojournError(f"y must give a class for each of the {counted(len(sequences), 'sequence')} in X.")
        weights = np.ones(len(y)) if sample_weight is None else as_weights(sample_weight, len(y))
        classes = np.unique(y[weights > 0])
        members = [np.flatnonzero((y == name) & (weights > 0)) for name in classes]
        prior = self._class_prior(np.array([weights[own].sum() for own in members]))
        if isinstance(self.states, Mapping) and (lacking := [c for c in classes.tolist() if c not in self.states]):
            raise SojournError(f"states has no entry for class {lacking[0]!r}. Give one for every class.")
        options, models = self._options(sequences), []
        for name, own in zip(classes.tolist(), members, strict=True):
            if len(own) == 1:
                warn(printable(f"Class {name!r} has only one sequence, so its model may not suit any other."))
            states = self.states[name] if isinstance(self.states, Mapping) else self.states
            given = None if sample_weight is None else weights[own]
            try:
                with warnings.catch_warnings(action="ignore", category=SojournWarning):
                    found = fit([sequences[k] for k in own], states, weights=given, **options)
            except SojournError as error:
                raise SojournError(f"Class {name!r} cannot be fitted. " + text_of(error)) from None
            # States that are alike, or a form that is not quite right, do a classifier no harm.
            for message in (message for message in found.warnings if collapsed([message]) or not found.converged):
                warn(printable(f"Class {name!r}: " + message))
            models.append(found.model)
        self.classes_, self.class_prior_, self.models_ = classes, prior, models
        return self

    def _class_prior(self, counts: Array) -> Array:
        if isinstance(self.class_prior, str):
            check.choice("class_prior", self.class_prior, ("uniform",))
            return np.full(len(counts), 1 / len(counts))
        law = counts / counts.sum() if self.class_prior is None else self.class_prior
        return check.probabilities("class_prior", law, counts.shape)

    def _options(self, sequences: list[Any]) -> dict[str, Any]:
        """Those of `sojourn.fit`, with what must be the same for all classes settled."""
        names = ("model", "emission", "durations", "order", "tied", "pseudocount", "prior", "starts", "max_iter", "tol")
        options: dict[str, Any] = {name: getattr(self, name) for name in names}
        options["seed"] = as_generator(self.random_state)
        takes = KINDS[check.choice("model", self.model, KINDS)].options
        with warnings.catch_warnings(action="ignore", category=SojournWarning):
            pooled = fit(sequences, 2 if self.emission in (None, "auto") else 1, **options | _POOLED).model
        if "emission" in takes:
            return options | {"emission": pooled.emission}
        return options | ({"symbols": alphabets(pooled)[0]} if "symbols" in takes else {})

    @property
    def model_(self) -> Mixture:
        """The classes as the clusters of a `Mixture`: to save, or to classify a sequence as its rows arrive."""
        check_is_fitted(self)
        return Mixture(self.class_prior_, self.models_)._noting(self.models_[0]._about)

    def predict_log_proba(self, X: Any) -> Array:
        """Score the sequences of `X` under every class.

        Returns:
            (sequences, classes) the log of the chance of each class.
        """
        check_is_fitted(self)
        first, prior = self.models_[0], log(self.class_prior_)[:, None]
        source = InMemory(_without_unknown(gather(Inputs(_as_sequences(X)), first._layout), alphabets(first)))
        logs, totals = normalised(prior + [source.log_likelihoods(model) for model in self.models_])
        if (impossible := totals == -np.inf).any():
            warn(f"X[{impossible.argmax()}] is impossible in every class, so it gets the prior. Raise pseudocount.")
        return np.where(impossible, prior, logs).T

    def predict_proba(self, X: Any) -> Array:
        """Score the sequences of `X` under every class.

        Returns:
            (sequences, classes) the chance of each of `classes_`.
        """
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: Any) -> Array:
        """Classify the sequences of `X`.

        Returns:
            (sequences,) the likeliest class of each.
        """
        likeliest = self.predict_log_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likeliest])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags
