"""Polynomials with matrices for coefficients, at a point for each gap.

`table[node, power]` is a flat matrix in whole vectors. Gap t belongs to `nodes[t]`, and lies `offsets[t]` past it.
"""

from sojourn._core.types import Array
from sojourn._inference.simd.jit import kernel
from sojourn._inference.simd.vectors import WIDTH, load, multiply_add, short_loop, splat, store


@kernel
def evaluate(table: Array, nodes: Array, offsets: Array, bank: Array) -> None:
    """Horner's rule on the even and the odd powers, two vectors at a time. Each matrix then gets a last row of ones.

    What is written past the end of a matrix is written over by the next.
    """
    terms, size = table.shape[1], table.shape[2]
    stride, last = bank.shape[1] * bank.shape[2], (bank.shape[1] - 1) * bank.shape[2]
    for t in range(len(nodes)):
        x = splat(offsets[t])
        square = x * x
        for j in range(0, size, 2 * WIDTH):
            even = odd = next_even = next_odd = splat(0.0)
            at = (nodes[t] + 1) * terms * size + j
            for _ in range(terms // 2):
                short_loop()
                at -= 2 * size
                even = multiply_add(even, square, load(table, at))
                next_even = multiply_add(next_even, square, load(table, at + WIDTH))
                odd = multiply_add(odd, square, load(table, at + size))
                next_odd = multiply_add(next_odd, square, load(table, at + size + WIDTH))
            store(bank, t * stride + j, multiply_add(odd, x, even))
            store(bank, t * stride + j + WIDTH, multiply_add(next_odd, x, next_even))
        for j in range(last, stride, WIDTH):
            short_loop()
            store(bank, t * stride + j, splat(1.0))


@kernel
def accumulate(weights: Array, nodes: Array, offsets: Array, table: Array) -> None:
    """The adjoint of `evaluate`: add each gap's weights, times each power of its offset, to its node.

    `weights` is a bank whose rows are whole vectors, padded with zeros.
    """
    terms, size, (_, rows, width) = table.shape[1], table.shape[2], weights.shape
    paired = rows - 1 <= WIDTH // 2
    for t in range(len(nodes)):
        x, at = splat(offsets[t]), nodes[t] * terms * size
        for j in range(t * rows * width, ((t + 1) * rows - 1) * width, 2 * WIDTH if paired else WIDTH):
            term = load(weights, j) + load(weights, j + WIDTH // 2) if paired else load(weights, j)
            for place in range(at, at + terms * size, size):
                short_loop()
                store(table, place, load(table, place) + term)
                term = term * x
            at += WIDTH
