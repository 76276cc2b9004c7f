"""`fit` and `select`: models from data alone."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, Never

import numpy as np

from sojourn._api.catalog import given_options, kinds_like, kinds_taking
from sojourn._api.clusters import mixed_kinds, states_by_cluster
from sojourn._core import arguments as check
from sojourn._core.display import printable
from sojourn._core.errors import SojournError, warn
from sojourn._core.limits import MAX_STATES
from sojourn._core.messages import argument, name_of
from sojourn._core.types import Seed
from sojourn._data.dataset import Dataset
from sojourn._data.inputs import Inputs
from sojourn._data.layout import Layout
from sojourn._data.opening import open_dataset
from sojourn._fit.choice_of_family import with_family
from sojourn._fit.em import Settings
from sojourn._fit.number_of_states import fit_or_choose, fit_or_choose_mixture
from sojourn._fit.result import Fit, Selection, announced
from sojourn._fit.selection import select_dataset
from sojourn._fit.starts.allowed import states_in
from sojourn._fit.starts.base import ModelKind
from sojourn._fit.starts.formulas import checked_formulas, layout_for, usual_models


class _Default(str):
    """One that can be told from the same word given on purpose."""


_HSMM, _USUAL = _Default("hsmm"), tuple(map(_Default, ("hmm", "hsmm")))


def fit(
    y: Any,
    states: int | Iterable[int] | None = None,
    *,
    model: str = _HSMM,
    clusters: int | Iterable[int] | None = None,
    shared: str | Sequence[str] = (),
    emission: Any = None,
    durations: Any = None,
    lengths: Any = None,
    covariates: Any = None,
    formulas: Mapping[str, str] | None = None,
    labels: Any = None,
    times: Any = None,
    weights: Any = None,
    names: Sequence[str] | None = None,
    stationary: bool | None = None,
    censor_first: bool | None = None,
    bands: Sequence[int] | None = None,
    transitions: str | None = None,
    order: int | None = None,
    symbols: Sequence[Any] | None = None,
    allowed: Any = None,
    exact: Any = None,
    like: Any = None,
    fixed: str | Sequence[str] | Mapping[str, Any] = (),
    tied: str | Sequence[str] = (),
    pseudocount: float = 0.0,
    prior: float = 0.0,
    starts: int | None = None,
    max_iter: int = 1000,
    tol: float = 1e-6,
    method: str = "exact",
    seed: Seed = 0,
) -> Fit[Any]:
    """Find the regimes in `y`, as the best of many starts.

    States come sorted by level, lowest first; where two levels are alike, the narrower state is first. Labels,
    `allowed` and `like` keep their own order.

    Args:
        y: One sequence, shape (T,) or (T, features), or a list of them; a frame; a table from `sojourn.read`; chunks;
            or a Dask collection. NaN is missing.
        states: How many states there are. With `labels` or `names`, it defaults to their number. Otherwise,
            or from a range, the number with the lowest BIC is chosen, and `fit.selection` shows how.
        model: "hsmm", "hmm", "double", "pairwise", "dbmap", "mmpp", "map", "continuous", "gaussian-pairwise" or
            "switching-autoregression".
        clusters: Fit a `Mixture` of so many such models, each sequence being wholly from one; or choose from a range.
            `states` is then that of each cluster, or a list with a number for each. The largest cluster is first.
        shared: The parts that are the same in all clusters, such as "emission" or "durations".
        emission: A name such as "gaussian", "poisson" or "zero-inflated-gamma"; a family or a member of one; or a
            list with one for each column. "auto" compares the families that suit the data. Left out, it is Gaussian,
            but a column of words, or one on which a Gaussian collapses, gets another family and a warning.
        durations: A name such as "negative-binomial" (the default) or "table"; a law; or a list with one for
            each state, in their order.
        lengths: The length of each sequence, if `y` holds several end to end.
        covariates: (T,) or (T, covariates). A regression reads them; otherwise they drive the transitions.
            With `formulas`, a frame or a dictionary of named columns.
        formulas: The covariates that each parameter depends on, as in {"emission.rate": "temp + C(site)"}. A key
            may also be "transitions" (the default model is then "hmm"), "initial", "durations", "jumps", "rates"
            or "shares". See `Formula` for the terms.
        labels: (T,) the known state of each row, or None where it is unknown; or a set such as {1, 2}.
        times: (T,) numbers or dates, for model="continuous". By default they are a frame's index or a table's time.
        weights: (sequences,) how many times each counts: 2 is the sequence twice, also in the BIC and the errors.
        names: A name for each state, in their order unless `labels` say which is which.
        stationary: Start from the chain's long-run law, and do not fit `initial`.
        censor_first: In an HSMM, a sequence begins at a random moment of a sojourn.
        bands: In an HSMM, the least sojourn length of each band that has its own jumps, such as [1, 10].
        transitions: "logit" to make them depend on `covariates`, the default if the emission reads none; or "constant".
        order: How many earlier rows the next depends on, in a double chain or any autoregression. 1 by default.
        symbols: The alphabet, if the data may lack some of it.
        allowed: (N, N), true where the move from row to column can happen; or "left-to-right", for states that are
            never returned to. An HSMM ignores the diagonal, and a state with no way out is absorbing.
        exact: In continuous time, the absorbing states whose entry is timed exactly, by number or name.
        like: A model or a fit whose kind, form, names and zero chances are kept. It is also the first start.
        fixed: The parameters that keep their values in `like`, such as "emission.sd", or a mask for each name.
        tied: The parameters that all states share, such as "emission.sd".
        pseudocount: Added to every count behind a probability.
        prior: Each state's emission also sees this many rows that are like the data as a whole.
        starts: How many starts to try: 27 by default, and 15 on large data.
        max_iter: The most passes over the data in one climb.
        tol: A climb ends when a step gains less log-likelihood than this.
        method: "exact" for EM, "viterbi" to learn from the likeliest path alone, or in an HSMM "map-age".
        seed: A whole number or a Generator, for the starts. The same call gives the same fit.

    Returns:
        A `Fit`, which prints as a summary. Its `model` decodes, scores and forecasts; read its `warnings`.

    >>> y = np.repeat([0.0, 5.0, 0.0, 5.0], 50) + np.random.default_rng(0).normal(size=200)
    >>> fit = sj.fit(y, model="hmm", names=["low", "high"])
    >>> fit.model.viterbi(y).labels[[0, 50]].tolist()
    ['low', 'high']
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
        "allowed": allowed,
        "exact": exact,
        "formulas": checked_formulas(formulas),
    }
    settings = Settings.checked(max_iter, tol, fixed, tied, pseudocount, prior, method, accelerate=True)
    options = given_options(options)
    [kind] = _kinds(
        options, [usual_models(options)[-1] if model is _HSMM else model], None if like is None else [like], settings
    )
    if model not in ("hsmm", kind.name):
        raise SojournError(argument("like") + " settles the kind of model. Leave " + argument("model") + " out.")
    source = _opened(Inputs(y, lengths, covariates, labels, times, weights), [kind], options)
    kinds = mixed_kinds([kind], None if clusters is None else _listed("clusters", clusters), shared, settings.rules)
    sizes = states_by_cluster(states, kinds) if clusters is not None and isinstance(states, list | tuple) else None
    states = _counts(states) if _is_range(states) else states
    if settled := _settled_counts(options, [kind], None if states is None else _counts(states)):
        [states] = settled

    def attempt(own: Mapping[str, Any], thrifty: bool) -> Fit[Any]:
        if clusters is not None:
            return fit_or_choose_mixture(source, sizes or states, kinds, own, settings, names, starts, seed)
        return fit_or_choose(source, states, kind, own, settings, names, starts, seed, thrifty=thrifty)

    return announced(with_family(attempt, source, [kind], options, states if names is None else np.size(names)))


