"""Laws over state and age, and paths drawn from them, from what `filter_kernels.forward` recorded.

Like that pass, these work only the window of sojourns that hold mass. Row t has the position `positions[t]`, and a
sojourn is known by the position at which it began. Tables by cell run backwards, so that they rise with it.
"""

from typing import NamedTuple

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.aged.filter_kernels import (
    AGED,
    ARRIVED,
    EXIT,
    OLDEST,
    PMF,
    RECORD_FIELDS,
    STAY,
    SURVIVAL,
    TAIL,
    place,
)
from sojourn._inference.simd.exponents import LOWEST, ZERO, power_of_two
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.vectors import (
    WIDTH,
    flush_denormals,
    largest,
    load,
    load_first,
    maximum,
    multiply_add,
    restore_denormals,
    short_loop,
    splat,
    store,
    store_first,
    total,
)
from sojourn._inference.simd.wide import Wide, over

# Stands for the position at which a sojourn began, if it is in the tail.
_IN_TAIL = -1


class Record(NamedTuple):
    offsets: Array
    laws: Array  # (2, 3, cells): mantissas and exponents of the pmf, the survival and the chance to stay
    jumps: Array  # (2, choices, N, N), likewise
    choice: Array
    positions: Array
    opens: Array  # true for the first row of a sequence
    entered: Array
    records: Array
    filtered: Array
    weights: Array  # scratch, for a window


class Law(NamedTuple):
    """Of one row."""

    mass: Array  # (N, positions); only that from `reach` to the row counts
    reach: Array
    tails: Array
    ended: Array  # scratch


@inline
def _recorded(run: Record, i: int, now: int, field: int) -> tuple[float, float]:
    at = place(i, RECORD_FIELDS) + field
    return run.records[now, at], run.records[now, at + WIDTH]


@inline
def _at_tail(run: Record, law: int, i: int, now: int) -> tuple[float, float]:
    (mantissa, exponent), cell = _recorded(run, i, now, TAIL), run.offsets[-1] - run.offsets[i + 1]
    return mantissa * run.laws[0, law, cell], exponent + run.laws[1, law, cell]


@inline
def _share(part: tuple[float, float], whole: tuple[float, float]) -> float:
    return part[0] / whole[0] * power_of_two(part[1] - whole[1]) if part[1] > ZERO and whole[1] > ZERO else 0.0


@inline
def _looped(run: Record, i: int, now: int) -> float:
    """The chance that a sojourn in the tail was there a row earlier too."""
    return _share(_at_tail(run, STAY, i, now - 1), _recorded(run, i, now, TAIL))


@inline
def _came(run: Record, t: int, source: int, target: int) -> float:
    """The chance that a sojourn which begins at row t follows one in `source`."""
    now, k = run.positions[t], run.choice[t] if len(run.choice) else 0
    mantissa, exponent = _recorded(run, source, now - 1, EXIT)
    flow = mantissa * run.jumps[0, k, source, target], exponent + run.jumps[1, k, source, target]
    return _share(flow, _recorded(run, target, now, ARRIVED))


