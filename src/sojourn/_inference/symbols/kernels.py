"""Chains of symbols: number the windows of a sequence, and draw one.

A *memory* is the last `order` symbols read as one number in base M, the oldest first. It is 0 before a
sequence begins. `kernels[entry, memory, symbol, from, to]` holds the chances of one step.
"""

import math

from sojourn._core.types import Array
from sojourn._inference.simd.jit import allocating_kernel, kernel


@kernel
def number_windows(codes: Array, bounds: Array, past: Array, n_symbols: int, order: int, choice: Array) -> None:
    """Turn each row's entry, in `choice`, into its flat index (entry, memory, symbol).

    Where the symbol or one that it remembers is missing, it gives ~(entry (M + 1) + symbol), with M for missing.
    """
    memories = n_symbols**order
    for s in range(len(bounds) - 1):
        memory = unsure = 0
        for t in range(-len(past) if s == 0 else bounds[s], bounds[s + 1]):
            code = past[t] if t < 0 else codes[t]
            symbol = n_symbols if math.isnan(code) else int(code)
            if symbol == n_symbols:
                unsure = order + 1
            window = memory * n_symbols + (symbol if symbol < n_symbols else 0)
            if t >= 0:
                entry = choice[t]
                choice[t] = ~(entry * (n_symbols + 1) + symbol) if unsure else entry * memories * n_symbols + window
            memory = window % memories
            unsure = max(unsure - 1, 0)


@allocating_kernel
def walk_symbols(
    kernels: Array, entries: Array, state: int, memory: int, uniforms: Array, states: Array, symbols: Array
) -> tuple[int, int]:
    """Step on from `state` and `memory`, and return the last of each. A step's chances need not sum to 1."""
    _, memories, n_symbols, n, _ = kernels.shape
    for t in range(len(states)):
        law = kernels[entries[t], memory, :, state]
        left = uniforms[t] * law.sum()
        for k in range(n_symbols):
            for j in range(n):
                if left >= 0 and law[k, j] > 0:
                    symbols[t], states[t] = k, j
                    left -= law[k, j]
        state, memory = states[t], (memory * n_symbols + symbols[t]) % memories
    return state, memory
