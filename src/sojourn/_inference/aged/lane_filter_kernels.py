"""The sliding window of `filter_kernels`, for eight stretches of one sequence side by side, one in each lane.

The first `lead` positions hold the entries from before a stretch, the last of them for the row before its first.
Each whole block of eight entries is also kept in `plain`, in units of its largest, so that a sum over ages takes one
multiply-add an age. Where that may have lost something, the sum is taken again from `entered`, with exponents.

`pmf[0, state, age]` is the plain pmf, and zero from the tail on; `pmf[1:]` holds its mantissas and exponents.
`tails[state]` is the pmf and the chance to stay in the tail, and `jumps[from, to]` a chance, all with exponents.
"""

from sojourn._core.types import Array
from sojourn._inference.simd.exponents import LOWEST, exp_parts
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.scattered import load_strided
from sojourn._inference.simd.vectors import (
    WIDTH,
    any_above,
    flush_denormals,
    load,
    load_repeated,
    maximum,
    multiply_add,
    prefetch,
    restore_denormals,
    short_loop,
    splat,
    store,
)
from sojourn._inference.simd.wide import WIDE, Wide, get, over, plus, powers_of_two, put, tidied, times

# Fields of `records[position, state]`, each with an exponent: the scale, the tail, the mass that jumped in, the
# sum that ends, and the part of that which was taken from `plain`.
SCALE, TAIL, ARRIVED, ENDING, FROM_BLOCKS = range(5)
FIELDS = 5

# A plain term that underflowed is under 2**-1000: nothing beside this.
_SAFE = 2.0**-800
AHEAD = 4


@inline
def constant(table: Array, at: int) -> Wide:
    return load_repeated(table, at), load_repeated(table, at + 1)


@inline
def exact_term(entered: Array, pmf: Array, i: int, p: int, now: int) -> Wide:
    at, part = i * pmf.shape[2] + now - p + 1, pmf.size // 3
    law = load_repeated(pmf, part + at), load_repeated(pmf, 2 * part + at)
    return times(get(entered, (i * entered.shape[1] + p) * WIDE), law)


@inline
def _flatten(entered: Array, i: int, block: int, plain: Array, units: Array) -> None:
    first, top = i * entered.shape[1] + block * WIDTH, splat(LOWEST)
    for p in range(first, first + WIDTH):
        top = maximum(top, get(entered, p * WIDE)[1])
    for p in range(first, first + WIDTH):
        store(plain, p * WIDTH, over(get(entered, p * WIDE), top))
    store(units, first, top)


@inline
def _sum_blocks(plain: Array, units: Array, pmf: Array, i: int, oldest: int, now: int, records: Array) -> None:
    """Fill in FROM_BLOCKS for the four steps that `now` is among, so that each entry is fetched once for them all."""
    row, young, first, top = i * plain.shape[1], now & -WIDTH, now & -4, splat(LOWEST)
    for block in range(oldest & -WIDTH, young, WIDTH):
        short_loop()
        top = maximum(top, load(units, row + block))
    a = b = c = d = splat(0.0)
    for block in range(oldest & -WIDTH, young, WIDTH):
        short_loop()
        scale = powers_of_two(load(units, row + block) - top)
        # Given a fixed count, LLVM would unroll this loop and run out of registers.
        for p in range(block, min(block + WIDTH, young)):
            short_loop()
            entry, age = load(plain, (row + p) * WIDTH) * scale, i * pmf.shape[2] + first + 1 - p
            a = multiply_add(entry, load_repeated(pmf, age), a)
            b = multiply_add(entry, load_repeated(pmf, age + 1), b)
            c = multiply_add(entry, load_repeated(pmf, age + 2), c)
            d = multiply_add(entry, load_repeated(pmf, age + 3), d)
    for p in range(first, min(first + 4, len(records))):
        short_loop()
        put(records, ((p * records.shape[1] + i) * FIELDS + FROM_BLOCKS) * WIDE, (a, top))
        a, b, c = b, c, d


