"""How one cluster's model meets the data and the results of the whole mixture."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._inference.process import Process


def rows_for(model: Process, rows: Sequences) -> Sequences:
    """Without the mixture's labels, and without covariates or earlier rows that this model does not read."""
    if rows.past is not None and len(rows.past) > model._lookback:
        rows = replace(rows, past=rows.past[len(rows.past) - model._lookback :])
    if rows.labels is None and (rows.covariates is None or model._n_covariates):
        return rows
    return replace(rows, labels=None, covariates=rows.covariates if model._n_covariates else None)


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """Along the last two axes."""
    size, first = sum(block.shape[-1] for block in blocks), 0
    whole = np.zeros((*blocks[0].shape[:-2], size, size))
    for block in blocks:
        own = slice(first, first := first + block.shape[-1])
        whole[..., own, own] = block
    return whole
