"""Paths drawn from their law given the data."""

from collections.abc import Iterator

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.limits import MAX_DRAWS, check_limit
from sojourn._core.results import SampledPaths
from sojourn._core.sequences import Sequences
from sojourn._inference.forward_backward import Job, LocalPieces, cut, forward_backward
from sojourn._inference.graph.chain import GraphPass
from sojourn._inference.graph.posterior_kernels import draw_back
from sojourn._inference.graph.structured import structured
from sojourn._models.base import BaseModel

_STEPS_AT_ONCE = 2**19


def runs_from_last(model: BaseModel, rows: Sequences) -> Iterator[tuple[Sequences, GraphPass]]:
    """Each piece of the data with its filter by cell. Impossible data are an error."""
    pieces, visits = cut(model, rows), forward_backward(model, LocalPieces(model, rows), Job())
    for k, piece in reversed(list(enumerate(pieces))):
        steps = model._steps(piece)
        yield piece, structured(steps).traced(steps, visits[k - 1].last if piece.offset else None)


def sample_paths(model: BaseModel, rows: Sequences, n: int, rng: np.random.Generator) -> SampledPaths:
    n = check.whole("n", n, least=1)
    check_limit(n * len(rows), MAX_DRAWS, "drawn states", "Draw fewer paths at a time.")
    states, cells, closed = np.empty((n, len(rows)), np.int64), np.zeros(n, np.int64), True
    for piece, run in runs_from_last(model, rows):
        chain, cell_states = run.chain, model._column_states[run.chain.columns].astype(np.int64)
        for block in run.blocks(reverse=True):
            size, first = len(block.opens), piece.origin - rows.origin + block.rows.start
            closes, closed = np.append(block.opens[1:], closed), bool(block.opens[0])
            batch = max(_STEPS_AT_ONCE // size, 1)
            for some in (slice(start, start + batch) for start in range(0, n, batch)):
                paths = np.empty((len(cells[some]), size), np.int64)
                draw_back(
                    block.opens, closes, block.choice, chain.starts, chain.sources, chain.weights, block.history,
                    cell_states, rng.random((*paths.shape, 3)), cells[some], paths,
                )  # fmt: skip
                states[some, first : first + size] = paths
    return SampledPaths(states=states, lengths=rows.lengths, names=model.names, _index=rows.index)
