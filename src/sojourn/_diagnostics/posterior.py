"""Paths drawn from their law given the data."""

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.limits import MAX_DRAWS, check_limit
from sojourn._core.results import SampledPaths
from sojourn._core.seeds import own_stream
from sojourn._core.sequences import Sequences
from sojourn._inference.graph.structured import posteriors_from_last
from sojourn._models.base import BaseModel


def sample_paths(model: BaseModel, rows: Sequences, n: int, rng: np.random.Generator) -> SampledPaths:
    n, rng = check.whole("n", n, least=1), own_stream(rng, "paths")
    check_limit(n * len(rows), MAX_DRAWS, "drawn states", "Draw fewer paths at a time.")
    states, cells = np.empty((n, len(rows)), np.int64), np.zeros(n, np.int64)
    for piece, closed, posterior in posteriors_from_last(model, rows):
        posterior.draw(rng, model._column_states.astype(np.int64), closed, cells, states, piece.origin - rows.origin)
    return SampledPaths(states=states, lengths=rows.lengths, names=model.names, _index=rows.index)
