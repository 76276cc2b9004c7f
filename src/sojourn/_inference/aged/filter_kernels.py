"""The fast route for a state × age chain: a sliding window over the sojourns under way.

All ages of a state see the same evidence, so a cell's mass is

    scale[state] × entered[state, the position at which the sojourn began] × S(age),

and one step changes only the scale and adds one entry. Every number has an exponent, so nothing underflows.
Old entries that are too small to reach the last digit of a sum are left out of it, for as long as they are.

State i has cells `offsets[i]` to `offsets[i + 1]`, by age. Its last cell, the tail, loops. Age 1 and the tail
are worked eight states at a time, from `ends`. The ages between are worked eight ages at a time,
from `between[law, part, state]`, which runs from the oldest age down, with a vector of zeros before and after.
Positions are read and written in aligned vectors only, so that a load can take what a store has just left.
"""

import math
from typing import Any

from sojourn._core.types import Array
from sojourn._inference.simd.exponents import LOG_2, LOWEST, ZERO, power_of_two
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.scattered import gather
from sojourn._inference.simd.vectors import (
    WIDTH,
    any_above,
    flush_denormals,
    keep_first,
    lane_numbers,
    largest,
    load,
    load_first,
    load_repeated,
    maximum,
    multiply_add,
    prefetch,
    read,
    restore_denormals,
    short_loop,
    splat,
    store,
    store_first,
    total,
    where_above,
    write,
)
from sojourn._inference.simd.wide import WIDE, Wide, get, over, plus, powers_of_two, put, tidied, times, with_lane

PMF, SURVIVAL, STAY = range(3)
# What belongs to states is kept in blocks of eight states, a vector for each field. Below, each field's place in
# its block. A number with an exponent takes two.
# Of `ends`: the three laws at the tail, the first two at age 1, the cells before the tail, the pmf's exponent at 2.
AT_TAIL, AT_FIRST, _SIZE, _AT_SECOND = 0, 3 * WIDE, 5 * WIDE, 5 * WIDE + WIDTH
END_FIELDS = 12
# Of `records`, for each position: the mass that jumped in, and over the scale; the entry that reached the tail,
# and the tail; the sum that ends, and times the scale; and the start of the window.
ARRIVED, NEWEST, AGED, TAIL, ENDING, EXIT, OLDEST = range(0, 7 * WIDE, WIDE)
RECORD_FIELDS = 13
# Of `running`: the scale; the mass in all; the oldest possible position, and the start of the window; the top
# exponent of the entries left out, and a guess at that of their sum.
_SCALE, _ALIVE, _FLOOR, _FROM, _DROPPED, _GUESS = 0, WIDE, *range(2 * WIDE, 4 * WIDE, WIDTH)
RUNNING_FIELDS = 8
# How many positions ahead the records are prefetched.
AHEAD = 8

# In powers of two below a sum: where an entry is left out, and where it would begin to count. Their number does
# not matter, since the pmf that weighs them adds up to at most 1.
_DROP, _MATTER = 62.0, 54.0
_HIGHEST, _LOW, _HIGH = 900.0, 2.0**-700, 2.0**890


@inline
def term(entered: Array, at: int, between: Array, law_at: int) -> Wide:
    """Eight entries, times the law at their ages."""
    part, law_part = entered.shape[1] * entered.shape[2], between.shape[2] * between.shape[3]
    return load(entered, at) * load(between, law_at), load(entered, at + part) + load(between, law_at + law_part)


@inline
def places(entered: Array, between: Array, law: int, i: int, start: int, now: int) -> tuple[int, int]:
    """Where position `start` of state i is in `entered`, and where its age is in `between`."""
    stride = between.shape[3]
    return i * entered.shape[2] + start, (2 * law * between.shape[2] + i + 1) * stride - WIDTH - 1 - (now - start)


@inline
def from_lane(lane: int, value: float, otherwise: float) -> Any:
    return with_lane(splat(otherwise), lane, value)


