"""Viterbi over pieces that are kept apart, with only the seams passed between them.

As in `forward_backward`, the scores at each seam are guessed from a few rows, and checked against the true ones.
"""

from typing import NamedTuple

import numpy as np

from sojourn._core.encoding import RowError
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._inference.forward_backward import ChainModel, Pieces, cut
from sojourn._inference.viterbi import advance_through, guess_carry, path_to, same_scores, traced_back
from sojourn._inference.viterbi_kernels import ancestors, meeting


class _PiecePath(NamedTuple):
    carry: Array
    log_prob: float
    best: int  # the last cell of the best path
    before: Array  # for each last cell, the cell before the first row


def _piece_path(process: ChainModel, rows: Sequences, carry: Array | None, guessed: bool) -> _PiecePath | None:
    pieces = cut(process, rows)
    try:
        passes = advance_through(process, pieces, carry)
    except RowError:
        if guessed:
            return None
        raise
    chain, last = process._chain, passes[-1]
    before, size = np.zeros(chain.n_cells, np.int64), int(rows.bounds[1])
    if rows.offset:
        own = [paths for piece, paths in zip(pieces, passes, strict=True) if piece.origin < rows.origin + size]
        pointers = np.concatenate([paths.pointers for paths in own])[:size]
        alive = np.flatnonzero(chain.scores(last.carry) > -np.inf) if size == len(rows) else own[-1].final_cells[:1]
        row, cell = meeting(pointers, chain.slots, alive.copy(), np.full(chain.n_cells, -1))
        if row >= 0:
            before[:] = path_to(pointers[: row + 1], chain.slots, cell)[1]
        else:
            roots = alive.copy()
            ancestors(pointers, chain.slots, roots)
            before[alive] = roots
    return _PiecePath(
        last.carry, sum(float(paths.log_probs.sum()) for paths in passes), int(last.final_cells[-1]), before
    )


def parallel_viterbi(process: ChainModel, pieces: Pieces) -> tuple[list[tuple[int, Array | None, int]], float]:
    """For each piece, its number, the carry into it and its last cell on the best path; and that path's score."""
    count, chain = len(pieces.continues), process._chain
    seams = [k for k in range(count) if pieces.continues[k]]
    carries = dict(zip(seams, pieces.map(guess_carry, process, [(k - 1, chain.warm_up) for k in seams]), strict=True))
    paths = pieces.map(_piece_path, process, [(k, carries.get(k), k in carries) for k in range(count)])
    for k in seams:
        true = paths[k - 1].carry
        if paths[k] is None or not same_scores(chain, carries[k], true):
            carries[k], [paths[k]] = true, pieces.map(_piece_path, process, [(k, true, False)])
    finals = [path.best for path in paths]
    for k in reversed(seams):
        finals[k - 1] = int(paths[k].before[finals[k]])
    return [(k, carries.get(k), finals[k]) for k in range(count)], sum(path.log_prob for path in paths)


def best_cells_given(process: ChainModel, rows: Sequences, carry: Array | None, final: int) -> Array:
    pieces = cut(process, rows)
    passes = advance_through(process, pieces, carry)
    passes[-1].final_cells[-1] = final
    path = np.empty(len(rows), np.int64)
    traced_back(process, pieces, passes, path)
    return path
