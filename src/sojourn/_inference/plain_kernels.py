"""A whole E-step in one call, for data so few that the calls would cost more than the arithmetic.

Both recursions go backward first, in plain numbers that are kept below 1, and then forward with no rescaling. An
underflow on the way back loses under 1e-308 times the forward value at that place. So the forward values are made
`_GUARD` times too large: then any loss that could matter shows as an overflow, and the result is NaN.

`laws` and `counts` have shape (N + 1, N): the first state, and then the moves from each state.
"""

import math
from typing import Any

from sojourn._core.types import Array
from sojourn._inference.simd.exponents import exp
from sojourn._inference.simd.halves import HALF, load_half, store_half
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.vectors import (
    WIDTH,
    any_above,
    flush_denormals,
    keep_first,
    largest,
    load,
    load_repeated,
    maximum,
    multiply_add,
    read,
    repeat_lane,
    restore_denormals,
    short_loop,
    splat,
    store,
    total,
    write,
)

_GUARD = 2.0**200
_RESCALE_BELOW = 2.0**-100
_SLIGHT = 1e-30 * _GUARD


@kernel
def relative_densities(evidence: Array, densities: Array) -> float:
    """Write each row's densities over its largest, and return the sum of the logs of those.

    Like every flat output here, `densities` needs room for eight more numbers.
    """
    size, n = evidence.shape
    shifts = 0.0
    for t in range(size):
        shift = read(evidence, t * n)
        for j in range(1, n):
            short_loop()
            shift = read(evidence, t * n + j) if read(evidence, t * n + j) > shift else shift
        shifts += shift
        for j in range(n):
            short_loop()
            write(densities, t * n + j, read(evidence, t * n + j) - shift)
    for at in range(0, size * n, WIDTH):
        store(densities, at, exp(keep_first(load(densities, at), size * n - at, 0.0)))
    return shifts


@inline
def _product(work: Array, vector: int, matrix: int, n: int, width: int) -> Any:
    """Four entries of vector @ matrix."""
    result = load_repeated(work, vector) * load_half(work, matrix)
    for i in range(1, n):
        short_loop()
        result = multiply_add(load_repeated(work, vector + i), load_half(work, matrix + i * width), result)
    return result


