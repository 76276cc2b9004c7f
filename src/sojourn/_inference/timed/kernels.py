"""Polynomials with matrices for coefficients, at a point for each gap.

`table[node, power]` is a flat matrix in whole vectors. Gap t belongs to `nodes[t]`, and lies `offsets[t]` past it.
"""

from typing import Any

from sojourn._core.types import Array
from sojourn._inference.simd.jit import inline, kernel
from sojourn._inference.simd.vectors import WIDTH, load, multiply_add, read, short_loop, splat, store, write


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


@inline
def _as_in_table(weights: Array, start: int, j: int, n: int) -> Any:
    """The vector at `j` in a table's matrix, from the padded one at `start`. It is 0 past the last row."""
    if n <= WIDTH // 2:
        return (
            load(weights, start + 2 * j) + load(weights, start + 2 * j + WIDTH // 2)
            if 2 * j < n * WIDTH
            else splat(0.0)
        )
    return load(weights, start + j)


@kernel
def accumulate(weights: Array, nodes: Array, offsets: Array, table: Array) -> None:
    """The adjoint of `evaluate`: add each gap's weights, times each power of its offset, to its node.

    `weights` is a bank whose rows are whole vectors, padded with zeros, and whose last rows are 0.
    """
    terms, size, (_, rows, width) = table.shape[1], table.shape[2], weights.shape
    for t in range(len(nodes)):
        x, start = splat(offsets[t]), t * rows * width
        square = x * x
        for j in range(0, size, 2 * WIDTH):
            first, second = _as_in_table(weights, start, j, rows - 1), _as_in_table(weights, start, j + WIDTH, rows - 1)
            at = nodes[t] * terms * size + j
            for _ in range(terms // 2):
                short_loop()
                store(table, at, load(table, at) + first)
                store(table, at + WIDTH, load(table, at + WIDTH) + second)
                store(table, at + size, multiply_add(first, x, load(table, at + size)))
                store(table, at + size + WIDTH, multiply_add(second, x, load(table, at + size + WIDTH)))
                first, second, at = first * square, second * square, at + 2 * size


@kernel
def transpose(bank: Array, turned: Array) -> None:
    """Into a bank of whole vectors."""
    n, given, width = bank.shape[1] - 1, bank.shape[2], turned.shape[2]
    for t in range(len(bank)):
        source, target = t * (n + 1) * given, t * (n + 1) * width
        for j in range(0, (n + 1) * width, WIDTH):
            short_loop()
            store(turned, target + j, splat(0.0))
        for i in range(n):
            for j in range(n):
                short_loop()
                write(turned, target + j * width + i, read(bank, source + i * given + j))
