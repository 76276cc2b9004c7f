"""Follow Viterbi's pointers back.

A cell with `slots[cell] >= 0` came from `pointers[t, slots[cell]]`. Any other has a single possible
predecessor, which is `~slots[cell]`.
"""

from sojourn._core.types import Array
from sojourn._inference.simd.jit import inline, kernel


@inline
def _previous(pointers: Array, slots: Array, t: int, cell: int) -> int:
    slot = slots[cell]
    return pointers[t, slot] if slot >= 0 else ~slot  # type: ignore[no-any-return]


@kernel
def trace(pointers: Array, slots: Array, bounds: Array, final_cells: Array, path: Array) -> int:
    """Write each sequence's path of cells. Returns the cell before the first row."""
    cell = 0
    for s in range(len(bounds) - 2, -1, -1):
        cell, t = final_cells[s], bounds[s + 1] - 1
        while t >= bounds[s]:
            # As a loop of its own, a stay does not wait for each pointer before it reads the next.
            slot = slots[cell]
            while slot >= 0 and t > bounds[s] and pointers[t, slot] == cell:
                path[t], t = cell, t - 1
            path[t] = cell
            cell, t = _previous(pointers, slots, t, cell), t - 1
    return cell


@kernel
def meeting(pointers: Array, slots: Array, alive: Array, seen: Array) -> tuple[int, int]:
    """The last row at which the paths into all `alive` cells agree, and its cell; the row is -1 if none.

    `alive` is overwritten. `seen` is scratch, one entry a cell, all -1.
    """
    count, t = len(alive), len(pointers) - 1
    while count > 1 and t >= 0:
        kept = 0
        for k in range(count):
            cell = _previous(pointers, slots, t, alive[k])
            if seen[cell] != t:
                seen[cell], alive[kept] = t, cell
                kept += 1
        count, t = kept, t - 1
    return t, alive[0]


@kernel
def ancestors(pointers: Array, slots: Array, cells: Array) -> None:
    """Replace each of `cells`, at the last row, by its ancestor before the first."""
    for t in range(len(pointers) - 1, -1, -1):
        for k in range(len(cells)):
            cells[k] = _previous(pointers, slots, t, cells[k])
