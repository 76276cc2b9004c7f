"""Polynomials with matrices for coefficients, at a point for each gap.

`table[node, power]` is a flat matrix in whole vectors. Gap t belongs to `nodes[t]`, and lies `offsets[t]` past it.
"""

from sojourn._core.types import Array
from sojourn._inference.simd.jit import kernel
from sojourn._inference.simd.vectors import WIDTH, load, multiply_add, short_loop, splat, store


@kernel
def evaluate(table: Array, nodes: Array, offsets: Array, values: Array) -> None:
    """Horner's rule, four vectors at a time. The width of the table is a multiple of that."""
    terms, width, size = table.shape[1], table.shape[2], values.shape[1]
    for t in range(len(nodes)):
        x = splat(offsets[t])
        for j in range(0, width, 4 * WIDTH):
            a = b = c = d = splat(0.0)
            at = (nodes[t] + 1) * terms * width + j
            for _ in range(terms):
                short_loop()
                at -= width
                a = multiply_add(a, x, load(table, at))
                b = multiply_add(b, x, load(table, at + WIDTH))
                c = multiply_add(c, x, load(table, at + 2 * WIDTH))
                d = multiply_add(d, x, load(table, at + 3 * WIDTH))
            at = t * size + j
            store(values, at, a)
            if j + WIDTH < size:
                store(values, at + WIDTH, b)
            if j + 2 * WIDTH < size:
                store(values, at + 2 * WIDTH, c)
            if j + 3 * WIDTH < size:
                store(values, at + 3 * WIDTH, d)


@kernel
def accumulate(weights: Array, nodes: Array, offsets: Array, table: Array) -> None:
    """The adjoint of `evaluate`: add each gap's weights, times each power of its offset, to its node."""
    terms, width, size = table.shape[1], table.shape[2], weights.shape[1]
    for t in range(len(nodes)):
        x = splat(offsets[t])
        for j in range(0, min(width, size), WIDTH):
            term, at = load(weights, t * size + j), nodes[t] * terms * width + j
            for _ in range(terms):
                store(table, at, load(table, at) + term)
                term, at = term * x, at + width
