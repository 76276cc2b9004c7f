"""The moments of the hidden value, given each cell and the data so far.

Given its cell, a step's hidden value does not depend on later data. So these moments serve the filter and the
smoother alike, which differ only in how they weigh the cells.
"""

import numpy as np

from sojourn._core.limits import check_limit
from sojourn._core.types import Array
from sojourn._inference.simd.vectors import WIDTH
from sojourn._models.switching import long_memory_kernels as long_memory
from sojourn._models.switching import short_memory_kernels as short_memory
from sojourn._models.switching.dynamics import Dynamics
from sojourn._models.switching.far_past import LEAF, FarPast, oldest_first
from sojourn._models.switching.tracing import Regimes, Stretch

#: A past value is settled when its means in all possible cells differ by less than this share of its size.
SETTLED = 1e-13
_MAX_FLOATS = 2**27


def _newest_first(weights: Array) -> Array:
    """From (..., lags, size, size) to the layout of `_kernels.short_memory`."""
    turned = np.moveaxis(weights, -3, -2)
    return np.array(turned.reshape(*turned.shape[:-2], -1), order="C", ndmin=4)


def _cell_regimes(dynamics: Dynamics, regimes: Regimes | None) -> Array:
    """`regimes` is the form in which they are run, if that is not their own."""
    return (regimes or dynamics.regimes)._cell_states.astype(np.int64)


class Window:
    """For a finite memory: the `means`, and the `covs` if they are wanted, of the last `lags` values by cell."""

    def __init__(self, dynamics: Dynamics, lags: int, variance: bool, regimes: Regimes | None = None) -> None:
        self._dynamics, self._lags, self._regimes = dynamics, lags, _cell_regimes(dynamics, regimes)
        cells, width = len(self._regimes), lags * dynamics.size
        remedy = "Use fewer lags, or leave the variance out."
        check_limit(cells * width ** (1 + variance), _MAX_FLOATS, "moments of past values", remedy)
        self.means, self.covs = np.zeros((cells, width)), np.zeros((cells, width * variance, width * variance))
        table = dynamics.table(lags)
        self._table = np.empty(0) if table is None else _newest_first(table)

    def advance(self, stretch: Stretch) -> tuple[Array, Array | None]:
        """The mean (T, cells, size) and the covariance of each row's value. It changes no array in place."""
        dynamics, graph, rows, live = self._dynamics, stretch.graph, stretch.rows, stretch.live
        cells, tracked = graph.n_cells, self.covs.size > 0
        means, covs = (np.zeros((2, graph.n_nodes + 1, *part.shape[1:])) for part in (self.means, self.covs))
        means[0, :cells], covs[0, :cells] = self.means, self.covs
        drift, noise = dynamics.drifts(rows), dynamics.noises(rows)
        newest = np.zeros((len(rows), cells, dynamics.size))
        spreads = np.zeros((*newest.shape, dynamics.size * tracked))
        for span, varying in dynamics.spans(rows, self._lags, 2**62):
            short_memory.advance(
                stretch.shares[span], live[span], graph.starts, graph.sources, self._regimes,
                self._table if varying is None else _newest_first(varying), drift[span], noise[span], means, covs,
                np.empty(means.shape[2]), newest[span], spreads[span],
            )  # fmt: skip
        self.means, self.covs = means[0, :cells], covs[0, :cells]
        return newest, spreads if tracked else None


class WholePast:
    """For a long memory. Where the chain forgets nothing, nothing settles, and this is the O(T²) recursion."""

    def __init__(self, dynamics: Dynamics, steps: int, regimes: Regimes | None = None) -> None:
        self._dynamics, self._steps, self._regimes = dynamics, steps, _cell_regimes(dynamics, regimes)
        table = dynamics.table(dynamics.reach(steps))
        self._table = np.empty(0) if table is None else oldest_first(table)
        self._far = FarPast(table, len(dynamics.start), np.zeros((dynamics.size, steps)))
        #: By cell, the means of the latest values, which have not settled.
        self.unsettled = np.zeros((len(self._regimes), dynamics.size, 0))

    def advance(self, stretch: Stretch) -> tuple[Array, None]:
        """The mean (T, cells, size) of each row's value."""
        dynamics, graph, rows, live, far = self._dynamics, stretch.graph, stretch.rows, stretch.live, self._far
        drift, newest = dynamics.drifts(rows), np.zeros((len(rows), graph.n_cells, dynamics.size))
        for span, varying in dynamics.spans(rows, dynamics.reach(self._steps), LEAF):
            time, count, waiting = rows.offset + span.start, span.stop - span.start, self.unsettled.shape[2]
            base, room = time - waiting, waiting + count
            remedy = "The regimes hardly forget, so give the memory fewer lags."
            check_limit(graph.n_cells * dynamics.size * waiting, _MAX_FLOATS, "means of past values", remedy)
            far.reach(time, base)
            recent = np.zeros((2, graph.n_nodes, dynamics.size, room + WIDTH))
            recent[0, : graph.n_cells, :, :waiting] = self.unsettled
            frontier = long_memory.advance(
                stretch.shares[span], live[span], graph.starts, graph.sources, self._regimes,
                self._table if varying is None else oldest_first(varying), drift[span], far.sums[time : time + count],
                time, far.done, base, SETTLED, recent, far.values, newest[span],
            )  # fmt: skip
            self.unsettled = recent[count % 2, : graph.n_cells, :, frontier - base : room]
        return newest, None
