"""exp(QΔ) for many gaps Δ, and the expected jumps and times that weights on those matrices come to.

It is Taylor's series over a short time, and then squaring. No eigenvector is used, so repeated and complex eigenvalues
are no special case. Over that time the terms hardly cancel, and squaring only adds, so every entry is right to nearly
all its digits, however small it is: none is negative, and a move that cannot happen has exactly 0.

Many gaps share that work. It is done at the *nodes* of a grid, and each gap is a short series from the node below it.
"""

from functools import lru_cache
from math import isqrt

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.simd.vectors import WIDTH, aligned, padded
from sojourn._inference.timed import kernels

# The short time, in mean stays of the fastest state, and the terms that it needs beyond the longest path of jumps.
SHORT, _TERMS = 0.25, 14
# A node costs about as much as this many gaps on their own.
_NODE_COST = 3
_FEW_NODES, _MOST_NODES = 64, 1024


def generator_of(rates: Array) -> Array:
    """Rates that have 0 on the diagonal, with minus the sum of each row there."""
    return np.asarray(rates - rates.sum(axis=-1, keepdims=True) * np.eye(rates.shape[-1]))


def fastest(generators: Array) -> Array:
    """(generators,) the largest rate of leaving a state; 1 if no state is ever left."""
    rates = -generators.diagonal(axis1=1, axis2=2).min(axis=1)
    return np.where(rates > 0, rates, 1.0)


def series(steps: Array, directions: Array | None = None) -> tuple[Array, Array | None]:
    """exp of matrices that are `SHORT` at most, and its Fréchet derivative in these `directions`."""
    identity = np.eye(steps.shape[-1])
    values, slopes = np.broadcast_to(identity, steps.shape), None if directions is None else np.zeros(steps.shape)
    for power in range(_TERMS + len(identity) - 1, 0, -1):
        if directions is not None:
            slopes = (steps @ slopes + directions @ values) / power
        values = steps @ values
        values *= 1 / power
        values += identity
    return values, slopes


def reachable(generators: Array) -> Array:
    """True where some run of jumps leads from one state to the other."""
    reach = (generators > 0) | np.eye(generators.shape[-1], dtype=bool)
    for _ in range(generators.shape[-1].bit_length()):
        reach = reach @ reach
    return np.asarray(reach)


