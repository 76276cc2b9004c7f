"""The first four lanes of a vector. Where only they are used, the work of the other four is never compiled."""

from typing import Any

from llvmlite import ir
from numba import types

from sojourn._inference.simd.vectors import _FLOAT, _INT32, _VECTOR, WIDTH, _address, _operation, _shuffle

HALF = WIDTH // 2
_HALF_FLOATS = ir.VectorType(_FLOAT, HALF)


@_operation(_VECTOR, None, types.intp)
def load_half(builder: Any, data: Any, position: Any) -> Any:
    """The other lanes are 0."""
    half = builder.load(_address(builder, data, position, _HALF_FLOATS), align=8)
    lanes = ir.Constant(ir.VectorType(_INT32, WIDTH), list(range(WIDTH)))
    return builder.shuffle_vector(half, ir.Constant(_HALF_FLOATS, None), lanes)


@_operation(types.void, None, types.intp, _VECTOR)
def store_half(builder: Any, data: Any, position: Any, vector: Any) -> None:
    half = _shuffle(builder, vector, list(range(HALF)))
    builder.store(half, _address(builder, data, position, _HALF_FLOATS), align=8)
