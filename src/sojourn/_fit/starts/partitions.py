"""Rough ways to share rows among states, each of which EM can start from."""

import numpy as np

from sojourn._core.types import Array
from sojourn._fit.islands import islands

_COMMONEST_SYMBOLS = 24


def _deviations(values: Array) -> Array:
    """With mean 0, and sd 1 unless they are constant."""
    deviation = values - values.mean()
    deviation /= np.abs(deviation).max() or 1.0
    return np.asarray(deviation / (deviation.std() or 1.0))


def _drawn_together(values: Array) -> Array:
    """Each island on its own scale, and only so far from the next that k-means still parts them first."""
    numbers = islands(values)
    if not numbers.any():
        return values
    sizes, moved = np.bincount(numbers), np.empty(len(values))
    places = np.append(0, np.cumsum(6 * np.sqrt(len(values) / np.minimum(sizes[:-1], sizes[1:]))))
    for number, place in enumerate(places):
        moved[numbers == number] = place + _deviations(values[numbers == number])
    return moved


def standardised(values: Array, symbolic: Array) -> Array:
    """Features with mean 0, free of units, and 0 where missing. A `symbolic` column gives one a symbol."""
    features = []
    for column, is_symbol in zip(values.T, symbolic, strict=True):
        seen = np.isfinite(column)
        if is_symbol:
            codes, counts = np.unique(column[seen], return_counts=True)
            flags = column[:, None] == codes[np.argsort(-counts, kind="stable")[:_COMMONEST_SYMBOLS]]
            features.append(2.0 * seen[:, None] * (flags - flags.sum(axis=0) / max(seen.sum(), 1)))
        elif seen.any():
            features.append(np.zeros((len(column), 1)))
            # Rounded, so that the units of the data cannot tip a tie.
            features[-1][seen, 0] = np.round(_deviations(_drawn_together(column[seen])), 5)
    return np.hstack([*features, np.zeros((len(values), int(not any(f.size for f in features))))])


def _averaged(features: Array, window: int) -> Array:
    totals = np.zeros((len(features) + 1, features.shape[1]))
    np.cumsum(features, axis=0, out=totals[1:])
    rows = np.arange(len(features))
    low, high = np.maximum(rows - window // 2, 0), np.minimum(rows + window // 2 + 1, len(features))
    return np.asarray((totals.take(high, 0) - totals.take(low, 0)) / (high - low)[:, None])


def _by_rank(score: Array, shares: Array) -> Array:
    ranks = np.empty(len(score))
    ranks[np.argsort(score, kind="stable")] = (np.arange(len(score)) + 0.5) / len(score)
    return np.asarray(np.cumsum(shares[:-1]).searchsorted(ranks))


def _clusters(points: Array, n: int, rng: np.random.Generator) -> Array:
    """k-means from greedy k-means++ seeds.

    SciPy's `kmeans2` has only plain seeds. On twelve levels it finds the best split one time in five, and this
    seven times in ten. It also warns of empty clusters, which cannot be silenced safely on several threads.
    """

    def distances(some: Array, centres: Array) -> Array:
        """(centres, points), less the points' own squares. NumPy is quick only along a long last axis."""
        return np.asarray(np.einsum("cf,ft->ct", -2 * centres, some) + (centres * centres).sum(axis=1, keepdims=True))

    columns = np.ascontiguousarray(points.T)
    some = np.ascontiguousarray(columns[:, :: max(len(points) // max(2000, 100 * n), 1)])
    norms = (some * some).sum(axis=0)
    centres = some.T[rng.integers(len(norms), size=n)]
    nearest = np.maximum(distances(some, centres[:1])[0] + norms, 1e-12)
    for k in range(1, n):
        chances = nearest.cumsum()
        tried = some.T[(chances / chances[-1]).searchsorted(rng.random(4), "right")]
        after = np.minimum(np.maximum(distances(some, tried) + norms, 1e-12), nearest)
        best = after.sum(axis=1).argmin()
        centres[k], nearest = tried[best], after[best]
    members = np.full(len(norms), -1)
    for _ in range(8):
        before, members = members, distances(some, centres).argmin(axis=0)
        if not np.count_nonzero(members != before):
            break
        counts = np.bincount(members, minlength=n)
        np.divide([np.bincount(members, column, n) for column in some], counts, out=centres.T, where=counts > 0)
    return np.asarray(distances(columns, centres).argmin(axis=0))


def partition(features: Array, n: int, attempt: int, rng: np.random.Generator) -> Array:
    """A state for each row. Attempts split by value, by local level, by local spread or by time."""
    size, even = len(features), np.full(n, 1 / n)
    window = int(np.exp(rng.uniform(np.log(3), np.log(min(max(size / (4 * n), 3), 200)))))

    def along_main_axis(points: Array) -> Array:
        axis = np.linalg.eigh(np.einsum("tf,tg->fg", points, points))[1][:, -1]
        return np.einsum("tf,f->t", points, axis * np.sign(axis[np.abs(axis).argmax()]))  # type: ignore[no-any-return]

    def local_spread(width: int) -> Array:
        spread = np.log(_averaged(np.abs(features - _averaged(features, 2 * width)), width) + 1e-3)
        return np.asarray(spread - spread.mean(axis=0))

    match attempt if attempt < 3 else 3 + attempt % 6:
        case 0 | 3:
            return _clusters(features, n, rng)
        case 1:
            return _by_rank(along_main_axis(features), even)
        case 2:
            return _by_rank(along_main_axis(local_spread(9)), even)
        case 4:
            return _clusters(_averaged(features, window), n, rng)
        case 5:
            return _by_rank(features @ rng.normal(size=features.shape[1]), rng.dirichlet(np.full(n, 2.0)))
        case 6:
            return _clusters(np.hstack([_averaged(features, window), local_spread(window)]), n, rng)
        case 7:
            return _by_rank(along_main_axis(_averaged(features, window)), rng.dirichlet(np.full(n, 2.0)))
    # Each state gets a stretch or two of its own, and -1 leaves a row out.
    states = np.full(size, -1)
    for state in np.tile(np.arange(n), rng.integers(1, 3)):
        states[rng.integers(size) :][: 2 * window] = state
    return states


def soften(states: Array, n: int, blur: float, groups: Array | None = None) -> Array:
    """Weights, shape (T, N). Each state also gets all the rows, as a share `blur` of its own weight.

    With `groups` from `row_islands`, that is within each island, so that far rows do not widen a state.
    """
    rows = np.eye(n + 1, n)  # the last is for -1
    if groups is None or not groups.any():
        sizes = np.bincount(states + 1, minlength=n + 1)[1:]
        return np.asarray((rows + blur * np.maximum(sizes, 1.0) / len(states)).take(states, axis=0))
    weights = rows.take(states, axis=0)
    counts = np.column_stack([np.bincount(groups + 1, column) for column in weights.T])
    # A trace of every row keeps every probability above 0.
    shares = np.maximum(counts / np.maximum(np.bincount(groups + 1), 1)[:, None], 1e-60)
    return np.asarray(weights + blur * shares[groups + 1])


def rough_transitions(states: Array, n: int, stickiness: float) -> Array:
    """The moves along a partition, none of them impossible, with a share `stickiness` of stays added."""
    pairs = np.bincount(states[:-1] * (n + 1) + states[1:] + (n + 2), minlength=(n + 1) ** 2)
    counts = pairs.reshape(n + 1, n + 1)[1:, 1:] + 1 / n
    matrix = 0.98 * counts / counts.sum(axis=1, keepdims=True) + 0.02 / n
    return np.asarray((1 - stickiness) * matrix + stickiness * np.eye(n))