def halvings(generators: Array, gaps: Array) -> Array:
    """How often each gap must be halved to be short."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.ceil(np.log2(fastest(generators) / SHORT) + np.log2(gaps)).clip(0), np.int64)


def _squared(generators: Array, gaps: Array, leaky: bool, weights: Array | None = None) -> tuple[Array, Array, Array]:
    """For a generator to each gap: the matrices, their log scales, and the gradient of their sum with `weights`."""
    counts = halvings(generators, gaps)
    order = counts.argsort()
    counts, short = counts[order], np.ldexp(gaps, -counts)[order, None, None]
    values, slopes = series(generators[order] * short, None if weights is None else weights[order].mT * short)
    log_scales, ones = np.zeros(len(gaps)), np.ones((values.shape[-1], 1))
    for first in counts.searchsorted(np.arange(counts.max(initial=0)), "right"):
        part = values[first:]
        square = part @ part
        # Rows that are made to sum to 1 keep rounding from doubling at each turn, and slow rates from being lost.
        sums = square @ ones
        if leaky:
            sums = sums.max(axis=1, keepdims=True)
            log_scales[first:] = 2 * log_scales[first:] + np.log(sums[:, 0, 0])
        if slopes is not None:
            slopes[first:] = (part @ slopes[first:] + slopes[first:] @ part) / sums
        np.divide(square, sums, out=part)
    back = order.argsort()
    return values[back], log_scales[back], values[:0] if slopes is None else slopes[back].mT


def distinct(keys: Array) -> tuple[Array, Array]:
    """`np.unique` with the inverse, for whole numbers from 0 up. It does not sort if they are small."""
    if keys.max(initial=0) > 4 * len(keys):
        return np.unique(keys, return_inverse=True)
    present = np.bincount(keys) > 0
    return np.flatnonzero(present), (present.cumsum() - 1).take(keys)


def added_by(groups: Array, values: Array, count: int) -> Array:
    """(count, ...) the sum of the `values` in each group."""
    if count == 1:
        return np.asarray(values.sum(axis=0, keepdims=True))
    size = int(np.prod(values.shape[1:]))
    places = (groups[:, None] * size + np.arange(size)).ravel()
    return np.bincount(places, values.ravel(), count * size).reshape(count, *values.shape[1:])


class _Grid:
    """The series about each node. Node k is `numbers[k]` short times along the generator `owners[k]`."""

    def __init__(self, generators: Array, owners: Array, numbers: Array, leaky: bool) -> None:
        count, n = generators.shape[:2]
        self._generators, self._owners, self._leaky = generators, owners, leaky
        self._spacings = SHORT / fastest(generators)
        self._times, self._steps = numbers * self._spacings[owners], generators * self._spacings[:, None, None]
        self._at_nodes, self.log_scales, _ = _squared(generators[owners], self._times, leaky)
        self._powers = np.empty((count, _TERMS + n + n % 2, n, n))
        self._powers[:, 0] = np.eye(n)
        for power in range(1, self._powers.shape[1]):
            self._powers[:, power] = self._powers[:, power - 1] @ self._steps / power
        self.table, entries = self._blank_table()
        entries[:] = self._at_nodes[:, None] @ self._powers[owners]

    def _blank_table(self) -> tuple[Array, Array]:
        """For the kernels, and a view of it as matrices."""
        n, shape = self._generators.shape[-1], (len(self._owners), self._powers.shape[1])
        width = _width(n)
        table = aligned(*shape, 2 * padded(-(-n * width // 2)), zeros=True)
        return table, table[:, :, : n * width].reshape(*shape, n, width)[..., :n]

    def gradient(self, weights: Array, nodes: Array, offsets: Array) -> Array:
        count, n = self._generators.shape[:2]
        table, entries = self._blank_table()
        kernels.accumulate(weights, nodes, offsets, table)
        used = np.flatnonzero(table[:, 0].any(axis=1))
        entries, owners = entries[used], self._owners[used]
        on_nodes = (entries @ self._powers[owners].mT).sum(axis=1)
        slopes = _squared(self._generators[owners], self._times[used], self._leaky, on_nodes)[2]
        on_powers = added_by(owners, self._at_nodes[used, None].mT @ entries, count)
        on_steps, carried = np.zeros((2, count, n, n))
        for power in range(on_powers.shape[1] - 1, 0, -1):
            carried = (carried + on_powers[:, power]) / power
            on_steps += self._powers[:, power - 1].mT @ carried
            carried = carried @ self._steps.mT
        return np.asarray(added_by(owners, slopes, count) + on_steps * self._spacings[:, None, None])


@lru_cache(maxsize=4)
def _whole_grid(generator: bytes, size: int, leaky: bool) -> _Grid:
    """The first nodes of one small generator. All the pieces of a pass share them, as do the rows of a stream."""
    entries = np.frombuffer(generator)
    return _Grid(entries.reshape(1, isqrt(len(entries)), -1), np.zeros(size, np.intp), np.arange(size), leaky)


def _width(n: int) -> int:
    """Two short rows share a vector."""
    return WIDTH // 2 if n <= WIDTH // 2 else padded(n)


class Exponentials:
    """exp(QΔ) for each of the `gaps`, which are finite and at least 0.

    `generators` is (N, N), or (K, N, N) with `which` naming one for each gap. Their rows sum to 0 or, if `leaky`, to
    0 or less. Then the slowest decay is taken out: exp(QΔ) is `matrices` times exp(`log_scales`).

    Attributes:
        matrices: (gaps, N, N), in rows that sum to at most 1. It is a view of `bank`.
        bank: (gaps, N + 1, width), as the dense forward kernel reads it, with ones in the last row of each.
    """

    def __init__(self, generators: Array, gaps: Array, which: Array | None = None, *, leaky: bool = False) -> None:
        n, size = generators.shape[-1], len(gaps)
        self.generators, self.gaps, self._leaky = np.asarray(generators, float).reshape(-1, n, n), gaps, leaky
        self.which = np.zeros(size, np.intp) if which is None else which
        # Whole vectors reach past the last matrix.
        room = aligned(size + 2, n + 1, _width(n))
        room[size:] = 0.0
        self.bank, self.matrices, self._grid = room[:size], room[:size, :n, :n], self._placed()
        if self._grid is None:
            self.bank[:] = 1.0
            self.matrices[:], self.log_scales, _ = _squared(self.generators[self.which], gaps, leaky)
        else:
            self.log_scales = self._grid.log_scales.take(self._nodes) if leaky else np.zeros(size)
            kernels.evaluate(self._grid.table, self._nodes, self._offsets, room)

    def _placed(self) -> _Grid | None:
        """Find each gap's node and offset. None if the gaps are too few or too far apart to share any."""
        (count, n), size = self.generators.shape[:2], len(self.gaps)
        spacings, cost = SHORT / fastest(self.generators), max(_NODE_COST, n // 4)
        reach = float(self.gaps.max()) / float(spacings.min())
        if not reach * count < 2.0**52 or (count > 1 and cost * count >= size):
            return None
        self._offsets = self.gaps * (1 / spacings if count == 1 else (1 / spacings).take(self.which))
        self._nodes = self._offsets.astype(np.int64)
        self._offsets -= self._nodes
        whole = max(1 << int(reach + 1).bit_length(), _FEW_NODES)
        if count == 1 and n <= WIDTH and whole <= min(max(size // cost, _FEW_NODES), _MOST_NODES):
            return _whole_grid(self.generators.tobytes(), whole, self._leaky)
        keys, self._nodes = distinct(self._nodes * count + self.which)
        return _Grid(self.generators, keys % count, keys // count, self._leaky) if cost * len(keys) < size else None

    def gradient(self, weights: Array) -> Array:
        """(K, N, N): the derivative of `(weights * matrices).sum()` in each entry of each generator, at fixed scales.

        `weights` has the shape of `matrices`, or is padded as the dense backward kernel leaves it. Let them be the
        expected count of each entry, over that entry. Then the diagonal is the expected time in each state, and each
        other entry times its rate is the expected number of those jumps.
        """
        count, n = self.generators.shape[:2]
        if self._grid is None:
            slopes = _squared(self.generators[self.which], self.gaps, self._leaky, weights[:, :n, :n])[2]
            return added_by(self.which, slopes, count)
        if weights.shape[1] == n:
            weights, given = aligned(len(weights), n + 1, padded(n), zeros=True), weights
            weights[:, :n, :n] = given
        return self._grid.gradient(weights, self._nodes, self._offsets)
