"""The fast route for a chain with a full transition matrix, eight states at a time.

It works in plain rescaled numbers, and gives up where an underflow could matter.
A bank of matrices has shape (matrices, N + 1, padded N); the extra row is 1 for a state that can be entered.
`forward` also takes rows that are only half a vector wide.
`choice[t]` names the matrix of the step into row t, and is empty if there is only one.
"""

import math
from typing import Any

from sojourn._core.types import Array
from sojourn._inference.simd.exponents import SAFE, ZERO, exp, row_maximum
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.vectors import (
    WIDTH,
    any_above,
    flush_denormals,
    keep_first,
    load,
    load_first,
    load_repeated,
    maximum,
    multiply_add,
    repeat_lane,
    restore_denormals,
    splat,
    store,
    store_first,
    store_int32,
    total,
    where_above,
)

_RESCALE_BELOW = 2.0**-100
_RECENTRE_BELOW = -4096.0
_FEW = 4


@inline
def _product(vector: Array, at: int, matrix: Array, column: int, n: int, width: int) -> Any:
    """Eight entries of vector @ matrix."""
    result = load_repeated(vector, at) * load(matrix, column)
    i = 1
    if n >= 4:
        second = load_repeated(vector, at + 1) * load(matrix, column + width)
        third = load_repeated(vector, at + 2) * load(matrix, column + 2 * width)
        fourth = load_repeated(vector, at + 3) * load(matrix, column + 3 * width)
        i = 4
        while i + 4 <= n:
            row = column + i * width
            result = multiply_add(load_repeated(vector, at + i), load(matrix, row), result)
            second = multiply_add(load_repeated(vector, at + i + 1), load(matrix, row + width), second)
            third = multiply_add(load_repeated(vector, at + i + 2), load(matrix, row + 2 * width), third)
            fourth = multiply_add(load_repeated(vector, at + i + 3), load(matrix, row + 3 * width), fourth)
            i += 4
        result = (result + second) + (third + fourth)
    while i < n:
        result = multiply_add(load_repeated(vector, at + i), load(matrix, column + i * width), result)
        i += 1
    return result


@inline
def _sum(values: Array, at: int, n: int) -> float:
    result = keep_first(load(values, at), n, 0.0)
    for j in range(WIDTH, n, WIDTH):
        result = result + keep_first(load(values, at + j), n - j, 0.0)
    return total(result)  # type: ignore[no-any-return]


@kernel
def forward(
    evidence: Array,
    bounds: Array,
    choice: Array,
    bank: Array,
    initial: Array,
    start: Array,
    work: Array,
    log_likelihoods: Array,
    step_logs: Array,
    last: Array,
) -> bool:
    """Filter. Returns False if an underflow may have changed the answer.

    `start` is the log filter before the first row, or empty if a sequence begins there. `work` has shape
    (2, (T + 1) N + 8) and receives the filter, after a row for `start`, and the prediction, up to a scale.
    If `step_logs` has room it receives log p(y_t | the past), and each row of the filter sums to 1.
    """
    n, width = evidence.shape[1], bank.shape[2]
    filtered, predicted = work[0], work[1]
    for j in range(len(start)):
        filtered[j] = math.exp(start[j])
    mode = flush_denormals()
    shortfall = splat(0.0)
    for s in range(len(bounds) - 1):
        opening = bounds[s] if s > 0 or len(start) == 0 else -1
        closing = bounds[s + 1] - 1
        log_total, needed = 0.0, splat(-SAFE)
        for t in range(bounds[s], closing + 1):
            at = t * n
            matrix = choice[t] * (n + 1) * width if len(choice) else 0
            shift = row_maximum(evidence, at, n)
            large = False
            for j in range(0, n, WIDTH):
                if t == opening:
                    prediction = load(initial, j)
                else:
                    prediction = _product(filtered, at, bank, matrix + j, n, width)
                    margin = multiply_add(needed, load(bank, matrix + n * width + j), prediction)
                    shortfall = maximum(shortfall, keep_first(splat(0.0) - margin, n - j, 0.0))
                joint = prediction * exp(load_first(evidence, at + j, n - j, ZERO) - splat(shift))
                store(predicted, at + j, prediction)
                store(filtered, at + n + j, joint)
                large |= any_above(joint, _RESCALE_BELOW)
            log_total += shift
            needed = splat(-SAFE)
            if not large or len(step_logs) or t == closing:
                mass = _sum(filtered, at + n, n)
                if not mass > SAFE or any_above(shortfall, 0.0):
                    restore_denormals(mode)
                    return False
                for j in range(0, n, WIDTH):
                    store(filtered, at + n + j, load(filtered, at + n + j) * splat(1 / mass))
                # Rescaling magnifies what was lost.
                needed = splat(-SAFE / mass)
                log_mass = math.log(mass)
                log_total += log_mass
                if len(step_logs):
                    step_logs[t] = shift + log_mass
                if t == len(evidence) - 1:
                    for j in range(n):
                        last[j] = math.log(predicted[at + j]) + (evidence[t, j] - shift) - log_mass
        log_likelihoods[s] = log_total
    restore_denormals(mode)
    return True


