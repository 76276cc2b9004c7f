"""The general route: any chain, as a list of edges, in numbers that cannot underflow.

Nodes are the cells, then the junctions. A junction gathers cells within one step, so that many cells can
lead to many at the cost of their sum, not their product. The edges into node v are `starts[v]` to
`starts[v + 1]`, and come from `sources`. Row t of a history is the filter before row t of the data.
"""

import math
from typing import Any

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.simd.exponents import LOG_2, LOWEST, ZERO, power_of_two, row_maximum, tidy
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.vectors import (
    WIDTH,
    flush_denormals,
    largest,
    load_first,
    maximum,
    restore_denormals,
    short_loop,
    splat,
    store_first,
    total,
)
from sojourn._inference.simd.wide import Wide, over, times


@inline
def _inflow(
    starts: Array, sources: Array, weights: Array, k: int, history: Array, t: int, node: int
) -> tuple[float, float]:
    top = LOWEST
    for edge in range(starts[node], starts[node + 1]):
        short_loop()
        top = max(top, history[1, t, sources[edge]] + weights[1, k, edge])
    mantissa = 0.0
    for edge in range(starts[node], starts[node + 1]):
        short_loop()
        mantissa += _flow(sources, weights, k, history, t, edge, top)
    return mantissa, top


@inline
def _flow(sources: Array, weights: Array, k: int, history: Array, t: int, edge: int, top: float) -> float:
    source = sources[edge]
    scale = power_of_two(history[1, t, source] + weights[1, k, edge] - top)
    return history[0, t, source] * weights[0, k, edge] * scale  # type: ignore[no-any-return]


