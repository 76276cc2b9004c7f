"""Evidence that is too low for the fast routes, as at a wild value or under a collapsed state.

They add exponents up over a piece, and those must stay whole numbers in a float. Where they would not, the lowest
densities are raised to a floor, and the result is kept only if it shows that no path through them counts.
"""

from typing import NamedTuple, Self

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.aged.cells import AgedCells
from sojourn._inference.chain import ForwardPass, Steps

# All are logarithms. A row above `_TAME` needs no care.
LOWEST_LOG, _FLOOR, _TAME = -1e15, -7e8, -1e8


class Tamed(NamedTuple):
    steps: Steps  # in which the wild rows have a maximum of 0
    rows: Array  # the wild ones
    shifts: Array  # their maxima
    floored: bool

    @classmethod
    def of(cls, steps: Steps) -> Self | None:
        """None if no floor would do."""
        evidence = steps.evidence
        if evidence.min() > _TAME:
            return cls(steps, np.empty(0, np.intp), np.empty(0), False)
        rows = np.flatnonzero((evidence < _TAME) & (evidence > -np.inf)) // evidence.shape[1]
        rows = rows[np.diff(rows, prepend=-1) > 0]
        shifts = evidence[rows].max(axis=1)
        wild = evidence[rows] - shifts[:, None]
        finite = wild > -np.inf
        if floored := bool(np.maximum(wild, LOWEST_LOG).sum(where=finite) < LOWEST_LOG / 2):
            # The last row goes into the message as it is.
            finite[-1] &= rows[-1] < len(evidence) - 1
            wild[finite] = np.maximum(wild[finite], _FLOOR)
            if wild.min(where=wild > -np.inf, initial=0.0) < LOWEST_LOG:
                return None
        evidence = evidence.copy()
        evidence[rows] = wild
        return cls(steps._replace(evidence=evidence), rows, shifts, floored)

    def restore(self, chain: AgedCells, run: ForwardPass) -> bool:
        """Turn a pass over `steps` into one over the true evidence. False if the floor may have changed it."""
        if self.floored and not self._unharmed(chain, run):
            return False
        np.add.at(run.log_likelihoods, self.steps.bounds.searchsorted(self.rows, "right") - 1, self.shifts)
        if len(run.step_logs):
            run.step_logs[self.rows] += self.shifts
        return True

    def _unharmed(self, chain: AgedCells, run: ForwardPass) -> bool:
        evidence, firsts = self.steps.evidence, chain.offsets[:-1]
        tops = np.maximum.reduce(list(evidence.T))
        if not (run.log_likelihoods - np.add.reduceat(tops, self.steps.bounds[:-1])).min() > _TAME:
            return False
        # Later rows can revive a cell. That is no matter if its state has a far likelier one that can do all it can.
        sound = run.last > (evidence[-1] - tops[-1])[chain.states] + _TAME
        limits = np.where(chain.log_laws.min(axis=0) > _TAME / 10, 0, chain.ages)
        free = chain.ages > np.maximum.reduceat(limits, firsts)[chain.states]
        doubtful = np.logical_or.reduceat(~sound & (run.last > -np.inf), firsts)
        return bool((np.logical_or.reduceat(sound & free, firsts) | ~doubtful).all())
