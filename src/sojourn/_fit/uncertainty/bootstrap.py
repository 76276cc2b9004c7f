"""The parametric bootstrap: fit again to data that the fitted model made."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from sojourn._core import arguments as check
from sojourn._core import progress
from sojourn._core.errors import SojournError, warn
from sojourn._core.labels import UNKNOWN
from sojourn._core.limits import MAX_DRAWS, check_limit
from sojourn._core.messages import name_of
from sojourn._core.seeds import own_stream
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._core.vector import FreeParameters, difference, of_kind
from sojourn._data.dataset import Dataset
from sojourn._data.in_memory import InMemory
from sojourn._fit.alignment import matching_order, tells_states_apart
from sojourn._fit.em import EMRun, Settings
from sojourn._fit.side_by_side import side_by_side
from sojourn._fit.uncertainty import result as report
from sojourn._fit.uncertainty.result import BOUNDARY, FIXED, FREE, UNDETERMINED, Uncertainty
from sojourn._models.base import BaseModel
from sojourn._models.continuous.simulation import simulated_like


def _repeated(like: Sequences, rng: np.random.Generator) -> Sequences:
    """Each sequence as often as its weight says. What is left of a weight is the chance of one more."""
    if like.weights is None:
        return like
    remedy = "Use uncertainty(), or scale the weights to add up to the number of sequences that were seen."
    check_limit(like.row_weights().sum(), MAX_DRAWS, "rows in a simulated data set", remedy)
    copies, rest = like.weights.astype(np.int64), like.weights % 1
    copies[rest > 0] += rng.random(np.count_nonzero(rest)) < rest[rest > 0]
    copies[like.weights.argmax()] += not copies.any()
    lengths, starts = like.lengths.repeat(copies), like.bounds[:-1].repeat(copies)
    chosen = np.arange(lengths.sum()) + (starts - lengths.cumsum() + lengths).repeat(lengths)
    return replace(like.take(chosen, lengths), weights=None, ids=None)


def _simulated(model: BaseModel, like: Sequences, rng: np.random.Generator) -> Sequences:
    """Rows with the lengths, covariates, gaps and labelled steps of `like`, which is encoded."""
    if model._timed:
        return simulated_like(model, like, rng)
    states, values, known = [], [], like.covariates
    if known is not None:
        # A row that lacks a covariate is not scored, so any typical value serves to draw it.
        firsts = known[np.isnan(known).argmin(axis=0), np.arange(known.shape[1])]
        known = np.where(np.isnan(known), firsts if like.for_formulas else np.nanmean(known, axis=0), known)
    for start, stop in pairwise(like.bounds):
        blank = replace(like, covariates=known, labels=None).cut(start, stop)
        drawn = model._draw(replace(blank, values=np.broadcast_to(np.nan, blank.values.shape), origin=0), rng)
        states.append(drawn[0])
        values.append(drawn[1].reshape(stop - start, -1))
    written, missing, labels = np.concatenate(values), np.isnan(like.values), None
    if missing.any():
        written = np.where(missing, np.nan, written if written.dtype.kind in "fiu" else written.astype(object))
    if like.labels is not None:
        labels = np.array(model._state_names, object)[np.concatenate(states)]
        labels[like.labels == UNKNOWN] = None
    return replace(like, values=written, labels=labels)


def _form(model: BaseModel) -> list[tuple[str, tuple[int, ...]]]:
    return [(path, parameter.value.shape) for path, parameter in model._parameters().items()]


def _refit(fitted: BaseModel, settings: Settings, rows: Sequences) -> tuple[BaseModel, bool]:
    run = EMRun(fitted, InMemory(rows), settings).iterate(settings.max_iter, settings.tol)
    model = run.model
    if rows.labels is None and not settings.rules.held and not tells_states_apart(fitted, settings.rules):
        order = matching_order(model, fitted, rows)
        if (order != np.arange(len(order))).any() and _form(model._reorder(order)) == _form(model):
            model = model._reorder(order)._replace(names=model.names)
    return model, run.converged(settings.tol)


def from_bootstrap(
    fitted: BaseModel,
    source: Dataset,
    settings: Settings,
    undetermined: Mapping[str, Array],
    n: int,
    level: float,
    seed: Any,
) -> Uncertainty:
    n, level = check.whole("n", n, least=2, most=1_000_000), report.check_level(level)
    like, rng = fitted._encoded(source.whole("The bootstrap")), own_stream(check.generator(seed), "bootstrap")
    drawn, outcomes, interrupted = (
        (_simulated(fitted, _repeated(like, rng), rng) for _ in range(n)),
        dict[int, Any](),
        False,
    )
    size = like.values.size * fitted.n_states
    try:
        with (
            progress.stage("Bootstrap"),
            closing(side_by_side(partial(_refit, fitted, settings), drawn, n, size)) as fits,
        ):
            while len(outcomes) < n:
                with progress.stage(f"fit {len(outcomes) + 1} of {n}"):
                    outcomes.update([next(fits)])
    except KeyboardInterrupt:
        if sum(not isinstance(outcome, SojournError) for outcome in outcomes.values()) < 2:
            raise
        interrupted = True
    errors = [outcome for k in sorted(outcomes) if isinstance(outcome := outcomes[k], SojournError)]
    refits = [outcome for k in sorted(outcomes) if not isinstance(outcome := outcomes[k], SojournError)]
    notes = [f"The bootstrap was interrupted after {len(refits)} of {n} fits."] if interrupted else []
    if len(refits) < 2:
        raise errors[0]
    if errors:
        notes.append(f"{len(errors)} of {n} fits broke down and are left out. The first said: {errors[0]}")
    if (unfinished := sum(not converged for _, converged in refits)) > n / 10:
        notes.append(
            f"{unfinished} of {n} fits did not converge, so the intervals may be too short. Raise "
            + name_of("max_iter")
            + "."
        )
    for note in notes:
        warn(note)

    models, parameters = tuple(model for model, _ in refits), report.reported(fitted)
    estimate, draws = report.entries(parameters), np.array([report.entries_like(model, parameters) for model in models])
    with np.errstate(invalid="ignore", over="ignore"):  # a state that is never left has an infinite stay
        angles = of_kind(parameters, "angle")
        apart = difference(draws, estimate, angles)
        draws, spread = np.where(angles, estimate + apart, draws), apart.std(axis=0, ddof=1)
        lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    free = FreeParameters(fitted, settings.rules)
    movable = np.append(free.movable, (draws != estimate).any(axis=0)[-fitted.n_states :])
    # EM cannot bring back a probability that has all but vanished, so its spread would mean nothing.
    chances = of_kind(parameters, "simplex", "unit")
    stuck = (chances & (np.minimum(estimate, 1 - estimate) < 1e-8)) | ~np.isfinite(spread) | (spread == 0)
    status = np.select([report.left_open(free, undetermined), ~movable, stuck], [UNDETERMINED, FIXED, BOUNDARY], FREE)
    axes = report.Axes(free, np.empty((0, free.size)), report.open_ways(free, undetermined))
    return report.assembled(
        fitted,
        spread,
        lower,
        upper,
        status,
        level=level,
        method="bootstrap",
        warnings=tuple(notes),
        models=models,
        _axes=axes,
    )