@kernel
def backward(
    bounds: Array,
    choice: Array,
    transposed: Array,
    carried: bool,
    end: Array,
    work: Array,
    ratios: Array,
    probs: Array,
    pairs: Array,
    before: Array,
) -> None:
    """Smooth what `forward` left in `work`, from the smoothed law `end` of the last row if it is given.

    `pairs` times the matrices gives the expected moves. `ratios` is scratch of two padded rows.
    """
    n, width = probs.shape[1], transposed.shape[2]
    filtered, predicted = work[0], work[1]
    mode = flush_denormals()
    least = splat(1e-300)
    for s in range(len(bounds) - 1):
        opening, closing = bounds[s], bounds[s + 1] - 1
        given = len(end) > 0 and s == len(bounds) - 2
        now, then = 0, width
        for j in range(0, n, WIDTH):
            at = closing * n + j
            law = load_first(end, j, n - j, 0.0) if given else load_first(filtered, at + n, n - j, 0.0)
            store_first(probs, at, n - j, law)
            store(ratios, j, law / maximum(load_first(predicted, at, n - j, 1.0), least))
        for t in range(closing, opening - 1 if carried and s == 0 else opening, -1):
            at = t * n
            matrix = choice[t] * (n + 1) * width if len(choice) else 0
            for j in range(0, n, WIDTH):
                future = _product(ratios, now, transposed, matrix + j, n, width)
                past = load_first(filtered, at + j, n - j, 0.0)
                if t > 0:
                    store_first(probs, at - n + j, n - j, past * future)
                    gain = past / maximum(load_first(predicted, at - n + j, n - j, 1.0), least)
                    store(ratios, then + j, gain * future)
                else:
                    store_first(before, j, n - j, past * future)
                ratio = load(ratios, now + j)
                for i in range(n):
                    cell = matrix + i * width + j
                    store(pairs, cell, multiply_add(load_repeated(filtered, at + i), ratio, load(pairs, cell)))
            now, then = then, now
    restore_denormals(mode)


@inline
def _best_of_few(scores: Any, log_bank: Array, matrix: int, n: int) -> tuple[Any, Any]:
    """So few scores stay in a register, and need no shift while they are near 0."""
    best, source = repeat_lane(scores, 0) + load(log_bank, matrix), splat(0.0)
    for i in range(1, _FEW):
        if i < n:
            candidate = repeat_lane(scores, i) + load(log_bank, matrix + i * WIDTH)
            best, source = maximum(candidate, best), where_above(candidate, best, splat(i), source)
    return best, source


@kernel
def best_paths(
    evidence: Array,
    bounds: Array,
    choice: Array,
    log_bank: Array,
    log_initial: Array,
    carried: bool,
    scores: Array,
    pointers: Array,
    log_probs: Array,
    final_cells: Array,
) -> int:
    """Viterbi's forward pass. Returns the first row that no path explains, or -1.

    `scores` has two padded rows. The first holds the scores before the first row and after the last, less
    an amount that is added to `log_probs`. `pointers` needs room for eight more entries.
    """
    n, width = evidence.shape[1], log_bank.shape[2]
    now, then, latest = 0, width, load(scores, 0)
    for s in range(len(bounds) - 1):
        opening = bounds[s] if s > 0 or not carried else -1
        log_total = 0.0
        for t in range(bounds[s], bounds[s + 1]):
            at = t * n
            matrix = choice[t] * (n + 1) * width if len(choice) else 0
            if n <= _FEW and t != opening:
                best, source = _best_of_few(latest, log_bank, matrix, n)
                best = best + load_first(evidence, at, n, ZERO)
                if any_above(best, _RECENTRE_BELOW) and not any_above(best, -_RECENTRE_BELOW):
                    latest = best
                    store(scores, now, best)
                    store_int32(pointers, at, source)
                    continue
            shift = row_maximum(evidence, at, n)
            large = False
            for j in range(0, n, WIDTH):
                source = candidate_source = splat(0.0)
                if t == opening:
                    best = load(log_initial, j)
                else:
                    best = load_repeated(scores, now) + load(log_bank, matrix + j)
                    for i in range(1, n):
                        candidate = load_repeated(scores, now + i) + load(log_bank, matrix + i * width + j)
                        candidate_source = candidate_source + splat(1.0)
                        source = where_above(candidate, best, candidate_source, source)
                        best = maximum(candidate, best)
                best = best + (load_first(evidence, at + j, n - j, ZERO) - splat(shift))
                store(scores, then + j, best)
                store_int32(pointers, at + j, source)
                large |= any_above(best, _RECENTRE_BELOW)
            now, then = then, now
            log_total += shift
            if not large or n <= _FEW:
                top = row_maximum(scores, now, n)
                if not top > ZERO:
                    return t
                for j in range(0, n, WIDTH):
                    store(scores, now + j, load(scores, now + j) - splat(top))
                log_total, latest = log_total + top, load(scores, now)
        final = 0
        for j in range(n):
            if scores[now + j] > scores[now + final]:
                final = j
        final_cells[s], log_probs[s] = final, log_total + scores[now + final]
    for j in range(n):
        scores[j] = scores[now + j]
    return -1
