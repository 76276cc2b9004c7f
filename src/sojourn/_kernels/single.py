"""One step of the filter on any chain's edges, in logarithms, for streams that take a row at a time."""

import math

from sojourn._kernels.exponents import ZERO
from sojourn._kernels.jit import inline, kernel
from sojourn._types import Array

# A term this far below the largest is lost to rounding in their sum.
_NEGLIGIBLE = -50.0
_UNDERFLOW = -708.0


@inline
def _inflow(starts: Array, sources: Array, log_weights: Array, k: int, before: Array, node: int) -> float:
    top = ZERO
    for edge in range(starts[node], starts[node + 1]):
        top = max(top, before[sources[edge]] + log_weights[k, edge])
    if top == ZERO or starts[node + 1] - starts[node] == 1:
        return top
    mass = 0.0
    for edge in range(starts[node], starts[node + 1]):
        term = before[sources[edge]] + log_weights[k, edge] - top
        if term > _NEGLIGIBLE:
            mass += math.exp(term)
    return top + math.log(mass)


@kernel
def step(
    evidence: Array, k: int, starts: Array, sources: Array, log_weights: Array, columns: Array, start: Array, out: Array
) -> float:
    """Returns log p(the row | the past). `out` is zeros: the filter by column, the message, then scratch by node."""
    width, cells = evidence.shape[1], len(columns)
    message, before = out[width : width + cells], out[width + cells :]
    for cell in range(cells):
        before[cell] = start[cell]
    for node in range(cells, len(before)):
        before[node] = _inflow(starts, sources, log_weights, k, before, node)
    shift = top = ZERO
    for column in range(width):
        shift = max(shift, evidence[0, column])
    if shift == ZERO:
        return ZERO
    for cell in range(cells):
        message[cell] = _inflow(starts, sources, log_weights, k, before, cell) + (evidence[0, columns[cell]] - shift)
        top = max(top, message[cell])
    if top == ZERO:
        return ZERO
    mass = 0.0
    for cell in range(cells):
        if message[cell] - top > _UNDERFLOW:
            share = math.exp(message[cell] - top)
            out[columns[cell]] += share
            mass += share
    log_mass = math.log(mass)
    for cell in range(cells):
        message[cell] = (message[cell] - top) - log_mass
    for column in range(width):
        out[column] /= mass
    return shift + top + log_mass
