"""The filter and smoother of a state × age chain whose log-odds of leaving are shifted at each row.

With the odds times w, the chances to stay and to leave are `stay / d` and `w leave / d`, for `d = stay + w leave`.
That differs by age, so every cell is worked at every row, eight ages at a time. Every number has an exponent.

State i has the *slots* from `firsts[i]`: its looping tail, then its other `sizes[i] - 1` ages, then spare ones. A step
moves each slot's mass one up. A row of a history holds the slots' mantissas, their exponents, and a record for each
state. Its masses lack the row's own evidence, which is in the record's `FACTOR`.
"""

import math
from typing import Any, NamedTuple

from sojourn._core.types import Array
from sojourn._inference.simd.exponents import LOG_2, LOWEST, ZERO, log, power_of_two, row_maximum, tidy
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.vectors import (
    WIDTH,
    any_above,
    flush_denormals,
    lane_numbers,
    largest,
    load,
    maximum,
    read,
    restore_denormals,
    short_loop,
    splat,
    store,
    total,
    where_above,
    write,
)
from sojourn._inference.simd.wide import Wide, accumulate, over, plus, tidied

# Of `laws`, a vector each for eight slots: the chances to stay and to leave, plain and then with exponents.
STAY, LEAVE, _WIDE_STAY, _WIDE_LEAVE, LAW_FIELDS = 0, WIDTH, 2 * WIDTH, 4 * WIDTH, 6
# Of a record. With exponents: the factor; the sum that ended in the step into the row, and that as a mass. Then the
# shares of the tail that looped and that came of age, how many slots may hold mass, and their top exponent.
FACTOR, _ENDING, _EXIT, _LOOPED, _AGED, REACH, _TOP, RECORD = 0, 2, 4, 6, 7, 8, 9, 10


class Slots(NamedTuple):
    firsts: Array  # (N + 1,)
    sizes: Array
    laws: Array
    #: Ages from `youngest[i]` on are dropped once they end `margins[i]` powers of two less often than a younger one.
    youngest: Array
    margins: Array


@inline
def _get(history: Array, at: int, width: int) -> Wide:
    return load(history, at), load(history, at + width)


@inline
def _put(history: Array, at: int, width: int, value: Wide) -> None:
    store(history, at, value[0])
    store(history, at + width, value[1])


@inline
def _set(history: Array, at: int, gap: int, value: tuple[float, float]) -> None:
    write(history, at, value[0])
    write(history, at + gap, value[1])


@inline
def _times(value: Wide, laws: Array, at: int) -> Wide:
    return value[0] * load(laws, at), value[1] + load(laws, at + WIDTH)


@inline
def _age(slots: Slots, i: int, odds: float, history: Array, old: int, new: int) -> None:
    """All of a step that state i takes alone. `old` and `new` are where the two rows begin."""
    width, first, size, laws = slots.firsts[-1], slots.firsts[i], slots.sizes[i], slots.laws
    was, now = old + 2 * width + i * RECORD, new + 2 * width + i * RECORD
    reach, factor = int(read(history, was + REACH)), (read(history, was + FACTOR), read(history, was + FACTOR + 1))
    ending, tops, last, a = (splat(0.0), splat(LOWEST)), splat(LOWEST), splat(ZERO), 0
    for a in range(0, reach, WIDTH):
        short_loop()
        at, mass = (first + a) * LAW_FIELDS, _get(history, old + first + a, width)
        mass = mass[0] / (load(laws, at + STAY) + load(laws, at + LEAVE) * splat(odds)), mass[1]
        leaving, staying = _times(mass, laws, at + _WIDE_LEAVE), _times(mass, laws, at + _WIDE_STAY)
        staying = tidied((staying[0] * splat(factor[0]), staying[1] + splat(factor[1])))
        _put(history, new + first + a + 1, width, staying)
        ending, tops, last = plus(ending, leaving), maximum(tops, staying[1]), leaving[1]
    top = largest(ending[1])
    ended = tidy(total(over(ending, splat(top))), top)
    _set(history, now + _ENDING, 1, ended)
    _set(history, now + _EXIT, 1, tidy(ended[0] * factor[0] * odds, ended[1] + factor[1]))

    own, aged = new + first, (1.0, ZERO)
    if reach == size:
        aged = read(history, own + size), read(history, own + width + size)
        write(history, own + width + size, ZERO)
    top = max(read(history, own + width + 1), aged[1], LOWEST)
    looped = read(history, own + 1) * power_of_two(read(history, own + width + 1) - top)
    came = aged[0] * power_of_two(aged[1] - top)
    _set(history, own, width, tidy(looped + came, top))
    share = 1 / max(looped + came, 0.5)
    _set(history, now + _LOOPED, _AGED - _LOOPED, (looped * share, came * share))

    # The first lane holds the tail, which is younger than nothing.
    younger = where_above(lane_numbers(), splat(0.0), ending[1], splat(LOWEST))
    if a >= slots.youngest[i] and not any_above(last, largest(younger) - slots.margins[i]):
        reach, a = a, a - WIDTH
    _put(history, own + a + WIDTH + 1, width, (splat(1.0), splat(ZERO)))
    _set(history, now + REACH, _TOP - REACH, (min(reach + 1, size), largest(tops)))


