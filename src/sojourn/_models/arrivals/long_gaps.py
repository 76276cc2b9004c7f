"""Gaps so long that some ways through them underflow. They are halved until none does, and squared in logarithms.

Those ways still count where the data leave no other, as when a fast state cannot reach a slow one in silence.
"""

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.chain import log
from sojourn._inference.shares import shares
from sojourn._inference.timed.exponentials import Exponentials
from sojourn._models.arrivals.rates import Rates

#: Nothing decays too far within this many mean stays of the fastest state.
SAFE = 200.0


def _product(left: Array, right: Array) -> tuple[Array, Array]:
    """Of stacked matrices in logs: the law of the state between them, as [row, from, between, to], and the product."""
    return shares(left[:, :, :, None] + right[:, None], (2,))


class LongGaps:
    """`log_steps` holds the log of `expm(D0 gap) D1` for each of the gaps, which are all longer than is safe."""

    def __init__(self, rates: Rates, gaps: Array) -> None:
        halvings = np.ceil(np.log2(gaps) + np.log2(-rates.silent.min() / SAFE)).astype(np.int64)
        self._short = Exponentials(rates.silent, np.ldexp(gaps, -halvings), leaky=True)
        logs = log(self._short.matrices) + self._short.log_scales[:, None, None]
        self._halves = []
        for level in range(halvings.max()):
            half = logs[halvings > level]
            self._halves.append((halvings > level, half))
            logs[halvings > level] = _product(half, half)[1]
        self._before_arrival, self.log_steps = _product(logs, log(rates.arriving)[None])

    def sums(self, moves: Array) -> tuple[Array, Array]:
        """From the expected `moves` of each step: the slope in each entry of D0, and the moves with an arrival."""
        paths = moves[:, :, None] * self._before_arrival
        counts, arrivals = paths.sum(axis=3), paths.sum(axis=(0, 1))
        for chosen, half in reversed(self._halves):
            paths = counts[chosen, :, None] * _product(half, half)[0]
            counts[chosen] = paths.sum(axis=3) + paths.sum(axis=1)
        slopes = np.divide(counts, self._short.matrices, out=np.zeros(counts.shape), where=counts > 0)
        return self._short.gradient(slopes)[0], arrivals
