"""Viterbi's forward pass for a state × age chain, on the sliding window of `aged`.

A cell's score is `drift[state] + entered[state, position] + log S(age)`.
"""

from sojourn._core.types import Array
from sojourn._inference.simd.exponents import ZERO, row_maximum
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.vectors import WIDTH, lane_numbers, largest, load, maximum, splat, where_above

# The drift is folded into the entries before it costs them their precision.
_FOLD_BELOW, _FOLD_EVERY = -65536.0, 4096
_FAR_BEHIND = 16.0


@inline
def _best_end(entered: Array, reversed_log_pmf: Array, i: int, oldest: int, now: int) -> tuple[float, float]:
    """The best score of a sojourn that ends now, and its age less 1; the oldest of equals."""
    at = i * entered.shape[1] + oldest
    law_at = (i + 1) * reversed_log_pmf.shape[1] - WIDTH - 1 - (now - oldest)
    bests, ages, age = splat(ZERO), splat(0.0), splat(now - oldest) - lane_numbers()
    for k in range(0, now - oldest + 1, WIDTH):
        candidates = load(entered, at + k) + load(reversed_log_pmf, law_at + k)
        ages = where_above(candidates, bests, age, ages)
        bests, age = maximum(candidates, bests), age - splat(WIDTH)
    best = largest(bests)
    return best, largest(where_above(splat(best), bests, splat(0.0), ages))


@kernel
def best_paths(
    evidence: Array,
    bounds: Array,
    choice: Array,
    offsets: Array,
    log_laws: Array,
    reversed_log_pmf: Array,
    log_jumps: Array,
    opening_entries: Array,
    opening_ages: int,
    carried: bool,
    carry: Array,
    entered: Array,
    running: Array,
    pointers: Array,
    log_probs: Array,
    final_cells: Array,
) -> int:
    """Returns the first row that no path explains, or -1.

    `log_laws` has rows for the pmf, the survival and the chance to stay. `carry` holds the entries by cell,
    the drifts, and the steps since they were folded in. State i's pointers are in column 2i for age 1 and
    2i + 1 for the tail.
    """
    n = len(entered)
    cells, stride = offsets[n], reversed_log_pmf.shape[1]
    youngest = stride - WIDTH - 1
    tails, drifts, exits, exit_cells = running[0], running[1], running[2], running[3]
    # Entries before `starts` are left out of the search while the best of them, `dropped`, cannot win.
    starts, dropped = running[4], running[5]
    now, floor, unfolded = 0, 0, 0
    for s in range(len(bounds) - 1):
        behind = 1 if carried and s == 0 else 0
        log_total = 0.0
        for t in range(bounds[s] - behind, bounds[s + 1]):
            now = t + youngest + 1
            if t == bounds[s] - behind:
                floor = now - youngest if behind else now - opening_ages + 1
                unfolded = int(carry[cells + n]) if behind else 0
                source = carry if behind else opening_entries
                for i in range(n):
                    cell, tail = offsets[i], offsets[i + 1] - 1
                    for p in range(max(floor, now - (tail - cell) + 1), now + 1):
                        entered[i, p] = source[cell + now - p]
                    tails[i], drifts[i] = source[tail], carry[cells + i] if behind else 0.0
                    starts[i], dropped[i] = floor, ZERO
                    if not behind:
                        pointers[t, 2 * i] = pointers[t, 2 * i + 1] = 0
            else:
                matrix = choice[t] if len(choice) else 0
                for i in range(n):
                    cell, tail = offsets[i], offsets[i + 1] - 1
                    best, origin = ZERO, 0
                    for j in range(n):
                        if exits[j] + log_jumps[matrix, j, i] > best:
                            best, origin = exits[j] + log_jumps[matrix, j, i], j
                    entered[i, now], pointers[t, 2 * i] = best - drifts[i], int(exit_cells[origin])
                    leaving = now - (tail - cell)
                    tails[i] += log_laws[2, tail]
                    pointers[t, 2 * i + 1] = tail
                    if leaving >= floor and entered[i, leaving] > tails[i]:
                        tails[i] = entered[i, leaving]
                        pointers[t, 2 * i + 1] = tail - 1 if tail > cell else pointers[t, 2 * i]

            closes, fold = t == bounds[s + 1] - 1, False
            if t >= bounds[s]:
                shift = row_maximum(evidence, t * n, n)
                if shift == ZERO:
                    return t
                log_total += shift
                unfolded += 1
                fold = unfolded >= _FOLD_EVERY
                for i in range(n):
                    drifts[i] += evidence[t, i] - shift
                    fold |= drifts[i] < _FOLD_BELOW

            top_exit = ZERO
            for i in range(n):
                cell, tail = offsets[i], offsets[i + 1] - 1
                oldest = max(floor, now - (tail - cell) + 1)
                if fold:
                    for p in range(oldest, now + 1):
                        entered[i, p] += drifts[i]
                    tails[i], drifts[i], starts[i], dropped[i] = tails[i] + drifts[i], 0.0, oldest, ZERO
                p = max(oldest, int(starts[i]))
                while True:
                    best, age = _best_end(entered, reversed_log_pmf, i, p, now)
                    if p == oldest or best > dropped[i]:
                        break
                    p, starts[i], dropped[i] = oldest, oldest, ZERO
                if now % WIDTH == 0:
                    while p < now and entered[i, p] < best - _FAR_BEHIND:
                        p, dropped[i] = p + 1, max(dropped[i], entered[i, p])
                    starts[i] = p
                exit_cells[i] = cell + age
                if tails[i] + log_laws[0, tail] >= best:
                    best, exit_cells[i] = tails[i] + log_laws[0, tail], tail
                exits[i] = best + drifts[i]
                top_exit = max(top_exit, exits[i])

            if t >= bounds[s] and (fold or closes or top_exit == ZERO):
                top = ZERO
                for i in range(n):
                    cell, tail = offsets[i], offsets[i + 1] - 1
                    for p in range(max(floor, now - (tail - cell) + 1), now + 1):
                        score = entered[i, p] + log_laws[1, cell + now - p] + drifts[i]
                        if score > top:
                            top, final_cells[s] = score, cell + now - p
                    if tails[i] + log_laws[1, tail] + drifts[i] > top:
                        top, final_cells[s] = tails[i] + log_laws[1, tail] + drifts[i], tail
                if top == ZERO:
                    return t
                log_probs[s] = log_total + top
                if fold:
                    log_total, unfolded = log_total + top, 0
                    for i in range(n):
                        exits[i] -= top
                        drifts[i] = -top
    for i in range(n):
        cell, tail = offsets[i], offsets[i + 1] - 1
        for m in range(tail - cell):
            carry[cell + m] = entered[i, now - m] if now - m >= floor else ZERO
        carry[tail], carry[cells + i] = tails[i], drifts[i]
    carry[cells + n] = unfolded
    return -1