@inline
def _jump(history: Array, records: int, jumps: Array, k: int, i: int, j: int, top: float) -> Any:
    at = records + i * RECORD + _EXIT
    return read(history, at) * jumps[0, k, i, j] * power_of_two(read(history, at + 1) + jumps[1, k, i, j] - top)


@inline
def _mass(history: Array, own: int, width: int, record: int) -> Any:
    """Of one state, with its factor."""
    mass = splat(0.0)
    for a in range(0, int(read(history, record + REACH)), WIDTH):
        short_loop()
        mass = mass + over(_get(history, own + a, width), splat(-read(history, record + FACTOR + 1)))
    return total(mass) * read(history, record + FACTOR)


@kernel
def forward(
    slots: Slots,
    evidence: Array,
    odds: Array,
    jumps: Array,
    opens: Array,
    opening: Array,
    start: int,
    stop: int,
    history: Array,
    gains: Array,
    filtered: Array,
) -> bool:
    """Filter the rows `start` to `stop` on from row 0 of `history`, which is used as a ring.

    `opens` has one more entry than there are rows. A sequence's `gains` add up to the log-likelihood of `evidence`.
    If `filtered` has rows, each gain is its own row's. This route never gives up, so the result is True.
    """
    n, width, stride, new = len(slots.sizes), slots.firsts[-1], history.shape[1], 0
    mode = flush_denormals()
    for t in range(start, stop):
        old, new = new, new + stride if new + stride < history.size else 0
        records, k = new + 2 * width, t if jumps.shape[1] > 1 else 0
        for i in range(n):
            short_loop()
            if opens[t]:
                for at in range(2 * width + i * RECORD, 2 * width + (i + 1) * RECORD):
                    write(history, new + at, opening[at])
                for a in range(0, int(opening[2 * width + i * RECORD + REACH]), WIDTH):
                    _put(history, new + slots.firsts[i] + a, width, _get(opening, slots.firsts[i] + a, width))
            else:
                _age(slots, i, odds[t, i], history, old, new)
        for j in range(0 if opens[t] else n):
            short_loop()
            top, mass = LOWEST, 0.0
            for i in range(n):
                short_loop()
                top = max(top, read(history, records + i * RECORD + _EXIT + 1) + jumps[1, k, i, j])
            for i in range(n):
                short_loop()
                mass += _jump(history, records, jumps, k, i, j, top)
            _set(history, new + slots.firsts[j] + 1, width, tidy(mass, top))
            write(history, records + j * RECORD + _TOP, max(top, read(history, records + j * RECORD + _TOP)))
        # In two steps, since an outlier's exponent leaves no digits for any other.
        lead = top = LOWEST
        for i in range(n):
            short_loop()
            lead = max(lead, read(history, records + i * RECORD + _TOP) + evidence[1, t, i])
        for i in range(n):
            short_loop()
            top = max(top, read(history, records + i * RECORD + _TOP) + (evidence[1, t, i] - lead))
        for i in range(n):
            short_loop()
            exponent = evidence[1, t, i] - lead - top if lead > LOWEST else ZERO
            _set(history, records + i * RECORD + FACTOR, 1, (evidence[0, t, i], exponent))
        gains[t] = (lead + top) * LOG_2 if lead > LOWEST else ZERO
        if lead > LOWEST and (len(filtered) or opens[t + 1]):
            mass = 0.0
            for i in range(n):
                own = _mass(history, new + slots.firsts[i], width, records + i * RECORD)
                mass += own
                if len(filtered):
                    filtered[t, i] = own
            for i in range(n):
                write(history, records + i * RECORD + FACTOR, evidence[0, t, i] / mass)
                if len(filtered):
                    filtered[t, i] /= mass
            gains[t] += math.log(mass)
    restore_denormals(mode)
    return True


