"""The backward pass over what `aged.forward` recorded.

It works in probabilities: each sojourn that ends is shared out among the positions where it may have begun.
"""

from sojourn._core.types import Array
from sojourn._inference.aged.filter_kernels import (
    AGED,
    AHEAD,
    ARRIVED,
    AT_FIRST,
    AT_TAIL,
    END_FIELDS,
    ENDING,
    EXIT,
    NEWEST,
    OLDEST,
    PMF,
    RECORD_FIELDS,
    STAY,
    TAIL,
    from_lane,
    place,
    places,
    term,
)
from sojourn._inference.simd.exponents import ZERO
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.vectors import (
    WIDTH,
    any_above,
    flush_denormals,
    keep_first,
    load,
    load_repeated,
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
from sojourn._inference.simd.wide import WIDE, accumulate, get, over, powers_of_two, times, with_lane

# Fields of `running`, in blocks as in `aged`. The first three count ends at age 1, and ends and stays in the tail.
_FIRST_ENDS, _TAIL_ENDS, _TAIL_STAYS, _IN_TAIL, _ENDED, _FACTOR, _BEGUN, _AGED, _REACH = range(0, 9 * WIDTH, WIDTH)
RUNNING_FIELDS = 9
# As small as the shares of the entries that the forward pass left out.
_NEGLIGIBLE = 2.0**-62


@inline
def _share_out(
    between: Array, i: int, now: int, entered: Array, records: Array, running: Array, open_mass: Array, counts: Array
) -> float:
    """Returns the chance that a sojourn begun before `now`, and not in the tail, covers it."""
    own, record, row = (
        place(i, RUNNING_FIELDS),
        now * records.shape[1] + place(i, RECORD_FIELDS),
        i * open_mass.shape[1],
    )
    factor, unit = read(running, own + _FACTOR), read(records, record + ENDING + WIDTH)
    oldest = int(read(records, record + OLDEST)) if factor > 0 else now
    for part in range(2):
        prefetch(entered, part * entered.size // 2 + row + oldest - 4 * WIDTH)
    prefetch(open_mass, row + oldest - 4 * WIDTH)
    reach = min(int(read(running, own + _REACH)), oldest)
    write(running, own + _REACH, reach)
    start, first = oldest & -WIDTH, reach & -WIDTH
    sums, latest, kept = splat(0.0), splat(0.0), from_lane(reach - first, 1.0, 0.0)
    for p in range(first, start, WIDTH):
        short_loop()
        sums, latest, kept = sums + latest, kept * load(open_mass, row + p), splat(1.0)
    at, law_at = places(entered, between, PMF, i, start, now)
    shift, counts_at = (
        from_lane(oldest - start, -unit, ZERO),
        law_at + now % WIDTH * (counts.shape[1] * counts.shape[2] + 1) + 1,
    )
    for k in range(0, now - start, WIDTH):
        short_loop()
        product, exponent = term(entered, at + k, between, law_at + k)
        shares, shift = product * splat(factor) * powers_of_two(exponent + shift), splat(-unit)
        accumulate(counts, counts_at + k, shares)
        sums, latest, kept = sums + latest, kept * accumulate(open_mass, at + k, shares), splat(1.0)
    sums = sums + keep_first(latest, (now - 1) % WIDTH + 1, 0.0)
    return total(sums)  # type: ignore[no-any-return]


@kernel
def backward(
    bounds: Array,
    choice: Array,
    offsets: Array,
    ends: Array,
    between: Array,
    jumps_into: Array,
    carried: bool,
    gap: int,
    entered: Array,
    records: Array,
    closing_tails: Array,
    open_mass: Array,
    running: Array,
    probs: Array,
    end_counts: Array,
    by_cell: Array,
    jump_counts: Array,
) -> None:
    """`open_mass[i, p]` starts as `closing`, and is the chance that the sojourn begun at p covers the present row.

    `jumps_into` and `jump_counts` are transposed. `end_counts[k]` is scratch, laid out as one part of `between`
    but moved on by k + 1, for the positions that are k past a whole vector. The rows of `by_cell` receive the
    laws of the sequences' last rows, of their first rows, and of the row before a carried start; then the ends,
    and the stays in the tails.
    """
    n, stride, zero = entered.shape[1], records.shape[1], splat(0.0)
    mode = flush_denormals()
    for s in range(len(bounds) - 2, -1, -1):
        behind = 1 if carried and s == 0 else 0
        first, now = bounds[s], bounds[s + 1] - 1 + gap * (s + 1)
        for i in range(n):
            short_loop()
            cell, tail, own = offsets[i], offsets[i + 1] - 1, place(i, RUNNING_FIELDS)
            reach = max(first + gap * s, now - (tail - cell) + 1)
            running[own + _IN_TAIL], running[own + _ENDED], running[own + _REACH] = closing_tails[s, i], 0.0, reach
            by_cell[0, tail] += closing_tails[s, i]
            for p in range(reach, now + 1):
                by_cell[0, cell + now - p] += open_mass[i, p]

        for t in range(bounds[s + 1] - 1, first - behind - 1, -1):
            now = t + gap * (s + 1)
            for j in range(0, n, WIDTH):
                at, own, fixed = now * stride + j * RECORD_FIELDS, j * RUNNING_FIELDS, j * END_FIELDS
                for field in range(RECORD_FIELDS):
                    prefetch(records, at - AHEAD * stride + field * WIDTH)
                ending, tails = get(records, at + ENDING), get(records, at + TAIL)
                factor = load(running, own + _ENDED) * (splat(1.0) / ending[0])
                store(running, own + _FACTOR, factor)
                from_tail = factor * over(times(tails, get(ends, fixed + AT_TAIL)), ending[1])
                from_first = factor * over(times(get(records, at + NEWEST), get(ends, fixed + AT_FIRST)), ending[1])
                accumulate(running, own + _TAIL_ENDS, from_tail)
                accumulate(running, own + _FIRST_ENDS, from_first)
                in_tail, older, begun = accumulate(running, own + _IN_TAIL, from_tail), zero, zero
                for i in range(j, min(j + WIDTH, n)):
                    begun = with_lane(begun, i - j, read(open_mass, i * open_mass.shape[1] + now))
                    older = with_lane(
                        older, i - j, _share_out(between, i, now, entered, records, running, open_mass, end_counts)
                    )
                begun = begun + from_first
                if t >= first:
                    store_first(probs, t * n + j, n - j, older + begun + in_tail)
                if t == first - behind:
                    store(running, own + _BEGUN, begun)
                    continue

                scale, arrived = in_tail / tails[0], load(records, at + ARRIVED)
                looped = times(get(records, at - stride + TAIL), get(ends, fixed + AT_TAIL + STAY * WIDE))
                store(running, own + _IN_TAIL, scale * over(looped, tails[1]))
                accumulate(running, own + _TAIL_STAYS, scale * over(looped, tails[1]))
                store(running, own + _BEGUN, where_above(arrived, zero, begun * (splat(1.0) / arrived), zero))
                aged = scale * over(get(records, at + AGED), tails[1])
                if any_above(aged, _NEGLIGIBLE):
                    store(running, own + _AGED, aged)
                    for i in range(j, min(j + WIDTH, n)):
                        if running[own + _AGED + i - j] > _NEGLIGIBLE:
                            p = now + 1 - (offsets[i + 1] - offsets[i])
                            open_mass[i, p] += running[own + _AGED + i - j]
                            running[own + _REACH + i - j] = min(running[own + _REACH + i - j], p)
            if t == first - behind:
                break

            for j in range(0, n, WIDTH):
                column = ((choice[t] * jumps_into.shape[1] if len(choice) else 0) + j // WIDTH) * n
                leaving, ended = get(records, (now - 1) * stride + j * RECORD_FIELDS + EXIT), zero
                for i in range(n):
                    short_loop()
                    unit = load_repeated(records, now * stride + place(i, RECORD_FIELDS) + ARRIVED + WIDTH)
                    shares = over(times(leaving, get(jumps_into, (column + i) * WIDE)), unit)
                    shares = shares * load_repeated(running, place(i, RUNNING_FIELDS) + _BEGUN)
                    accumulate(jump_counts, (column + i) * WIDTH, shares)
                    ended = ended + shares
                store(running, j * RUNNING_FIELDS + _ENDED, ended)

        for i in range(n):
            short_loop()
            cell, tail, own = offsets[i], offsets[i + 1] - 1, place(i, RUNNING_FIELDS)
            by_cell[1 + behind, tail] += running[own + _IN_TAIL]
            by_cell[1 + behind, cell] += running[own + _BEGUN]
            for p in range(int(running[own + _REACH]), now):
                by_cell[1 + behind, cell + now - p] += open_mass[i, p]
    for i in range(n):
        short_loop()
        cell, tail, own = offsets[i], offsets[i + 1] - 1, place(i, RUNNING_FIELDS)
        for age in range(2, tail - cell + 1):
            for k in range(WIDTH):
                by_cell[3, cell + age - 1] += end_counts[k, i, k + 1 - WIDTH - age]
        by_cell[3, cell], by_cell[3, tail] = running[own + _FIRST_ENDS], running[own + _TAIL_ENDS]
        by_cell[4, tail] = running[own + _TAIL_STAYS]
    restore_denormals(mode)
