"""The recursions of `shifted_kernels` in plain numbers, for rows on which no underflow can matter.

A row of a history holds the slots' masses and a record for each state. What underflows is bounded, and the bound is
carried from row to row. Once each state has a new stay that outweighs it for good, it is forgotten.
"""

from typing import NamedTuple

from sojourn._core.types import Array
from sojourn._inference.aged.shifted_kernels import LAW_FIELDS, LEAVE, STAY, Slots, step_back
from sojourn._inference.simd.exponents import power_of_two
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.vectors import (
    WIDTH,
    any_above,
    flush_denormals,
    lane_numbers,
    lane_of,
    load,
    load_repeated,
    read,
    restore_denormals,
    short_loop,
    splat,
    store,
    total,
    where_above,
    write,
)
from sojourn._inference.simd.wide import accumulate

#: No shift is larger on this route. One underflow then loses less than `LOSS`, even from many thousands of cells.
LARGEST_SHIFT, LOSS = 30.0, 1e-285
# Of a record, as in `shifted_kernels`. The first state's also holds the bound on what has been lost.
FACTOR, REACH, MASS, LOST, _ENDING, _EXIT, _LOOPED, _AGED, RECORD = range(9)
_TINY = 1e-307


class Margins(NamedTuple):
    """By state, as shares of a younger stay."""

    #: An old stay that ends less often than this is dropped: far from the last row, and within a horizon of it.
    early: Array
    late: Array
    #: A mass below this leaves no trace beside a stay that has just begun.
    new: Array


@inline
def _age(slots: Slots, i: int, odds: float, margin: float, history: Array, old: int, new: int) -> None:
    width, first, size, laws = slots.firsts[-1], slots.firsts[i], slots.sizes[i], slots.laws
    was, now = old + width + i * RECORD, new + width + i * RECORD
    reach, factor, own = int(read(history, was + REACH)), read(history, was + FACTOR), new + first
    ending, held, leaving, a = splat(0.0), splat(0.0), splat(0.0), 0
    for a in range(0, reach, WIDTH):
        short_loop()
        stay, leave = load(laws, (first + a) * LAW_FIELDS + STAY), load(laws, (first + a) * LAW_FIELDS + LEAVE)
        mass = load(history, old + first + a) / (stay + leave * splat(odds))
        leaving, staying = mass * leave, mass * (stay * splat(factor))
        store(history, own + a + 1, staying)
        ending, held = ending + leaving, held + staying
    # The first lane holds the tail, which is younger than nothing.
    younger = total(where_above(lane_numbers(), splat(0.0), ending, splat(0.0)))
    ended = younger + lane_of(ending, 0)
    looped, came = read(history, own + 1), read(history, own + size) if reach == size else 0.0
    if reach == size:
        write(history, own + size, 0.0)
    if a >= slots.youngest[i] and not any_above(leaving, younger * margin):
        reach, a = a, a - WIDTH
    store(history, own + a + WIDTH + 1, splat(0.0))
    write(history, own, looped + came)
    write(history, now + REACH, min(reach + 1, size))
    write(history, now + MASS, total(held))
    write(history, now + _ENDING, ended)
    write(history, now + _EXIT, ended * (factor * odds))
    write(history, now + _LOOPED, looped)
    write(history, now + _AGED, came)