@kernel
def message(slots: Slots, row: Array, log_leave: Array, log_margins: Array, logs: Array) -> None:
    """The log filter by cell, without the ages that `forward` might have dropped, so that seams can match."""
    width, cell = slots.firsts[-1], 0
    for i, size in enumerate(slots.sizes):
        record, younger = 2 * width + i * RECORD, ZERO
        for age in range(1, size + 1):
            at, logs[cell] = slots.firsts[i] + age % size, ZERO
            if age % size < row[record + REACH] and row[width + at] > ZERO:
                own = math.log(row[at] * row[record + FACTOR]) + (row[width + at] + row[record + FACTOR + 1]) * LOG_2
                younger = max(younger, own + log_leave[cell])
                if not own + log_leave[cell] < younger - log_margins[i]:
                    logs[cell] = own
            cell += 1


@inline
def step_back(laws: Array, a: int, odds: Any, ending: Any, law: Array, by_slot: Array, sums: Any) -> Any:
    """Eight slots of `backward`, of which `ending` / d end. Returns the `sums` of their mass, slope and bend."""
    stay, leave = load(laws, a * LAW_FIELDS + STAY), load(laws, a * LAW_FIELDS + LEAVE) * odds
    inverse = splat(1.0) / (stay + leave)
    ends, stays = ending * inverse, load(law, a + 1)
    stay, leave, both = stay * inverse, leave * inverse, ends + stays
    store(law, a, both)
    accumulate(by_slot, 4 * a, ends)
    accumulate(by_slot, 4 * a + WIDTH, stays)
    accumulate(by_slot, 4 * a + 2 * WIDTH, ends * inverse)
    accumulate(by_slot, 4 * a + 3 * WIDTH, stays * (odds * inverse))
    return sums[0] + both, sums[1] + (ends * stay - stays * leave), sums[2] + both * stay * leave


@kernel
def backward(
    slots: Slots,
    odds: Array,
    jumps: Array,
    opens: Array,
    closing: Array,
    start: int,
    stop: int,
    history: Array,
    law: Array,
    held: Array,
    probs: Array,
    first: Array,
    by_slot: Array,
    by_row: Array,
    moves: Array,
) -> None:
    """Turn `law`, the smoothed law by slot of the last of these rows, into that of the row before the first.

    `held[0]` is its sum by state, and `held[1]` scratch. A row whose `closing` is above 0 takes its filter times that.
    For `by_slot` and `by_row`, see `ShiftedChain`.
    """
    n, width, stride, laws = len(slots.sizes), slots.firsts[-1], history.shape[1], slots.laws
    mode = flush_denormals()
    for t in range(stop - 1, start - 1, -1):
        old, new, k = (t - start) * stride, (t - start + 1) * stride, t if jumps.shape[1] > 1 else 0
        records = new + 2 * width
        for i in range(n):
            short_loop()
            own, record = slots.firsts[i], records + i * RECORD
            if closing[t] > 0:
                factor = splat(closing[t] * read(history, record + FACTOR))
                for a in range(own, own + int(read(history, record + REACH)), WIDTH):
                    store(
                        law, a, over(_get(history, new + a, width), splat(-read(history, record + FACTOR + 1))) * factor
                    )
                held[0, i] = closing[t] * _mass(history, new + own, width, record)
            probs[t, i], held[1, i] = held[0, i], 0.0
            if opens[t]:
                for a in range(own, own + int(read(history, record + REACH)), WIDTH):
                    accumulate(first, a, load(law, a))
                    store(law, a, splat(0.0))
                held[0, i] = 0.0
        if opens[t]:
            continue
        for j in range(n):
            short_loop()
            at = slots.firsts[j] + 1
            scale, top = law[at] / read(history, new + at), max(read(history, new + width + at), LOWEST)
            for i in range(n):
                short_loop()
                moved = scale * _jump(history, records, jumps, k, i, j, top)
                moves[k, i, j] += moved
                held[1, i] += moved
        for i in range(n):
            short_loop()
            own, record, w = slots.firsts[i], records + i * RECORD, splat(odds[t, i])
            law[own + 1] = law[own] * read(history, record + _LOOPED)
            law[own + slots.sizes[i]] = law[own] * read(history, record + _AGED)
            scale = splat(held[1, i] / read(history, record + _ENDING))
            top = splat(max(read(history, record + _ENDING + 1), LOWEST))
            sums, a = (splat(0.0), splat(0.0), splat(0.0)), own
            for a in range(own, own + int(read(history, record - stride + REACH)), WIDTH):
                short_loop()
                ending = over(_times(_get(history, old + a, width), laws, a * LAW_FIELDS + _WIDE_LEAVE), top) * scale
                sums = step_back(laws, a, w, ending, law, by_slot, sums)
            law[a + WIDTH] = 0.0
            by_row[0, t, i] = held[0, i] = total(sums[0])
            by_row[1, t, i], by_row[2, t, i] = total(sums[1]), total(sums[2])
    restore_denormals(mode)


