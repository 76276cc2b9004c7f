"""Sums over a long past whose values become known one by one, in O(T log² T)."""

import numpy as np

from sojourn._core.types import Array

#: Steps between two transforms. Within them, sums are taken directly.
LEAF = 1024


def oldest_first(weights: Array) -> Array:
    """From (..., lags, size, size) to the layout of `_kernels.long_memory`."""
    return np.array(np.moveaxis(weights[..., ::-1, :, :], -3, -1), order="C", ndmin=5)


def _convolved(table: Array, values: Array, least: int) -> Array:
    """`table` (N, lags, size, size) with `values` (size, T), on a circle of `least` steps or more: (steps, N, size)."""
    from scipy import fft

    length = fft.next_fast_len(least, real=True)
    with np.errstate(all="ignore"):  # an overflow is refused afterwards
        product = np.einsum("rfab,bf->fra", fft.rfft(table, length, axis=1), fft.rfft(values, length))
    return np.asarray(fft.irfft(product, length, axis=0))


class FarPast:
    """`sums[t, regime]` is the memory at step t of the `values` before `done`, for each t in the current leaf.

    Leaf k passes its news on to as many leaves as the greatest power of two that divides k, as in a Fenwick tree.
    With no `table`, or a short one, `done` stays at 0.
    """

    def __init__(self, table: Array | None, n_regimes: int, values: Array) -> None:
        self.values, self.sums = values, np.zeros((values.shape[1], n_regimes, len(values)))
        self._table = table if table is not None and table.shape[1] > LEAF else None
        self._frontiers = [0]

    @property
    def done(self) -> int:
        return self._frontiers[-1]

    def reach(self, time: int, frontier: int) -> None:
        """Say that step `time` is next, and that the values before `frontier` are known. No leaf may be skipped."""
        leaf = len(self._frontiers)
        if self._table is None or time != leaf * LEAF:
            return
        span, lags = leaf & -leaf, self._table.shape[1]
        first = max(self._frontiers[leaf - span], time - lags)
        stop = min(time + span * LEAF, len(self.sums), frontier + lags)
        self._frontiers.append(frontier)
        if first < frontier:
            news = frontier - first
            weights = self._table[:, time - frontier : stop - 1 - first]
            sums = _convolved(weights, self.values[:, first:frontier], news - 1 + stop - time)
            self.sums[time:stop] += sums[news - 1 : news - 1 + stop - time]