def select(
    y: Any,
    states: int | Iterable[int | Sequence[int]] = range(1, 6),
    *,
    models: str | Sequence[str] = _USUAL,
    clusters: int | Iterable[int] | None = None,
    shared: str | Sequence[str] = (),
    criterion: str = "bic",
    holdout: float = 0.2,
    emission: Any = None,
    durations: Any = None,
    lengths: Any = None,
    covariates: Any = None,
    formulas: Mapping[str, str] | None = None,
    labels: Any = None,
    times: Any = None,
    weights: Any = None,
    stationary: bool | None = None,
    censor_first: bool | None = None,
    bands: Sequence[int] | None = None,
    transitions: str | None = None,
    order: int | None = None,
    symbols: Sequence[Any] | None = None,
    allowed: Any = None,
    exact: Any = None,
    like: Any = None,
    fixed: str | Sequence[str] | Mapping[str, Any] = (),
    tied: str | Sequence[str] = (),
    pseudocount: float = 0.0,
    prior: float = 0.0,
    starts: int | None = None,
    max_iter: int = 1000,
    tol: float = 1e-6,
    seed: Seed = 0,
    **unknown: Never,
) -> Selection:
    """Fit each of `models` with each number of `states`, and compare them in one table.

    Args:
        y: The data, as for `sojourn.fit`.
        states: The numbers of states to try.
        models: The kinds of model to try, named as in `sojourn.fit`.
        clusters, shared: The numbers of clusters to try, and what they share, as in `sojourn.fit`. An entry of
            `states` may then be a tuple, with a number for each cluster.
        criterion: What decides: "bic", "aic" or "held-out".
        holdout: The share at the end of each sequence that a second fit does not see, and is scored on.
            0 saves that fit.
        emission: As in `sojourn.fit`. All candidates share one family, which "auto" chooses first.
        durations, stationary, censor_first, bands, transitions, order, symbols, exact: As in `sojourn.fit`. Each goes
            to the models that take it, and at least one must.
        like: A model or a list of them, whose forms are the candidates in place of `models` and `states`.
        formulas: As in `sojourn.fit`, for every candidate.
        allowed, fixed: As in `sojourn.fit`. A mask of moves settles the number of states.
        lengths, covariates, labels, times, weights, tied, pseudocount, prior, starts, max_iter, tol, seed: As in `fit`.
        unknown: Any other argument is a `SojournError`.

    Returns:
        A `Selection`, which prints as a table. Its `best` is the winning `Fit`.

    >>> y = np.repeat([0.0, 5.0, 0.0, 5.0], 50) + np.random.default_rng(0).normal(size=200)
    >>> sj.select(y, states=[1, 2], models="hmm").best.model.n_states
    2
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
        "allowed": allowed,
        "exact": exact,
        "formulas": checked_formulas(formulas),
        **unknown,
    }
    settings = Settings.checked(max_iter, tol, fixed, tied, pseudocount, prior, "exact", accelerate=True)
    options = given_options(options)
    models = usual_models(options) if models is _USUAL else models
    if options.get("model") is not None:
        raise SojournError("select compares kinds of model, so write " + argument("models", options["model"]) + ".")
    kinds = _kinds(options, _listed("models", models), None if like is None else _listed("like", like), settings)
    source = _opened(Inputs(y, lengths, covariates, labels, times, weights), kinds, options)
    kinds = mixed_kinds(kinds, None if clusters is None else _listed("clusters", clusters), shared, settings.rules)
    asked = _listed("states", states)
    sizes = [states_by_cluster(each, kinds) for each in asked if clusters is not None and _is_range(each)]
    counts = _counts([each for each in asked if not (sizes and _is_range(each))]) if len(sizes) < len(asked) else []
    counts = _settled_counts(options, kinds, None if counts == [1, 2, 3, 4, 5] else counts) or counts

    def attempt(own: Mapping[str, Any], thrifty: bool) -> Selection:
        return select_dataset(source, [*counts, *sizes], kinds, own, settings, criterion, holdout, starts, seed)

    selection = with_family(attempt, source, kinds, options, counts or None)
    for message in (*selection.warnings, *selection.best.warnings):
        warn(printable(message))
    return selection


def _kinds(
    options: Mapping[str, Any], models: list[Any], likes: list[Any] | None, settings: Settings
) -> list[ModelKind]:
    if likes is None and settings.rules.held:
        raise SojournError(argument("fixed") + " needs " + argument("like") + ", a model that has the values to keep.")
    return kinds_taking(options, models) if likes is None else kinds_like(options, likes)


def _opened(given: Inputs, kinds: list[ModelKind], options: Mapping[str, Any]) -> Dataset:
    """The data are read as a given model reads them."""
    layout = Layout() if kinds[0].like is None else kinds[0].like._layout
    models = [kind.model for kind in kinds]
    layout = layout._replace(timed=any(m._timed for m in models), events=any(m._of_events for m in models))
    return open_dataset(given, layout_for(layout, given, options)).kept()


def _settled_counts(options: Mapping[str, Any], kinds: list[ModelKind], asked: list[int] | None) -> list[int]:
    """The numbers of states that given models or a mask leave, if they say."""
    name, counts = "like", {kind.like.n_states for kind in kinds if kind.like is not None}
    if not counts and (size := states_in(options.get("allowed"))):
        name, counts = "allowed", {size}
    if asked is not None and (unasked := counts.difference(asked)):
        raise SojournError(name_of(name) + f" has {min(unasked)} states. Leave " + argument("states") + " out.")
    return sorted(counts)


def _listed(name: str, value: Any) -> list[Any]:
    values = [value] if isinstance(value, str) or not np.iterable(value) else list(islice(value, MAX_STATES + 1))
    if not values:
        raise SojournError(f"{name} is empty. Give at least one.")
    return values


def _is_range(states: Any) -> bool:
    return np.iterable(states) and not isinstance(states, str)


def _counts(states: Any) -> list[int]:
    return sorted({check.whole("states", count, least=1, most=MAX_STATES) for count in _listed("states", states)})