@kernel
def best_paths(
    slots: Slots,
    log_laws: Array,
    cells: Array,
    evidence: Array,
    shifts: Array,
    log_jumps: Array,
    opens: Array,
    opening: Array,
    scores: Array,
    exits: Array,
    pointers: Array,
    log_probs: Array,
    final_cells: Array,
) -> int:
    """Viterbi's forward pass. Returns the first row that no path explains, or -1.

    `log_laws` (stay, leave), `cells` and `opening` are by slot. So is `scores[t % 2]`, which is from before row t and
    lacks its state's `exits[2]`. The rest of `exits` is scratch.
    """
    n, width, laws, s = len(slots.sizes), slots.firsts[-1], slots.laws, 0
    for t in range(len(evidence)):
        old, new, k = t % 2, (t + 1) % 2, t if len(log_jumps) > 1 else 0
        for i in range(n):
            own, size, w = slots.firsts[i], slots.sizes[i], splat(math.exp(shifts[t, i]))
            best, where, tops = splat(ZERO), splat(0.0), splat(ZERO)
            for a in range(own, own + size, WIDTH):
                short_loop()
                spread = log(load(laws, a * LAW_FIELDS + STAY) + load(laws, a * LAW_FIELDS + LEAVE) * w)
                score = load(scores, old * width + a) + splat(exits[2, i]) - spread
                leaving, staying = score + load(log_laws, width + a), score + load(log_laws, a)
                store(scores, new * width + a + 1, staying)
                where = where_above(leaving, best, lane_numbers() + splat(a), where)
                best, tops = maximum(best, leaving), maximum(tops, staying)
            top = largest(best)
            exits[0, i], exits[3, i] = top + shifts[t, i], largest(tops)
            exits[1, i] = cells[int(largest(where_above(splat(top), best, splat(0.0), where)))]
            looped = scores[new, own + 1] > scores[new, own + size]
            scores[new, own] = scores[new, own + (1 if looped else size)]
            pointers[t, 2 * i + 1] = cells[own + (0 if looped else size - 1)]
        shift, top = max(row_maximum(evidence, t * n, n), LOWEST), ZERO
        for j in range(n):
            own, arrived, origin = slots.firsts[j], ZERO, 0
            for i in range(n):
                if exits[0, i] + log_jumps[k, i, j] > arrived:
                    arrived, origin = exits[0, i] + log_jumps[k, i, j], int(exits[1, i])
            scores[new, own + 1], pointers[t, 2 * j], exits[3, j] = arrived, origin, max(exits[3, j], arrived)
            if opens[t]:
                for a in range(own, own + slots.sizes[j]):
                    scores[new, a] = opening[a]
                exits[3, j] = row_maximum(opening, own, slots.sizes[j])
            top = max(top, exits[3, j] + (evidence[t, j] - shift))
        if not top > ZERO:
            return t
        for i in range(n):
            exits[2, i] = evidence[t, i] - shift - top
        log_probs[s] += shift + top
        if opens[t + 1]:
            top = ZERO
            for i in range(n):
                for a in range(slots.firsts[i], slots.firsts[i] + slots.sizes[i]):
                    if scores[new, a] + exits[2, i] >= top:
                        top, final_cells[s] = scores[new, a] + exits[2, i], cells[a]
            s += 1
    return -1
