"""Standard errors from the curvature of the log-likelihood at its peak.

Each direction gets the step over which the log-likelihood bends by a set amount. That makes the differences
accurate, and free of the data's units and offset.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sojourn._core import progress
from sojourn._core.directions import directions
from sojourn._core.errors import SojournError, warn
from sojourn._core.limits import MAX_INFORMATION, check_limit
from sojourn._core.messages import advice
from sojourn._core.parameters import log_prior
from sojourn._core.types import Array
from sojourn._core.vector import FreeParameters, by_path, difference, of_kind
from sojourn._data.dataset import Dataset
from sojourn._fit.em import Settings
from sojourn._fit.prior import EmissionPrior
from sojourn._fit.uncertainty import result as report
from sojourn._fit.uncertainty.derived import ADRIFT, symmetric_ends
from sojourn._fit.uncertainty.result import BOUNDARY, FIXED, FREE, UNDETERMINED, Uncertainty
from sojourn._models.base import BaseModel

# Steps are about a thirtieth of a standard error.
_BEND = 1e-3
# A parameter is on its boundary if going there costs less log-likelihood than this.
_NO_LOSS = 0.01
# Curvatures this far below those of single parameters are measured again, along their own directions.
_WEAK = 1e-2


class _Probe(NamedTuple):
    step: float
    up: float
    down: float

    @property
    def bend(self) -> float:
        return -(self.up + self.down)


class _Surface:
    """What the fit maximised, as a height above the fitted model."""

    def __init__(self, free: FreeParameters[BaseModel], source: Dataset, settings: Settings) -> None:
        self.free, self._source, self._settings = free, source, settings
        model = free.model
        self._prior = EmissionPrior(model, source, settings.prior) if settings.prior else None
        self._peak = self._objective(model)
        # Rounding in a very large log-likelihood needs longer steps.
        self.bend = max(_BEND, 1e-9 * abs(self._peak))

    def _objective(self, model: Any) -> float:
        prior = log_prior(model, self._settings.rules) + (self._prior.log_density(model) if self._prior else 0.0)
        return prior + float(self._source.log_likelihoods(model).sum())

    def height(self, shift: Array) -> float:
        try:
            return self._objective(self.free.moved(shift)) - self._peak
        except SojournError:
            return -np.inf

    def probe(self, shift: Array, step: float) -> _Probe:
        return _Probe(step, self.height(step * shift), self.height(-step * shift))

    def calibrated(self, shift: Array, step: float, longest: float) -> _Probe | None:
        """None if the surface is flat or hollow this way."""
        for _ in range(100):
            probe = self.probe(shift, step)
            ratio = abs(probe.bend) / self.bend
            if 0.5 < ratio < 2 or (step == longest and 1e-3 < ratio < 2):
                return probe if probe.bend > 0 else None
            if step == longest and ratio < 2:
                break
            change = 0.1 if ratio == np.inf else float(np.clip(max(ratio, 1e-300) ** -0.5, 1e-2, 1e2))
            step = min(step * change, longest)
        return None

    def examine(self, shift: Array, entry: int) -> _Probe | str:
        """The step to take in this `entry`'s direction, or why there is none."""
        if not self.free.bounded[entry]:
            return self.calibrated(shift, 1e-2, 1.0 if self.free.kinds["angle"][entry] else 1e100) or UNDETERMINED
        probe = self.calibrated(shift, 1e-2, 0.3)
        if probe and probe.bend > probe.step**2 and abs(probe.up - probe.down) < 10 * probe.bend:
            return probe
        near = self.probe(shift, 3.0)
        if max(near.up, near.down) < -_NO_LOSS:
            return probe or UNDETERMINED
        flat = min(near.up, near.down) > -_NO_LOSS and min(self.probe(shift, 16.0)[1:]) > -_NO_LOSS
        return UNDETERMINED if flat and not self._at_an_end(entry) else BOUNDARY

    def _at_an_end(self, entry: int) -> bool:
        value, kinds = self.free.values[entry], self.free.kinds
        gap = min(value, 1 - value) if kinds["unit"][entry] else value - kinds["length"][entry]
        return bool(gap < (1e-11 if kinds["positive"][entry] else 1e-5))


