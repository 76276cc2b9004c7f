"""The fast route for a state × age chain: a sliding window over the sojourns under way.

All ages of a state see the same evidence, so a cell's mass is

    scale[state] × entered[state, the position at which the sojourn began] × S(age),

and one step changes only the scale and adds one entry. Entries are kept with exponents, and also in a
window of plain numbers, relative to a reference exponent, for the dot products. Where the plain numbers
may have lost something the sum is taken again from the exact ones, so nothing underflows.

State i has cells `offsets[i]` to `offsets[i + 1]`, by age. Its last cell, the tail, loops.
`laws[PMF or SURVIVAL, part, cell]` holds mantissas and exponents, and `reversed_laws[law, state]` the plain
values from the oldest age down to 1, which stands at `longest - 1`, and then zeros.
"""

import math

from sojourn._kernels.exponents import LOG_2, LOWEST, ZERO, add, power_of_two, tidy
from sojourn._kernels.jit import inline, kernel
from sojourn._kernels.vectors import (
    WIDTH,
    flush_denormals,
    load,
    load_first,
    multiply_add,
    restore_denormals,
    splat,
    store,
    total,
)
from sojourn._types import Array

PMF, SURVIVAL, STAY = range(3)
# What is recorded for each position and state. The first three take two fields: mantissa, then exponent.
_ENDING, _EXIT, _TAIL, _REFERENCE, _OLDEST = 0, 2, 4, 6, 7
RECORD_FIELDS = 8
# A state's running values: its scale, the mass that enters its tail, and its reference exponent.
_SCALE, _LOOP, _BASE = 0, 2, 4
RUNNING_FIELDS = 5

# Window entries stay under 2**200, so a term that underflowed is under 2**-822: nothing beside this.
_HEADROOM, _SAFE = 200.0, 2.0**-740
_EXACT = math.inf


@inline
def _fill(entered: Array, window: Array, i: int, oldest: int, newest: int, reference: float) -> int:
    """Write the plain numbers. Returns the oldest position that is not zero."""
    alive = newest + 1
    for p in range(newest, oldest - 1, -1):
        window[i, p] = entered[0, i, p] * power_of_two(entered[1, i, p] - reference)
        if window[i, p] > 0:
            alive = p
    return alive


@inline
def _top_exponent(entered: Array, i: int, oldest: int, newest: int) -> float:
    top = LOWEST
    for p in range(oldest, newest + 1):
        top = max(top, entered[1, i, p])
    return top


@inline
def _dot(window: Array, at: int, law: Array, law_at: int, count: int) -> float:
    first = second = splat(0.0)
    k = 0
    while k + WIDTH < count:
        first = multiply_add(load(window, at + k), load(law, law_at + k), first)
        second = multiply_add(load(window, at + k + WIDTH), load(law, law_at + k + WIDTH), second)
        k += 2 * WIDTH
    if k < count:
        first = multiply_add(load(window, at + k), load(law, law_at + k), first)
    return total(first + second)  # type: ignore[no-any-return]


@inline
def _exact_dot(entered: Array, laws: Array, law: int, i: int, cell: int, oldest: int, now: int) -> tuple[float, float]:
    top = LOWEST
    for p in range(oldest, now + 1):
        top = max(top, entered[1, i, p] + laws[law, 1, cell + now - p])
    mantissa = 0.0
    for p in range(oldest, now + 1):
        exponent = entered[1, i, p] + laws[law, 1, cell + now - p]
        mantissa += entered[0, i, p] * laws[law, 0, cell + now - p] * power_of_two(exponent - top)
    return mantissa, top


@inline
def _arrival(records: Array, jumps: Array, k: int, p: int, j: int, i: int, top: float) -> float:
    scale = power_of_two(records[p, j, _EXIT + 1] + jumps[1, k, j, i] - top)
    return records[p, j, _EXIT] * jumps[0, k, j, i] * scale  # type: ignore[no-any-return]


@inline
def _arrivals(records: Array, jumps: Array, k: int, p: int, i: int) -> tuple[float, float]:
    """The mass that jumps into state i after position p."""
    top = LOWEST
    for j in range(jumps.shape[2]):
        top = max(top, records[p, j, _EXIT + 1] + jumps[1, k, j, i])
    mantissa = 0.0
    for j in range(jumps.shape[2]):
        mantissa += _arrival(records, jumps, k, p, j, i, top)
    return mantissa, top


