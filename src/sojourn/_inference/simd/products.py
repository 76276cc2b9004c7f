"""Matrix products for eight lanes at once, in tiles whose sums all stay in registers.

A vector takes one of 32 registers with AVX-512, but two of 16 with AVX2. So the tiles depend on the processor, and
are written as LLVM, which also compiles much faster than the same tiles in Python would.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, registry

from sojourn._inference.simd.vectors import (
    _FLOAT,
    _FLOATS,
    _INT,
    WIDTH,
    _address,
    _call,
    _fold,
    _larger,
    _operation,
    _repeat,
    _unrolled_never,
)


def _has_avx512() -> bool:
    return "+avx512f" in registry.cpu_target.target_context.codegen().magic_tuple()[2]


def _tiles(builder: Any, n: Any, sizes: Sequence[int]) -> Iterator[tuple[Any, int]]:
    """Emits a loop that covers `n` with tiles, and yields the start and size of each kind for its body to be emitted.

    `sizes` rise from 2. Only if `n` is less does a tile reach past it.
    """
    start = cgutils.alloca_once_value(builder, _INT(0))
    head, done = builder.append_basic_block(), builder.append_basic_block()
    builder.branch(head)
    builder.position_at_end(head)
    first = builder.load(start)
    left = builder.sub(n, first)
    _unrolled_never(builder)
    for size in reversed(sizes):
        taken, passed = builder.append_basic_block(), builder.append_basic_block()
        # A small remainder would wait for its own sums, so the last two tiles share what is left.
        fits = builder.or_(
            builder.icmp_signed("==", left, _INT(size)), builder.icmp_signed(">=", left, _INT(size + size // 2 + 1))
        )
        builder.cbranch(fits if size > sizes[0] else cgutils.true_bit, taken, passed)
        builder.position_at_end(taken)
        yield first, size
        builder.store(builder.add(first, _INT(size)), start)
        builder.cbranch(builder.icmp_signed(">", left, _INT(size)), head, done)
        builder.position_at_end(passed)
    builder.unreachable()
    builder.position_at_end(done)


def _at(builder: Any, data: Any, count: Any, stride: Any) -> Any:
    return builder.gep(data, [builder.mul(count, stride)])


def _load(builder: Any, data: Any, position: int, kind: Any = _FLOATS) -> Any:
    return builder.load(_address(builder, data, _INT(position), kind), align=8)


def _multiply_add(builder: Any, left: Any, right: Any, sums: Any) -> Any:
    return _call(builder, f"llvm.fmuladd.v{sums.type.count}f64", sums.type, left, right, sums)


def _product(nothing: float, add_term: Callable[..., Any]) -> Any:
    @_operation(types.void, None, types.intp, None, types.intp, None, types.intp)
    def product(builder: Any, source: Any, at: Any, matrix: Any, n: Any, target: Any, to: Any) -> None:
        source, target = builder.gep(source, [at]), builder.gep(target, [to])
        width = builder.and_(builder.add(n, _INT(WIDTH - 1)), _INT(-WIDTH))
        for first, size in _tiles(builder, n, (2, 3, 4, 5, 8 if _has_avx512() else 6)):
            sums = [cgutils.alloca_once_value(builder, _FLOATS([nothing] * WIDTH)) for _ in range(size)]
            with cgutils.for_range(builder, n) as loop:
                _unrolled_never(builder)
                vector = _load(builder, _at(builder, source, loop.index, _INT(WIDTH)), 0)
                row = _at(builder, builder.gep(matrix, [first]), loop.index, width)
                for k, slot in enumerate(sums):
                    entry = _repeat(builder, _load(builder, row, k, _FLOAT))
                    builder.store(add_term(builder, vector, entry, builder.load(slot)), slot)
            results = _at(builder, target, first, _INT(WIDTH))
            for k, slot in enumerate(sums):
                builder.store(builder.load(slot), _address(builder, results, _INT(k * WIDTH)), align=8)

    return product


#: `(source, at, matrix, n, target, to)`: the N vectors at `at`, times a matrix with padded rows.
times_matrix = _product(0.0, _multiply_add)
#: The same with maxima for sums, and sums for products.
best_plus_matrix = _product(-math.inf, lambda builder, x, entry, best: _larger(builder, best, builder.fadd(x, entry)))


@_operation(types.void, None, types.intp, None, types.intp, types.intp, types.intp, None)
def add_outer_products(
    builder: Any, left: Any, left_stride: Any, right: Any, right_stride: Any, steps: Any, n: Any, sums: Any
) -> None:
    """To `sums[i, j]`, whose rows are padded, add vector i of `left` times j of `right`, over steps and lanes."""
    kind = _FLOATS if _has_avx512() else ir.VectorType(_FLOAT, WIDTH // 2)
    width = builder.and_(builder.add(n, _INT(WIDTH - 1)), _INT(-WIDTH))
    for j, columns in _tiles(builder, n, (2, 3, 4)):
        for i, rows in _tiles(builder, n, (2, 3)):
            tile = {(a, b): cgutils.alloca_once_value(builder, kind(None)) for b in range(columns) for a in range(rows)}
            with cgutils.for_range(builder, steps) as loop:
                _unrolled_never(builder)
                x = _at(builder, _at(builder, left, i, _INT(WIDTH)), loop.index, left_stride)
                y = _at(builder, _at(builder, right, j, _INT(WIDTH)), loop.index, right_stride)
                for lane in range(0, WIDTH, kind.count):
                    for (a, b), slot in tile.items():
                        factors = _load(builder, x, a * WIDTH + lane, kind), _load(builder, y, b * WIDTH + lane, kind)
                        builder.store(_multiply_add(builder, *factors, builder.load(slot)), slot)
            for (a, b), slot in tile.items():
                cell = builder.gep(_at(builder, sums, builder.add(i, _INT(a)), width), [builder.add(j, _INT(b))])
                builder.store(builder.fadd(builder.load(cell), _fold(builder, builder.load(slot), builder.fadd)), cell)
