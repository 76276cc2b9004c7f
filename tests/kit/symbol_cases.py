"""Seeded random small chains of symbols, zeros and missing symbols included, each with its definition."""

import itertools
import math

import numpy as np

import sojourn as sj

from kit.cases import random_laws
from kit.enumeration import Case, log


def completions(y, n_symbols):
    """Every way to fill in the missing symbols."""
    return itertools.product(*(range(n_symbols) if np.isnan(value) else [int(value)] for value in y))


def _case(model, chance, n_symbols, rng, size, missing, lead=0):
    """`log_joint.chance(path, symbols)` is the probability of complete data."""

    def log_joint(path, y):
        return log(sum(chance(path, symbols) for symbols in completions(y, n_symbols)))

    log_joint.chance = chance
    y = model.sample(size, seed=rng).observations.astype(float)
    return Case(model, np.where(rng.random(size) < missing, np.nan, y), log_joint, lead=lead)


def _timed(steps, kind):
    return {"constant": steps[0], "varying": steps, "function": lambda t: steps[t % len(steps)]}[kind]


def pairwise_case(seed, kind="constant", size=5, missing=0.2):
    """`kind` is "constant", "varying" or "function"."""
    rng = np.random.default_rng(seed)
    n, m = map(int, rng.integers(1, 4, 2) if seed % 5 == 4 else rng.integers(2, 4, 2))
    initial = random_laws(rng, n * m).reshape(n, m)
    kernels = random_laws(rng, 1 if kind == "constant" else size - 1, n, m, n * m).reshape(-1, n, m, n, m)

    def chance(path, y):
        moves = (kernels[t % len(kernels), path[t], y[t], path[t + 1], y[t + 1]] for t in range(len(y) - 1))
        return initial[path[0], y[0]] * math.prod(moves)

    return _case(sj.PairwiseChain(initial, _timed(kernels, kind)), chance, m, rng, size, missing)


def double_case(seed, kind=1, size=5, missing=0.2):
    """`kind` is the order."""
    rng = np.random.default_rng(seed)
    n, m = map(int, rng.integers(1, 4, 2) if seed % 5 == 4 else rng.integers(2, 4, 2))
    initial, transitions, observed = random_laws(rng, n), random_laws(rng, n, n), random_laws(rng, n, *[m] * (kind + 1))

    def chance(path, y):
        symbols = (observed[path[t], *y[t - kind : t + 1]] for t in range(kind, len(y)))
        return initial[path[0]] * math.prod(transitions[pair] for pair in itertools.pairwise(path)) * math.prod(symbols)

    case = _case(sj.DoubleChain(initial, transitions, observed), chance, m, rng, size, missing)

    def log_joint(path, y):
        return case.log_joint(path, y) - np.isnan(y[:kind]).sum() * np.log(m)

    log_joint.chance = chance
    return case._replace(log_joint=log_joint)


def dbmap_case(seed, kind="constant", size=5, missing=0.2):
    """`kind` is "constant", "varying" or "function"."""
    rng = np.random.default_rng(seed)
    n, m = map(int, rng.integers(1, 4, 2) if seed % 5 == 4 else rng.integers(2, 4, 2))
    initial, laws = random_laws(rng, n), random_laws(rng, 1 if kind == "constant" else size, n, m * n)
    matrices = laws.reshape(-1, n, m, n).transpose(0, 2, 1, 3)

    def chance(path, y):
        return initial[path[0]] * math.prod(matrices[t % len(matrices), k, *path[t : t + 2]] for t, k in enumerate(y))

    return _case(sj.DBMAP(initial, _timed(matrices, kind)), chance, m, rng, size, missing, lead=1)


#: Each maker with each of its kinds. A model of kind "function" cannot be saved.
SYMBOL_KINDS = [(make, kind) for make in (pairwise_case, dbmap_case) for kind in ("constant", "varying", "function")]
SYMBOL_KINDS += [(double_case, order) for order in (1, 2, 3)]
