"""Viterbi for a chain with one full matrix, with the arrays of `stretch_kernels`.

`kept` holds the scores, less an amount for each step. There are no pointers: the way back works out the one that it
needs, which halves the work of the way out. Paths merge, so both ways start from guesses, as the filter does.
"""

from typing import Any

from sojourn._core.types import Array
from sojourn._inference.dense.stretch_kernels import BLOCK, LAST, OPENS, copy, fetch, mark, read_step
from sojourn._inference.simd.exponents import LOWEST, ZERO
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.products import best_plus_matrix
from sojourn._inference.simd.scattered import load_each_pair, store_whole
from sojourn._inference.simd.unrolling import unrolled
from sojourn._inference.simd.vectors import (
    AHEAD,
    WIDTH,
    any_above,
    lane_of,
    load,
    load_bytes,
    load_repeated,
    maximum,
    prefetch,
    read,
    short_loop,
    splat,
    store,
    where_above,
    write,
)
from sojourn._inference.simd.wide import with_lane

_MET = 1e-12
# Scores are brought back to 0 after each block, and before they fall so far that they would lose digits.
_DRIFT = 256.0
# Rounding might decide between scores that are closer than this.
_TIE = 1e-9
# Among so few rows, each one vector long, it is quicker to select than to load for each lane.
_MOST_TO_SELECT = 4


@unrolled
def _advance(
    n: int,
    room: Array,
    evidence: Array,
    flags: Array,
    log_matrix: Array,
    log_initial: Array,
    first: int,
    count: int,
    kept: Array,
) -> Any:
    """One block. Returns what it took off the scores."""
    length, stride, ahead, zero = len(flags) - 1, kept.shape[1] * WIDTH, n * WIDTH, splat(0.0)
    taken = top = zero
    copy(n, kept, first * stride, room, 0)
    for s in range(count):
        short_loop()
        fetch(evidence, n, first + BLOCK, length, s)
        at, opens = (first + s + 1) * stride, load_bytes(flags, (first + s) * WIDTH)
        best_plus_matrix(room, 0, log_matrix, n, room, ahead)
        shift = read_step(evidence, n, length, first + s, room)
        taken, top = taken + where_above(opens, zero, top, zero) + shift, splat(ZERO)
        for j in range(n):
            short_loop()
            best = where_above(opens, zero, load_repeated(log_initial, j), load(room, ahead + j * WIDTH))
            best = best + (load(room, j * WIDTH) - shift)
            top = maximum(top, best)
            store(room, j * WIDTH, best)
            store(kept, at + j * WIDTH, best)
            prefetch(kept, at + j * WIDTH + 4 * stride + AHEAD)
        top = where_above(opens, splat(OPENS), zero, top)
        if s == count - 1 or any_above(zero - top, _DRIFT):
            for j in range(n):
                short_loop()
                store(room, j * WIDTH, load(room, j * WIDTH) - top)
            copy(n, room, 0, kept, at)
            taken, top = taken + top, zero
    return taken


@kernel
def scores(
    evidence: Array,
    bounds: Array,
    log_matrix: Array,
    log_initial: Array,
    flags: Array,
    kept: Array,
    room: Array,
    logs: Array,
    carried: bool,
) -> bool:
    """The way out, from the scores in `kept[0]`. False if the paths did not merge, or if none explains some row.

    `logs` receives what was taken off the scores, for each block and lane.
    """
    n, length, stride, zero = evidence.shape[1], len(flags) - 1, kept.shape[1] * WIDTH, splat(0.0)
    mark(bounds, carried, flags)
    for attempt in range(2):
        for j in range(n if attempt else 0):
            short_loop()
            given = read(kept, j * WIDTH)
            store(kept, j * WIDTH, load(kept, length * stride + j * WIDTH - 1))
            write(kept, j * WIDTH, given)
        for first in range(0, length // 2 if attempt else length, BLOCK):
            count, old, gap = min(BLOCK, length - first), 2 * n * WIDTH, zero
            copy(n if attempt else 0, kept, (first + count) * stride, room, old)
            taken = _advance(n, room, evidence, flags, log_matrix, log_initial, first, count, kept)
            if any_above(where_above(taken, splat(LOWEST), zero, splat(1.0)), 0.0):
                return False
            store(logs, first // BLOCK * WIDTH, taken)
            for j in range(n if attempt else 0):
                short_loop()
                new, before = load(kept, (first + count) * stride + j * WIDTH), load(room, old + j * WIDTH)
                gap = maximum(maximum(new - before, before - new), gap)
            if attempt and not any_above(gap, _MET):
                return True
    return False


@inline
def _moves_into(n: int, state: Any, log_transposed: Array, room: Array) -> None:
    """Put into `room` the row of `log_transposed` that each lane's `state` names."""
    if n > _MOST_TO_SELECT:
        rows = state * splat(log_transposed.shape[1])
        for i in range(0, n, 2):
            short_loop()
            one, other = load_each_pair(log_transposed, rows, i)
            store(room, i * WIDTH, one)
            store(room, (i + 1) * WIDTH, other)
        return
    for i in range(n):
        short_loop()
        moves = load_repeated(log_transposed, i)
        for j in range(1, n + 1):
            short_loop()
            moves = where_above(state, splat(j - 0.5), load_repeated(log_transposed, j * WIDTH + i), moves)
        store(room, i * WIDTH, moves)


@unrolled
def _trace(n: int, room: Array, flags: Array, log_transposed: Array, kept: Array, path: Array, tied: Array) -> bool:
    length, stride, zero = len(flags) - 1, kept.shape[1] * WIDTH, splat(0.0)
    final, any_tied = len(path) - 1 - LAST * length, False
    # Each whole pass makes at least one more lane right.
    for attempt in range(WIDTH + 1):
        short_loop()
        state, met = zero, False
        for lane in range(LAST if attempt else 0):
            short_loop()
            state = with_lane(state, lane, path[(lane + 1) * length])
        for s in range(length - 1, -1, -1):
            closes = load_bytes(flags, (s + 1) * WIDTH) if attempt or s < length - 1 else splat(1.0)
            _moves_into(n, where_above(closes, zero, splat(n), state), log_transposed, room)
            at = (s + 1) * stride
            best = second = splat(ZERO)
            state = number = zero
            for i in range(n):
                short_loop()
                prefetch(kept, at + i * WIDTH - 4 * stride - AHEAD)
                score = load(kept, at + i * WIDTH) + load(room, i * WIDTH)
                second = maximum(second, where_above(best, score, score, best))
                state, best = where_above(score, best, number, state), maximum(best, score)
                number = number + splat(1.0)
            doubt, met = second - best + splat(_TIE), attempt > 0 and s < final
            for lane in range(WIDTH if attempt or any_above(doubt, 0.0) else 0):
                short_loop()
                row = lane * length + s
                if row < len(path):
                    met &= path[row] == lane_of(state, lane)
                    if lane_of(doubt, lane) > 0:
                        tied[row] = any_tied = True
            store_whole(path, s, length, LAST * length + min(s, final), state)
            if met:
                return any_tied
    return any_tied


@kernel
def trace(flags: Array, log_transposed: Array, kept: Array, room: Array, path: Array, tied: Array) -> bool:
    """The way back. Returns whether it marked any row as `tied`: another state would serve about as well there.

    The last row of `log_transposed` stands for the end of a sequence, and holds zeros.
    """
    return _trace(len(log_transposed) - 1, room, flags, log_transposed, kept, path, tied)