@inline
def _dot(entered: Array, between: Array, law: int, i: int, oldest: int, now: int, unit: float) -> tuple[float, float]:
    """Over the ages between. `unit` is a guess at the exponent, which as a rule saves the search for it."""
    start, mantissa = oldest & -WIDTH, 0.0
    at, law_at = places(entered, between, law, i, start, now)
    for attempt in range(2 if oldest < now else 0):
        sums, shift = splat(0.0), from_lane(oldest - start, -unit, ZERO)
        for k in range(0, now - start, WIDTH):
            short_loop()
            product, exponent = term(entered, at + k, between, law_at + k)
            exponent, shift = exponent + shift, splat(-unit)
            exponent = where_above(exponent, splat(_HIGHEST), splat(_HIGHEST), exponent)
            sums = multiply_add(product, powers_of_two(exponent), sums)
        mantissa = total(sums)
        if attempt or _LOW < mantissa < _HIGH:
            break
        top, shift = splat(LOWEST), from_lane(oldest - start, 0.0, ZERO)
        for k in range(0, now - start, WIDTH):
            short_loop()
            top, shift = maximum(top, term(entered, at + k, between, law_at + k)[1] + shift), splat(0.0)
        unit = largest(top)
    return mantissa, unit


@inline
def place(i: int, fields: int) -> int:
    """Of state i's lane in the first field of its block."""
    return (i & -WIDTH) * fields + i % WIDTH


@inline
def _summed(
    entered: Array, between: Array, ends: Array, running: Array, law: int, j: int, now: int, newest: Wide, tail: Wide
) -> Wide:
    """For eight states: the sum over all ages of the entries times a law."""
    own, count = j * RUNNING_FIELDS, min(WIDTH, entered.shape[1] - j)
    mantissa = exponent = splat(0.0)
    for lane in range(count):
        oldest, guess = int(read(running, own + _FROM + lane)), read(running, own + _GUESS + lane)
        value, unit = _dot(entered, between, law, j + lane, oldest, now, guess)
        mantissa, exponent = with_lane(mantissa, lane, value), with_lane(exponent, lane, unit)
    store(running, own + _GUESS, exponent)
    older = plus(
        tidied((keep_first(mantissa, count, 0.0), exponent)),
        times(tail, get(ends, j * END_FIELDS + AT_TAIL + law * WIDE)),
    )
    return tidied(plus(older, times(newest, get(ends, j * END_FIELDS + AT_FIRST + law * WIDE))))


@inline
def _arrivals(records: Array, before: int, jumps: Array, at: int) -> Wide:
    """The mass that jumps into eight states, from the records at `before`, by the columns at `at`."""
    top, mantissa = splat(LOWEST), splat(0.0)
    for i in range(jumps.shape[2]):
        short_loop()
        exponent = load_repeated(records, before + EXIT + WIDTH + place(i, RECORD_FIELDS))
        top = maximum(top, exponent + get(jumps, at + i * WIDE)[1])
    for i in range(jumps.shape[2]):
        short_loop()
        source = before + EXIT + place(i, RECORD_FIELDS)
        leaving = load_repeated(records, source), load_repeated(records, source + WIDTH)
        mantissa = mantissa + over(times(leaving, get(jumps, at + i * WIDE)), top)
    return mantissa, top


