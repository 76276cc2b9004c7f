"""Draw paths of a chain from given uniform numbers."""

from sojourn._core.types import Array
from sojourn._inference.simd.jit import inline, kernel


@inline
def _pick(law: Array, uniform: float) -> int:
    chosen = 0
    for j in range(len(law)):
        if law[j] > 0:
            chosen = j
            uniform -= law[j]
            if uniform < 0:
                break
    return chosen


@kernel
def walk(matrices: Array, choice: Array, state: int, uniforms: Array, states: Array) -> None:
    """Step on from `state`. `choice[t]` names the matrix of each step, and is empty if there is only one."""
    for t in range(len(states)):
        states[t] = state = _pick(matrices[choice[t] if len(choice) else 0, state], uniforms[t])


@kernel
def walk_aged(
    offsets: Array,
    states: Array,
    leave: Array,
    shifts: Array,
    bands: Array,
    jumps: Array,
    choice: Array,
    cell: int,
    uniforms: Array,
    cells: Array,
) -> None:
    """Step on from `cell` of a state × age chain, with two uniform numbers a step.

    If `shifts` has rows, they are by state and add to `leave`. That and the first of the numbers are then log-odds.
    """
    for t in range(len(cells)):
        state = states[cell]
        if uniforms[t, 0] < leave[cell] + (shifts[t, state] if len(shifts) else 0.0):
            cell = offsets[_pick(jumps[choice[t] if len(choice) else 0, bands[cell], state], uniforms[t, 1])]
        else:
            cell = min(cell + 1, offsets[state + 1] - 1)
        cells[t] = cell
