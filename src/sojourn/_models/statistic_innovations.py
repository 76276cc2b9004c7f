"""The innovation form of the filters of visits, jumps and joint counts (Ledoux, remark 3.2)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.limits import MAX_EDGES, check_limit
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._inference.chain import log
from sojourn._inference.forward_backward import cut
from sojourn._inference.shares import shares
from sojourn._models.innovations import Innovations

# The axes of a move (symbol, from, to) that each statistic tells apart.
_AXES = {"visits": (1,), "jumps": (1, 2), "joint": (0, 1, 2)}


def _gains(model: Any, rows: Sequences, added: Array) -> Iterator[Array]:
    """For each row, (symbols, N, entries): E[statistic × 1{state} | the rows before, and that symbol].

    `added[symbol, from, to]` is what a move adds. What is carried is the mean *given* each cell, which cannot
    underflow. A cell is a memory of symbols and a state.
    """
    size, n, _, entries = added.shape
    logs, means = np.empty(0), np.empty(0)
    for piece in cut(model, rows):
        for code, (before, step, counted) in zip(piece.values[:, 0], model._symbol_steps(piece), strict=True):
            memories = len(step)
            if before is not None:
                logs, means = log(np.pad(before[None], ((0, memories - 1), (0, 0)))), np.zeros((memories, n, entries))
            moves, values = logs[:, None, :, None] + log(step), means[:, None, :, None] + counted * added
            yield np.einsum("mkij,mkijs->kjs", shares(moves, (0, 2, 3))[0], values)
            if not np.isnan(code):
                moves[:, np.arange(size) != code] = -np.inf
            # In this shape the second axis is the memory after the move.
            shape = size, memories, n, n
            sources, logs = shares(moves.reshape(shape), (0, 2))
            logs, means = logs - logs.max(), np.einsum("amij,amijs->mjs", sources, values.reshape(*shape, entries))


def of_statistic(form: Innovations, model: Any, rows: Sequences, statistic: str | None) -> Innovations:
    """From the `form` of the state's filter, that of a statistic, if one is named."""
    if statistic is None:
        return form
    axes, (length, size, n) = _AXES[check.choice("statistic", statistic, _AXES)], form.gain.shape
    shape = [(size, n, n)[axis] for axis in axes]
    entries = int(np.prod(shape))
    widest = max(length, n * size**model._lookback)
    check_limit(widest * size * n * entries, MAX_EDGES, "entries in the gain", "Use fewer rows, or statistics().")
    added = np.eye(entries)[np.ravel_multi_index(tuple(np.indices((size, n, n))[list(axes)]), shape)]
    gain: Array = np.fromiter(_gains(model, rows, added), np.dtype((float, (size, n, entries))), length)
    gain[form.symbol_probs == 0] = 0.0
    gain = gain.reshape(length, size, n, *shape)
    return replace(form, gain=gain, predicted=np.einsum("tk,tk...->t...", form.symbol_probs, gain))
