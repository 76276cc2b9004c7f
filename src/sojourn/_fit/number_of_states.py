"""How `sojourn.fit` settles the number of states when it is not told."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from sojourn._core import progress
from sojourn._core.errors import SojournError
from sojourn._core.labels import names_in
from sojourn._core.types import Seed
from sojourn._data.dataset import Dataset
from sojourn._data.in_memory import InMemory
from sojourn._fit.em import EMRun, Settings
from sojourn._fit.from_data import ROUGH_TOL, excerpt_for, fit_dataset
from sojourn._fit.result import Fit, Selection, fit_of
from sojourn._fit.search import collapsed
from sojourn._fit.selection import INTERRUPTED, select_dataset
from sojourn._fit.starts.base import ModelKind

# A fit tries 1, 2, ... states on at most this many rows, until more have twice failed to help.
_ROWS_TO_CHOOSE, _MOST_STATES, _PATIENCE = 2**14, 8, 2
_ROUGH_STARTS = 9


def fit_or_choose(
    source: Dataset,
    states: Any,
    kind: ModelKind,
    options: Mapping[str, Any],
    settings: Settings,
    names: Sequence[str] | None,
    starts: int | None,
    seed: Seed,
) -> Fit[Any]:
    """`sojourn.fit`, with its warnings left unspoken. `states` is a number, a list of them, or None."""
    if isinstance(laws := options.get("durations"), list | tuple) and states is None:
        states = len(laws)
    with progress.stage("Fitting"):
        if isinstance(states, list):
            if names is not None:
                raise SojournError("names= settles how many states there are, so states cannot be a range.")
            return _fit_chosen(source, states, kind, options, settings, starts, seed)
        if states is None and names is None:
            labels = excerpt_for(source, kind, options).labels
            if labels is None or not names_in(labels):
                return _fit_chosen(source, None, kind, options, settings, starts, seed)
    return fit_dataset(source, states, kind, options, settings, names, starts, seed)


def _fit_chosen(
    source: Dataset,
    states: Sequence[int] | None,
    kind: ModelKind,
    options: Mapping[str, Any],
    settings: Settings,
    starts: int | None,
    seed: Seed,
) -> Fit[Any]:
    """The fit with the lowest BIC among these numbers of states or, if there are none, among the first few."""
    if states is not None:
        selection = select_dataset(source, states, [kind], options, settings, "bic", 0.0, starts, seed)
        return _explained(selection.best, selection)
    rows = source.excerpt(_ROWS_TO_CHOOSE, symbols=kind.initialiser.reads_symbols(options))
    counts, rough = range(1, min(_MOST_STATES, len(rows)) + 1), replace(settings, tol=max(settings.tol, ROUGH_TOL))
    trial, few = InMemory(rows, source.about), starts or _ROUGH_STARTS
    selection = select_dataset(trial, counts, [kind], options, rough, "bic", 0.0, few, seed, _PATIENCE)
    found = selection.best.model
    if INTERRUPTED in selection.warnings:
        return _explained(fit_of(EMRun(found, source, settings), interrupted=True), selection)
    try:
        fit = fit_dataset(source, found.n_states, kind, options, settings, None, starts, seed)
        if len(rows) == source.size(found).rows and not fit.interrupted:
            fit = _higher(fit, selection.best, source, settings)
    except KeyboardInterrupt:
        fit = fit_of(EMRun(found, source, settings), interrupted=True)
    whole = len(rows) == source.size(fit.model).rows
    if not whole:
        selection = replace(selection, reason=f"{selection.reason} They were compared on {len(rows):,} of the rows.")
    return _explained(fit, selection)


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
