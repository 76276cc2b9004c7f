"""The observed information, from the change in the score along each direction: about one pass for each."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sojourn._core import progress
from sojourn._core.directions import directions
from sojourn._core.errors import SojournError
from sojourn._core.messages import advice
from sojourn._core.types import Array
from sojourn._core.vector import difference, of_kind
from sojourn._fit.score import Score
from sojourn._fit.uncertainty import result as report
from sojourn._fit.uncertainty.result import BOUNDARY, FREE, UNDETERMINED
from sojourn._fit.uncertainty.surface import Surface
from sojourn._models.base import BaseModel

# In a logarithm, log-odds or angle. Steps are powers of 2, so that adding one to a large value does not round.
_STEP = 2.0**-14
# Curvatures this far below those of single parameters are measured again, along their own directions.
_WEAK = 1e-2


class _Column(NamedTuple):
    step: float
    bends: Array  # the fall in the slope along each way; NaN where symmetry will give it
    model: BaseModel


class Curvature:
    """Of what a fit maximised, at the fitted model.

    Attributes:
        ways: A direction for each place, as rows.
        status: For each way, FREE if its curvature was measured, or else why not.
        shifts: The step that was taken along each of the free ways.
        slopes, changes: What each shift adds to the objective, and (entries, shifts) to the reported entries.
    """

    def __init__(self, score: Score) -> None:
        self._score, self.free = score, (free := score.free)
        self.ways, self._peak = directions(free, np.arange(free.size)), score.at(np.zeros(free.size))
        self._surface, self._slopes = Surface(score, self._peak.objective), self.ways @ self._peak.gradient
        self._differenced = np.isin(np.arange(free.size), score.differenced)
        # The share of a standard error that suits a step in a parameter with units.
        self._reach = self._surface.bend**0.5 / 100
        self._guess, found = _STEP, []
        for k in range(free.size):
            progress.report(f"parameter {k + 1:,} of {free.size:,}")
            found.append(self._examine(k))
        self.status = np.array([outcome if isinstance(outcome, str) else FREE for outcome in found], str)
        columns, measured = [outcome for outcome in found if isinstance(outcome, _Column)], self.status == FREE
        steps = np.array([column.step for column in columns])
        self.shifts, self.slopes = self.ways[measured] * steps[:, None], self._slopes[measured] * steps
        self.changes = reported_changes(free.model, [column.model for column in columns])
        matrix = np.reshape([column.bends[measured] * steps for column in columns], (len(steps), len(steps)))
        matrix = np.where(np.isnan(matrix), matrix.T, matrix)
        self._matrix = (matrix + matrix.T) / 2

    def _column(self, k: int, step: float) -> _Column | None:
        """To the side where the chain keeps its cells, since a new horizon for the stays is a small jolt."""
        column = None
        for signed in (step, -step):
            try:
                found = self._score.at(signed * self.ways[k], closed_only=not self._differenced[k])
            except SojournError:
                continue
            unknown = np.isnan(fall := self._peak.gradient - found.gradient)
            column = _Column(signed, np.where(unknown, np.nan, self.ways @ np.where(unknown, 0.0, fall)), found.model)
            if found.model._chain.n_cells == self.free.model._chain.n_cells:
                break
        return column if column and np.isfinite(column.bends[k]) else None

    def _examine(self, k: int) -> _Column | str:
        """The score settles all that is plain, and the surface the rest."""
        entry, surface, slope = self.free.leaders[k], self._surface, abs(self._slopes[k])
        if self.free.kinds["real"][entry]:
            if (column := self._with_units(k)) and self._runs_off(k, column):
                return UNDETERMINED
        elif column := self._column(k, _STEP):
            curvature = column.bends[k] / column.step
            if self.free.bounded[entry] and surface.at_an_end(entry) and max(slope, abs(curvature)) < 1e-3:
                return BOUNDARY
            column = column if curvature > max(1, slope**2 / (25 * surface.bend)) else None
        if column:
            return column
        if isinstance(probe := surface.examine(self.ways[k], entry), str):
            return probe
        if not (column := self._column(k, _rounded(probe.step / 100))):
            raise SojournError(
                "The model is too near an invalid one for its curvature to be measured. "
                + advice("bootstrap", "Use bootstrap().")
            )
        if not column.bends[k] / column.step > 0:
            column.bends[k] = column.step * probe.bend / probe.step**2
        return column

    def _with_units(self, k: int) -> _Column | None:
        """Neighbours mostly share their units, so the last step is the first guess."""
        step, grain = self._guess, float(np.spacing(abs(self.free.values[self.free.leaders[k]])))
        for _ in range(4):
            if not (column := self._column(k, step)) or not (bend := column.bends[k] * column.step) > 0:
                break
            # Far from 0, rounding calls for longer steps.
            self._reach = max(self._reach, min(1e5 * grain * bend**0.5 / step, self._surface.bend**0.5))
            if 1 / 16 < (ratio := bend**0.5 / self._reach) < 4:
                self._guess = step
                return column
            step = _rounded(step / np.clip(ratio, 1e-6, 1e6))
        return None

    def _runs_off(self, k: int, column: _Column) -> bool:
        """A coefficient on its way to infinity has a vast error, within a small part of which there is a cliff."""
        step = (column.step / column.bends[k]) ** 0.5 / 4
        return abs(self.free.values[self.free.leaders[k]]) < step and self._surface.probe(self.ways[k], step).bend > 1

    def kinked(self) -> list[str]:
        """The places of a user's own parts where the likelihood has a corner, which passes for a sharp curve."""
        if self.free.model._is_builtin:
            return []
        places, errors = np.flatnonzero(self.status == FREE), self._matrix.diagonal() ** -0.5
        return [
            self.free.names[place]
            for place, shift, error in zip(places, self.shifts, errors, strict=True)
            if self._differenced[place] and self._surface.probe(shift, error).bend < 0.25
        ]

    def principal_axes(self) -> tuple[Array, Array]:
        """Curvatures, which are 0 where the data do not pin the model down, and their directions in `shifts`."""
        surface, units = self._surface, np.sqrt(self._matrix.diagonal())
        curvatures, axes = np.linalg.eigh(self._matrix / np.outer(units, units))
        axes = axes / units[:, None]
        if (weak := np.flatnonzero(curvatures < _WEAK)).size:
            # A ridge shows as flat only along its very line, which central differences find.
            matrix, shifts = np.diag(curvatures), axes.T @ self.shifts
            for k in weak:
                with suppress(SojournError):
                    up, down = (self._score.at(step * shifts[k]).gradient for step in (self._reach, -self._reach))
                    matrix[k] = matrix[:, k] = shifts @ (down - up) / (2 * self._reach)
            curvatures, turn = np.linalg.eigh(matrix)
            axes = axes @ turn
        for k in np.flatnonzero(curvatures < _WEAK):
            shift = axes[:, k] @ self.shifts
            probe = surface.calibrated(shift, surface.bend**0.5, 1e4 * surface.bend**0.5)
            # A straight line falls off a curved ridge too, but not as a parabola does.
            parabola = probe and abs(surface.probe(shift, 2 * probe.step).bend / probe.bend - 4) < 1
            curvatures[k] = probe.bend / probe.step**2 if probe and parabola else 0.0
        return curvatures, axes


def _rounded(step: float) -> float:
    return float(2.0 ** np.round(np.log2(step)))


def reported_changes(model: BaseModel, others: list[BaseModel]) -> Array:
    """From `model` to each of the `others`, shape (entries, others)."""
    parameters = report.reported(model)
    entries = np.nan_to_num([report.entries_like(each, parameters) for each in (model, *others)], posinf=0.0)
    found = difference(entries[1:], at := entries[0], of_kind(parameters, "angle"))
    # What is left of a law's sum moves by rounding alone.
    return np.where(np.abs(found) > 8e-16 * np.abs(at), found, 0.0).T
