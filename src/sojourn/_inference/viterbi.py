"""The likeliest path of cells."""

import numpy as np

from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._inference.chain import ViterbiPass
from sojourn._inference.forward_backward import ChainModel, cut, impossible_row
from sojourn._inference.threads import in_parallel
from sojourn._inference.viterbi_kernels import trace


def advance(process: ChainModel, rows: Sequences, carry: Array | None) -> ViterbiPass:
    """Viterbi's forward pass over one piece. The first of `log_probs` is the gain over the carry's best."""
    steps = process._steps(rows)
    paths = steps.chain.best_paths(steps, carry)
    if paths.impossible is not None:
        raise impossible_row(rows, paths.impossible)
    if carry is not None:
        paths.log_probs[0] -= steps.chain.scores(carry).max()
    return paths


def advance_through(process: ChainModel, pieces: list[Sequences], carry: Array | None) -> list[ViterbiPass]:
    """`advance` over consecutive pieces, each from the carry of the one before if it goes on with its sequence."""
    passes: list[ViterbiPass] = []
    for piece in pieces:
        passes.append(advance(process, piece, carry if piece.offset else None))
        carry = passes[-1].carry
    return passes


def path_to(pointers: Array, slots: Array, cell: int) -> tuple[Array, int]:
    """The path of cells that ends in `cell`, and the cell before its first row."""
    path = np.empty(len(pointers), np.int64)
    return path, trace(pointers, slots, np.array([0, len(path)]), np.array([cell]), path)


def traced_back(process: ChainModel, pieces: list[Sequences], passes: list[ViterbiPass], path: Array) -> None:
    """Write the best path of cells through consecutive pieces."""
    before = None
    for piece, paths in zip(reversed(pieces), reversed(passes), strict=True):
        if before is not None:
            paths.final_cells[-1] = before
        cells = path[piece.origin - pieces[0].origin :][: len(piece)]
        cell = trace(paths.pointers, process._chain.slots, piece.bounds, paths.final_cells, cells)
        before = cell if piece.offset else None


def best_cells(process: ChainModel, rows: Sequences) -> tuple[Array, float]:
    """The path, and the log of its joint probability with the data."""
    path = np.empty(len(rows), np.int64)

    def decode(strand: list[Sequences]) -> float:
        passes = advance_through(process, strand, None)
        traced_back(process, strand, passes, path[strand[0].origin - rows.origin :])
        return float(sum(paths.log_probs.sum() for paths in passes))

    strands: list[list[Sequences]] = []
    for piece in cut(process, rows):
        if not piece.offset:
            strands.append([])
        strands[-1].append(piece)
    return path, sum(in_parallel(decode, strands))
