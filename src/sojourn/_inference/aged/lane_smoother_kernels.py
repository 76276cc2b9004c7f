"""The backward pass over what `lane_filter_kernels` recorded, in the manner of `smoother_kernels`.

What ends is shared out among the entries of whole blocks only once in eight steps, so that each is fetched once.
"""

from typing import Any

from sojourn._core.types import Array
from sojourn._inference.aged.lane_filter_kernels import (
    AHEAD,
    ARRIVED,
    ENDING,
    FIELDS,
    FROM_BLOCKS,
    TAIL,
    constant,
    exact_term,
    jump,
)
from sojourn._inference.simd.exponents import LOWEST
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.scattered import store_strided
from sojourn._inference.simd.vectors import (
    WIDTH,
    flush_denormals,
    load,
    load_repeated,
    multiply_add,
    prefetch,
    restore_denormals,
    short_loop,
    splat,
    store,
    where_above,
)
from sojourn._inference.simd.wide import WIDE, accumulate, get, over, put, times

# Fields of `running[state]`. _OLDER is the mass of the sojourns that began before the present block. The last two
# count ends and stays in the tail.
IN_TAIL, _ENDED, _BEGUN, _OLDER, TAIL_ENDS, TAIL_STAYS = range(6)
RUNNING_FIELDS = 6
# Only a block that is too old for a step, so that the pmf is zero, could have a larger weight.
_HIGHEST = 900.0


@inline
def _weight(factors: Array, i: int, k: int, unit: Any) -> Any:
    mantissa, exponent = get(factors, (i * WIDTH + k) * WIDE)
    return over((mantissa, where_above(exponent + unit, splat(_HIGHEST), splat(_HIGHEST), exponent + unit)), splat(0.0))


@inline
def _share_out(
    plain: Array, units: Array, pmf: Array, i: int, oldest: int, now: int, factors: Array, open_mass: Array, ends: Array
) -> None:
    """For the steps from `now` to the end of its block. a to h gather the ends at an entry's ages in those."""
    row, young = i * plain.shape[1], now & -WIDTH
    law = i * pmf.shape[2] + young + 1
    for k in range(now - young):
        short_loop()
        store(factors, (i * WIDTH + k) * WIDE, splat(0.0))
    a = b = c = d = e = f = g = h = splat(0.0)
    for block in range(oldest & -WIDTH, young, WIDTH):
        unit = load(units, row + block)
        w0, w1, w2, w3 = (
            _weight(factors, i, 0, unit),
            _weight(factors, i, 1, unit),
            _weight(factors, i, 2, unit),
            _weight(factors, i, 3, unit),
        )
        w4, w5, w6, w7 = (
            _weight(factors, i, 4, unit),
            _weight(factors, i, 5, unit),
            _weight(factors, i, 6, unit),
            _weight(factors, i, 7, unit),
        )
        for p in range(block, block + WIDTH):
            entry, age = load(plain, (row + p) * WIDTH), law - p
            early = w0 * load_repeated(pmf, age) + w1 * load_repeated(pmf, age + 1)
            early = multiply_add(w2, load_repeated(pmf, age + 2), multiply_add(w3, load_repeated(pmf, age + 3), early))
            late = w4 * load_repeated(pmf, age + 4) + w5 * load_repeated(pmf, age + 5)
            late = multiply_add(w6, load_repeated(pmf, age + 6), multiply_add(w7, load_repeated(pmf, age + 7), late))
            accumulate(open_mass, (row + p) * WIDTH, entry * (early + late))
        # As one loop, the two would not fit the registers of AVX2.
        for p in range(block, block + WIDTH):
            entry, age = load(plain, (row + p) * WIDTH), law - p
            # The next entry is a step younger, so each sum moves along one place.
            h, g, f, e = (
                multiply_add(entry, w7, g),
                multiply_add(entry, w6, f),
                multiply_add(entry, w5, e),
                multiply_add(entry, w4, d),
            )
            d, c, b, a = multiply_add(entry, w3, c), multiply_add(entry, w2, b), multiply_add(entry, w1, a), entry * w0
            accumulate(ends, (age + 7) * WIDTH, h * load_repeated(pmf, age + 7))
    for age in range(law - young + 7, law - young, -1):
        accumulate(ends, age * WIDTH, g * load_repeated(pmf, age))
        g, f, e, d, c, b = f, e, d, c, b, a


