"""`fit` and `select`: models from data alone."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from sojourn._api.catalog import given_options, kinds_taking
from sojourn._core import arguments as check
from sojourn._core.display import printable
from sojourn._core.errors import SojournError, warn
from sojourn._core.limits import MAX_STATES
from sojourn._core.types import Seed
from sojourn._data.inputs import Inputs
from sojourn._data.opening import open_dataset
from sojourn._fit.em import Settings
from sojourn._fit.number_of_states import fit_or_choose
from sojourn._fit.result import Fit, Selection, announced
from sojourn._fit.selection import select_dataset


def fit(
    y: Any,
    states: int | Iterable[int] | None = None,
    *,
    model: str = "hsmm",
    emission: Any = None,
    durations: Any = None,
    lengths: Any = None,
    covariates: Any = None,
    labels: Any = None,
    names: Sequence[str] | None = None,
    stationary: bool | None = None,
    censor_first: bool | None = None,
    bands: Sequence[int] | None = None,
    transitions: str | None = None,
    order: int | None = None,
    symbols: Sequence[Any] | None = None,
    tied: str | Sequence[str] = (),
    pseudocount: float = 0.0,
    prior: float = 0.0,
    starts: int | None = None,
    max_iter: int = 1000,
    tol: float = 1e-6,
    method: str = "exact",
    seed: Seed = 0,
) -> Fit[Any]:
    """Find the regimes in `y`. States come sorted by level, lowest first, unless labels name them.

    Args:
        y: One sequence, shape (T,) or (T, features), or a list of them. NaN is missing.
        states: How many states there are. With `labels` or `names`, it defaults to their number. Otherwise,
            or from a range, the number with the lowest BIC is chosen, and `fit.selection` shows how.
        model: "hsmm", "hmm", "double", "pairwise" or "dbmap".
        emission: A name such as "gaussian" (the default), "poisson" or "categorical"; a family or a member
            of one; or a list with one for each column.
        durations: A name such as "negative-binomial" (the default) or "table"; a law; or a list with one for
            each state, lowest level first.
        labels: The known state of each row, or None where it is unknown.
        names: A name for each state, lowest level first unless `labels` say which is which.
        stationary: Start from the chain's long-run law, and do not fit `initial`.
        censor_first: In an HSMM, a sequence begins at a random moment of a sojourn.
        bands: In an HSMM, the least sojourn length of each band that has its own jumps, such as [1, 10].
        transitions: "logit" to make them depend on `covariates`; the default if the emission reads none.
        order: How many earlier symbols a double chain's next symbol depends on.
        symbols: The alphabet, if the data may lack some of it.
        starts: How many starts to try.

    The other arguments are those of `model.fit`.
    """
    options = {
        "emission": emission,
        "durations": durations,
        "stationary": stationary,
        "censor_first": censor_first,
        "bands": bands,
        "transitions": transitions,
        "order": order,
        "symbols": symbols,
    }
    settings = Settings.checked(max_iter, tol, (), tied, pseudocount, prior, method, accelerate=True)
    source = open_dataset(Inputs(y, lengths, covariates, labels))
    options = given_options(options)
    [kind] = kinds_taking(options, [model])
    return announced(
        fit_or_choose(
            source, _counts(states) if _is_range(states) else states, kind, options, settings, names, starts, seed
        )
    )


def select(
    y: Any,
    states: int | Iterable[int] = range(1, 6),
    *,
    models: str | Sequence[str] = ("hmm", "hsmm"),
    criterion: str = "bic",
    holdout: float = 0.2,
    lengths: Any = None,
    covariates: Any = None,
    labels: Any = None,
    tied: str | Sequence[str] = (),
    pseudocount: float = 0.0,
    prior: float = 0.0,
    starts: int | None = None,
    max_iter: int = 1000,
    tol: float = 1e-6,
    seed: Seed = 0,
    **options: Any,
) -> Selection:
    """Fit each of `models` with each number of `states`, and compare them in one table.

    Args:
        criterion: What decides: "bic", "aic" or "held-out".
        holdout: The share at the end of each sequence that a second fit does not see, and is scored on.
            0 saves that fit.
        options: Such as `emission` and `durations`. Each goes to the models that take it.

    The other arguments are those of `sojourn.fit`.
    """
    settings = Settings.checked(max_iter, tol, (), tied, pseudocount, prior, "exact", accelerate=True)
    source = open_dataset(Inputs(y, lengths, covariates, labels))
    options = given_options(options)
    kinds = kinds_taking(options, _listed("models", models))
    selection = select_dataset(source, _counts(states), kinds, options, settings, criterion, holdout, starts, seed)
    for message in (*selection.warnings, *selection.best.warnings):
        warn(printable(message))
    return selection


def _listed(name: str, value: Any) -> list[Any]:
    values = [value] if isinstance(value, str) or not np.iterable(value) else list(islice(value, MAX_STATES + 1))
    if not values:
        raise SojournError(f"{name} is empty. Give at least one.")
    return values


def _is_range(states: Any) -> bool:
    return np.iterable(states) and not isinstance(states, str)


def _counts(states: Any) -> list[int]:
    return sorted({check.whole("states", count, least=1, most=MAX_STATES) for count in _listed("states", states)})
