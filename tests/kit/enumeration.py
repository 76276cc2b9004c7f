"""The oracle: every quantity from the probability of each path, with no recursion."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp


class Case(NamedTuple):
    """A model, a short sequence, and `log_joint(path, y)` written from the model's definition.

    A path has `lead` states before the first row's. `log_joint` must accept any first part of `y`.
    """

    model: object
    y: object
    log_joint: Callable
    covariates: object = None
    lead: int = 0

    def given(self, rows=slice(None)):
        return {} if self.covariates is None else {"covariates": self.covariates[rows]}


class Truth(NamedTuple):
    log_likelihood: float
    smoothed: np.ndarray
    jumps: np.ndarray
    paths: np.ndarray
    scores: np.ndarray


def log(value):
    with np.errstate(divide="ignore"):
        return np.log(value)


def enumerate_paths(case, size=None):
    y, n = case.y[:size], case.model.n_states
    paths = np.array(list(itertools.product(range(n), repeat=len(y) + case.lead)))
    scores = np.array([case.log_joint(path, y) for path in paths])
    total = logsumexp(scores)
    weights = np.exp(scores - total)
    smoothed = np.array([np.bincount(column, weights, n) for column in paths.T[case.lead :]])
    jumps = np.zeros((n, n))
    for before, after in itertools.pairwise(paths.T):
        np.add.at(jumps, (before, after), weights)
    return Truth(total, smoothed, jumps, paths, scores)
