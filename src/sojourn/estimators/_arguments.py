"""Read data, lengths, seeds and priors as hmmlearn and scikit-learn pass them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from sojourn._api.markov import HMM
from sojourn._api.semi_markov import HSMM
from sojourn._core import arguments as check
from sojourn._core.errors import SojournError, warn
from sojourn._core.types import Array

NativeModel = HMM | HSMM


def _is_table(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and np.ndim(value[0]) == 1
    return getattr(value, "ndim", 0) == 2


def as_data(X: Any) -> Any:
    """In hmmlearn a list of lists is always rows, so only a list of tables is several sequences."""
    if not isinstance(X, list | tuple):
        return X
    try:
        if X and _is_table(X[0]):
            return [np.asarray(part) if isinstance(part, list | tuple) else part for part in X]
        return np.asarray(X)
    except ValueError:
        raise SojournError(
            "The rows of X differ in length. For several sequences, join them and pass lengths=, "
            "or give a list of arrays of shape (T, features)."
        ) from None


def as_lengths(lengths: Any) -> Any:
    return [lengths] if isinstance(lengths, int | np.integer) else lengths


def lengths_among(data: Any, y: Any, lengths: Any) -> Any:
    """The second argument of `fit` and `score` is the lengths to hmmlearn, and a target to scikit-learn."""
    if y is None:
        return as_lengths(lengths)
    y = as_lengths(y)
    if not (hasattr(y, "__len__") and hasattr(data, "__len__") and len(y) == len(data)):
        if lengths is not None:
            raise SojournError("The lengths are given twice, as the second argument and as lengths=. Give them once.")
        return y
    # With an entry for each row, nothing but ones could be lengths.
    if lengths is None and not isinstance(data, list) and np.array_equal(y, np.ones(len(y))):
        if len(y) > 1:
            warn(
                "The second argument is all ones, so each row is taken as a sequence of its own. "
                "If that is meant, pass it as lengths=. If it is a target, leave it out."
            )
        return y
    warn(
        "The second argument is as long as X, so it is taken as a scikit-learn target, which a hidden Markov "
        "model does not use. To cut X into sequences, pass lengths= with the number of rows in each."
    )
    return as_lengths(lengths)


def as_generator(random_state: Any) -> np.random.Generator:
    """None draws on NumPy's global state, so that `np.random.seed` makes a script repeatable."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    try:
        legacy = check_random_state(random_state)
    except ValueError:
        raise SojournError(
            f"random_state is {random_state!r}. Give None, a whole number from 0 to 2**32 - 1, "
            "a RandomState or a Generator."
        ) from None
    return np.random.default_rng(legacy.randint(2**32, size=4, dtype=np.uint32))


def named_by(argument: str, letters: Any, attributes: Mapping[str, str]) -> set[str]:
    """The attributes that `params` or `init_params` names."""
    known = ", ".join(f"{letter!r} for {name.lstrip('_')}" for letter, name in attributes.items())
    if not np.iterable(letters) or not all(isinstance(letter, str) for letter in letters):
        raise SojournError(f"{argument} must be a string of letters ({known}), not {letters!r}.")
    for letter in letters:
        if letter not in attributes and letter not in " ,":
            raise SojournError(f"{argument} holds {letter!r}, which names nothing in this model. Use {known}.")
    return {name for letter, name in attributes.items() if letter in letters}


def prior(name: str, value: Any, shape: tuple[int, ...], *, least: float = -np.inf) -> Array:
    """A prior spread over `shape` by NumPy's rule or, where that fails, with its first axis as the state."""
    array = check.reals(name, value)
    check.require(name, array, array >= least, f"at least {least:g}")
    by_state = array.reshape((*array.shape, *[1] * (len(shape) - array.ndim)))
    for form in (array, by_state, array.squeeze()):
        try:
            return np.broadcast_to(form, shape)
        except ValueError:
            continue
    raise SojournError(f"{name} has shape {array.shape}. Give one number, or an array of shape {shape}.")


def dirichlet(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """What a Dirichlet prior adds to the counts."""
    return prior(name, value, shape, least=0) - 1


def likeliest(counts: Array, old: Array) -> Array:
    """Rows of probabilities. Unlike the chain's, a zero here gives way to a prior, as it does in hmmlearn."""
    counts = np.maximum(counts, 0)
    total = counts.sum(axis=-1, keepdims=True)
    return np.asarray(np.divide(counts, total, out=old.copy(), where=total > 0))
