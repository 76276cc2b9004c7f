"""Find words in a trie whose edges each take sixteen bytes, so that most words need only one.

The trie is a hash table. A slot holds an edge: the node that it leaves, its bytes in two halves, and 1 more than the
code of the word that ends with it. A node is 1 more than the place of the edge into it, so a walk that falls into an
empty slot can meet only empty ones after it.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from sojourn._core.types import Array
from sojourn._inference.simd.jit import kernel
from sojourn._inference.simd.vectors import _INT, _INT32, _address, _operation

EDGE, SLOT = 16, 4
_BYTES = ir.VectorType(ir.IntType(8), EDGE)
_ROOT = -1
# A bound that LLVM can see spares each access its test for a negative index.
_MOST_SLOTS = 2**40
# Odd, with evenly spread bits: 2**62 over the golden ratio.
_SCRAMBLE = 0x278DDE6E5FD29F05


@_operation(types.UniTuple(types.int64, 3), None, types.intp)
def _edge_at(builder: Any, text: Any, position: Any) -> Any:
    """The halves of an edge, cleared from its first zero on; and how many bytes came before that."""
    raw = builder.load(_address(builder, text, position, _BYTES), align=1)
    zeros = builder.bitcast(builder.icmp_unsigned("==", raw, _BYTES(None)), ir.IntType(EDGE))
    count = builder.cttz(zeros, cgutils.false_bit)
    limit = builder.insert_element(_BYTES(None), builder.trunc(count, _BYTES.element), _INT32(0))
    limits = builder.shuffle_vector(limit, limit, ir.VectorType(_INT32, EDGE)(None))
    cleared = builder.select(builder.icmp_signed("<", _BYTES(list(range(EDGE))), limits), raw, _BYTES(None))
    halves = builder.bitcast(cleared, ir.VectorType(_INT, 2))
    low, high = (builder.extract_element(halves, _INT32(k)) for k in range(2))
    return cgutils.pack_array(builder, [low, high, builder.zext(count, _INT)])


@_operation(types.int64, types.int64, types.int64)
def _scrambled(builder: Any, one: Any, other: Any) -> Any:
    """The halves of their whole product, folded together."""
    product = builder.mul(*(builder.zext(factor, ir.IntType(128)) for factor in (one, other)))
    return builder.trunc(builder.xor(product, builder.lshr(product, product.type(64))), _INT)


@kernel
def walk(text: Array, edges: Array, adding: bool, codes: Array) -> int:
    """Write the code of each word, or -1 if it has none, and return how many bytes they took.

    If `adding`, it reads their `codes` instead. In `text`, a zero ends each word, and an edge of zeros the last.
    `edges` has a power of two of slots, and never fills up.
    """
    at, last = 0, len(edges) // SLOT - 1 & _MOST_SLOTS - 1
    for word in range(len(codes)):
        node, count, here = _ROOT, EDGE, 0
        while count == EDGE:
            low, high, count = _edge_at(text, at)
            slot = _scrambled(low ^ _SCRAMBLE, high + node ^ _SCRAMBLE >> 1)
            while True:
                here, slot = (slot & last) * SLOT, slot + 1
                if (edges[here] ^ node) | (edges[here + 1] ^ low) | (edges[here + 2] ^ high) == 0 or not edges[here]:
                    break
            if adding:
                edges[here], edges[here + 1], edges[here + 2] = node, low, high
            node, at = here + 1, at + count + (count < EDGE)
        if adding:
            edges[here + 3] = codes[word] + 1
        codes[word] = edges[here + 3] - 1
    return at
