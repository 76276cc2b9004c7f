"""Seeded random small mixtures, each with its definition."""

import numpy as np

import sojourn as sj

from kit.cases import drawn, hmm_case, hsmm_case
from kit.enumeration import Case, log
from kit.symbol_cases import double_case, pairwise_case

KINDS = {
    "markov": [(hmm_case, "constant"), (hmm_case, "varying")],
    "semi-markov": [(hsmm_case, "constant"), (hmm_case, "constant")],
    "covariates": [(hsmm_case, "banded"), (hmm_case, "logit")],
    "symbols": [(pairwise_case, "constant"), (double_case, 2)],
}


def _form(model):
    """Clusters must read the same values."""
    return type(getattr(model, "emission", None)), len(getattr(model, "_alphabet", ()))


def mixture_case(seed, kind, size=4):
    """Zeros make some data impossible in one cluster, and far means give one a chance below the smallest float."""
    rng, ((make, own), (other, its)) = np.random.default_rng(seed), KINDS[kind]
    first = make(seed, own, size=size)
    others = (other(k, its, size=size) for k in range(100 * seed + 100, 100 * seed + 200))
    cases = [first, next(case for case in others if _form(case.model) == _form(first.model))]
    shares, x, n = rng.dirichlet([2, 2]), cases[1].covariates, first.model.n_states
    model = sj.Mixture(shares, [case.model for case in cases])

    def log_joint(path, y):
        k = int(path[0] >= n)
        return log(shares[k]) + cases[k].log_joint(path - k * n, y) if ((path >= n) == k).all() else -np.inf

    return Case(model, drawn(model, rng, size, covariates=x), log_joint, x)