@kernel
def forward(
    evidence: Array,
    shifts: Array,
    bounds: Array,
    choice: Array,
    offsets: Array,
    laws: Array,
    reversed_laws: Array,
    jumps: Array,
    openings: Array,
    carried: bool,
    gap: int,
    entered: Array,
    window: Array,
    records: Array,
    running: Array,
    edges: Array,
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
    `closing` and `closing_tails` receive each sequence's last filter, by position and state. `edges[i]` is
    scratch for the oldest position that is possible, and the oldest in the window.
    """
    n, positions = window.shape
    stride = reversed_laws.shape[2]
    youngest = stride - WIDTH - 1
    mode = flush_denormals()
    for s in range(len(bounds) - 1):
        behind = 1 if carried and s == 0 else 0
        opening, log_shifts, earlier, earlier_exponent = bounds[s] - behind, 0.0, 1.0, 0.0
        for t in range(opening, bounds[s + 1]):
            now = t + gap * (s + 1)
            matrix = choice[t] if len(choice) and t >= 0 else 0
            closes = t == bounds[s + 1] - 1
            for i in range(n):
                cell, tail = offsets[i], offsets[i + 1] - 1
                leaving = now - (tail - cell)
                if t == opening:
                    oldest = max(leaving + 1, now + behind - gap)
                    for p in range(oldest, now + 1):
                        entered[0, i, p] = openings[0, behind, cell + now - p]
                        entered[1, i, p] = openings[1, behind, cell + now - p]
                    running[i, _SCALE], running[i, _SCALE + 1] = 1.0, 0.0
                    running[i, _LOOP], running[i, _LOOP + 1] = (openings[0, behind, tail], openings[1, behind, tail])
                    running[i, _BASE] = _top_exponent(entered, i, oldest, now)
                    edges[i, 0], edges[i, 1] = (oldest, _fill(entered, window, i, oldest, now, running[i, _BASE]))
                    continue
                mantissa, exponent = _arrivals(records, jumps, matrix, now - 1, i)
                mantissa, exponent = tidy(mantissa / running[i, _SCALE], exponent - running[i, _SCALE + 1])
                entered[0, i, now], entered[1, i, now] = mantissa, exponent
                edges[i, 1] = max(edges[i, 1], leaving + 1)
                if exponent > running[i, _BASE] + _HEADROOM:
                    running[i, _BASE] = exponent
                    edges[i, 1] = _fill(entered, window, i, edges[i, 1], now, exponent)
                else:
                    window[i, now] = mantissa * power_of_two(exponent - running[i, _BASE])
                mantissa, exponent = 1.0, ZERO
                if leaving >= edges[i, 0]:
                    mantissa, exponent = entered[0, i, leaving], entered[1, i, leaving]
                    edges[i, 0] = leaving + 1
                running[i, _LOOP], running[i, _LOOP + 1] = add(
                    running[i, _LOOP] * laws[STAY, 0, tail],
                    running[i, _LOOP + 1] + laws[STAY, 1, tail],
                    mantissa,
                    exponent,
                )

            reported = t >= bounds[s] and (closes or len(step_logs) > 0)
            mass, mass_exponent = 1.0, ZERO
            for i in range(n):
                cell, tail = offsets[i], offsets[i + 1] - 1
                if t >= bounds[s]:
                    if evidence[1, t, i] > ZERO:
                        running[i, _SCALE], running[i, _SCALE + 1] = tidy(
                            running[i, _SCALE] * evidence[0, t, i], running[i, _SCALE + 1] + evidence[1, t, i]
                        )
                    else:
                        edges[i, 0], edges[i, 1], running[i, _LOOP + 1] = now + 1, now + 1, ZERO
                records[now, i, _TAIL], records[now, i, _TAIL + 1] = running[i, _LOOP], running[i, _LOOP + 1]
                for law in range(SURVIVAL + 1 if reported else PMF + 1):
                    oldest, exponent = edges[i, 1], running[i, _BASE]
                    law_at = (law * n + i) * stride + youngest - (now - oldest)
                    mantissa = _dot(window, i * positions + oldest, reversed_laws, law_at, now - oldest + 1)
                    reference = exponent
                    if mantissa < _SAFE:
                        oldest, reference = edges[i, 0], _EXACT
                        while oldest <= now and entered[1, i, oldest] == ZERO:
                            oldest += 1
                        mantissa, exponent = _exact_dot(entered, laws, law, i, cell, oldest, now)
                        running[i, _BASE] = _top_exponent(entered, i, oldest, now)
                        edges[i, 0], edges[i, 1] = (oldest, _fill(entered, window, i, oldest, now, running[i, _BASE]))
                    mantissa, exponent = tidy(mantissa, exponent)
                    mantissa, exponent = add(
                        mantissa,
                        exponent,
                        running[i, _LOOP] * laws[law, 0, tail],
                        running[i, _LOOP + 1] + laws[law, 1, tail],
                    )
                    scaled, scaled_exponent = mantissa * running[i, _SCALE], exponent + running[i, _SCALE + 1]
                    if law == PMF:
                        records[now, i, _ENDING], records[now, i, _ENDING + 1] = mantissa, exponent
                        records[now, i, _EXIT], records[now, i, _EXIT + 1] = scaled, scaled_exponent
                        records[now, i, _REFERENCE], records[now, i, _OLDEST] = reference, oldest
                    else:
                        mass, mass_exponent = add(mass, mass_exponent, scaled, scaled_exponent)
                        # Borrowed until the total is known.
                        closing_tails[s, i, 0], closing_tails[s, i, 1] = scaled, scaled_exponent
            if t >= bounds[s]:
                log_shifts += shifts[t]
            if not reported:
                continue
            if mass_exponent == ZERO:
                restore_denormals(mode)
                return False
            if len(step_logs):
                step_logs[t] = shifts[t] + math.log(mass / earlier) + (mass_exponent - earlier_exponent) * LOG_2
                earlier, earlier_exponent = mass, mass_exponent
                for i in range(n):
                    share = power_of_two(closing_tails[s, i, 1] - mass_exponent)
                    filtered[t, i] = closing_tails[s, i, 0] / mass * share
            if closes:
                log_likelihoods[s] = log_shifts + math.log(mass) + mass_exponent * LOG_2
                for i in range(n):
                    # The position before the oldest stands for the tail.
                    for p in range(edges[i, 0] - 1, now + 1):
                        if p < edges[i, 0]:
                            cell, mantissa, exponent = (offsets[i + 1] - 1, running[i, _LOOP], running[i, _LOOP + 1])
                        else:
                            cell, mantissa, exponent = (offsets[i] + now - p, entered[0, i, p], entered[1, i, p])
                        mantissa *= laws[SURVIVAL, 0, cell] * running[i, _SCALE] / mass
                        exponent += laws[SURVIVAL, 1, cell] + running[i, _SCALE + 1] - mass_exponent
                        if p < edges[i, 0]:
                            closing_tails[s, i, 0] = mantissa * power_of_two(exponent)
                        else:
                            closing[i, p] = mantissa * power_of_two(exponent)
                        if s == len(bounds) - 2:
                            last[cell] = math.log(mantissa) + exponent * LOG_2
    restore_denormals(mode)
    return True


@inline
def _sum(values: Array, at: int, count: int) -> float:
    result = splat(0.0)
    for k in range(0, count, WIDTH):
        result = result + load_first(values, at + k, count - k, 0.0)
    return total(result)  # type: ignore[no-any-return]


@kernel
def backward(
    bounds: Array,
    choice: Array,
    offsets: Array,
    laws: Array,
    reversed_laws: Array,
    jumps: Array,
    carried: bool,
    gap: int,
    entered: Array,
    window: Array,
    records: Array,
    closing_tails: Array,
    open_mass: Array,
    running: Array,
    edges: Array,
    probs: Array,
    reversed_ends: Array,
    by_cell: Array,
    jump_counts: Array,
) -> None:
    """Smooth, in probabilities: each sojourn that ends is shared out among the positions where it began.

    `open_mass[i, p]` starts as `closing`, and is the chance that the sojourn begun at p covers the present
    row. The rows of `by_cell` receive the laws of the sequences' last rows, of their first rows, and of the
    row before a carried start; then the ends, and the stays, of the tails.
    """
    n, positions = window.shape
    stride = reversed_laws.shape[2]
    youngest = stride - WIDTH - 1
    in_tail, ending, begun, built = 0, 1, 2, 3
    mode = flush_denormals()
    for s in range(len(bounds) - 2, -1, -1):
        behind = 1 if carried and s == 0 else 0
        opening, floor = bounds[s] - behind, bounds[s] + gap * s
        now = bounds[s + 1] - 1 + gap * (s + 1)
        for i in range(n):
            cell, tail = offsets[i], offsets[i + 1] - 1
            running[i, in_tail], running[i, ending], running[i, built] = closing_tails[s, i, 0], 0.0, _EXACT
            by_cell[0, tail] += running[i, in_tail]
            edges[i, 0] = max(floor, now - (tail - cell) + 1)
            for p in range(edges[i, 0], now + 1):
                by_cell[0, cell + now - p] += open_mass[i, p]
        for t in range(bounds[s + 1] - 1, opening - 1, -1):
            now = t + gap * (s + 1)
            matrix = choice[t] if len(choice) and t >= 0 else 0
            for i in range(n):
                cell, tail = offsets[i], offsets[i + 1] - 1
                summed, occupied = now + 1, 0.0
                exponent = records[now, i, _ENDING + 1]
                if running[i, ending] > 0 and exponent > ZERO:
                    factor = running[i, ending] / records[now, i, _ENDING]
                    share = factor * records[now, i, _TAIL] * laws[PMF, 0, tail]
                    share *= power_of_two(records[now, i, _TAIL + 1] + laws[PMF, 1, tail] - exponent)
                    running[i, in_tail] += share
                    by_cell[3, tail] += share
                    oldest, reference = int(records[now, i, _OLDEST]), records[now, i, _REFERENCE]
                    edges[i, 0] = min(edges[i, 0], oldest)
                    if reference == _EXACT:
                        for p in range(oldest, now + 1):
                            share = factor * entered[0, i, p] * laws[PMF, 0, cell + now - p]
                            share *= power_of_two(entered[1, i, p] + laws[PMF, 1, cell + now - p] - exponent)
                            open_mass[i, p] += share
                            reversed_ends[i, youngest - (now - p)] += share
                    else:
                        if reference != running[i, built]:
                            running[i, built], edges[i, 1] = reference, now + 1
                        _fill(entered, window, i, oldest, min(edges[i, 1] - 1, now), reference)
                        edges[i, 1] = min(edges[i, 1], oldest)
                        scale, sums = splat(factor * power_of_two(reference - exponent)), splat(0.0)
                        at, law_at = i * positions + oldest, i * stride + youngest - (now - oldest)
                        for k in range(0, now - oldest + 1, WIDTH):
                            shares = load(window, at + k) * load(reversed_laws, law_at + k) * scale
                            store(reversed_ends, law_at + k, load(reversed_ends, law_at + k) + shares)
                            shares = shares + load(open_mass, at + k)
                            store(open_mass, at + k, shares)
                            sums = sums + shares
                        summed, occupied = oldest, total(sums)
                if summed > edges[i, 0]:
                    occupied += _sum(open_mass, i * positions + edges[i, 0], summed - edges[i, 0])
                if t >= bounds[s]:
                    probs[t, i] = occupied + running[i, in_tail]

                if t == opening:
                    by_cell[1 + behind, tail] += running[i, in_tail]
                    for p in range(edges[i, 0], now + 1):
                        by_cell[1 + behind, cell + now - p] += open_mass[i, p]
                        open_mass[i, p] = 0.0
                    continue
                exponent, leaving = records[now, i, _TAIL + 1], now - (tail - cell)
                if running[i, in_tail] > 0 and exponent > ZERO:
                    factor = running[i, in_tail] / records[now, i, _TAIL]
                    share = power_of_two(records[now - 1, i, _TAIL + 1] + laws[STAY, 1, tail] - exponent)
                    running[i, in_tail] = factor * records[now - 1, i, _TAIL] * laws[STAY, 0, tail] * share
                    by_cell[4, tail] += running[i, in_tail]
                    share = power_of_two(entered[1, i, leaving] - exponent)
                    open_mass[i, leaving] += factor * entered[0, i, leaving] * share
                    edges[i, 0] = min(edges[i, 0], leaving)
                running[i, begun], open_mass[i, now] = open_mass[i, now], 0.0
            if t == opening:
                break
            for i in range(n):
                running[i, ending] = 0.0
            for i in range(n):
                if running[i, begun] > 0:
                    mantissa, top = _arrivals(records, jumps, matrix, now - 1, i)
                    factor = running[i, begun] / mantissa if mantissa > 0 else 0.0
                    for j in range(n):
                        share = factor * _arrival(records, jumps, matrix, now - 1, j, i, top)
                        running[j, ending] += share
                        jump_counts[matrix, j, i] += share
    restore_denormals(mode)
