"""The log-likelihood some way from its peak, which tells a boundary or a ridge from a gentle curve.

Each direction gets the step over which it bends by a set amount, so the data's units and offset do not matter.
"""

from typing import NamedTuple

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.types import Array
from sojourn._fit.score import Score
from sojourn._fit.uncertainty.result import BOUNDARY, UNDETERMINED

# Steps are about a thirtieth of a standard error.
_BEND = 1e-3
# A parameter is on its boundary if going there costs less log-likelihood than this.
_NO_LOSS = 0.01


class Probe(NamedTuple):
    step: float
    up: float
    down: float

    @property
    def bend(self) -> float:
        return -(self.up + self.down)


class Surface:
    """What the fit maximised, as a height above the fitted model."""

    def __init__(self, score: Score, peak: float) -> None:
        self.free, self._score, self._peak = score.free, score, peak
        # Rounding in a very large log-likelihood needs longer steps.
        self.bend = max(_BEND, 1e-9 * abs(self._peak))

    def height(self, shift: Array) -> float:
        try:
            return self._score.objective(shift) - self._peak
        except SojournError:
            return -np.inf

    def probe(self, shift: Array, step: float) -> Probe:
        return Probe(step, self.height(step * shift), self.height(-step * shift))

    def calibrated(self, shift: Array, step: float, longest: float) -> Probe | None:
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

    def examine(self, shift: Array, entry: int) -> Probe | str:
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
        return UNDETERMINED if flat and not self.at_an_end(entry) else BOUNDARY

    def at_an_end(self, entry: int) -> bool:
        value, kinds = self.free.values[entry], self.free.kinds
        gap = min(value, 1 - value) if kinds["unit"][entry] else value - kinds["length"][entry]
        return bool(gap < (1e-11 if kinds["positive"][entry] else 1e-5))
