"""One recursion, compiled again for each small number of states.

With few states, most of a step goes on counting its loops and on passing vectors through memory. Where LLVM knows
the number, it unrolls those loops and keeps the vectors in registers.
"""

from collections.abc import Callable
from typing import Any, cast

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sojourn._inference.simd.jit import Function, inline
from sojourn._inference.simd.vectors import _FLOAT, _INT, WIDTH

# Each is one tile in `products`. More would not fit the registers of AVX2.
_FEW = range(2, 6)


def unrolled(function: Function) -> Function:
    """An `inline` helper whose first arguments are the number of states, and room for twice as many vectors.

    For few states the room is a fresh one, so nothing that is written there outlives the call.
    """
    compiled = inline(function)

    def typer(typing: Any, *given: Any) -> tuple[Any, Callable[..., Any]]:
        helper = types.Dispatcher(compiled)
        inner = helper.get_call_type(typing, tuple(map(types.unliteral, given)), {})

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            n, room, *rest = cgutils.unpack_tuple(builder, values[0])
            call, result = context.get_function(helper, inner), context.get_value_type(inner.return_type)
            slot, general, done = cgutils.alloca_once(builder, result), *(builder.append_basic_block() for _ in "ab")
            switch = builder.switch(n, general)
            for count in _FEW:
                builder.position_at_end(builder.append_basic_block())
                switch.add_case(count, builder.block)
                own = context.make_array(inner.args[1])(context, builder, room)
                own.data = cgutils.alloca_once(builder, _FLOAT, size=2 * count * WIDTH)
                builder.store(call(builder, [_INT(count), own._getvalue(), *rest]), slot)
                builder.branch(done)
            builder.position_at_end(general)
            builder.store(call(builder, [n, room, *rest]), slot)
            builder.branch(done)
            builder.position_at_end(done)
            return builder.load(slot)

        return inner.return_type(types.StarArgTuple.from_types(inner.args)), generate

    return cast(Function, intrinsic(typer))
