"""One state's expected counts, as the objective of an M-step."""

from typing import NamedTuple, Self

import numpy as np

from sojourn._core.constraints import NO_DATA
from sojourn._core.types import Array
from sojourn.durations import _kernels as kernel
from sojourn.durations._base import AgeCounts

# Fewer expected steps than this past the horizon hardly move the objective.
_FAR = 0.05


class Evidence(NamedTuple):
    """A tally with the sure steps of a least length taken off its front."""

    counts: Array  # rows: ends, stays, first
    old_stay: float  # the chance to stay that spreads the last age over later ones
    starts: float  # censored first sojourns
    delay: int
    far: bool  # whether sojourns really go past the last age

    @classmethod
    def of(cls, tally: AgeCounts, old_table: Array, delay: int) -> Self:
        counts = np.zeros((3, max(len(tally.ends) - delay, 1)))
        starts = 0.0
        if len(tally.ends) > delay:
            counts[0], counts[1] = tally.ends[delay:], tally.stays[delay:]
            if tally.first is not None:
                counts[2], starts = tally.first[delay:], float(tally.first.sum())
                starts = starts if tally.starts is None else tally.starts
        far = tally.tail_stay is not None and counts[1, -1] > _FAR
        stay = tally.tail_stay if far and tally.tail_stay else float(np.exp(old_table[1, -1]))
        return cls(counts, stay, starts, delay, bool(far))

    def is_empty(self) -> bool:
        return not self.starts + self.counts.sum() > NO_DATA

    def score(self, table: Array) -> float:
        """The expected log-likelihood of the law with these rows of log_leave and log_stay."""
        return kernel.score(table, self.counts, self.old_stay, self.starts, self.delay)

    def folded(self, size: int) -> Array:
        """The weights of log_leave and log_stay, at each of `size` ages, in all but the mean's term."""
        counts = np.zeros((3, max(size, self.counts.shape[1])))
        last = self.counts.shape[1] - 1
        counts[:, : last + 1] = self.counts
        if last < size - 1:
            shares = self.old_stay ** np.arange(size - last)
            shares[:-1] *= 1 - self.old_stay
            counts[:, last:] = self.counts[:, -1:] * shares
        if self.starts:
            # A sojourn that is first seen at some age has stayed at every earlier one.
            counts[1, :-1] += np.cumsum(counts[2, :0:-1])[::-1]
            counts[0, -1] -= counts[2, -1]
        counts[:, size - 1] = counts[:, size - 1 :].sum(axis=1)
        return counts[:2, :size].copy()
