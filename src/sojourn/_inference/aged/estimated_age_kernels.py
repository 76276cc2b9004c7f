"""Elliott's approximation: a Markov chain whose matrix is that of the estimated ages.

A message holds the log filter, then the estimated age of each state less 1, then the leading state.
`cells[t, i]` records the cell of the state × age chain from which state i stepped into row t.
"""

import math

from sojourn._core.types import Array
from sojourn._inference.simd.exponents import ZERO, exp, row_maximum
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.vectors import WIDTH, flush_denormals, load_first, restore_denormals, store_first

LEAVE, STAY = range(2)
# A possible state is kept at _FLOOR or more, so that only an impossible one is 0. That is nothing to _SAFE.
_FLOOR, _SAFE = 1e-300, 1e-280


@inline
def _follow_leader(ages: Array, n: int, leader: int, opens: bool, oldest: int) -> None:
    age = 0 if opens or leader != ages[n] else min(ages[0] + 1, oldest)
    for i in range(n):
        ages[i] = age
    ages[n] = leader


@inline
def _log_add(first: float, second: float) -> float:
    top = max(first, second)
    return top + math.log1p(math.exp(min(first, second) - top)) if top > ZERO else ZERO


@kernel
def forward(
    evidence: Array,
    bounds: Array,
    choice: Array,
    offsets: Array,
    chances: Array,
    log_chances: Array,
    bands: Array,
    jumps: Array,
    initial: Array,
    per_state: bool,
    oldest: int,
    carried: bool,
    ages: Array,
    cells: Array,
    filtered: Array,
    predicted: Array,
    shifts: Array,
    masses: Array,
) -> bool:
    """Filter in plain numbers, from row 0 of `filtered`. Returns False if an underflow may matter."""
    size, n = evidence.shape
    mode = flush_denormals()
    for t in range(size):
        shifts[t] = row_maximum(evidence, t * n, n)
        for j in range(n):
            filtered[t + 1, j] = evidence[t, j] - shifts[t]
    for at in range(n, (size + 1) * n, WIDTH):
        count = (size + 1) * n - at
        store_first(filtered, at, count, exp(load_first(filtered, at, count, ZERO)))
    for s in range(len(bounds) - 1):
        opening, needed = bounds[s] if s > 0 or not carried else -1, _SAFE
        for t in range(bounds[s], bounds[s + 1]):
            k = choice[t] if len(choice) else 0
            for j in range(n):
                predicted[t, j] = initial[j] if t == opening else 0.0
                cells[t, j] = min(offsets[j] + ages[j], offsets[j + 1] - 1)
            if t != opening:
                for i in range(n):
                    leaving, band = filtered[t, i] * chances[LEAVE, cells[t, i]], bands[cells[t, i]]
                    for j in range(n):
                        predicted[t, j] += leaving * jumps[k, band, i, j]
            mass, top, leader = 0.0, -1.0, 0
            for j in range(n):
                prediction = predicted[t, j]
                if t != opening:
                    staying = filtered[t, j] * chances[STAY, cells[t, j]]
                    if per_state:
                        ages[j] = 0 if prediction > staying or staying == 0 else min(ages[j] + 1, oldest)
                    predicted[t, j] = prediction = prediction + staying
                    if prediction < needed:
                        for i in range(n):
                            open_way = i == j or jumps[k, bands[cells[t, i]], i, j] > 0
                            chance = log_chances[STAY if i == j else LEAVE, cells[t, i]]
                            if filtered[t, i] > 0 and open_way and chance > ZERO:
                                restore_denormals(mode)
                                return False
                elif per_state:
                    ages[j] = 0
                joint = prediction * filtered[t + 1, j]
                if joint < _FLOOR and prediction > 0 and evidence[t, j] > ZERO:
                    joint = _FLOOR
                filtered[t + 1, j] = joint
                mass += joint
                if joint > top:
                    top, leader = joint, j
            if not mass > _SAFE:
                restore_denormals(mode)
                return False
            scale = 1 / mass
            for j in range(n):
                filtered[t + 1, j] *= scale
            masses[t], needed = mass, _SAFE * scale
            if not per_state:
                _follow_leader(ages, n, leader, t == opening, oldest)
    restore_denormals(mode)
    return True


@kernel
def estimate(
    evidence: Array,
    opens: Array,
    choice: Array,
    offsets: Array,
    log_chances: Array,
    bands: Array,
    log_jumps: Array,
    log_initial: Array,
    per_state: bool,
    oldest: int,
    ages: Array,
    cells: Array,
    scores: Array,
) -> None:
    """The ages alone, in logarithms. `scores` has two rows, and the log filter comes in by the first."""
    n = evidence.shape[1]
    for t in range(len(opens)):
        k, leader = choice[t] if len(choice) else 0, 0
        for j in range(n):
            cells[t, j] = min(offsets[j] + ages[j], offsets[j + 1] - 1)
        for j in range(n):
            arriving, staying = ZERO, scores[0, j] + log_chances[STAY, cells[t, j]]
            for i in range(n):
                cell = cells[t, i]
                arriving = _log_add(arriving, scores[0, i] + log_chances[LEAVE, cell] + log_jumps[k, bands[cell], i, j])
            if per_state:
                ages[j] = 0 if opens[t] or arriving > staying or staying == ZERO else min(ages[j] + 1, oldest)
            scores[1, j] = (log_initial[j] if opens[t] else _log_add(arriving, staying)) + evidence[t, j]
            if scores[1, j] > scores[1, leader]:
                leader = j
        for j in range(n):
            scores[0, j] = scores[1, j] - scores[1, leader] if scores[1, leader] > ZERO else ZERO
        if not per_state:
            _follow_leader(ages, n, leader, opens[t], oldest)


@kernel
def backward(
    opens: Array,
    choice: Array,
    chances: Array,
    bands: Array,
    jumps: Array,
    cells: Array,
    filtered: Array,
    predicted: Array,
    ratios: Array,
    probs: Array,
    counts: Array,
    pairs: Array,
) -> None:
    """Smooth from the last row of `probs`; its row 0 is for the row before the first.

    `counts` receives the ends and stays by cell, and `pairs` times `jumps` gives the expected jumps.
    """
    n = len(ratios)
    mode = flush_denormals()
    for t in range(len(opens) - 1, -1, -1):
        if opens[t]:
            for j in range(n):
                probs[t, j] = filtered[t, j]
            continue
        k = choice[t] if len(choice) else 0
        for j in range(n):
            ratios[j] = probs[t + 1, j] / max(predicted[t, j], _FLOOR)
        for i in range(n):
            cell = cells[t, i]
            leaving, band, onward = filtered[t, i] * chances[LEAVE, cell], bands[cell], 0.0
            for j in range(n):
                onward += jumps[k, band, i, j] * ratios[j]
                pairs[k, band, i, j] += leaving * ratios[j]
            staying = filtered[t, i] * chances[STAY, cell] * ratios[i]
            counts[LEAVE, cell] += leaving * onward
            counts[STAY, cell] += staying
            probs[t, i] = staying + leaving * onward
    restore_denormals(mode)
