"""How `sojourn.fit` settles the number of states when it is not told."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from sojourn._learning.catalog import RECIPES
from sojourn._learning.comparison import Selection
from sojourn._learning.em import Climb, Settings
from sojourn._learning.from_data import fit_source
from sojourn._learning.result import Fit
from sojourn._learning.selection import INTERRUPTED, select_source
from sojourn._sources import Source
from sojourn._sources.memory import InMemory
from sojourn._types import Seed
from sojourn.emissions._spread import COLLAPSED

# A fit tries 1, 2, ... states on at most this many rows, until more have twice failed to help.
_ROWS_TO_CHOOSE, _MOST_STATES, _PATIENCE = 2**14, 8, 2
# Spare states take long to settle, and gain far less by it than the BIC charges for them.
_ROUGH_TOL, _ROUGH_STARTS = 0.05, 9


def fit_chosen(
    source: Source,
    states: Iterable[int] | None,
    model: str,
    options: Mapping[str, Any],
    settings: Settings,
    starts: int | None,
    seed: Seed,
) -> Fit[Any]:
    """The fit with the lowest BIC among these numbers of states or, if there are none, among the first few."""
    if states is not None:
        selection = select_source(source, states, model, options, settings, "bic", 0.0, starts, seed)
        return _explained(selection.best, selection)
    rows = source.excerpt(_ROWS_TO_CHOOSE, symbols=RECIPES[model].reads_symbols(options))
    counts, rough = range(1, min(_MOST_STATES, len(rows)) + 1), replace(settings, tol=max(settings.tol, _ROUGH_TOL))
    trial, few = InMemory(rows, source.about), starts or _ROUGH_STARTS
    selection = select_source(trial, counts, model, options, rough, "bic", 0.0, few, seed, _PATIENCE)
    found = selection.best.model
    if INTERRUPTED in selection.warnings:
        return _explained(Climb(found, source, settings).result(interrupted=True), selection)
    try:
        fit = fit_source(source, found.n_states, model, options, settings, None, starts, seed)
        if len(rows) == source.size(found).rows and not fit._interrupted:
            fit = _higher(fit, selection.best, source, settings)
    except KeyboardInterrupt:
        fit = Climb(found, source, settings).result(interrupted=True)
    whole = len(rows) == source.size(fit.model).rows
    if not whole:
        selection = replace(selection, reason=f"{selection.reason} They were compared on {len(rows):,} of the rows.")
    return _explained(fit, selection)


def _higher(fit: Fit[Any], trial: Fit[Any], source: Source, settings: Settings) -> Fit[Any]:
    """The quick trial had other starts, and may have found the higher peak."""
    if trial.log_likelihood < fit.log_likelihood + _ROUGH_TOL or any(COLLAPSED in note for note in trial.warnings):
        return fit
    climbed = Climb(trial.model, source, settings).run(settings.max_iter, settings.tol).result(starts=fit.starts)
    return replace(climbed, n_parameters=trial.n_parameters)


def _explained(fit: Fit[Any], selection: Selection) -> Fit[Any]:
    if INTERRUPTED in selection.warnings and not fit._interrupted:
        fit = replace(fit, warnings=(*fit.warnings, INTERRUPTED), _notes=(*fit._notes, INTERRUPTED), _interrupted=True)
    return replace(fit, selection=selection)
