"""The fields of the library's messages, in the estimators' terms."""

from collections.abc import Iterator
from contextlib import contextmanager

from sojourn._core.errors import SojournError
from sojourn._core.messages import Field, text_of, worded

_NAMES = {"y": "X", "cov": "covars_", "jumps": "transmat_", "durations": "durations_"}
_ADVICE = {
    "categorical": "number the symbols from 0 for a CategoricalHMM",
    "declare-alphabet": "fit with n_features and emissionprob_prior > 1",
    "prior": "give the covariances a prior",
    "other-emission": "choose another estimator",
    "give-initial": "",
}


def _spelled(field: Field) -> str | None:
    return {"advice": _ADVICE, "name": _NAMES}.get(field.kind, {}).get(field.key)


def reworded(message: str) -> str:
    return worded(message, _spelled)


@contextmanager
def rewording() -> Iterator[None]:
    try:
        yield
    except SojournError as error:
        error.args = (reworded(text_of(error)),)
        raise