@inline
def _plain_sum(blocks: Wide, entered: Array, pmf: Array, i: int, now: int) -> Wide:
    """Add the entries that do not yet make a whole block."""
    row, law, top = i * entered.shape[1], i * pmf.shape[2] + now + 1, blocks[1]
    for p in range(now & -WIDTH, now + 1):
        short_loop()
        top = maximum(top, get(entered, (row + p) * WIDE)[1])
    sums = over(blocks, top)
    for p in range(now & -WIDTH, now + 1):
        short_loop()
        sums = multiply_add(over(get(entered, (row + p) * WIDE), top), load_repeated(pmf, law - p), sums)
    return sums, top


@inline
def _exact_sum(entered: Array, pmf: Array, i: int, oldest: int, now: int) -> Wide:
    top, sums = splat(LOWEST), splat(0.0)
    for p in range(oldest, now + 1):
        short_loop()
        top = maximum(top, exact_term(entered, pmf, i, p, now)[1])
    for p in range(oldest, now + 1):
        short_loop()
        sums = sums + over(exact_term(entered, pmf, i, p, now), top)
    return sums, top


@inline
def jump(records: Array, jumps: Array, p: int, j: int, i: int) -> Wide:
    """The mass that goes from state j to state i after position p."""
    at = (p * len(jumps) + j) * FIELDS * WIDE
    leaving = times(get(records, at + ENDING * WIDE), get(records, at + SCALE * WIDE))
    return times(leaving, constant(jumps, 2 * (j * len(jumps) + i)))


@kernel
def forward(
    evidence: Array,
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
) -> None:
    """Lane k reads the rows from `first + k spacing` on. `exact` notes the sums that were taken with exponents."""
    n, positions = len(sizes), entered.shape[1]
    stride = n * FIELDS * WIDE
    mode = flush_denormals()
    for now in range(lead - 1, len(records)):
        for i in range(n):
            at = now * stride + i * FIELDS * WIDE
            for field in range(2 * FIELDS):
                prefetch(records, at + AHEAD * stride + field * WIDTH)
            if now >= lead:
                top, arrived = splat(LOWEST), splat(0.0)
                for j in range(n):
                    short_loop()
                    top = maximum(top, jump(records, jumps, now - 1, j, i)[1])
                for j in range(n):
                    short_loop()
                    arrived = arrived + over(jump(records, jumps, now - 1, j, i), top)
                put(records, at + ARRIVED * WIDE, (arrived, top))
                scale, row = get(records, at - stride + SCALE * WIDE), (first + now - lead) * n + i
                put(entered, (i * positions + now) * WIDE, tidied((arrived / scale[0], top - scale[1])))
                looped = times(get(records, at - stride + TAIL * WIDE), constant(tails, 4 * i + 2))
                put(
                    records,
                    at + TAIL * WIDE,
                    tidied(plus(looped, get(entered, (i * positions + now - sizes[i]) * WIDE))),
                )
                seen = load_strided(evidence, row, spacing * n, row + (WIDTH - 1) * spacing * n)
                put(records, at + SCALE * WIDE, tidied(times(scale, exp_parts(seen))))
            if now % WIDTH == WIDTH - 1:
                for block in range(0 if now < lead else now // WIDTH, now // WIDTH + 1):
                    short_loop()
                    _flatten(entered, i, block, plain, units)
            if now % 4 == 0 or now < lead:
                _sum_blocks(plain, units, pmf, i, now + 1 - sizes[i], now, records)
            ending = _plain_sum(get(records, at + FROM_BLOCKS * WIDE), entered, pmf, i, now)
            exact[now, i] = any_above(splat(_SAFE) - ending[0], 0.0)
            if exact[now, i]:
                ending = _exact_sum(entered, pmf, i, now + 1 - sizes[i], now)
            from_tail = times(get(records, at + TAIL * WIDE), constant(tails, 4 * i))
            put(records, at + ENDING * WIDE, tidied(plus(tidied(ending), from_tail)))
    restore_denormals(mode)
