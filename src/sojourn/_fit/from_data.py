"""Fit a model from data alone."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from sojourn._core import arguments as check
from sojourn._core import progress
from sojourn._core.errors import SojournError
from sojourn._core.labels import Names, check_names, names_in
from sojourn._core.limits import MAX_STATES, MAX_SYMBOLS, check_limit
from sojourn._core.messages import argument, name_of
from sojourn._core.sequences import Sequences
from sojourn._core.types import Seed
from sojourn._data.dataset import Dataset
from sojourn._data.excerpts import whole_sequences
from sojourn._data.in_memory import InMemory
from sojourn._fit.em import Settings
from sojourn._fit.mixture.search import MixtureSearch
from sojourn._fit.result import Fit
from sojourn._fit.search import Search
from sojourn._fit.starts.base import ModelKind
from sojourn._fit.starts.like import initialiser_for
from sojourn.emissions import Categorical

# Starts are compared on at most this many rows.
_EXCERPT = 2**16
# Spare states take long to settle, and gain far less by it than the BIC charges for them.
ROUGH_TOL, _FEW_STARTS = 0.05, 3
_MIXTURE_STARTS = 15


def _with_alphabet(options: Mapping[str, Any]) -> dict[str, Any]:
    """`symbols=` as the categorical emission that it stands for."""
    rest = dict(options)
    symbols = rest.pop("symbols")
    if rest.get("emission", "categorical") not in ("categorical", Categorical):
        raise SojournError(
            argument("symbols") + " is for " + argument("emission", "categorical") + ". Leave one of them out."
        )
    listed = list(islice(symbols, MAX_SYMBOLS + 1)) if np.iterable(symbols) else []
    if not listed:
        raise SojournError(f"symbols must be a list of the values that can occur, not {symbols!r}.")
    return rest | {"emission": Categorical(np.full((1, len(listed)), 1 / len(listed)), listed)}


def excerpt_for(source: Dataset, kind: ModelKind, options: Mapping[str, Any]) -> Sequences:
    """The rows on which starts are compared."""
    symbols = "symbols" in options or kind.initialiser.reads_symbols(options)
    # A given model may allow few first states, and so no sequence that begins in its middle.
    if (
        kind.like is not None
        and isinstance(source, InMemory)
        and (part := whole_sequences(source.rows, _EXCERPT, symbols))
    ):
        return part
    return source.excerpt(_EXCERPT, symbols=symbols)


def fit_dataset(
    source: Dataset,
    states: int | tuple[int, ...] | None,
    kind: ModelKind,
    options: Mapping[str, Any],
    settings: Settings,
    names: Sequence[str] | None = None,
    starts: int | None = None,
    seed: Seed = 0,
) -> Fit[Any]:
    """The best of many starts, for a number of states that is given or that follows from the names or labels.

    For a mixture, `states` may have a number for each cluster.
    """
    rng = check.generator(seed)
    with progress.stage("Fitting"):
        rows = excerpt_for(source, kind, options)
        if "symbols" in options and "symbols" not in kind.initialiser.options:
            options = _with_alphabet(options)
        if names is None and kind.like is not None:
            names = kind.like.names
        n_states, known = _states_and_names(max(states) if isinstance(states, tuple) else states, names, rows)
        if kind.mixing:
            sizes = states if isinstance(states, tuple) else (n_states,) * kind.mixing.clusters
            starts = check.whole("starts", _MIXTURE_STARTS if starts is None else starts, least=1, most=100_000)
            return MixtureSearch(kind, sizes, known, options, rows, source, settings).run(starts, rng)
        initialiser = initialiser_for(kind, rows, n_states, known, options, settings.rules)
        if starts is None:
            settled = n_states == 1 or (initialiser.labels is not None and (initialiser.labels >= 0).all())
            starts = 1 if settled else 27 if len(rows) * n_states < 50_000 else 15
        starts = check.whole("starts", starts, least=1, most=100_000)
        rough = replace(settings, tol=ROUGH_TOL)
        smaller = partial(fit_dataset, source, n_states - 1, kind, options, rough, starts=min(starts, _FEW_STARTS))
        unnamed = n_states > 1 and initialiser.labels is None and initialiser.sortable and initialiser.allowed is None
        return Search(initialiser, rows, source, settings, smaller if unnamed else None).run(starts, rng)


def _states_and_names(states: Any, names: Sequence[str] | None, rows: Sequences) -> tuple[int, Names]:
    found = [] if rows.labels is None or names is not None else names_in(rows.labels)
    numbered = all(label.isdecimal() for label in found)
    if states is None:
        states = len(found) if names is None else np.size(names)
    n = check.whole("states", states, least=1)
    check_limit(n, MAX_STATES, "states", "Use fewer.")
    if n > len(rows):
        raise SojournError(f"{n} states cannot be fitted to {len(rows)} rows. Use fewer states, or more data.")
    if len(found) > n:
        raise SojournError(
            f"The labels name {len(found)} states, but " + name_of("states") + f" is {n}. Raise it, or leave it out."
        )
    if found and not (numbered and int(found[-1]) < n):
        names = found + [f"other {k + 1}" for k in range(n - len(found))]
    return n, check_names(names, n)
