"""Fixed-lag smoothing on any chain's edges."""

from sojourn._core.types import Array
from sojourn._inference.simd.jit import kernel
from sojourn._inference.simd.vectors import flush_denormals, restore_denormals


@kernel
def smooth(
    filtered: Array, shares: Array, starts: Array, sources: Array, columns: Array, lag: int, laws: Array, probs: Array
) -> None:
    """Carry the filter of row t + lag back to each row t of `probs`, which starts as zeros.

    `shares` is the backward kernel by edge of the step into each row, and `laws` two rows of scratch by node.
    """
    cells, nodes = len(columns), len(starts) - 1
    mode = flush_denormals()
    for t in range(len(probs)):
        now = 0
        for cell in range(cells):
            laws[now, cell] = filtered[t + lag, cell]
        for row in range(t + lag, t, -1):
            for node in range(nodes):
                laws[1 - now, node] = 0.0
            for node in range(nodes):
                mass = laws[now, node] if node < cells else laws[1 - now, node]
                if mass > 0:
                    for edge in range(starts[node], starts[node + 1]):
                        laws[1 - now, sources[edge]] += mass * shares[row, edge]
            now = 1 - now
        for cell in range(cells):
            probs[t, columns[cell]] += laws[now, cell]
    restore_denormals(mode)