@inline
def _terms(run: Record, at: int, law_at: int, count: int) -> Wide:
    return (
        load_first(run.entered, at, count, 1.0) * load_first(run.laws, law_at, count, 1.0),
        load_first(run.entered, run.entered.size // 2 + at, count, ZERO)
        + load_first(run.laws, run.laws.size // 2 + law_at, count, 0.0),
    )


@inline
def _weigh(run: Record, law: int, i: int, now: int) -> tuple[int, float, float]:
    """Fill `weights` with the entries times a law. Returns their first position, the tail's weight, and the sum."""
    oldest, cells = int(run.records[now, place(i, RECORD_FIELDS) + OLDEST]), run.offsets[-1]
    count, (mantissa, exponent) = now + 1 - oldest, _at_tail(run, law, i, now)
    at, law_at = i * run.entered.shape[2] + oldest, (law + 1) * cells - run.offsets[i] - count
    tops, sums = splat(max(exponent, LOWEST)), splat(0.0)
    for k in range(0, count, WIDTH):
        short_loop()
        tops = maximum(tops, _terms(run, at + k, law_at + k, count - k)[1])
    top = largest(tops)
    for k in range(0, count, WIDTH):
        short_loop()
        weights = over(_terms(run, at + k, law_at + k, count - k), splat(top))
        store(run.weights, k, weights)
        sums = sums + weights
    tail = mantissa * power_of_two(exponent - top)
    return oldest, tail, total(sums) + tail


@inline
def _widen(law: Law, i: int, oldest: int) -> None:
    for p in range(oldest, law.reach[i]):
        law.mass[i, p] = 0.0
    law.reach[i] = min(law.reach[i], oldest)


@inline
def _add(run: Record, law: Law, weighed_by: int, i: int, now: int, chance: float) -> None:
    """Share a chance out among the ages of a state."""
    if chance > 0:
        oldest, tail, whole = _weigh(run, weighed_by, i, now)
        factor, at = chance / whole if whole > 0 else 0.0, i * law.mass.shape[1] + oldest
        _widen(law, i, oldest)
        law.tails[i] += factor * tail
        for k in range(0, now + 1 - oldest, WIDTH):
            short_loop()
            count = now + 1 - oldest - k
            mass = multiply_add(load(run.weights, k), splat(factor), load_first(law.mass, at + k, count, 0.0))
            store_first(law.mass, at + k, count, mass)


@inline
def _set_to_filter(run: Record, law: Law, t: int) -> None:
    for i in range(len(law.tails)):
        law.reach[i], law.tails[i] = run.positions[t] + 1, 0.0
        _add(run, law, SURVIVAL, i, run.positions[t], run.filtered[t, i])


@inline
def _step_back(run: Record, law: Law, t: int) -> None:
    n, now = len(law.tails), run.positions[t]
    for i in range(n):
        short_loop()
        law.ended[i] = 0.0
    for i in range(n):
        if law.reach[i] <= now and law.mass[i, now] > 0:
            for source in range(n):
                short_loop()
                law.ended[source] += law.mass[i, now] * _came(run, t, source, i)
        if law.tails[i] > 0:
            aged = law.tails[i] * _share(_recorded(run, i, now, AGED), _recorded(run, i, now, TAIL))
            law.tails[i] *= _looped(run, i, now)
            if aged > 0:
                began = now + 1 - (run.offsets[i + 1] - run.offsets[i])
                _widen(law, i, began)
                law.mass[i, began] += aged
    for i in range(n):
        _add(run, law, PMF, i, now - 1, law.ended[i])


@inline
def _weighted_sum(run: Record, law: Law, values: Array, row: int, i: int, now: int) -> float:
    cells, count, sums = run.offsets[-1], now + 1 - law.reach[i], splat(0.0)
    at, value_at = i * law.mass.shape[1] + law.reach[i], (row + 1) * cells - run.offsets[i] - count
    for k in range(0, count, WIDTH):
        short_loop()
        mass = load_first(law.mass, at + k, count - k, 0.0)
        sums = multiply_add(mass, load_first(values, value_at + k, count - k, 0.0), sums)
    return total(sums) + law.tails[i] * values[row, cells - run.offsets[i + 1]]  # type: ignore[no-any-return]


@kernel
def sums(
    run: Record,
    law: Law,
    values: Array,
    lag: int,
    end: Array,
    totals: Array,
    looped: Array,
    by_age: Array,
    before: Array,
) -> None:
    """For each row of `totals`, sum each row of `values` under its law by state, given the data to `lag` rows later.

    A `lag` of -1 is all the data. Then `end`, if not empty, is the law of the last row, and `before` receives that
    of the row before the first. `by_age` starts as zeros, and its last age gathers all older ones.
    """
    n, size, oldest = len(law.tails), len(run.opens), by_age.shape[2] - 1
    mode = flush_denormals()
    for i in range(n if len(end) else 0):
        first, tail, now = run.offsets[i], run.offsets[i + 1] - 1, run.positions[-1]
        law.reach[i], law.tails[i] = now + 1, end[tail]
        for age in range(min(tail - first, now + 1)):
            if end[first + age] > 0:
                _widen(law, i, now - age)
                law.mass[i, now - age] = end[first + age]
    for t in range(totals.shape[1] - 1, -2 if lag < 0 and not run.opens[0] else -1, -1):
        closes = not len(end) if t == size - 1 else run.opens[t + 1]
        if lag >= 0 or closes:
            _set_to_filter(run, law, t + max(lag, 0))
        for later in range(t + (lag if lag >= 0 else int(not closes and t < size - 1)), t, -1):
            _step_back(run, law, later)
        now = run.positions[t] if t >= 0 else run.positions[0] - 1
        for i in range(n):
            first, tail = run.offsets[i], run.offsets[i + 1] - 1
            if t < 0:
                before[tail] = law.tails[i]
                for p in range(law.reach[i], now + 1):
                    before[first + now - p] = law.mass[i, p]
                continue
            for row in range(len(values)):
                totals[row, t, i] = _weighted_sum(run, law, values, row, i, now)
            looped[t, i] = 0.0 if run.opens[t] else _looped(run, i, now)
            if oldest >= 0:
                by_age[t, i, min(tail - first, oldest)] = law.tails[i]
                for p in range(law.reach[i], now + 1):
                    by_age[t, i, min(now - p, oldest)] += law.mass[i, p]
    restore_denormals(mode)


@inline
def _draw_beginning(run: Record, weighed_by: int, i: int, now: int, uniform: float) -> int:
    oldest, tail, whole = _weigh(run, weighed_by, i, now)
    left, began = uniform * whole - tail, _IN_TAIL
    for p in range(now, oldest - 1, -1):
        if left < 0:
            break
        if run.weights[p - oldest] > 0:
            began, left = p, left - run.weights[p - oldest]
    return began


@kernel
def draw_back(
    run: Record, rng: np.random.Generator, states: Array, closed: bool, cells: Array, paths: Array, origin: int
) -> None:
    """Write `states[i]` for each row, from the column `origin` of `paths` on.

    Unless the last row is `closed`, `cells` holds each path's cell there. It is left with that before the first.
    """
    n, size = len(run.offsets) - 1, len(run.opens)
    for path in range(len(cells)):
        i, began = 0, _IN_TAIL
        if not closed:
            while run.offsets[i + 1] <= cells[path]:
                i += 1
            if cells[path] < run.offsets[i + 1] - 1:
                began = run.positions[-1] - (cells[path] - run.offsets[i])
        for t in range(size - 1, -1, -1):
            now = run.positions[t]
            if closed if t == size - 1 else run.opens[t + 1]:
                left = rng.random()
                for state in range(n):
                    if run.filtered[t, state] > 0 and left >= 0:
                        i, left = state, left - run.filtered[t, state]
                began = _draw_beginning(run, SURVIVAL, i, now, rng.random())
            paths[path, origin + t] = states[i]
            if run.opens[t]:
                continue
            if began == now:
                left, target = rng.random(), i
                for source in range(n):
                    chance = _came(run, t, source, target)
                    if chance > 0 and left >= 0:
                        i, left = source, left - chance
                began = _draw_beginning(run, PMF, i, now - 1, rng.random())
            elif began == _IN_TAIL and rng.random() < _share(
                _recorded(run, i, now, AGED), _recorded(run, i, now, TAIL)
            ):
                began = now + 1 - (run.offsets[i + 1] - run.offsets[i])
        cells[path] = run.offsets[i + 1] - 1 if began == _IN_TAIL else run.offsets[i] + run.positions[0] - 1 - began
