"""The likeliest path of cells."""

import numpy as np

from sojourn._engine.chain import Paths
from sojourn._engine.sweep import Process, cut, impossible_row
from sojourn._engine.threads import in_parallel
from sojourn._kernels.paths import trace
from sojourn._rows import Rows
from sojourn._types import Array


def advance(process: Process, rows: Rows, carry: Array | None) -> Paths:
    """Viterbi's forward pass over one piece. The first of `log_probs` is the gain over the carry's best."""
    steps = process._steps(rows)
    paths = steps.chain.best_paths(steps, carry)
    if paths.impossible is not None:
        raise impossible_row(rows, paths.impossible)
    if carry is not None:
        paths.log_probs[0] -= steps.chain.scores(carry).max()
    return paths


def advance_through(process: Process, pieces: list[Rows], carry: Array | None) -> list[Paths]:
    """`advance` over consecutive pieces, each from the carry of the one before if it goes on with its sequence."""
    passes: list[Paths] = []
    for piece in pieces:
        passes.append(advance(process, piece, carry if piece.offset else None))
        carry = passes[-1].carry
    return passes


def path_to(pointers: Array, slots: Array, cell: int) -> tuple[Array, int]:
    """The path of cells that ends in `cell`, and the cell before its first row."""
    path = np.empty(len(pointers), np.int64)
    return path, trace(pointers, slots, np.array([0, len(path)]), np.array([cell]), path)


def traced_back(process: Process, pieces: list[Rows], passes: list[Paths], path: Array) -> None:
    """Write the best path of cells through consecutive pieces."""
    before = None
    for piece, paths in zip(reversed(pieces), reversed(passes), strict=True):
        if before is not None:
            paths.final_cells[-1] = before
        cells = path[piece.origin - pieces[0].origin :][: len(piece)]
        cell = trace(paths.pointers, process._chain.slots, piece.bounds, paths.final_cells, cells)
        before = cell if piece.offset else None


def best_cells(process: Process, rows: Rows) -> tuple[Array, float]:
    """The path, and the log of its joint probability with the data."""
    path = np.empty(len(rows), np.int64)

    def decode(strand: list[Rows]) -> float:
        passes = advance_through(process, strand, None)
        traced_back(process, strand, passes, path[strand[0].origin - rows.origin :])
        return float(sum(paths.log_probs.sum() for paths in passes))

    strands: list[list[Rows]] = []
    for piece in cut(process, rows):
        if not piece.offset:
            strands.append([])
        strands[-1].append(piece)
    return path, sum(in_parallel(decode, strands))