@kernel
def backward(
    first: int,
    spacing: int,
    lead: int,
    sizes: Array,
    pmf: Array,
    tails: Array,
    jumps: Array,
    entered: Array,
    plain: Array,
    units: Array,
    records: Array,
    exact: Array,
    open_mass: Array,
    running: Array,
    factors: Array,
    probs: Array,
    ends: Array,
    jump_counts: Array,
) -> None:
    """Smooth from the last of `records`, whose law is in `open_mass` and `running`, to the row before the first.

    The counts, `ends` by state and age and `jump_counts`, are by lane. `factors[state]` starts as zeros.
    """
    n, positions, zero = len(sizes), entered.shape[1], splat(0.0)
    stride = n * FIELDS * WIDE
    mode = flush_denormals()
    for now in range(len(records) - 1, lead - 2, -1):
        for i in range(n):
            at, own, oldest = now * stride + i * FIELDS * WIDE, i * RUNNING_FIELDS * WIDTH, now + 1 - sizes[i]
            for field in range(2 * FIELDS):
                prefetch(records, at - AHEAD * stride + field * WIDTH)
            prefetch(plain, (i * positions + oldest - 2 * WIDTH) * WIDTH)
            prefetch(open_mass, (i * positions + oldest - 2 * WIDTH) * WIDTH)
            for part in range(4):
                prefetch(entered, (i * positions + (now if part < 2 else oldest) - 2 * WIDTH) * WIDE + part % 2 * WIDTH)
            ending, tail = get(records, at + ENDING * WIDE), get(records, at + TAIL * WIDE)
            ended = load(running, own + _ENDED * WIDTH)
            factor = ended / ending[0], where_above(ended, zero, zero - ending[1], splat(LOWEST))
            from_tail = over(times(times(tail, constant(tails, 4 * i)), factor), zero)
            accumulate(running, own + TAIL_ENDS * WIDTH, from_tail)
            in_tail = accumulate(running, own + IN_TAIL * WIDTH, from_tail)
            young, row = now & -WIDTH, i * positions
            older = load(running, own + _OLDER * WIDTH)
            if now % WIDTH == WIDTH - 1 or now == len(records) - 1:
                older = zero
                for p in range(oldest, young):
                    short_loop()
                    older = older + load(open_mass, (row + p) * WIDTH)
            if not exact[now, i]:
                older = older + over(times(get(records, at + FROM_BLOCKS * WIDE), factor), zero)
            put(factors, (i * WIDTH + now % WIDTH) * WIDE, (zero if exact[now, i] else factor[0], factor[1]))
            covering = zero
            for p in range(oldest if exact[now, i] else max(young, oldest), now + 1):
                short_loop()
                share = over(times(exact_term(entered, pmf, i, p, now), factor), zero)
                accumulate(ends, (i * pmf.shape[2] + now - p + 1) * WIDTH, share)
                mass = accumulate(open_mass, (row + p) * WIDTH, share)
                older, covering = (older + share, covering) if p < young else (older, covering + mass)
            if now == young or now < lead:
                _share_out(plain, units, pmf, i, max(young + 1 - sizes[i], 0), now, factors, open_mass, ends)
            if now < lead:
                continue

            store_strided(probs, (first + now - lead) * n + i, spacing * n, older + covering + in_tail)
            weight, arrived = in_tail / tail[0], load(records, at + ARRIVED * WIDE)
            stayed = weight * over(times(get(records, at - stride + TAIL * WIDE), constant(tails, 4 * i + 2)), tail[1])
            store(running, own + IN_TAIL * WIDTH, stayed)
            accumulate(running, own + TAIL_STAYS * WIDTH, stayed)
            aged = weight * over(get(entered, (row + oldest - 1) * WIDE), tail[1])
            accumulate(open_mass, (row + oldest - 1) * WIDTH, aged)
            store(running, own + _OLDER * WIDTH, older + aged if oldest <= young else older)
            begun = load(open_mass, (row + now) * WIDTH)
            store(running, own + _BEGUN * WIDTH, where_above(arrived, zero, begun / arrived, zero))
        for j in range(n if now >= lead else 0):
            ended = zero
            for i in range(n):
                short_loop()
                unit = get(records, now * stride + (i * FIELDS + ARRIVED) * WIDE)[1]
                share = over(jump(records, jumps, now - 1, j, i), unit) * load(
                    running, (i * RUNNING_FIELDS + _BEGUN) * WIDTH
                )
                accumulate(jump_counts, (j * n + i) * WIDTH, share)
                ended = ended + share
            store(running, (j * RUNNING_FIELDS + _ENDED) * WIDTH, ended)
    restore_denormals(mode)
