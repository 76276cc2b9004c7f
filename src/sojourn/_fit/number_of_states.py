"""How `sojourn.fit` settles the number of states when it is not told."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from sojourn._core import progress
from sojourn._core.encoding import alphabet_of
from sojourn._core.errors import SojournError
from sojourn._core.labels import names_in
from sojourn._core.types import Seed
from sojourn._data.dataset import Dataset
from sojourn._data.in_memory import InMemory
from sojourn._fit.em import EMRun, Settings
from sojourn._fit.from_data import ROUGH_TOL, excerpt_for, fit_dataset
from sojourn._fit.ordering import state_order
from sojourn._fit.result import Candidate, Fit, Selection, fit_of
from sojourn._fit.search import collapsed
from sojourn._fit.selection import INTERRUPTED, select_dataset
from sojourn._fit.starts.base import ModelKind
from sojourn._models.continuous.observed import OBSERVED, without_sets

# A fit tries 1, 2, ... states on at most this many rows, until more have twice failed to help.
_ROWS_TO_CHOOSE, _MOST_STATES, _PATIENCE = 2**14, 8, 2
_ROUGH_STARTS = 9
# On long data the BIC buys states for ever smaller gains, each dearer to fit. A thrifty choice wants this much a row.
_LONG_DATA, _LEAST_GAIN, _THRIFTY_STARTS = _ROWS_TO_CHOOSE // 2, 0.05, 3


def fit_or_choose(
    source: Dataset,
    states: Any,
    kind: ModelKind,
    options: Mapping[str, Any],
    settings: Settings,
    names: Sequence[str] | None,
    starts: int | None,
    seed: Seed,
    *,
    thrifty: bool = False,
) -> Fit[Any]:
    """`sojourn.fit`, with its warnings left unspoken. `states` is a number, a list of them, or None.

    If it is None and the data are long, a `thrifty` fit takes only the states that matter, and searches only once.
    """
    if isinstance(laws := options.get("durations"), list | tuple) and states is None:
        states = len(laws)
    if options.get("emission") == OBSERVED and states is None and names is None:
        states = len(alphabet_of(without_sets(excerpt_for(source, kind, options))[0].values))
    with progress.stage("Fitting"):
        if isinstance(states, list):
            if names is not None:
                raise SojournError("names= settles how many states there are, so states cannot be a range.")
            selection = select_dataset(source, states, [kind], options, settings, "bic", 0.0, starts, seed)
            return _explained(selection.best, selection)
        if states is None and names is None:
            labels = excerpt_for(source, kind, options).labels
            if labels is None or not names_in(labels):
                return _fit_chosen(source, kind, options, settings, starts, seed, thrifty)
    return fit_dataset(source, states, kind, options, settings, names, starts, seed)


def fit_or_choose_mixture(
    source: Dataset,
    states: Any,
    kinds: Sequence[ModelKind],
    options: Mapping[str, Any],
    settings: Settings,
    names: Sequence[str] | None,
    starts: int | None,
    seed: Seed,
) -> Fit[Any]:
    """The same for mixtures, of which there is a kind for each number of clusters. `states` may be a tuple too."""
    if isinstance(laws := options.get("durations"), list | tuple) and states is None:
        states = len(laws)
    if len(kinds) == 1 and not isinstance(states, list) and (states is not None or names is not None):
        return fit_dataset(source, states, kinds[0], options, settings, names, starts, seed)
    if names is not None:
        raise SojournError("names= is for one model, so neither states nor clusters can be a range.")

    def enough(found: list[Candidate], best: Candidate) -> bool:
        return states is None and len(found) % len(kinds) == 0 and found[-1].states > best.states

    counts = range(1, _MOST_STATES + 1) if states is None else states if isinstance(states, list) else [states]
    with progress.stage("Fitting"):
        selection = select_dataset(source, counts, kinds, options, settings, "bic", 0.0, starts, seed, enough)
    return _explained(selection.best, selection)


def _out_of_patience(found: list[Candidate], best: Candidate) -> bool:
    return len(found) - found.index(best) > _PATIENCE


def _gains_little(found: Sequence[Candidate]) -> bool:
    fits = [c.fit for c in found[-2:] if c.fit and not collapsed(c.fit.notes)]
    return len(fits) == 2 < len(found) and fits[0].bic - fits[1].bic < _LEAST_GAIN * fits[0].n_observations


def _thrifty(selection: Selection) -> Selection:
    """Without the last state, if that won by too little."""
    last, before = selection.candidates[-1], selection.candidates[-2:][0]
    if last.fit is not selection.best or before.fit is None or not _gains_little(selection.candidates):
        return selection
    reason = f"Chose {before.states} states: one more lowers the BIC by under {_LEAST_GAIN} a row."
    return replace(selection, best=before.fit, reason=reason)


def _fit_chosen(
    source: Dataset,
    kind: ModelKind,
    options: Mapping[str, Any],
    settings: Settings,
    starts: int | None,
    seed: Seed,
    thrifty: bool,
) -> Fit[Any]:
    """The fit with the lowest BIC among the first few numbers of states."""
    rows = source.excerpt(_ROWS_TO_CHOOSE, symbols=kind.initialiser.reads_symbols(options))
    counts, rough = range(1, min(_MOST_STATES, len(rows)) + 1), replace(settings, tol=max(settings.tol, ROUGH_TOL))
    thrifty &= len(rows) > _LONG_DATA

    def enough(found: list[Candidate], best: Candidate) -> bool:
        return _out_of_patience(found, best) or (thrifty and _gains_little(found))

    trial, few = InMemory(rows, source.about), starts or (_THRIFTY_STARTS if thrifty else _ROUGH_STARTS)
    selection = select_dataset(trial, counts, [kind], options, rough, "bic", 0.0, few, seed, enough)
    selection = _thrifty(selection) if thrifty else selection
    found = selection.best.model
    if INTERRUPTED in selection.warnings:
        return _explained(fit_of(EMRun(found, source, settings), interrupted=True), selection)
    try:
        fit = _carried_on(selection.best, source, settings) if thrifty and "allowed" not in options else None
        if fit is None:
            fit = fit_dataset(source, found.n_states, kind, options, settings, None, starts, seed)
            if len(rows) == source.size(found).rows and not fit.interrupted:
                fit = _higher(fit, selection.best, source, settings)
    except KeyboardInterrupt:
        fit = fit_of(EMRun(found, source, settings), interrupted=True)
    whole = len(rows) == source.size(fit.model).rows
    if not whole:
        selection = replace(selection, reason=f"{selection.reason} They were compared on {len(rows):,} of the rows.")
    return _explained(fit, selection)


def _carried_on(trial: Fit[Any], source: Dataset, settings: Settings) -> Fit[Any] | None:
    """The trial's model fitted to all the rows, or None if it rules some of them out."""
    model = trial.model
    # The excerpt may have driven to 0 a chance that the other rows need.
    laws = {path: p.value for path, p in model._parameters().items() if p.kind == "simplex"}
    own = {path: law + 1e-4 * ((law > 0) | (law.ndim == 1)) for path, law in laws.items() if law.any(axis=-1).all()}
    try:
        start = model._with_parameters({path: law / law.sum(axis=-1, keepdims=True) for path, law in own.items()})
        run = EMRun(start, source, settings).iterate(settings.max_iter, settings.tol)
    except SojournError:
        return None
    run.relabel(state_order(run.model, run.model._encoded(trial.source.whole("The order of the states"))))
    return replace(fit_of(run, starts=trial.starts), n_parameters=trial.n_parameters)


def _higher(fit: Fit[Any], trial: Fit[Any], source: Dataset, settings: Settings) -> Fit[Any]:
    """The quick trial had other starts, and may have found the higher peak."""
    if trial.log_likelihood < fit.log_likelihood + ROUGH_TOL or collapsed(trial.notes):
        return fit
    finished = fit_of(EMRun(trial.model, source, settings).iterate(settings.max_iter, settings.tol), starts=fit.starts)
    return replace(finished, n_parameters=trial.n_parameters)


def _explained(fit: Fit[Any], selection: Selection) -> Fit[Any]:
    if INTERRUPTED in selection.warnings and not fit.interrupted:
        fit = replace(fit, warnings=(*fit.warnings, INTERRUPTED), notes=(*fit.notes, INTERRUPTED), interrupted=True)
    return replace(fit, selection=selection)