@inline
def _product_of_few(vector: Any, work: Array, matrix: int, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """With a factor for each row. Each step waits for the last, so as little as can be depends on `vector`."""
    even = repeat_lane(vector, 0) * (load_half(work, matrix) * first)
    odd = repeat_lane(vector, 1) * (load_half(work, matrix + HALF) * second)
    even = multiply_add(repeat_lane(vector, 2), load_half(work, matrix + 2 * HALF) * third, even)
    return even + multiply_add(repeat_lane(vector, 3), load_half(work, matrix + 3 * HALF) * fourth, odd)


@kernel
def markov(
    laws: Array, bounds: Array, densities: Array, work: Array, probs: Array, counts: Array, wide: int | None
) -> float:
    """The log-likelihood of `densities`, which are spoilt.

    `work` starts on a cache line and has `markov_room`, with zeros where it is not written. `wide` is N padded to
    whole fours; or None, up to four states, which compiles a version with no loops over them.
    """
    n, width = laws.shape[1], HALF if wide is None else wide
    into, pairs, now = (n + HALF) * width, 2 * (n + HALF) * width, 3 * (n + HALF) * width
    then, futures = now + width, now + 2 * width
    for i in range(n + 1):
        for j in range(n):
            short_loop()
            write(work, i * width + j, read(laws, i * n + j))
            write(work, pairs + i * width + j, 0.0)
            if i:
                write(work, into + j * width + i - 1, read(laws, i * n + j))
    mode = flush_denormals()
    log_total, check, future, past = 0.0, splat(0.0), splat(0.0), splat(0.0)
    for s in range(len(bounds) - 1):
        first, last = bounds[s], bounds[s + 1] - 1
        # A row of `futures` is the chance of the later rows, and `now` is that times the row's own density.
        for t in range(last, first - 1, -1):
            top, at = splat(0.0), t * n
            for j in range(0, width, HALF):
                if t == last:
                    future = keep_first(splat(1.0), n - j, 0.0)
                elif wide is None:
                    future = _product_of_few(
                        future, work, into, load_repeated(densities, at + n), load_repeated(densities, at + n + 1),
                        load_repeated(densities, at + n + 2), load_repeated(densities, at + n + 3),
                    )  # fmt: skip
                else:
                    future = _product(work, then, into + j, n, width)
                store_half(work, futures + t * width + j, future)
                store_half(work, now + j, future * load_half(densities, at + j))
                top = maximum(top, future)
            if not any_above(keep_first(top, HALF, 0.0), _RESCALE_BELOW):
                mass = largest(keep_first(top, HALF, 0.0))
                log_total += math.log(mass)
                for j in range(n):
                    short_loop()
                    write(densities, at + j, read(densities, at + j) / mass)
                    write(work, now + j, read(work, futures + t * width + j) * read(densities, at + j))
            now, then = then, now
        mass = 0.0
        for j in range(n):
            short_loop()
            mass += read(work, j) * read(work, then + j)
        log_total += math.log(mass)
        for t in range(first, last + 1):
            for j in range(0, width, HALF):
                density, future = load_half(densities, t * n + j), load_half(work, futures + t * width + j)
                if t == first:
                    density = density * splat(_GUARD / mass)
                    past = load_half(work, j) * density
                    store_half(work, pairs + j, multiply_add(density, future, load_half(work, pairs + j)))
                else:
                    if wide is None:
                        past = _product_of_few(past, work, HALF, density, density, density, density)
                    else:
                        past = _product(work, then, width + j, n, width) * density
                    for i in range(n):
                        short_loop()
                        cell = pairs + (i + 1) * width + j
                        added = multiply_add(load_repeated(work, then + i), density * future, load_half(work, cell))
                        store_half(work, cell, added)
                store_half(work, now + j, past)
                smoothed = past * future * splat(1 / _GUARD)
                store_half(probs, t * n + j, smoothed)
                check = check + smoothed
            now, then = then, now
    finite = total(keep_first(check, HALF, 0.0))
    for i in range(n + 1):
        for j in range(n):
            short_loop()
            write(counts, i * n + j, read(work, pairs + i * width + j) * read(laws, i * n + j) / _GUARD)
            finite += read(counts, i * n + j)
    restore_denormals(mode)
    return log_total + 0.0 * finite  # type: ignore[no-any-return]


@kernel
def semi_markov(
    laws: Array,
    tables: Array,
    offsets: Array,
    bounds: Array,
    densities: Array,
    work: Array,
    probs: Array,
    counts: Array,
    by_age: Array,
) -> float:
    """The same, where each sequence opens a sojourn and `laws` holds the jumps.

    State i has the cells `offsets[i]` to `offsets[i + 1]`, at least two, of which the last loops. `tables` holds the
    states' rows of log_leave and log_stay end to end, and is spoilt. `by_age`, and `counts`, must be zeros; it
    receives their rows of ends, stays and zeros. `work` starts on a cache line and has `semi_markov_room`.
    """
    n, size = laws.shape[1], bounds[len(bounds) - 1]
    for at in range(0, 2 * offsets[n], WIDTH):
        store(tables, at, exp(keep_first(load(tables, at), 2 * offsets[n] - at, 0.0)))
    # By age from 1, in a stretch for each state: the sojourns under way, two laws, and two counts.
    part = (offsets[n] & -WIDTH) + 3 * WIDTH * n + WIDTH
    pmf, survival, ends, cut_off = part, 2 * part, 3 * part, 4 * part
    # By state, then by row and state.
    entering, ended, tails, staying = 5 * part, 5 * part + n, 5 * part + 2 * n, 5 * part + 3 * n
    oldest = 5 * part + 4 * n
    if_left, if_looping = 5 * part + 5 * n, 5 * part + (5 + size) * n
    for at in range(0, 5 * part, WIDTH):
        store(work, at, splat(0.0))
    for i in range(n):
        own, ages, reach = (offsets[i] & -WIDTH) + 3 * WIDTH * i + WIDTH, offsets[i + 1] - offsets[i] - 1, 1.0
        for age in range(ages):
            short_loop()
            write(work, survival + own + age, reach)
            write(work, pmf + own + age, reach * read(tables, 2 * offsets[i] + age))
            reach *= read(tables, 2 * offsets[i] + ages + 1 + age)
        write(work, survival + own + ages, reach)
    mode = flush_denormals()
    log_total = finite = 0.0
    for s in range(len(bounds) - 1):
        first, last = bounds[s], bounds[s + 1] - 1
        # A sojourn's entry is the chance that it lasts so long, and of the later rows. `probs` keeps those of age 1.
        for t in range(last, first - 1, -1):
            top = splat(0.0)
            for i in range(n):
                own, ages = (offsets[i] & -WIDTH) + 3 * WIDTH * i + WIDTH, offsets[i + 1] - offsets[i] - 1
                stop = own + ((ages if ages <= t - first else t - first + 1) + WIDTH - 1 & -WIDTH)
                law, left, density, looping = survival, 1.0, 0.0, 1.0
                if t < last:
                    law, left, density = pmf, 0.0, read(densities, (t + 1) * n + i)
                    for j in range(n):
                        short_loop()
                        left += read(laws, (i + 1) * n + j) * read(probs, (t + 1) * n + j)
                    looping = density * read(work, if_looping + (t + 1) * n + i) * read(tables, 2 * offsets[i + 1] - 1)
                    looping += left * read(tables, 2 * offsets[i] + ages)
                highest = splat(looping)
                for at in range(own, stop, WIDTH):
                    future = multiply_add(load(work, at + 1), splat(density), load(work, law + at) * splat(left))
                    store(work, at, future)
                    highest = maximum(highest, future)
                top = maximum(top, highest)
                write(work, stop, 0.0)
                write(work, own + ages, looping * read(work, survival + own + ages))
                write(work, if_left + t * n + i, left if t < last else 0.0)
                write(work, if_looping + t * n + i, looping)
                write(probs, t * n + i, read(work, own))
            scale = 1.0
            if not any_above(top, _RESCALE_BELOW):
                scale = 1 / largest(top)
                log_total -= math.log(scale)
            for i in range(n):
                short_loop()
                write(densities, t * n + i, read(densities, t * n + i) * scale)
                write(probs, t * n + i, read(probs, t * n + i) * read(densities, t * n + i))
        mass = 0.0
        for i in range(n):
            short_loop()
            mass += read(laws, i) * read(probs, first * n + i)
        log_total += math.log(mass)
        # Now a sojourn's entry is the chance of its start and of its rows so far.
        for t in range(first, last + 1):
            for j in range(n):
                arriving = 0.0
                for i in range(0 if t == first else 1, 1 if t == first else n + 1):
                    short_loop()
                    flow = read(laws, i * n + j) * (read(work, ended + i - 1) if i else _GUARD / mass)
                    write(counts, i * n + j, read(counts, i * n + j) + flow * read(probs, t * n + j) * (1 / _GUARD))
                    arriving += flow
                write(work, entering + j, arriving)
            for i in range(n):
                own, ages = (offsets[i] & -WIDTH) + 3 * WIDTH * i + WIDTH, offsets[i + 1] - offsets[i] - 1
                if t == first:
                    for at in range(own, own + ages + 2, WIDTH):
                        store(work, at, splat(0.0))
                    write(work, tails + i, 0.0)
                    write(work, staying + i, 0.0)
                    write(work, oldest + i, -1.0)
                write(work, own - 1, read(work, entering + i))
                density, left = read(densities, t * n + i), read(work, if_left + t * n + i)
                into, weight, leaving = ends if t < last else cut_off, left if t < last else 1.0, splat(0.0)
                # An entry is at least `_GUARD` times its share of the posterior, so the oldest are dropped once slight.
                age = int(read(work, oldest + i)) + 1
                age = ages if ages < age else age
                while age >= 2 * WIDTH and not any_above(load(work, own + (age & -WIDTH) - 1), _SLIGHT):
                    store(work, own + (age & -WIDTH), splat(0.0))
                    age = (age & -WIDTH) - 1
                write(work, oldest + i, age)
                for at in range(own + (age & -WIDTH), own - 1, -WIDTH):
                    past = load(work, at - 1) * splat(density)
                    store(work, at, past)
                    store(work, into + at, multiply_add(past, splat(weight), load(work, into + at)))
                    leaving = multiply_add(past, load(work, pmf + at), leaving)
                looped = read(work, tails + i) * read(tables, 2 * offsets[i + 1] - 1) * density
                reached = read(work, own + ages) * read(work, survival + own + ages)
                write(work, own + ages, 0.0)
                write(work, tails + i, looped + reached)
                from_tail = (looped + reached) * read(tables, 2 * offsets[i] + ages)
                gone = total(leaving) + from_tail
                write(work, ended + i, gone)
                at, looping = 3 * offsets[i] + ages, read(work, if_looping + t * n + i) * (1 / _GUARD)
                write(by_age, at, read(by_age, at) + from_tail * left * (1 / _GUARD))
                write(by_age, at + ages, read(by_age, at + ages) + reached * looping)
                write(by_age, at + ages + 1, read(by_age, at + ages + 1) + looped * looping)
                # A state holds what has begun and not ended. Rounding must not make that 0, or keep it from 0.
                begun, done = read(work, entering + i) * read(probs, t * n + i), gone * left
                held = read(work, staying + i) + begun if density > 0 else 0.0
                held = held if held > done else done
                write(work, staying + i, held - done)
                write(probs, t * n + i, held * (1 / _GUARD))
                finite += held + 0.0 * gone
    for i in range(n):
        own, ages = (offsets[i] & -WIDTH) + 3 * WIDTH * i + WIDTH, offsets[i + 1] - offsets[i] - 1
        at = 3 * offsets[i]
        older = read(by_age, at + 2 * ages)
        for age in range(ages - 1, -1, -1):
            short_loop()
            write(by_age, at + age, read(work, ends + own + age) * read(work, pmf + own + age) * (1 / _GUARD))
            write(by_age, at + ages + 1 + age, older)
            older += read(by_age, at + age)
            older += read(work, cut_off + own + age) * read(work, survival + own + age) * (1 / _GUARD)
        finite += older
    restore_denormals(mode)
    return log_total + 0.0 * finite


def markov_room(n: int, size: int) -> int:
    return (size + 3 * (n + HALF) + 2) * (n + HALF - 1 & -HALF)


def semi_markov_room(n: int, cells: int, size: int) -> int:
    return 5 * (cells + 3 * WIDTH * n + WIDTH) + (5 + 2 * size) * n
