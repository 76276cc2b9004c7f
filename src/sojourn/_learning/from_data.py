"""Fit a model from data alone."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from sojourn import _checks as check
from sojourn import _progress as progress
from sojourn._errors import SojournError
from sojourn._inputs import Given
from sojourn._labels import Names, check_names, names_in
from sojourn._learning.catalog import RECIPES
from sojourn._learning.em import Settings, announced
from sojourn._learning.result import Fit
from sojourn._learning.search import Search
from sojourn._limits import MAX_STATES, MAX_SYMBOLS, check_limit
from sojourn._rows import Rows
from sojourn._sources import Source, open_source
from sojourn._types import Seed
from sojourn.emissions import Categorical

# Starts are compared on at most this many rows.
_EXCERPT = 2**16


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
    source = open_source(Given(y, lengths, covariates, labels))
    return announced(fit_source(source, states, model, given_options(options), settings, names, starts, seed))


def given_options(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None and value is not False}


def options_of(model: str) -> tuple[str, ...]:
    own = RECIPES[model].options
    return (*own, "symbols") if "emission" in own else own


def check_options(options: Mapping[str, Any], models: Sequence[str]) -> None:
    for name in options:
        if not any(name in options_of(model) for model in models):
            fitting = [repr(other) for other in RECIPES if name in options_of(other)]
            advice = f"It is for {' and '.join(fitting)}." if fitting else "Leave it out."
            raise SojournError(f"{name}= does not apply to model={' or '.join(map(repr, models))}. {advice}")


def _with_alphabet(options: Mapping[str, Any]) -> dict[str, Any]:
    """`symbols=` as the categorical emission that it stands for."""
    rest = dict(options)
    symbols = rest.pop("symbols")
    if rest.get("emission", "categorical") not in ("categorical", Categorical):
        raise SojournError('symbols= is for emission="categorical". Leave one of them out.')
    listed = list(islice(symbols, MAX_SYMBOLS + 1)) if np.iterable(symbols) else []
    if not listed:
        raise SojournError(f"symbols must be a list of the values that can occur, not {symbols!r}.")
    return rest | {"emission": Categorical(np.full((1, len(listed)), 1 / len(listed)), listed)}


def fit_source(
    source: Source,
    states: int | Iterable[int] | None,
    model: str,
    options: Mapping[str, Any],
    settings: Settings,
    names: Sequence[str] | None = None,
    starts: int | None = None,
    seed: Seed = 0,
) -> Fit[Any]:
    """`fit`, with its warnings left unspoken."""
    kind, rng = RECIPES[check.choice("model", model, RECIPES)], check.generator(seed)
    check_options(options, [model])
    if "symbols" in options and "symbols" not in kind.options:
        options = _with_alphabet(options)
    if isinstance(laws := options.get("durations"), list | tuple) and states is None:
        states = len(laws)
    with progress.stage("Fitting"):
        rows = source.excerpt(_EXCERPT, symbols=kind.reads_symbols(options))
        unsaid = states is None and names is None and (rows.labels is None or not names_in(rows.labels))
        if unsaid or (np.iterable(states) and not isinstance(states, str)):
            from sojourn._learning.choosing import fit_chosen

            if names is not None:
                raise SojournError("names= settles how many states there are, so states cannot be a range.")
            return fit_chosen(source, states, model, options, settings, starts, seed)  # type: ignore[arg-type]
        n_states, known = _states_and_names(states, names, rows)
        recipe = kind(rows, n_states, known, options, settings.rules)
        if starts is None:
            settled = n_states == 1 or (recipe.labels is not None and (recipe.labels >= 0).all())
            starts = 1 if settled else 27 if len(rows) * n_states < 50_000 else 15
        return Search(recipe, rows, source, settings).run(check.whole("starts", starts, least=1, most=100_000), rng)


def _states_and_names(states: Any, names: Sequence[str] | None, rows: Rows) -> tuple[int, Names]:
    found = [] if rows.labels is None or names is not None else names_in(rows.labels)
    numbered = all(label.isdecimal() for label in found)
    if states is None:
        states = len(found) if names is None else np.size(names)
    n = check.whole("states", states, least=1)
    check_limit(n, MAX_STATES, "states", "Use fewer.")
    if n > len(rows):
        raise SojournError(f"{n} states cannot be fitted to {len(rows)} rows. Use fewer states, or more data.")
    if len(found) > n:
        raise SojournError(f"The labels name {len(found)} states, but states is {n}. Raise it, or leave it out.")
    if found and not (numbered and int(found[-1]) < n):
        names = found + [f"other {k + 1}" for k in range(n - len(found))]
    return n, check_names(names, n)
