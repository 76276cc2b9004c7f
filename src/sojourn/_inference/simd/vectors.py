"""Vectors of eight floats for Numba, which does not vectorise short loops of unknown length by itself.

These are LLVM's portable vectors: it maps them onto whatever registers the processor has. Arrays must be
C-ordered, and positions count from the start of the flattened array. Nothing is bounds-checked.
"""

import inspect
import math
import operator
import platform
from collections.abc import Callable
from ctypes import addressof, c_char
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from sojourn._core.types import Array

WIDTH = 8
# How many floats ahead to prefetch.
AHEAD = 512

_FLOAT, _INT, _INT32 = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_FLOATS, _INTS = ir.VectorType(_FLOAT, WIDTH), ir.VectorType(_INT, WIDTH)


def padded(size: int) -> int:
    """`size` rounded up to whole vectors."""
    return -(-size // WIDTH) * WIDTH


def aligned(*shape: int, zeros: bool = False) -> Array:
    """Floats that start on a cache line. A vector that straddles two lines costs twice as much."""
    size = math.prod(shape)
    spare = np.zeros(size + WIDTH) if zeros else np.empty(size + WIDTH)
    return np.ndarray(shape, buffer=spare, offset=-addressof(c_char.from_buffer(spare.data)) % (8 * WIDTH))


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("sojourn.Vector")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


register_model(_VectorType)(_VectorModel)
_VECTOR = _VectorType()


def _operation(result: Any, *wanted: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a Numba function from one that emits LLVM. None in `wanted` is an array, passed as its address."""

    def wrap(emit: Callable[..., Any]) -> Any:
        def declare(*given: Any) -> Any:
            kinds = [got if want is None else want for want, got in zip(wanted, given, strict=True)]
            if any(isinstance(kind, types.Array) and kind.layout != "C" for kind in kinds):
                return None

            def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                operands = [
                    context.data_model_manager[kind].get(builder, value, "data") if want is None else value
                    for want, kind, value in zip(wanted, kinds, values, strict=True)
                ]
                value = emit(builder, *operands)
                return context.get_dummy_value() if result == types.void else value

            return result(*kinds), generate

        # Numba reads the number of arguments from the signature.
        def typer(context: Any, *given: Any) -> Any:
            return declare(*given)

        names = ["context", *(f"operand_{k}" for k in range(len(wanted)))]
        parameters = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
        typer.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        typer.__name__ = typer.__qualname__ = emit.__name__
        return intrinsic(typer)

    return wrap


def _call(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    signature = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


def _shuffle(builder: Any, vector: Any, lanes: list[int], second: Any = None) -> Any:
    return builder.shuffle_vector(vector, second or vector, ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes))


def _repeat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    return _shuffle(builder, builder.insert_element(empty, value, _INT32(0)), [0] * WIDTH)


def _address(builder: Any, data: Any, position: Any, kind: Any = _FLOATS) -> Any:
    return builder.bitcast(builder.gep(data, [position]), kind.as_pointer())


def _first(builder: Any, count: Any) -> Any:
    return builder.icmp_signed("<", ir.Constant(_INTS, list(range(WIDTH))), _repeat(builder, count))


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    while half := vector.type.count // 2:
        lower, upper = list(range(half)), list(range(half, 2 * half))
        vector = combine(_shuffle(builder, vector, lower), _shuffle(builder, vector, upper))
    return builder.extract_element(vector, _INT32(0))


def _unrolled_never(builder: Any) -> None:
    nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
    builder.call(nothing, [], attrs=("convergent", "nounwind", "readnone"))


@_operation(types.void)
def short_loop(builder: Any) -> None:
    """Keeps LLVM from unrolling a loop of unknown length. For a few turns, that costs more time than it saves."""
    _unrolled_never(builder)


@_operation(_VECTOR, types.float64)
def splat(builder: Any, value: Any) -> Any:
    return _repeat(builder, value)


@_operation(_VECTOR, _VECTOR, types.intp)
def repeat_lane(builder: Any, vector: Any, lane: Any) -> Any:
    """Quick only for a constant `lane`."""
    return _repeat(builder, builder.extract_element(vector, lane))


@_operation(types.float64, _VECTOR, types.intp)
def lane_of(builder: Any, vector: Any, lane: Any) -> Any:
    return builder.extract_element(vector, lane)


@_operation(_VECTOR)
def lane_numbers(builder: Any) -> Any:
    return ir.Constant(_FLOATS, [float(lane) for lane in range(WIDTH)])


@_operation(_VECTOR, None, types.intp)
def load(builder: Any, data: Any, position: Any) -> Any:
    return builder.load(_address(builder, data, position), align=8)


@_operation(_VECTOR, None, types.intp)
def load_bytes(builder: Any, data: Any, position: Any) -> Any:
    """From an array of uint8."""
    small = builder.load(_address(builder, data, position, ir.VectorType(ir.IntType(8), WIDTH)), align=1)
    bias = _FLOATS([2.0**52] * WIDTH)
    return builder.fsub(
        builder.bitcast(builder.or_(builder.zext(small, _INTS), builder.bitcast(bias, _INTS)), _FLOATS), bias
    )


@_operation(types.float64, None, types.intp)
def read(builder: Any, data: Any, position: Any) -> Any:
    """One number, without the cost of Numba's test for a negative index."""
    return builder.load(builder.gep(data, [position]))


@_operation(types.void, None, types.intp, types.float64)
def write(builder: Any, data: Any, position: Any, value: Any) -> None:
    builder.store(value, builder.gep(data, [position]))


@_operation(_VECTOR, None, types.intp)
def load_repeated(builder: Any, data: Any, position: Any) -> Any:
    return _repeat(builder, builder.load(builder.gep(data, [position])))


@_operation(_VECTOR, None, types.intp, types.intp, types.float64)
def load_first(builder: Any, data: Any, position: Any, count: Any, fill: Any) -> Any:
    """Reads only the first `count` lanes; the rest are `fill`."""
    operands = _address(builder, data, position), _INT32(8), _first(builder, count), _repeat(builder, fill)
    return _call(builder, "llvm.masked.load.v8f64.p0", _FLOATS, *operands)


@_operation(types.void, None, types.intp, _VECTOR)
def store(builder: Any, data: Any, position: Any, vector: Any) -> None:
    builder.store(vector, _address(builder, data, position), align=8)


@_operation(types.void, None, types.intp, types.intp, _VECTOR)
def store_first(builder: Any, data: Any, position: Any, count: Any, vector: Any) -> None:
    operands = vector, _address(builder, data, position), _INT32(8), _first(builder, count)
    _call(builder, "llvm.masked.store.v8f64.p0", ir.VoidType(), *operands)


@_operation(types.void, None, types.intp, _VECTOR)
def store_int32(builder: Any, data: Any, position: Any, vector: Any) -> None:
    kind = ir.VectorType(_INT32, WIDTH)
    builder.store(builder.fptosi(vector, kind), _address(builder, data, position, kind), align=4)


@_operation(types.void, None, types.intp)
def prefetch(builder: Any, data: Any, position: Any) -> None:
    """Any position is allowed."""
    address = _address(builder, data, position, ir.IntType(8))
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT32(0), _INT32(3), _INT32(1))


@_operation(_VECTOR, _VECTOR, types.intp, types.float64)
def keep_first(builder: Any, vector: Any, count: Any, fill: Any) -> Any:
    return builder.select(_first(builder, count), vector, _repeat(builder, fill))


@_operation(_VECTOR, _VECTOR, _VECTOR, _VECTOR)
def multiply_add(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    return _call(builder, "llvm.fmuladd.v8f64", _FLOATS, left, right, addend)


def polynomial(coefficients: list[float]) -> Any:
    """A function of a vector. The `coefficients` rise in degree, and are taken in two halves for a shorter chain."""

    @_operation(_VECTOR, _VECTOR)
    def evaluate(builder: Any, x: Any) -> Any:
        def horner(at: Any, terms: list[Any]) -> Any:
            return reduce(lambda rest, term: _call(builder, "llvm.fmuladd.v8f64", _FLOATS, rest, at, term), terms[::-1])

        terms, square = [_FLOATS([value] * WIDTH) for value in coefficients], builder.fmul(x, x)
        return horner(x, [terms[0], horner(square, terms[1::2]), horner(square, terms[2::2])])

    return evaluate


@_operation(_VECTOR, _VECTOR, _VECTOR)
def maximum(builder: Any, left: Any, right: Any) -> Any:
    """`right` where either is NaN."""
    return _larger(builder, left, right)


@_operation(_VECTOR, _VECTOR, _VECTOR, _VECTOR, _VECTOR)
def where_above(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), then, otherwise)


@_operation(types.boolean, _VECTOR, types.float64)
def any_above(builder: Any, vector: Any, bound: Any) -> Any:
    lanes = builder.bitcast(builder.fcmp_ordered(">", vector, _repeat(builder, bound)), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", lanes, lanes.type(0))


@_operation(types.float64, _VECTOR)
def total(builder: Any, vector: Any) -> Any:
    return _fold(builder, vector, builder.fadd)


@_operation(types.float64, _VECTOR)
def largest(builder: Any, vector: Any) -> Any:
    return _fold(builder, vector, lambda left, right: _larger(builder, left, right))


@_operation(_VECTOR, _VECTOR)
def low_bits_as_exponent(builder: Any, vector: Any) -> Any:
    moved = builder.shl(builder.bitcast(vector, _INTS), ir.Constant(_INTS, [52] * WIDTH))
    return builder.bitcast(moved, _FLOATS)


@_operation(_VECTOR, _VECTOR)
def mantissas(builder: Any, vector: Any) -> Any:
    """From 1 up to 2."""
    bits = builder.and_(builder.bitcast(vector, _INTS), ir.Constant(_INTS, [2**52 - 1] * WIDTH))
    return builder.bitcast(builder.or_(bits, ir.Constant(_INTS, [1023 << 52] * WIDTH)), _FLOATS)


@_operation(_VECTOR, _VECTOR)
def exponents(builder: Any, vector: Any) -> Any:
    """Of numbers above 0. They are moved into the low bits of 2**52, since few processors convert integers."""
    bits = builder.lshr(builder.bitcast(vector, _INTS), ir.Constant(_INTS, [52] * WIDTH))
    moved = builder.bitcast(builder.or_(bits, ir.Constant(_INTS, [1075 << 52] * WIDTH)), _FLOATS)
    return builder.fsub(moved, ir.Constant(_FLOATS, [2.0**52 + 1023] * WIDTH))


@_operation(types.int64, types.float64)
def to_bits(builder: Any, value: Any) -> Any:
    return builder.bitcast(value, _INT)


@_operation(types.float64, types.int64)
def from_bits(builder: Any, value: Any) -> Any:
    return builder.bitcast(value, _FLOAT)


def _define_operator(python: Any, instruction: str) -> None:
    """Not by `overload`, which would be compiled as a function, and be asked about every other sum."""

    def typed(context: Any) -> Any:
        return lambda left, right: _VECTOR if left == right == _VECTOR else None

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return getattr(builder, instruction)(*operands)

    type_callable(python)(typed)
    lower_builtin(python, _VECTOR, _VECTOR)(emit)


for _python, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define_operator(_python, _instruction)

# x86 is slow on denormal numbers, and the kernels that flush them check that nothing is lost by it.
_X86 = platform.machine().lower() in ("x86_64", "amd64")
_FLUSH_TO_ZERO = 0x8040


def _control(builder: Any, name: str, mode: Any) -> Any:
    slot = cgutils.alloca_once_value(builder, mode)
    _call(builder, f"llvm.x86.sse.{name}", ir.VoidType(), builder.bitcast(slot, cgutils.voidptr_t))
    return builder.load(slot)


@_operation(types.int32)
def flush_denormals(builder: Any) -> Any:
    """Returns this thread's former mode, for `restore_denormals`."""
    if not _X86:
        return _INT32(0)
    mode = _control(builder, "stmxcsr", _INT32(0))
    _control(builder, "ldmxcsr", builder.or_(mode, _INT32(_FLUSH_TO_ZERO)))
    return mode


@_operation(types.void, types.int32)
def restore_denormals(builder: Any, mode: Any) -> None:
    if _X86:
        _control(builder, "ldmxcsr", mode)
