"""Standard errors from the curvature of the log-likelihood at its peak."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sojourn._core import progress
from sojourn._core.errors import warn
from sojourn._core.limits import MAX_INFORMATION, check_limit
from sojourn._core.messages import advice
from sojourn._core.types import Array
from sojourn._core.vector import FreeParameters, by_path
from sojourn._data.dataset import Dataset
from sojourn._fit.em import Settings
from sojourn._fit.prior import EmissionPrior
from sojourn._fit.score import Score
from sojourn._fit.uncertainty import result as report
from sojourn._fit.uncertainty.curvature import Curvature, reported_changes
from sojourn._fit.uncertainty.derived import ADRIFT, symmetric_ends
from sojourn._fit.uncertainty.result import BOUNDARY, FIXED, FREE, UNDETERMINED, Uncertainty
from sojourn._models.base import BaseModel


def _intervals(model: Any, errors: Array, level: float) -> Array:
    parameters = report.reported(model)
    parts = zip(parameters.values(), by_path(errors, parameters).values(), strict=True)
    return np.hstack([symmetric_ends(p.value, error, p.kind, level).reshape(2, -1) for p, error in parts])


def _stirred(free: FreeParameters[BaseModel], ways: Array) -> Array:
    """True for each reported entry that changes along any of `ways`. Uneven steps keep changes from cancelling."""
    moved = [free.moved(np.geomspace(5e-4, 1e-3, len(ways)) @ ways)] if len(ways) else []
    return np.asarray(reported_changes(free.model, moved).any(axis=1))


def _touched(free: FreeParameters[BaseModel], shifts: Array) -> Array:
    """True for each reported entry that follows a place which one of `shifts` moves."""
    return np.append(np.append(shifts.any(axis=0), False)[free.places], np.zeros(free.model.n_states, bool))


def from_information(
    model: BaseModel, source: Dataset, settings: Settings, undetermined: Mapping[str, Array], level: float
) -> Uncertainty:
    level, free = report.check_level(level), FreeParameters(model, settings.rules)
    check_limit(
        free.size,
        MAX_INFORMATION,
        "parameters",
        advice("bootstrap", "Use bootstrap(), whose cost does not grow with them."),
    )
    prior = EmissionPrior(model, source, settings.prior) if settings.prior else None
    with progress.stage("Measuring the curvature"):
        found = Curvature(Score(free, source, settings.rules, prior))
        curvatures, axes = found.principal_axes()
    known, loadings = curvatures > 0, found.changes @ axes
    errors = np.hypot.reduce(loadings[:, known] / np.sqrt(curvatures[known]), axis=1, initial=0.0)

    edge, flat = (found.ways[found.status == kind] for kind in (BOUNDARY, UNDETERMINED))
    size = np.hypot.reduce(loadings, axis=1, initial=0.0)
    adrift = np.hypot.reduce(loadings[:, ~known], axis=1, initial=0.0) > ADRIFT * size
    adrift |= _touched(free, flat) | ((size == 0) & _stirred(free, flat))
    # The entry that takes up a law's slack is on the boundary when all the others are.
    movable = np.append(free.movable, np.zeros(model.n_states, bool))
    movable |= _stirred(free, edge)
    marked = report.left_open(free, undetermined)
    status = np.select(
        [marked, _touched(free, edge), adrift, errors > 0, movable],
        [UNDETERMINED, BOUNDARY, UNDETERMINED, FREE, BOUNDARY],
        FIXED,
    )

    notes = []
    if marked.any() or len(flat) or not known.all():
        notes.append(
            "The information matrix is singular: the data do not pin down the parameters that are marked "
            "undetermined. "
            + (
                "The fit's own warnings say why."
                if marked.any()
                else "Use a simpler model, or fix or tie some of them."
            )
        )
    gradient = found.slopes @ axes
    if (gradient[known] ** 2 / curvatures[known]).sum() > 0.2:
        notes.append("The model is not at a peak of the likelihood, so these figures are rough. Fit it further.")
    if kinked := found.kinked():
        notes.append(
            f"The likelihood has a corner in {', '.join(kinked)}, so the errors there are too small. "
            + advice("bootstrap", "Use bootstrap().")
        )
    for note in notes:
        warn(note)
    lower, upper = _intervals(model, errors, level)
    moves = axes.T @ found.shifts / np.sqrt(np.where(known, curvatures, 1.0))[:, None]
    drifts = np.vstack([moves[~known], flat, report.open_ways(free, undetermined)])
    return report.assembled(
        model,
        errors,
        lower,
        upper,
        status,
        level=level,
        method="observed information",
        warnings=tuple(notes),
        _axes=report.Axes(free, moves[known], drifts),
    )