@inline
def _flows(sources: Array, weights: Array, k: int, history: Array, t: int, edge: Any, count: Any) -> Wide:
    """Along up to eight edges, whose sources follow one another."""
    at, weight_at = t * history.shape[2] + np.int64(sources[edge]), k * len(sources) + edge
    mass = load_first(history, at, count, 1.0), load_first(history, history.size // 2 + at, count, ZERO)
    return times(
        mass,
        (load_first(weights, weight_at, count, 1.0), load_first(weights, weights.size // 2 + weight_at, count, 0.0)),
    )


@inline
def _any_inflow(
    starts: Array, sources: Array, runs: Array, weights: Array, k: int, history: Array, t: int, node: int
) -> tuple[float, float]:
    if not runs[node]:
        return _inflow(starts, sources, weights, k, history, t, node)
    first, stop, tops, mantissas = np.int64(starts[node]), np.int64(starts[node + 1]), splat(LOWEST), splat(0.0)
    for edge in range(first, stop, WIDTH):
        short_loop()
        tops = maximum(tops, _flows(sources, weights, k, history, t, edge, stop - edge)[1])
    top = largest(tops)
    for edge in range(first, stop, WIDTH):
        short_loop()
        mantissas = mantissas + over(_flows(sources, weights, k, history, t, edge, stop - edge), splat(top))
    return total(mantissas), top


@kernel
def forward(
    evidence: Array,
    shifts: Array,
    opens: Array,
    choice: Array,
    starts: Array,
    sources: Array,
    runs: Array,
    weights: Array,
    columns: Array,
    initial: Array,
    history: Array,
    filtered: Array,
    step_logs: Array,
) -> None:
    """Filter on from row 0 of `history`. `opens[t]` is true where a sequence begins."""
    cells, nodes = len(columns), len(starts) - 1
    mode = flush_denormals()
    for t in range(len(opens)):
        k = choice[t] if len(choice) else 0
        if not opens[t]:
            for node in range(cells, nodes):
                mantissa, exponent = _any_inflow(starts, sources, runs, weights, k, history, t, node)
                history[0, t, node], history[1, t, node] = tidy(mantissa, exponent)
        top = LOWEST
        for cell in range(cells):
            if opens[t]:
                mantissa, exponent = initial[0, 0, cell], initial[1, 0, cell]
            else:
                mantissa, exponent = _any_inflow(starts, sources, runs, weights, k, history, t, cell)
            column = columns[cell]
            mantissa, exponent = tidy(mantissa * evidence[0, t, column], exponent + evidence[1, t, column])
            history[0, t + 1, cell], history[1, t + 1, cell] = mantissa, exponent
            top = max(top, exponent)
        mass = 0.0
        for cell in range(cells):
            history[1, t + 1, cell] -= top
            mass += history[0, t + 1, cell] * power_of_two(history[1, t + 1, cell])
        scale = 1 / mass if mass > 0 else 1.0
        for cell in range(cells):
            history[0, t + 1, cell] *= scale
            filtered[t, columns[cell]] += history[0, t + 1, cell] * power_of_two(history[1, t + 1, cell])
        step_logs[t] = shifts[t] + top * LOG_2 + math.log(mass) if mass > 0 else ZERO
    restore_denormals(mode)


@kernel
def backward(
    opens: Array,
    closes: Array,
    choice: Array,
    starts: Array,
    sources: Array,
    runs: Array,
    weights: Array,
    columns: Array,
    history: Array,
    law: Array,
    earlier: Array,
    probs: Array,
    cell_probs: Array,
    moves: Array,
    first: Array,
) -> None:
    """Turn `law`, the smoothed law of the last row, into that of the row before the first.

    Where `closes[t]` is true the law is the filter. `earlier` is scratch; `cell_probs` may have no rows.
    """
    cells, nodes = len(columns), len(starts) - 1
    mode = flush_denormals()
    for t in range(len(opens) - 1, -1, -1):
        k = choice[t] if len(choice) else 0
        for cell in range(cells):
            if closes[t]:
                law[cell] = history[0, t + 1, cell] * power_of_two(history[1, t + 1, cell])
            probs[t, columns[cell]] += law[cell]
            if len(cell_probs):
                cell_probs[t, cell] = law[cell]
            if opens[t]:
                first[cell] += law[cell]
        if opens[t]:
            continue
        for node in range(nodes):
            earlier[node] = 0.0
        for node in range(nodes):
            mass = law[node] if node < cells else earlier[node]
            if mass > 0:
                inflow, top = _any_inflow(starts, sources, runs, weights, k, history, t, node)
                scale = mass / inflow if inflow > 0 else 0.0
                first_edge, count = np.int64(starts[node]), np.int64(starts[node + 1]) - np.int64(starts[node])
                for j in range(0, count if runs[node] else 0, WIDTH):
                    short_loop()
                    flows = _flows(sources, weights, k, history, t, first_edge + j, count - j)
                    shares, source = over(flows, splat(top)) * splat(scale), sources[first_edge + j]
                    at = k * len(sources) + first_edge + j
                    store_first(earlier, source, count - j, load_first(earlier, source, count - j, 0.0) + shares)
                    store_first(moves, at, count - j, load_first(moves, at, count - j, 0.0) + shares)
                for edge in range(starts[node], starts[node] if runs[node] else starts[node + 1]):
                    short_loop()
                    share = scale * _flow(sources, weights, k, history, t, edge, top)
                    earlier[sources[edge]] += share
                    moves[k, edge] += share
        for cell in range(cells):
            law[cell] = earlier[cell]
    restore_denormals(mode)


@kernel
def edge_shares(
    opens: Array, choice: Array, starts: Array, sources: Array, weights: Array, history: Array, shares: Array
) -> None:
    """P(the step into row t came by this edge | the node it leads to, the data before t)."""
    for t in range(len(opens)):
        if not opens[t]:
            k = choice[t] if len(choice) else 0
            for node in range(len(starts) - 1):
                inflow, top = _inflow(starts, sources, weights, k, history, t, node)
                if inflow > 0:
                    for edge in range(starts[node], starts[node + 1]):
                        shares[t, edge] = _flow(sources, weights, k, history, t, edge, top) / inflow


@kernel
def best_paths(
    evidence: Array,
    bounds: Array,
    choice: Array,
    starts: Array,
    sources: Array,
    log_weights: Array,
    columns: Array,
    slots: Array,
    log_initial: Array,
    carried: bool,
    scores: Array,
    origins: Array,
    pointers: Array,
    log_probs: Array,
    final_cells: Array,
) -> int:
    """Viterbi's forward pass. Returns the first row that no path explains, or -1.

    `scores` has two rows of nodes; the first carries the cells' scores in and out, with the best at 0.
    `origins[v]` is v for a cell, and scratch for a junction.
    """
    cells, nodes = len(columns), len(starts) - 1
    for s in range(len(bounds) - 1):
        opening = bounds[s] if s > 0 or not carried else -1
        log_probs[s] = 0.0
        for t in range(bounds[s], bounds[s + 1]):
            k = choice[t] if len(choice) else 0
            shift = row_maximum(evidence, t * evidence.shape[1], evidence.shape[1])
            top = ZERO
            for node in range(nodes - 1, -1, -1):
                best, origin = ZERO, 0
                for edge in range(starts[node], starts[node + 1]):
                    candidate = scores[0, sources[edge]] + log_weights[k, edge]
                    if candidate > best:
                        best, origin = candidate, origins[sources[edge]]
                if node >= cells:
                    scores[0, node], origins[node] = best, origin
                    continue
                if slots[node] >= 0:
                    pointers[t, slots[node]] = origin
                best = (log_initial[node] if t == opening else best) + (evidence[t, columns[node]] - shift)
                scores[1, node] = best
                if best >= top:
                    top, final_cells[s] = best, node
            if not top > ZERO:
                return t
            for cell in range(cells):
                scores[0, cell] = scores[1, cell] - top
            log_probs[s] += shift + top
    return -1
