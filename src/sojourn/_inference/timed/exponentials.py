"""exp(QΔ) for many gaps Δ, and the expected jumps and times that weights on those matrices come to.

It is Taylor's series over a short time, and then squaring. No eigenvector is used, so repeated and complex eigenvalues
are no special case. Over that time the terms hardly cancel, and squaring only adds, so every entry is right to nearly
all its digits, however small it is: none is negative, and a move that cannot happen has exactly 0.

Many gaps share that work. It is done at the *nodes* of a grid, and each gap is a short series from the node below it.
"""

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.simd.vectors import WIDTH, aligned, padded
from sojourn._inference.timed import kernels

# The short time, in mean stays of the fastest state, and the terms that it needs beyond the longest path of jumps.
SHORT, _TERMS = 0.25, 14
# A node costs about as much as this many gaps on their own.
_NODE_COST = 3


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


class Exponentials:
    """exp(QΔ) for each of the `gaps`, which are finite and at least 0.

    `generators` is (N, N), or (K, N, N) with `which` naming one for each gap. Their rows sum to 0 or, if `leaky`, to
    0 or less. Then the slowest decay is taken out: exp(QΔ) is `matrices` times exp(`log_scales`).

    Attributes:
        matrices: (gaps, N, N), in rows that sum to at most 1. It is a view of `bank`.
        bank: (gaps, N + 1, padded N), as the dense kernels read it. The last row of each is left to the caller.
    """

    def __init__(self, generators: Array, gaps: Array, which: Array | None = None, *, leaky: bool = False) -> None:
        n = generators.shape[-1]
        self.generators, self.gaps, self._leaky = generators.reshape(-1, n, n), gaps, leaky
        self.which = np.zeros(len(gaps), np.intp) if which is None else which
        self.bank = aligned(len(gaps), n + 1, padded(n))
        self.matrices = self.bank[:, :n, :n]
        self._on_grid = self._find_nodes()
        if not self._on_grid:
            self.bank[:] = 0
            self.matrices[:], self.log_scales, _ = _squared(self.generators[self.which], gaps, leaky)
            return
        self._at_nodes, log_scales, _ = _squared(self.generators[self._owners], self._node_times, leaky)
        self.log_scales = log_scales.take(self._nodes) if leaky else np.broadcast_to(0.0, len(gaps))
        self._steps = self.generators * self._spacings[:, None, None]
        self._powers = np.empty((len(self.generators), _TERMS + n, n, n))
        self._powers[:, 0] = np.eye(n)
        for power in range(1, _TERMS + n):
            self._powers[:, power] = self._powers[:, power - 1] @ self._steps / power
        table, entries = self._blank_table(4 * WIDTH)
        entries[:] = self._at_nodes[:, None] @ self._powers[self._owners]
        kernels.evaluate(table, self._nodes, self._offsets, self.bank.reshape(len(gaps), -1))

    def _find_nodes(self) -> bool:
        """False if the gaps are too few or too far apart to share any."""
        count = len(self.generators)
        if _NODE_COST * count >= len(self.gaps):
            return False
        self._spacings = SHORT / fastest(self.generators)
        if not float(self.gaps.max()) * count < 2.0**52 * float(self._spacings.min()):
            return False
        self._offsets = self.gaps / (self._spacings if count == 1 else self._spacings.take(self.which))
        whole = self._offsets.astype(np.int64)
        self._offsets -= whole
        keys, self._nodes = distinct(whole if count == 1 else whole * count + self.which)
        self._owners = keys % count
        self._node_times = keys // count * self._spacings[self._owners]
        return max(_NODE_COST, self.generators.shape[-1] // 4) * len(keys) < len(self.gaps)

    def _blank_table(self, multiple: int) -> tuple[Array, Array]:
        """For the kernels, and a view of it as matrices."""
        n, shape = self.generators.shape[-1], (len(self._owners), self._powers.shape[1])
        table = aligned(*shape, -(-n * padded(n) // multiple) * multiple, zeros=True)
        return table, table[:, :, : n * padded(n)].reshape(*shape, n, padded(n))[..., :n]

    def gradient(self, weights: Array) -> Array:
        """(K, N, N): the derivative of `(weights * matrices).sum()` in each entry of each generator, at fixed scales.

        `weights` has the shape of `matrices`, or of `bank`. Let them be the expected count of each entry, over that
        entry. Then the diagonal is the expected time in each state, and each other entry times its rate is the
        expected number of those jumps.
        """
        count, n = self.generators.shape[:2]
        if not self._on_grid:
            slopes = _squared(self.generators[self.which], self.gaps, self._leaky, weights[:, :n, :n])[2]
            return added_by(self.which, slopes, count)
        if weights.shape != self.bank.shape:
            weights, given = aligned(*self.bank.shape, zeros=True), weights
            weights[:, :n, :n] = given
        table, entries = self._blank_table(WIDTH)
        kernels.accumulate(weights.reshape(len(weights), -1), self._nodes, self._offsets, table)
        on_nodes = (entries @ self._powers[self._owners].mT).sum(axis=1)
        slopes = _squared(self.generators[self._owners], self._node_times, self._leaky, on_nodes)[2]
        on_powers = added_by(self._owners, self._at_nodes[:, None].mT @ entries, count)
        on_steps, carried = np.zeros((2, count, n, n))
        for power in range(on_powers.shape[1] - 1, 0, -1):
            carried = (carried + on_powers[:, power]) / power
            on_steps += self._powers[:, power - 1].mT @ carried
            carried = carried @ self._steps.mT
        return added_by(self._owners, slopes, count) + on_steps * self._spacings[:, None, None]
