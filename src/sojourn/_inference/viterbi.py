"""The likeliest path of cells."""

from contextlib import suppress

import numpy as np

from sojourn._core.encoding import RowError
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._inference.chain import Chain, Decoded, ViterbiPass
from sojourn._inference.forward_backward import ChainModel, cut, impossible_row, same_filter, tail_of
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


def _in_turn(process: ChainModel, pieces: list[Sequences], path: Array) -> float:
    """Decode each sequence on one thread, which keeps all its pointers."""

    def decode(strand: list[Sequences]) -> float:
        passes = advance_through(process, strand, None)
        traced_back(process, strand, passes, path[strand[0].origin - pieces[0].origin :])
        return float(sum(paths.log_probs.sum() for paths in passes))

    strands: list[list[Sequences]] = []
    for piece in pieces:
        if not piece.offset or not strands:
            strands.append([])
        strands[-1].append(piece)
    return sum(in_parallel(decode, strands))


def same_scores(chain: Chain, guess: Array | None, true: Array) -> bool:
    """Scores carry the rounding of sums in the thousands, which no guess could match more closely."""
    if guess is None:
        return False
    guess, true = chain.scores(guess), chain.scores(true)
    return same_filter(guess - guess.max(), true - true.max(), 1e-9)


def guess_carry(process: ChainModel, rows: Sequences, overlap: int) -> Array | None:
    try:
        return advance(process, tail_of(process, rows, overlap), None).carry
    except RowError:
        return None


def _may_tie(process: ChainModel, rows: Sequences, piece: Sequences) -> bool:
    """A chain that cannot see ties as it decodes must fear them wherever a value is missing, or repeats the last."""
    head, values = process._steps(piece.cut(0, min(len(piece), 2**13), process._lookback)), rows.values
    if head.chain.may_tie(head):
        return True
    return not head.chain.sees_ties(head) and bool(np.isnan(values).any() or (values[1:] == values[:-1]).all(1).any())


def _overlap(process: ChainModel, rows: Sequences) -> tuple[int, Array | None]:
    """How many rows the paths take to merge at the end of these, and the guess from them; 0 if they are too many."""
    overlap = process._chain.warm_up
    while overlap <= max(len(rows) // 8, process._chain.warm_up):
        carry = guess_carry(process, rows, overlap)
        if carry is not None and same_scores(process._chain, guess_carry(process, rows, overlap // 3), carry):
            return overlap, carry
        overlap *= 4
    return 0, None


class _TieError(Exception):
    """A guess rounds otherwise than the true scores, and so would break a tie otherwise than a stream does."""


def best_cells(process: ChainModel, rows: Sequences) -> tuple[Array, float]:
    """The path, and the log of its joint probability with the data."""
    path, pieces = np.empty(len(rows), np.int64), cut(process, rows)
    seams = [k for k in range(1, len(pieces)) if pieces[k].offset]
    guessing = seams and not _may_tie(process, rows, pieces[seams[0] - 1])
    overlap, first = _overlap(process, pieces[seams[0] - 1]) if guessing else (0, None)
    if overlap or not seams:
        with suppress(_TieError):
            return path, _side_by_side(process, pieces, seams, overlap, first, path)
    return path, _in_turn(process, pieces, path)


def _side_by_side(
    process: ChainModel, pieces: list[Sequences], seams: list[int], overlap: int, first: Array | None, path: Array
) -> float:
    """As in `forward_backward`, the pieces run from guesses at their seams, which are then checked."""
    chain = process._chain
    carries: list[Array | None] = [None] * len(pieces)
    finals: list[int | None] = [None] * len(pieces)
    for k in seams:
        carries[k] = first if k == seams[0] else guess_carry(process, pieces[k - 1], overlap)
        head = process._steps(pieces[k].cut(0, min(overlap, len(pieces[k])), process._lookback))
        if carries[k] is not None:
            finals[k - 1] = head.chain.decode(head, np.empty(len(head.evidence), np.int64), carries[k]).before

    def cells(k: int) -> Array:
        return path[pieces[k].origin - pieces[0].origin :][: len(pieces[k])]

    def decode(k: int) -> Decoded:
        steps = process._steps(pieces[k])
        decoded = steps.chain.decode(steps, cells(k), carries[k], finals[k])
        if decoded.tied and carries[k] is not None:
            raise _TieError
        return decoded

    found, total = in_parallel(decode, range(len(pieces))), 0.0
    for k, piece in enumerate(pieces):
        if k and piece.offset and not same_scores(chain, carries[k], found[k - 1].carry):
            carries[k] = found[k - 1].carry
            found[k] = decode(k)
        if (row := found[k].impossible) is not None:
            raise impossible_row(piece, row)
        total += found[k].log_prob - (0.0 if (carry := carries[k]) is None else chain.scores(carry).max())
    for k in reversed(seams):
        if cells(k - 1)[-1] != found[k].before:
            finals[k - 1] = found[k].before
            found[k - 1] = decode(k - 1)
    return float(total)
