"""The engine's advice names native arguments, so it is put into the estimators' terms."""

from collections.abc import Iterator
from contextlib import contextmanager

from sojourn._core.errors import SojournError

_ADVICE = {
    "set prior=1": "give the covariances a prior",
    "declare the alphabet with symbols= and fit with a pseudocount": "fit with n_features and emissionprob_prior > 1",
    'emission="categorical" for symbols': "number the symbols from 0 for a CategoricalHMM",
    "y must be an array": "X must be an array",
    "y must have shape (T,)": "X must have shape (T,)",
    "pass list(y)": "pass list(X)",
    "choose another emission": "choose another estimator",
    " Give the initial probabilities.": "",
}


def reworded(message: str) -> str:
    for native, ours in _ADVICE.items():
        message = message.replace(native, ours)
    return message


@contextmanager
def rewording() -> Iterator[None]:
    try:
        yield
    except SojournError as error:
        error.args = (reworded(str(error)),)
        raise
