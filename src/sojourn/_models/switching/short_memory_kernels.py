"""The mean and covariance of the last few hidden values, given each cell of a chain and the data so far.

The graph is that of `graph.kernels`, and `shares` are its backward kernels. A window holds the newest value first.
"""

from sojourn._core.types import Array
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.vectors import (
    WIDTH,
    flush_denormals,
    load_first,
    multiply_add,
    restore_denormals,
    splat,
    store_first,
)


@inline
def _mix(shares: Array, first: int, stop: int, sources: Array, means: Array, covs: Array, into: int) -> None:
    """The moments of a mixture. The covariance is summed about the mean, so that no digits cancel."""
    width, tracked = means.shape[1], covs.shape[1]
    for j in range(0, width, WIDTH):
        count, mean = width - j, splat(0.0)
        for edge in range(first, stop):
            own = load_first(means, int(sources[edge]) * width + j, count, 0.0)
            mean = multiply_add(splat(shares[edge]), own, mean)
        store_first(means, into * width + j, count, mean)
    for j in range(0, tracked, WIDTH):
        count = width - j
        mean = load_first(means, into * width + j, count, 0.0)
        for i in range(width):
            cov = splat(0.0)
            for edge in range(first, stop):
                source = int(sources[edge])
                gaps = load_first(means, source * width + j, count, 0.0) - mean
                own = load_first(covs, (source * width + i) * width + j, count, 0.0)
                own = multiply_add(splat(means[source, i] - means[into, i]), gaps, own)
                cov = multiply_add(splat(shares[edge]), own, cov)
            store_first(covs, (into * width + i) * width + j, count, cov)


@inline
def _push_mean(weights: Array, drift: Array, window: Array, into: Array) -> None:
    size, width = weights.shape
    for a in range(size):
        value = drift[a]
        for i in range(width):
            value += weights[a, i] * window[i]
        into[a] = value
    for i in range(width - size):
        into[size + i] = window[i]


@inline
def _push_cov(weights: Array, noise: Array, cov: Array, cross: Array, into: Array) -> None:
    size, width = weights.shape
    for a in range(size):
        for j in range(0, width, WIDTH):
            sums = splat(0.0)
            for i in range(width):
                sums = multiply_add(splat(weights[a, i]), load_first(cov, i * width + j, width - j, 0.0), sums)
            store_first(cross, j, width - j, sums)
        for b in range(a + 1):
            value = noise[a, b]
            for j in range(width):
                value += cross[j] * weights[b, j]
            into[a, b] = into[b, a] = value
        for j in range(width - size):
            into[a, size + j] = into[size + j, a] = cross[j]
    for i in range(width - size):
        for j in range(0, width - size, WIDTH):
            count = width - size - j
            store_first(into, (size + i) * width + size + j, count, load_first(cov, i * width + j, count, 0.0))


@kernel
def advance(
    shares: Array,
    live: Array,
    starts: Array,
    sources: Array,
    regimes: Array,
    weights: Array,
    drift: Array,
    noise: Array,
    means: Array,
    covs: Array,
    cross: Array,
    newest_means: Array,
    newest_covs: Array,
) -> None:
    """Move the windows on, and note each row's newest value by cell.

    `means` and `covs` have two sides, each with an entry for every node and a spare. Side 0 carries the windows in
    and out. `weights[row, regime]` has one row if it does not vary; `covs` may have no width.
    """
    cells, nodes, size = len(regimes), len(starts) - 1, drift.shape[2]
    side, tracked = 0, covs.shape[2] > 0
    mode = flush_denormals()
    for t in range(len(live)):
        for node in range(cells, nodes):
            _mix(shares[t], starts[node], starts[node + 1], sources, means[side], covs[side], node)
        for cell in range(cells):
            if not live[t, cell]:
                continue
            _mix(shares[t], starts[cell], starts[cell + 1], sources, means[side], covs[side], nodes)
            regime = regimes[cell]
            own = weights[min(t, len(weights) - 1), regime]
            _push_mean(own, drift[t, regime], means[side, nodes], means[1 - side, cell])
            if tracked:
                _push_cov(own, noise[t, regime], covs[side, nodes], cross, covs[1 - side, cell])
            for a in range(size):
                newest_means[t, cell, a] = means[1 - side, cell, a]
                for b in range(size if tracked else 0):
                    newest_covs[t, cell, a, b] = covs[1 - side, cell, a, b]
        side = 1 - side
    for cell in range(cells if side else 0):
        for i in range(means.shape[2]):
            means[0, cell, i] = means[1, cell, i]
            for j in range(covs.shape[2]):
                covs[0, cell, i, j] = covs[1, cell, i, j]
    restore_denormals(mode)
