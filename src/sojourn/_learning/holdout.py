"""Score a fit on rows that it has not seen."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sojourn._errors import SojournError
from sojourn._learning.result import Fit
from sojourn._rows import Rows
from sojourn._sources import Source
from sojourn._sources.memory import InMemory


def split_off_ends(rows: Rows, share: float) -> tuple[Source, Source] | None:
    """The first part of each sequence, and all of them; or None if that is the same."""
    kept = np.maximum(rows.lengths - np.round(share * rows.lengths).astype(np.int64), 1)
    early = rows.times() < np.repeat(kept, rows.lengths)
    if early.all():
        return None
    labels, covariates = (None if part is None else part[early] for part in (rows.labels, rows.covariates))
    bounds = np.concatenate([[0], np.cumsum(kept)])
    first = Rows(rows.values[early], bounds, labels=labels, covariates=covariates, columns=rows.columns)
    return InMemory(first), InMemory(rows)


def held_out(fitted: Callable[[Source], Fit[Any]], first: Source, whole: Source) -> float:
    """log p(the later rows | the first ones), or -inf if the first cannot be fitted or rule the others out."""
    try:
        fit = fitted(first)
        if fit._interrupted:
            raise KeyboardInterrupt
        return float(whole.log_likelihoods(fit.model).sum()) - fit.log_likelihood
    except SojournError:
        return -np.inf