@kernel
def forward(
    slots: Slots,
    margins: Margins,
    evidence: Array,
    odds: Array,
    jumps: Array,
    opens: Array,
    opening: Array,
    start: int,
    stop: int,
    history: Array,
    masses: Array,
    filtered: Array,
) -> bool:
    """As in `shifted_kernels`, but with no logs. False if an underflow may matter, here or to the message."""
    n, width, stride, new = len(slots.sizes), slots.firsts[-1], history.shape[1], 0
    mode, lost, safe = flush_denormals(), history[0, width + LOST], True
    for t in range(start, stop):
        old, new = new, new + stride if new + stride < history.size else 0
        records, k, outweighed, joint = new + width, t * n * n if len(jumps) > 1 else 0, True, 0.0
        for i in range(n):
            short_loop()
            if opens[t]:
                store(history, records + i * RECORD, load(opening, width + i * RECORD))
                for a in range(slots.firsts[i], slots.firsts[i] + int(opening[width + i * RECORD + REACH]), WIDTH):
                    store(history, new + a, load(opening, a))
            else:
                margin = margins.early[i] if t + slots.sizes[i] < len(odds) else margins.late[i]
                _age(slots, i, read(odds, t * n + i), margin, history, old, new)
        lost = LOSS if opens[t] else lost
        for j in range(n):
            short_loop()
            record, entering = records + j * RECORD, 0.0
            for i in range(0 if opens[t] else n):
                short_loop()
                entering += read(history, records + i * RECORD + _EXIT) * read(jumps, k + i * n + j)
            if not opens[t]:
                write(history, new + slots.firsts[j] + 1, entering)
            outweighed &= entering * read(margins.new, j) > lost
            density = read(evidence, t * n + j) * power_of_two(read(evidence, (len(odds) + t) * n + j))
            mass = (read(history, record + MASS) + entering) * density
            write(history, record + FACTOR, density)
            write(history, record + MASS, mass)
            joint += mass
        scale = 1 / joint
        for j in range(n):
            short_loop()
            write(history, records + j * RECORD + FACTOR, read(history, records + j * RECORD + FACTOR) * scale)
            write(history, records + j * RECORD + MASS, read(history, records + j * RECORD + MASS) * scale)
            if len(filtered):
                write(filtered, t * n + j, read(history, records + j * RECORD + MASS))
        lost = (LOSS if outweighed else lost + LOSS) * scale
        write(masses, t, joint)
        write(history, records + LOST, lost)
        if not (safe := lost < 1e-20 and (outweighed or t < len(odds) - 1)):
            break
    restore_denormals(mode)
    return safe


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
    """As in `shifted_kernels`."""
    n, width, stride, zero = len(slots.sizes), slots.firsts[-1], history.shape[1], splat(0.0)
    mode = flush_denormals()
    for t in range(stop - 1, start - 1, -1):
        old, new, k = (t - start) * stride, (t - start + 1) * stride, t * n * n if len(jumps) > 1 else 0
        for i in range(n):
            short_loop()
            own, record = slots.firsts[i], new + width + i * RECORD
            if closing[t] > 0:
                for a in range(own, own + int(read(history, record + REACH)), WIDTH):
                    store(law, a, load(history, new + a) * load_repeated(history, record + FACTOR) * splat(closing[t]))
                write(held, i, closing[t] * read(history, record + MASS))
            write(probs, t * n + i, read(held, i))
            if opens[t]:
                for a in range(own, own + int(read(history, record + REACH)), WIDTH):
                    accumulate(first, a, load(law, a))
                    store(law, a, zero)
                write(held, i, 0.0)
            else:
                write(held, n + i, read(law, own + 1) / max(read(history, new + own + 1), _TINY))
        for i in range(0 if opens[t] else n):
            short_loop()
            own, record, ended = slots.firsts[i], new + width + i * RECORD, 0.0
            for j in range(n):
                short_loop()
                moved = read(history, record + _EXIT) * read(jumps, k + i * n + j) * read(held, n + j)
                write(moves, k + i * n + j, read(moves, k + i * n + j) + moved)
                ended += moved
            tail = read(law, own) / max(read(history, new + own), _TINY)
            write(law, own + 1, tail * read(history, record + _LOOPED))
            write(law, own + slots.sizes[i], tail * read(history, record + _AGED))
            scale, w = splat(ended / max(read(history, record + _ENDING), _TINY)), load_repeated(odds, t * n + i)
            sums, a = (zero, zero, zero), own
            for a in range(own, own + int(read(history, record - stride + REACH)), WIDTH):
                short_loop()
                ending = load(history, old + a) * load(slots.laws, a * LAW_FIELDS + LEAVE) * scale
                sums = step_back(slots.laws, a, w, ending, law, by_slot, sums)
            write(law, a + WIDTH, 0.0)
            write(held, i, total(sums[0]))
            by_row[0, t, i], by_row[1, t, i], by_row[2, t, i] = total(sums[0]), total(sums[1]), total(sums[2])
    restore_denormals(mode)
