"""Filter or smooth data in pieces that fit the cache, side by side, and exactly.

Most chains forget, so the messages between the pieces of a long sequence can be guessed from a few rows
next to each seam. Every guess is then checked against the message that the neighbour really sends, and a
piece that had a wrong one is run again with the right one. If the first seam shows that the chain does not
forget, the pieces simply take turns.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from sojourn._core.encoding import RowError
from sojourn._core.messages import argument
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._inference.chain import Chain, ForwardPass, Smoothed, Steps
from sojourn._inference.threads import in_parallel

_PIECE_FLOATS, _GRAPH_FLOATS = 2**21, 2**23
# Errors in either message never grow: filters contract in the ratios of their entries, smoothers in the sum.
SEAM_TOLERANCE = 1e-12


class ChainModel(Protocol):
    """What the engine needs of a model."""

    @property
    def _chain(self) -> Chain: ...

    @property
    def _lookback(self) -> int: ...

    @property
    def _floats_per_row(self) -> int: ...

    def _steps(self, rows: Sequences) -> Steps: ...


class Job(NamedTuple):
    """What to take from each piece. `take` may be called twice for one piece; the last call counts."""

    take: Callable[[Any, Sequences, Steps, ForwardPass, Smoothed | None], Any] | None = None
    smooth: bool = False
    each_step: bool = False


@dataclass
class PieceResult:
    """What is kept of a piece: small enough to send between machines."""

    log_likelihoods: Array
    last: Array
    before: Array | None
    impossible: RowError | None
    taken: Any


class Pieces(Protocol):
    """Data cut into pieces, wherever they are kept."""

    @property
    def continues(self) -> Sequence[bool]:
        """Whether each piece carries on the last sequence of the one before."""

    def map(self, function: Callable[..., Any], process: Any, calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """`function(process, rows of piece k, *rest)` for each `(k, *rest)` in `calls`."""


def piece_size(process: ChainModel) -> int:
    """Rows that fit the cache; or more, up to a point, where the guesses at their seams would cost too much."""
    cached, warm_up = _PIECE_FLOATS // process._floats_per_row, process._chain.warm_up
    return max(cached, min(96 * warm_up, 2 * cached), min(8 * warm_up, 8 * cached), 16)


def traced_size(process: ChainModel) -> int:
    """`piece_size`, for the general route."""
    return min(piece_size(process), max(_GRAPH_FLOATS // max(process._chain.graph_floats_per_row, 1), 16))


def cut(process: ChainModel, rows: Sequences, size: int | None = None) -> list[Sequences]:
    """Pieces that each hold whole sequences, or a part of one."""
    size = size or piece_size(process)
    per_sequence = process._chain.floats_per_sequence(rows.bounds) if len(rows.bounds) > 2 else 0
    most = max(_PIECE_FLOATS // per_sequence, 1) if per_sequence else len(rows)
    bounds, edges, sequence = rows.bounds, [0], 0
    if len(rows) <= size and len(bounds) - 1 <= most:
        return [rows]
    while sequence < len(bounds) - 1:
        start = int(bounds[sequence])
        reach = min(int(bounds.searchsorted(start + size, "right")) - 1, sequence + most)
        sequence = max(reach, sequence + 1)
        length = int(bounds[sequence]) - start
        # An even number of equal parts keeps the cores evenly loaded.
        parts = 1 if length <= size else 2 * -(-length // (2 * size))
        edges += [start + length * part // parts for part in range(1, parts + 1)]
    return [rows.cut(start, stop, process._lookback) for start, stop in pairwise(edges) if stop > start]


class LocalPieces:
    def __init__(self, process: ChainModel, rows: Sequences, size: int | None = None) -> None:
        self._pieces = cut(process, rows, size)
        self.continues = [piece.offset > 0 for piece in self._pieces]

    def map(self, function: Callable[..., Any], process: Any, calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        def call(arguments: tuple[Any, ...]) -> Any:
            return function(process, self._pieces[arguments[0]], *arguments[1:])

        # Guesses for a small chain are mostly interpreter time, which threads only make longer.
        small = function is not visit and process._chain.n_cells < 32
        return [call(arguments) for arguments in calls] if small else in_parallel(call, calls)


def impossible_row(rows: Sequences, row: int, steps: Steps | None = None) -> RowError:
    if steps and steps.chain.approximate and steps.evidence[row].max() > -np.inf:
        return RowError(
            "The estimated ages make the data impossible at "
            + rows.place(row)
            + ", though the model itself may allow them. Use the exact method: "
            + argument("method", "exact")
            + ".",
            rows.number(row),
        )
    return RowError(
        "The data are impossible under this model at "
        + rows.place(row)
        + ": no state that can be reached there can produce that value. Check the row, and the model's "
        "zero probabilities, labels and longest stays.",
        rows.number(row),
    )


def weighted_scores(rows: Sequences, run: ForwardPass) -> Array:
    """The log-likelihood of each sequence, times its weight."""
    return run.log_likelihoods if rows.weights is None else run.log_likelihoods * rows.weights


def weighted_smoothing(rows: Sequences, run: ForwardPass, start: Array | None, end: Array | None) -> Smoothed:
    """Each sequence counts as often as its weight says, but the message `before` stays a law."""
    if rows.weights is None:
        return run.backward(end)
    smoothed = run.weighted(rows.weights, end)
    if start is None:
        return smoothed
    # A sequence of weight 0 has no values, so its smoother is its filter.
    before = smoothed.before if smoothed.before.any() else np.exp(start[: len(smoothed.before)])
    return smoothed._replace(before=before / before.sum())


def visit(process: ChainModel, rows: Sequences, job: Job, start: Array | None, end: Array | None) -> PieceResult:
    steps = process._steps(rows)
    run = steps.chain.forward(steps, start, job.each_step)
    smoothed = weighted_smoothing(rows, run, start, end) if job.smooth and run.impossible is None else None
    return PieceResult(
        weighted_scores(rows, run),
        run.last,
        smoothed.before if smoothed else None,
        None if run.impossible is None else impossible_row(rows, run.impossible, steps),
        job.take(process, rows, steps, run, smoothed) if job.take and (smoothed or not job.smooth) else None,
    )


def tail_of(process: ChainModel, rows: Sequences, size: int) -> Sequences:
    """Up to `size` rows from the end of the last sequence."""
    return rows.cut(max(int(rows.bounds[-2]), len(rows) - size), len(rows), process._lookback)


def guess_last(process: ChainModel, rows: Sequences, overlap: int) -> Array:
    tail = tail_of(process, rows, overlap)
    steps = process._steps(tail)
    return steps.chain.forward(steps, steps.chain.flat() if tail.offset else None).last


def _guess_before(process: ChainModel, rows: Sequences, start: Array, overlap: int) -> Array | None:
    head = rows.cut(0, min(int(rows.bounds[1]), overlap), process._lookback)
    return visit(process, head, Job(smooth=True), start, None).before


def _overlap(process: ChainModel, rows: Sequences) -> tuple[int, Array | None]:
    """How many rows the chain takes to forget at the end of these, and the guess from them; 0 if they are too many."""
    overlap = process._chain.warm_up
    while overlap == process._chain.warm_up or overlap <= len(rows) // 4:
        # Twice the rows square the error.
        if same_filter(guess_last(process, rows, overlap // 2), last := guess_last(process, rows, overlap), 1e-7):
            return overlap, last
        overlap *= 4
    return 0, None


def same_filter(guess: Array | None, true: Array, tolerance: float = SEAM_TOLERANCE) -> bool:
    if guess is None:
        return False
    with np.errstate(invalid="ignore"):
        return bool(((guess == true) | (np.abs(guess - true) + 1e-14 * np.maximum(guess, true) < tolerance)).all())


def same_law(guess: Array | None, true: Array) -> bool:
    return guess is not None and bool(np.abs(guess / guess.sum() - true / true.sum()).sum() < SEAM_TOLERANCE)


def forward_backward(
    process: ChainModel,
    pieces: Pieces,
    job: Job,
    *,
    strict: bool = True,
    start: Array | None = None,
    end: Array | None = None,
) -> list[PieceResult]:
    """Visit every piece with its true messages. If `strict`, impossible data are an error.

    `start` and `end` are the messages from the rows before and after all these, if there are any.
    """
    count = len(pieces.continues)
    seams = [k for k in range(1, count) if pieces.continues[k]]
    starts: list[Array | None] = [None] * count
    ends: list[Array | None] = [None] * count
    starts[0], ends[-1] = start, end
    overlap, first = pieces.map(_overlap, process, [(seams[0] - 1,)])[0] if seams else (0, None)
    if overlap:
        others = pieces.map(guess_last, process, [(k - 1, overlap) for k in seams[1:]]) if seams[1:] else []
        for k, last in zip(seams, [first, *others], strict=True):
            starts[k] = last
    if overlap and job.smooth:
        calls = [(k, starts[k], overlap) for k in seams]
        for k, law in zip(seams, pieces.map(_guess_before, process, calls), strict=True):
            ends[k - 1] = law
    ready = [k for k in range(count) if overlap or not (k and pieces.continues[k])]
    visits = dict(zip(ready, pieces.map(visit, process, [(k, job, starts[k], ends[k]) for k in ready]), strict=True))

    stale = set()
    for k in seams:
        if not same_filter(starts[k], visits[k - 1].last):
            starts[k] = visits[k - 1].last
            [visits[k]] = pieces.map(visit, process, [(k, Job() if job.smooth else job, starts[k], None)])
            stale.add(k)
    for k in range(count):
        if (error := visits[k].impossible) and (strict or job.smooth):
            raise error
    for k in reversed(range(count)) if job.smooth and seams else ():
        true = visits[k + 1].before if k + 1 < count and pieces.continues[k + 1] else ends[k]
        if k in stale or (true is not None and not same_law(ends[k], true)):
            [visits[k]] = pieces.map(visit, process, [(k, job, starts[k], true)])
    return [visits[k] for k in range(count)]


def total_score(visits: Iterable[PieceResult]) -> float:
    return sum(float(piece.log_likelihoods.sum()) for piece in visits)


def probs_by_column(
    process: ChainModel, rows: Sequences, *, smooth: bool, start: Array | None = None, end: Array | None = None
) -> tuple[Array, float]:
    """The filter or the smoother for every row, by column of the evidence; and the log-likelihood."""
    job = Job(
        lambda process, piece, steps, run, smoothed: smoothed.probs if smoothed else run.filtered, smooth, not smooth
    )
    visits = forward_backward(process, LocalPieces(process, rows), job, start=start, end=end)
    return np.concatenate([piece.taken for piece in visits]), total_score(visits)


def by_sequence(values: Sequence[Array], continues: Sequence[bool]) -> Array:
    """Add up each piece's values for its sequences into one value for each sequence."""
    opens = [np.arange(len(part)) >= int(carried) for part, carried in zip(values, continues, strict=True)]
    return np.add.reduceat(np.concatenate(values), np.flatnonzero(np.concatenate(opens)))


def add_sums(parts: Iterable[Sums]) -> Sums:
    total: Sums = {}
    for part in parts:
        for name, value in part.items():
            total[name] = total[name] + value if name in total else value
    return total
