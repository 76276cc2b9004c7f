"""Score a fit on rows that it has not seen."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.sequences import Sequences
from sojourn._data.dataset import Dataset
from sojourn._data.in_memory import InMemory
from sojourn._fit.result import Fit


def split_off_ends(rows: Sequences, share: float) -> tuple[Dataset, Dataset] | None:
    """The first part of each sequence, and all of them; or None if that is the same."""
    kept = np.maximum(rows.lengths - np.round(share * rows.lengths).astype(np.int64), 1)
    early = rows.times() < np.repeat(kept, rows.lengths)
    if early.all():
        return None
    return InMemory(rows.take(early, kept)), InMemory(rows)


def held_out(fitted: Callable[[Dataset], Fit[Any]], first: Dataset, whole: Dataset) -> float:
    """log p(the later rows | the first ones), or -inf if the first cannot be fitted or rule the others out."""
    try:
        fit = fitted(first)
        if fit.interrupted:
            raise KeyboardInterrupt
        return float(whole.log_likelihoods(fit.model).sum()) - fit.log_likelihood
    except SojournError:
        return -np.inf