@inline
def _entries_at(entered: Array, j: int, position: Any, wanted: Any) -> Wide:
    """For eight states, each one's entry at its own position; zero unless `wanted` is above 0."""
    at = multiply_add(lane_numbers() + splat(j), splat(entered.shape[2]), position)
    return gather(entered, at, wanted, 1.0), gather(entered, at + splat(entered.size // 2), wanted, ZERO)


@inline
def _open(
    offsets: Array, openings: Array, behind: int, floor: int, now: int, entered: Array, records: Array, running: Array
) -> None:
    row, nothing = now * records.shape[1], (splat(1.0), splat(ZERO))
    for j in range(0, len(offsets) - 1, WIDTH):
        put(records, row + j * RECORD_FIELDS + NEWEST, nothing)
        put(records, row + j * RECORD_FIELDS + TAIL, nothing)
        put(running, j * RUNNING_FIELDS + _SCALE, (splat(1.0), splat(0.0)))
        put(running, j * RUNNING_FIELDS + _FLOOR, (splat(floor), splat(floor)))
        put(running, j * RUNNING_FIELDS + _DROPPED, (splat(ZERO), splat(0.0)))
    for i in range(len(offsets) - 1):
        cell, tail = offsets[i], offsets[i + 1] - 1
        for part in range(2):
            for p in range(max(floor, now - (tail - cell) + 1), now):
                entered[part, i, p] = openings[part, behind, cell + now - p]
            at = row + place(i, RECORD_FIELDS) + part * WIDTH
            write(records, at + NEWEST, openings[part, behind, cell])
            write(records, at + TAIL, openings[part, behind, tail])


@inline
def _end_sojourns(
    entered: Array, between: Array, ends: Array, running: Array, j: int, now: int, newest: Wide, tail: Wide
) -> Wide:
    """`_summed` for the pmf, with the window widened again if what was left out has come to count."""
    own = j * RUNNING_FIELDS
    floor = maximum(load(running, own + _FLOOR), splat(now + 1) - load(ends, j * END_FIELDS + _SIZE))
    oldest, dropped = maximum(load(running, own + _FROM), floor), load(running, own + _DROPPED)
    while True:
        store(running, own + _FROM, oldest)
        ending = _summed(entered, between, ends, running, PMF, j, now, newest, tail)
        risk = dropped + splat(_MATTER) - ending[1]
        if not any_above(risk, 0.0):
            return ending
        oldest, dropped = (
            where_above(risk, splat(0.0), floor, oldest),
            where_above(risk, splat(0.0), splat(ZERO), dropped),
        )
        store(running, own + _DROPPED, dropped)


@inline
def _enter(now: int, entered: Array, records: Array, running: Array) -> None:
    """Add the newest entries and, after each whole vector of them, leave out old vectors that hold nothing."""
    part = entered.size // 2
    for i in range(entered.shape[1]):
        at, row = now * records.shape[1] + place(i, RECORD_FIELDS), i * entered.shape[2]
        young = row + (now & -WIDTH)
        store(entered, young, with_lane(load(entered, young), now % WIDTH, read(records, at + NEWEST)))
        store(
            entered,
            part + young,
            with_lane(load(entered, part + young), now % WIDTH, read(records, at + NEWEST + WIDTH)),
        )
        if now % WIDTH == WIDTH - 1:
            own, least = place(i, RUNNING_FIELDS), read(records, at + ENDING + WIDTH) - _DROP
            p = int(read(running, own + _FROM))
            while p < now - WIDTH:
                top = largest(load(entered, part + row + (p & -WIDTH)) + from_lane(p % WIDTH, 0.0, ZERO))
                if top > least:
                    break
                p = (p & -WIDTH) + WIDTH
                write(running, own + _FROM, p)
                write(running, own + _DROPPED, max(top, read(running, own + _DROPPED)))


@kernel
def forward(
    evidence: Array,
    shifts: Array,
    bounds: Array,
    choice: Array,
    offsets: Array,
    survival: Array,
    ends: Array,
    between: Array,
    jumps: Array,
    openings: Array,
    carried: bool,
    gap: int,
    entered: Array,
    records: Array,
    running: Array,
    closing: Array,
    closing_tails: Array,
    log_likelihoods: Array,
    filtered: Array,
    step_logs: Array,
    last: Array,
) -> bool:
    """Filter. Returns False if the data are impossible.

    Row t of sequence s has the position t + gap (s + 1), which leaves room for sojourns begun earlier.
    `openings[part, carried, cell]` is the mass over S(age) of a first row, or of the row before if carried.
    `jumps[choice, block, from]` is the chance to jump into each state of a block.
    `closing` and `closing_tails` receive each sequence's last filter, by position and state.
    """
    n, stride, zero = entered.shape[1], records.shape[1], splat(ZERO)
    mode = flush_denormals()
    for s in range(len(bounds) - 1):
        behind = 1 if carried and s == 0 else 0
        first, stop = bounds[s], bounds[s + 1]
        log_shifts, earlier, earlier_exponent = 0.0, 1.0, 0.0
        _open(offsets, openings, behind, first + gap * s, first - behind + gap * (s + 1), entered, records, running)
        for t in range(first - behind, stop):
            now, reported = t + gap * (s + 1), t >= first and (t == stop - 1 or len(step_logs) > 0)
            top = splat(LOWEST)
            for j in range(0, n, WIDTH):
                at, own, fixed = now * stride + j * RECORD_FIELDS, j * RUNNING_FIELDS, j * END_FIELDS
                for field in range(RECORD_FIELDS):
                    prefetch(records, at + AHEAD * stride + field * WIDTH)
                scale = get(running, own + _SCALE)
                if t == first - behind:
                    newest, tail = get(records, at + NEWEST), get(records, at + TAIL)
                else:
                    column = ((choice[t] * jumps.shape[1] if len(choice) else 0) + j // WIDTH) * n * WIDE
                    arrived = _arrivals(records, (now - 1) * stride, jumps, column)
                    newest = tidied((arrived[0] * (splat(1.0) / scale[0]), arrived[1] - scale[1]))
                    size = load(ends, fixed + _SIZE)
                    leaving = splat(now) - size
                    aged = _entries_at(entered, j, leaving, size * (leaving + splat(1.0) - load(running, own + _FLOOR)))
                    tail = tidied(
                        plus(times(get(records, at - stride + TAIL), get(ends, fixed + AT_TAIL + STAY * WIDE)), aged)
                    )
                    put(records, at + ARRIVED, arrived)
                    put(records, at + AGED, aged)
                    second = get(records, at - stride + NEWEST)[1] + load(ends, fixed + _AT_SECOND)
                    store(running, own + _GUESS, maximum(second, load(running, own + _GUESS)))
                if t >= first:
                    seen = load_first(evidence, t * n + j, n - j, 1.0)
                    power = load_first(evidence, evidence.size // 2 + t * n + j, n - j, 0.0)
                    if any_above(splat(LOWEST) - power, 0.0):
                        # Evidence of 0 ends all that was under way.
                        newest = newest[0], where_above(power, zero, newest[1], zero)
                        tail = tail[0], where_above(power, zero, tail[1], zero)
                        store(
                            running, own + _FLOOR, where_above(power, zero, load(running, own + _FLOOR), splat(now + 1))
                        )
                        store(running, own + _DROPPED, where_above(power, zero, load(running, own + _DROPPED), zero))
                        seen, power = (
                            where_above(power, zero, seen, splat(1.0)),
                            where_above(power, zero, power, splat(0.0)),
                        )
                    scale = tidied(times(scale, (seen, power)))
                    put(running, own + _SCALE, scale)
                put(records, at + NEWEST, newest)
                put(records, at + TAIL, tail)
                ending = _end_sojourns(entered, between, ends, running, j, now, newest, tail)
                put(records, at + EXIT, times(ending, scale))
                put(records, at + ENDING, ending)
                store(records, at + OLDEST, load(running, own + _FROM))
                if reported:
                    alive = times(_summed(entered, between, ends, running, SURVIVAL, j, now, newest, tail), scale)
                    put(running, own + _ALIVE, alive)
                    top = maximum(top, alive[1])
            _enter(now, entered, records, running)
            log_shifts += read(shifts, t) if t >= first else 0.0
            if not reported:
                continue

            unit, mass = largest(top), 0.0
            for j in range(0, n, WIDTH):
                mass += total(over(get(running, j * RUNNING_FIELDS + _ALIVE), splat(unit)))
            if not mass > 0:
                restore_denormals(mode)
                return False
            if len(step_logs):
                step_logs[t] = shifts[t] + math.log(mass / earlier) + (unit - earlier_exponent) * LOG_2
                earlier, earlier_exponent = mass, unit
                for j in range(0, n, WIDTH):
                    shares = over(get(running, j * RUNNING_FIELDS + _ALIVE), splat(unit)) / splat(mass)
                    store_first(filtered, t * n + j, n - j, shares)
            if t < stop - 1:
                continue

            log_likelihoods[s] = log_shifts + math.log(mass) + unit * LOG_2
            for i in range(n):
                own, at = place(i, RUNNING_FIELDS), now * stride + place(i, RECORD_FIELDS) + TAIL
                oldest = max(int(running[own + _FLOOR]), now + 2 - (offsets[i + 1] - offsets[i]))
                # The position before the oldest stands for the tail.
                for p in range(oldest - 1, now + 1):
                    if p < oldest:
                        cell, mantissa, exponent = offsets[i + 1] - 1, read(records, at), read(records, at + WIDTH)
                    else:
                        cell, mantissa, exponent = offsets[i] + now - p, entered[0, i, p], entered[1, i, p]
                    mantissa *= survival[0, cell] * running[own + _SCALE] / mass
                    exponent += survival[1, cell] + running[own + _SCALE + WIDTH] - unit
                    if p < oldest:
                        closing_tails[s, i] = mantissa * power_of_two(exponent)
                    else:
                        closing[i, p] = mantissa * power_of_two(exponent)
                    if s == len(bounds) - 2:
                        last[cell] = math.log(mantissa) + exponent * LOG_2
    restore_denormals(mode)
    return True
