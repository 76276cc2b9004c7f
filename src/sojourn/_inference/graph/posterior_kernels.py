"""What else a stored filter gives: paths drawn backwards, and each row's law before it is seen."""

from sojourn._core.types import Array
from sojourn._inference.graph.kernels import _flow, _inflow
from sojourn._inference.simd.exponents import power_of_two
from sojourn._inference.simd.jit import inline, kernel


@inline
def _origin(
    starts: Array, sources: Array, weights: Array, k: int, history: Array, t: int, node: int, uniform: float
) -> int:
    inflow, top = _inflow(starts, sources, weights, k, history, t, node)
    left, chosen = uniform * inflow, 0
    for edge in range(starts[node], starts[node + 1]):
        flow = _flow(sources, weights, k, history, t, edge, top)
        if flow > 0 and left >= 0:
            chosen, left = int(sources[edge]), left - flow
    return chosen


@kernel
def draw_back(
    opens: Array,
    closes: Array,
    choice: Array,
    starts: Array,
    sources: Array,
    weights: Array,
    history: Array,
    states: Array,
    uniforms: Array,
    cells: Array,
    paths: Array,
) -> None:
    """`cells` holds each path's cell at the last row, and is left with that at the row before the first."""
    for path in range(len(cells)):
        cell = cells[path]
        for t in range(len(opens) - 1, -1, -1):
            if closes[t]:
                left = uniforms[path, t, 0]
                for candidate in range(len(states)):
                    chance = history[0, t + 1, candidate] * power_of_two(history[1, t + 1, candidate])
                    if chance > 0 and left >= 0:
                        cell, left = candidate, left - chance
            paths[path, t] = states[cell]
            if not opens[t]:
                k = choice[t] if len(choice) else 0
                cell = _origin(starts, sources, weights, k, history, t, cell, uniforms[path, t, 1])
                if cell >= len(states):
                    cell = _origin(starts, sources, weights, k, history, t, cell, uniforms[path, t, 2])
        cells[path] = cell


@kernel
def predict(
    opens: Array,
    choice: Array,
    starts: Array,
    sources: Array,
    weights: Array,
    columns: Array,
    initial: Array,
    history: Array,
    predicted: Array,
) -> None:
    """Add P(column at t | the data before t) to `predicted`."""
    for t in range(len(opens)):
        k = choice[t] if len(choice) else 0
        for cell in range(len(columns)):
            if opens[t]:
                mantissa, exponent = initial[0, 0, cell], initial[1, 0, cell]
            else:
                mantissa, exponent = _inflow(starts, sources, weights, k, history, t, cell)
            predicted[t, columns[cell]] += mantissa * power_of_two(exponent)
