"""Loads and stores in which each lane of a vector has a place of its own."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from sojourn._inference.simd.vectors import (
    _FLOAT,
    _FLOATS,
    _INT,
    _INT32,
    _INTS,
    _VECTOR,
    WIDTH,
    _address,
    _call,
    _operation,
    _repeat,
    _shuffle,
)


def _joined(builder: Any, parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    lower, upper = _joined(builder, parts[: len(parts) // 2]), _joined(builder, parts[len(parts) // 2 :])
    return _shuffle(builder, lower, list(range(2 * lower.type.count)), upper)


@_operation(_VECTOR, None, types.intp, types.intp, types.intp)
def load_strided(builder: Any, data: Any, position: Any, stride: Any, last: Any) -> Any:
    """Lanes `stride` apart, but for the last lane, which is read at `last`."""
    vector = ir.Constant(_FLOATS, None)
    for lane in range(WIDTH):
        at = last if lane == WIDTH - 1 else builder.add(position, builder.mul(stride, _INT(lane)))
        vector = builder.insert_element(vector, builder.load(builder.gep(data, [at])), _INT32(lane))
    return vector


def _pairs(builder: Any, data: Any, places: list[Any]) -> Any:
    """The vectors at these places and one place on, in half the instructions that each alone would take."""
    pairs = [builder.load(_address(builder, data, at, ir.VectorType(_FLOAT, 2)), align=8) for at in places]
    even, odd = _joined(builder, pairs[::2]), _joined(builder, pairs[1::2])
    lanes = [lane % 2 * WIDTH + lane // 2 * 2 for lane in range(WIDTH)]
    return cgutils.pack_array(builder, [_shuffle(builder, even, [at + k for at in lanes], odd) for k in range(2)])


@_operation(types.UniTuple(_VECTOR, 2), None, types.intp, types.intp, types.intp)
def load_strided_pairs(builder: Any, data: Any, position: Any, stride: Any, last: Any) -> Any:
    """`load_strided` here and one place on."""
    places = [builder.add(position, builder.mul(stride, _INT(lane))) for lane in range(WIDTH - 1)]
    return _pairs(builder, data, [*places, last])


@_operation(types.UniTuple(_VECTOR, 2), None, _VECTOR, types.intp)
def load_each_pair(builder: Any, data: Any, positions: Any, offset: Any) -> Any:
    """Reads at `offset` past each of the whole `positions`, which are below 2**31, and one place on."""
    whole = builder.fptosi(positions, ir.VectorType(_INT32, WIDTH))
    places = [builder.extract_element(whole, _INT32(lane)) for lane in range(WIDTH)]
    return _pairs(builder, builder.gep(data, [offset]), places)


@_operation(_VECTOR, None, _VECTOR, _VECTOR, types.float64)
def gather(builder: Any, data: Any, positions: Any, wanted: Any, fill: Any) -> Any:
    """Reads at whole `positions`, in the lanes where `wanted` is above 0; the rest are `fill`."""
    steps = builder.mul(builder.fptosi(positions, _INTS), ir.Constant(_INTS, [8] * WIDTH))
    addresses = builder.add(_repeat(builder, builder.ptrtoint(data, _INT)), steps)
    pointers = builder.inttoptr(addresses, ir.VectorType(data.type, WIDTH))
    mask = builder.fcmp_ordered(">", wanted, ir.Constant(_FLOATS, None))
    return _call(builder, "llvm.masked.gather.v8f64.v8p0", _FLOATS, pointers, _INT32(8), mask, _repeat(builder, fill))


@_operation(types.void, None, types.intp, types.intp, _VECTOR)
def store_strided(builder: Any, data: Any, position: Any, stride: Any, vector: Any) -> None:
    for lane in range(WIDTH):
        at = builder.add(position, builder.mul(stride, _INT(lane)))
        builder.store(builder.extract_element(vector, _INT32(lane)), builder.gep(data, [at]))


@_operation(types.void, None, types.intp, types.intp, types.intp, _VECTOR)
def store_whole(builder: Any, data: Any, position: Any, stride: Any, last: Any, vector: Any) -> None:
    """Whole numbers from 0 to 2**52, into int64 at the places that `load_strided` reads."""
    bias = _FLOATS([2.0**52] * WIDTH)
    whole = builder.xor(builder.bitcast(builder.fadd(vector, bias), _INTS), builder.bitcast(bias, _INTS))
    for lane in range(WIDTH):
        at = last if lane == WIDTH - 1 else builder.add(position, builder.mul(stride, _INT(lane)))
        builder.store(builder.extract_element(whole, _INT32(lane)), builder.gep(data, [at]))