def _information(surface: _Surface, shifts: Array, bends: Array) -> Array:
    """Minus the second differences, in units of `shifts`."""
    matrix = np.diag(bends)
    for done, (i, j) in enumerate(zip(*np.tril_indices(len(shifts), -1), strict=True)):
        progress.report(f"pair {done + 1:,} of {len(shifts) * (len(shifts) - 1) // 2:,}")
        both = surface.probe(shifts[i] + shifts[j], 1.0)
        matrix[i, j] = matrix[j, i] = (both.bend - bends[i] - bends[j]) / 2
    if not np.isfinite(matrix).all():
        raise SojournError(
            "The model is too near an invalid one for its curvature to be measured. "
            + advice("bootstrap", "Use bootstrap().")
        )
    return matrix


def _principal_axes(surface: _Surface, shifts: Array, bends: Array) -> tuple[Array, Array]:
    """Curvatures, which are 0 where the data do not pin the model down, and their directions as columns."""
    units = np.sqrt(bends)
    curvatures, axes = np.linalg.eigh(_information(surface, shifts, bends) / np.outer(units, units))
    axes = axes / units[:, None]
    for k in np.flatnonzero(curvatures < _WEAK):
        shift = axes[:, k] @ shifts
        probe = surface.calibrated(shift, surface.bend**0.5, 1e4 * surface.bend**0.5)
        # A straight line falls off a curved ridge too, but not as a parabola does.
        parabola = probe and abs(surface.probe(shift, 2 * probe.step).bend / probe.bend - 4) < 1
        curvatures[k] = probe.bend / probe.step**2 if probe and parabola else 0.0
    return curvatures, axes


def _intervals(model: Any, errors: Array, level: float) -> Array:
    parameters = report.reported(model)
    parts = zip(parameters.values(), by_path(errors, parameters).values(), strict=True)
    return np.hstack([symmetric_ends(p.value, error, p.kind, level).reshape(2, -1) for p, error in parts])


def _slopes(free: FreeParameters[BaseModel], shifts: Array) -> Array:
    """The change in each reported entry along each shift, shape (entries, shifts)."""

    def values(shift: Array) -> Array:
        return np.nan_to_num(report.entries(report.reported(free.moved(shift))), posinf=0.0)

    at, angles = values(np.zeros(free.size)), of_kind(report.reported(free.model), "angle")
    slopes = [difference(values(shift), values(-shift), angles) / 2 for shift in shifts]
    found = np.reshape(slopes, (len(shifts), len(at))).T
    # What is left of a law's sum moves by rounding alone.
    return np.where(np.abs(found) > 4e-16 * np.abs(at)[:, None], found, 0.0)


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
    surface, ways = _Surface(free, source, settings), directions(free, np.arange(free.size))
    with progress.stage("Measuring the curvature"):
        found = list(map(surface.examine, ways, free.leaders))
        probes = [probe for probe in found if isinstance(probe, _Probe)]
        measured = np.array([isinstance(probe, _Probe) for probe in found], bool)
        shifts = ways[measured] * np.array([probe.step for probe in probes])[:, None]
        curvatures, axes = _principal_axes(surface, shifts, np.array([probe.bend for probe in probes]))
    known, loadings = curvatures > 0, _slopes(free, shifts) @ axes
    errors = np.hypot.reduce(loadings[:, known] / np.sqrt(curvatures[known]), axis=1, initial=0.0)

    edge, flat = (ways[np.array([outcome == kind for outcome in found], bool)] for kind in (BOUNDARY, UNDETERMINED))
    size = np.hypot.reduce(loadings, axis=1, initial=0.0)
    adrift = np.hypot.reduce(loadings[:, ~known], axis=1, initial=0.0) > ADRIFT * size
    adrift |= _touched(free, flat) | ((size == 0) & _slopes(free, 1e-3 * flat).any(axis=1))
    # The entry that takes up a law's slack is on the boundary when all the others are.
    movable = np.append(free.movable, np.zeros(model.n_states, bool))
    movable |= _slopes(free, 1e-3 * edge).any(axis=1)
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
    gradient = np.array([(probe.up - probe.down) / 2 for probe in probes]) @ axes
    if (gradient[known] ** 2 / curvatures[known]).sum() > 0.2:
        notes.append("The model is not at a peak of the likelihood, so these figures are rough. Fit it further.")
    for note in notes:
        warn(note)
    lower, upper = _intervals(model, errors, level)
    moves = axes.T @ shifts / np.sqrt(np.where(known, curvatures, 1.0))[:, None]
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
