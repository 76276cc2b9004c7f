"""The best score of a path into each cell, and out of it, on the edges of `graph.kernels`. All in logs."""

from sojourn._core.types import Array
from sojourn._inference.simd.exponents import ZERO
from sojourn._inference.simd.jit import kernel


@kernel
def forward(
    evidence: Array,
    opens: Array,
    choice: Array,
    starts: Array,
    sources: Array,
    log_weights: Array,
    columns: Array,
    log_initial: Array,
    history: Array,
    best: Array,
) -> None:
    """Row t of `history` holds the scores before row t. `best` receives their maxima by column."""
    cells, nodes = len(columns), len(starts) - 1
    for t in range(len(opens)):
        k = choice[t] if len(choice) else 0
        for node in range(nodes - 1, -1, -1):
            score = ZERO
            for edge in range(starts[node], starts[node + 1]):
                score = max(score, history[t, sources[edge]] + log_weights[k, edge])
            if node >= cells:
                history[t, node] = score
            else:
                column = columns[node]
                history[t + 1, node] = (log_initial[node] if opens[t] else score) + evidence[t, column]
                best[t, column] = max(best[t, column], history[t + 1, node])


@kernel
def backward(
    evidence: Array,
    opens: Array,
    choice: Array,
    starts: Array,
    sources: Array,
    log_weights: Array,
    columns: Array,
    history: Array,
    later: Array,
    earlier: Array,
    best: Array,
) -> None:
    """Turn `later`, the best score of what follows the last row, into that for the row before the first."""
    cells, nodes = len(columns), len(starts) - 1
    for t in range(len(opens) - 1, -1, -1):
        k = choice[t] if len(choice) else 0
        for node in range(nodes):
            earlier[node] = ZERO
        for node in range(nodes):
            score = earlier[node]
            if node < cells:
                column = columns[node]
                best[t, column] = max(best[t, column], history[t + 1, node] + later[node])
                score = later[node] + evidence[t, column]
            for edge in range(starts[node], starts[node + 1]):
                earlier[sources[edge]] = max(earlier[sources[edge]], score + log_weights[k, edge])
        for cell in range(cells):
            later[cell] = 0.0 if opens[t] else earlier[cell]
