"""One step of the filter on any chain's edges, in logarithms, for streams that take a row at a time."""

import math

from sojourn._core.types import Array
from sojourn._inference.simd.exponents import SAFE, ZERO, exp, row_maximum
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.vectors import WIDTH, load_first, short_loop, splat, store_first


@inline
def _as_plain(logs: Array, count: int, shift: float, plain: Array) -> None:
    for k in range(0, count, WIDTH):
        short_loop()
        store_first(plain, k, count - k, exp(load_first(logs, k, count - k, ZERO) - splat(shift)))


@inline
def _inflow(starts: Array, sources: Array, weights: Array, before: Array, plain: Array, node: int) -> float:
    """`weights` has a row of logarithms and a row of plain numbers, which serve unless they may have underflowed."""
    first, stop = starts[node], starts[node + 1]
    mass, top = 0.0, ZERO
    if stop - first > 1:
        for edge in range(first, stop):
            short_loop()
            mass += plain[sources[edge]] * weights[1, edge]
        if mass > SAFE:
            return math.log(mass)
    for edge in range(first, stop):
        short_loop()
        top = max(top, before[sources[edge]] + weights[0, edge])
    if top == ZERO or stop - first == 1:
        return top
    mass = 0.0
    for edge in range(first, stop):
        short_loop()
        mass += math.exp(before[sources[edge]] + weights[0, edge] - top)
    return top + math.log(mass)


@kernel
def step(
    evidence: Array, starts: Array, sources: Array, weights: Array, columns: Array, start: Array, out: Array
) -> float:
    """Returns log p(the row | the past). `out` is zeros: the filter by column, the message, then scratch."""
    width, cells, nodes = evidence.shape[1], len(columns), len(starts) - 1
    message, before, plain = out[width : width + cells], out[width + cells : -nodes], out[-nodes:]
    for cell in range(cells):
        before[cell] = start[cell]
    _as_plain(before, cells, 0.0, plain)
    for node in range(cells, nodes):
        before[node] = _inflow(starts, sources, weights, before, plain, node)
        plain[node] = math.exp(before[node])
    shift = row_maximum(evidence, 0, width)
    for cell in range(cells):
        message[cell] = _inflow(starts, sources, weights, before, plain, cell) + (evidence[0, columns[cell]] - shift)
    top, mass = row_maximum(message, 0, cells), 0.0
    if shift == ZERO or top == ZERO:
        return ZERO
    _as_plain(message, cells, top, plain)
    for cell in range(cells):
        out[columns[cell]] += plain[cell]
    for column in range(width):
        mass += out[column]
    for column in range(width):
        out[column] /= mass
    log_mass = math.log(mass)
    for cell in range(cells):
        message[cell] = (message[cell] - top) - log_mass
    return shift + top + log_mass
