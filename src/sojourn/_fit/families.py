"""Compare the emission families that could have given some data."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sojourn._core import progress
from sojourn._core.encoding import as_numbers
from sojourn._core.errors import SojournError
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.in_memory import InMemory
from sojourn._fit.em import Settings
from sojourn._fit.from_data import ROUGH_TOL, fit_dataset
from sojourn._fit.search import collapsed
from sojourn._fit.starts.base import ModelKind
from sojourn._fit.starts.markov import MarkovInitialiser
from sojourn._models.markov.hmm import BaseHMM
from sojourn.emissions import Categorical, Emission, Independent, Precomputed
from sojourn.emissions._independent import some_columns

# Families are compared by quick fits of an HMM.
_TRIAL = ModelKind("hmm", BaseHMM, MarkovInitialiser)
_ROWS, _STARTS, _QUICK = 2**12, 3, Settings(max_iter=60, tol=ROUGH_TOL)
_FEW_VALUES, _ROWS_A_VALUE = 12, 5
# A gap in BIC of this much a row hardly moves the states.
_NEARLY = 0.02
# Below this, the difference of two values of a cdf is mostly rounding.
_LEAST_MASS = 1e-9


class Plausible(NamedTuple):
    nature: str  # to follow "the values are"
    names: list[str]


def plausible(column: Array, *, repeats: bool) -> Plausible:
    """The families for a column of numbers, the plainest first. With `repeats`, only those that bear them."""
    seen = column[~np.isnan(column)]
    values = np.unique(seen)
    if not len(values):
        return Plausible("missing", ["gaussian"])
    if set(values[:3]) <= {0, 1}:
        return Plausible("only 0 and 1", ["bernoulli"])
    others, zeros = values[values != 0], bool((values == 0).any())
    few = ["categorical"] * (len(values) <= min(_FEW_VALUES, len(seen) / _ROWS_A_VALUE))
    anywhere = [] if repeats else ["gaussian", "student-t"]
    if values[0] >= 0 and not (values % 1).any():
        inflated = [f"zero-inflated-{name}" for name in ("poisson", "negative-binomial", "gaussian")] * zeros
        return Plausible("counts", ["poisson", "negative-binomial", *inflated, *few, *anywhere])
    if few:
        return Plausible(f"only {len(values)} different numbers", few + anywhere)
    rarer = [] if repeats else ["exponential", "weibull"] + ["beta"] * bool(others[-1] < 1)
    bounded = ["gamma", "log-normal", *rarer] * bool(others[0] > 0)
    # Angles fill most of one turn, and no more; 3.142 is π, rounded.
    in_a_turn = np.abs(values).max() <= 3.142 or (values[0] >= 0 and values[-1] <= 6.284)
    angular = ["von-mises", "wrapped-cauchy"] * bool(in_a_turn and np.ptp(values) > 6 and not repeats)
    if zeros and (others[0] > 0 or np.count_nonzero(seen == 0) > 1):
        inflated = [f"zero-inflated-{name}" for name in (*bounded, "gaussian", *anywhere[1:])]
        return Plausible("measurements with exact zeros", anywhere + inflated + angular)
    return Plausible("measurements", [] if repeats else anywhere + bounded + angular)


def _resolution(column: Array) -> float:
    """The finest step in which a column is recorded."""
    values = np.unique(column[~np.isnan(column)])
    return float(np.diff(values).min()) if len(values) > 1 else 1.0


def log_masses(family: Emission, rows: Sequences, steps: Array) -> Array:
    """log P(the value rounds to y_t | state), shape (T, N), for encoded columns that are recorded in `steps`.

    A density changes with the units and a mass does not, so only this puts all families on one scale.
    """
    if isinstance(family, Independent):
        parts = zip(family._split(rows), steps, strict=True)
        return np.asarray(sum(log_masses(part, own, np.array([step])) for (part, own), step in parts))
    evidence = family._evidence(rows)
    if isinstance(family, Categorical):
        return evidence
    nearly = np.minimum(evidence + (~np.isnan(rows.values) @ np.log(steps))[:, None], 0.0)
    if family.n_features > 1:
        return np.asarray(nearly)
    edges = (rows.values + side * steps / 2 for side in (-1, 1))
    with np.errstate(all="ignore"):
        below, above = (family.cdf((np.floor(edge) if family.discrete else edge)[:, 0]) for edge in edges)
        # A law of positive values may have no cdf below 0.
        mass = above - np.nan_to_num(below)
        return np.asarray(np.where(mass > _LEAST_MASS, np.log(mass), nearly))


def _bic(rows: Sequences, spec: Any, counts: Sequence[int], steps: Array) -> float:
    """The lowest among these numbers of states, of the fits in which none collapses."""
    lowest = math.inf
    for count in counts:
        try:
            fit = fit_dataset(InMemory(rows), count, _TRIAL, {"emission": spec}, _QUICK, starts=_STARTS)
        except SojournError:
            continue
        if fit.interrupted:
            raise KeyboardInterrupt
        if not collapsed(fit.notes):
            masses = rows.with_values(log_masses(fit.model.emission, fit.model._encoded(rows), steps))
            score = InMemory(masses).log_likelihoods(fit.model._replace(emission=Precomputed())).sum()
            lowest = min(lowest, fit.n_parameters * math.log(fit.n_observations) - 2 * score)
    return lowest


def ranked(rows: Sequences, specs: Sequence[Any], counts: Sequence[int]) -> list[tuple[Any, float]]:
    """Those of `specs` that can be fitted to these numbers, the best first, each with its BIC."""
    rows = replace(rows, values=as_numbers(rows), labels=None, covariates=None)
    steps = np.array([_resolution(column) for column in rows.values.T])
    few = InMemory(rows).excerpt(_ROWS)
    with progress.stage("Comparing families"):
        scores = [(spec, _bic(few, spec, counts, steps)) for spec in specs]
    return sorted((pair for pair in scores if pair[1] < math.inf), key=lambda pair: round(pair[1], 6))


def plainest(rows: Sequences, names: Sequence[str], counts: Sequence[int]) -> str | None:
    """The first of `names` that is nearly as good as the best, if any can be fitted."""
    scores = dict(ranked(rows, names, counts))
    limit = min(scores.values(), default=0.0) + _NEARLY * min(len(rows), _ROWS)
    return next((name for name in names if scores.get(name, math.inf) <= limit), None)


def column_of(rows: Sequences, column: int) -> Sequences:
    return some_columns(rows, slice(column, column + 1))
