"""Seeded random small models, zeros included, each with its definition."""

import itertools

import numpy as np
from scipy import stats

import sojourn as sj

from kit.enumeration import Case, log


def random_laws(rng, *shape, zeros=0.3, allowed=True):
    """Laws over the last axis."""
    weights = (rng.random(shape) + 0.05) * allowed
    kept = (rng.random(shape) > zeros) | (weights == weights.max(axis=-1, keepdims=True))
    return weights * kept / (weights * kept).sum(axis=-1, keepdims=True)


def random_emission(rng, n):
    """A family, and its log-density of one row in one state."""
    kind = rng.integers(4)
    if kind == 0:
        probs = random_laws(rng, n, 3)
        return sj.emissions.Categorical(probs), lambda state, y: log(probs[state, int(y)])
    if kind == 1:
        rate = rng.uniform(0.5, 6, n)
        return sj.emissions.Poisson(rate), _remembered(lambda state, y: stats.poisson.logpmf(y, rate[state]))
    # Some are so far apart that their densities underflow.
    mean, sd = rng.normal(0, 2 if kind == 2 else 100, n), rng.uniform(0.5, 2, n)
    return sj.emissions.Gaussian(mean, sd), _remembered(lambda s, y: stats.norm.logpdf(y, mean[s], sd[s]))


def _remembered(function):
    known = {}
    return lambda *key: known[key] if key in known else known.setdefault(key, function(*key))


def observed(density, path, y):
    return sum(density(state, value) for state, value in zip(path, y, strict=True) if not np.isnan(value))


def drawn(model, rng, size, **given):
    y = model.sample(size, seed=rng, **given).observations.astype(float)
    return np.where(rng.random(size) < 0.15, np.nan, y)


def logit_matrices(logit, x):
    weights = logit.baseline * np.exp(np.einsum("ijc,tc->tij", logit.coefficients, x - logit.centre))
    return weights / weights.sum(axis=2, keepdims=True)


def hmm_case(seed, kind="constant", size=6):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 4))
    (emission, density), initial, x = random_emission(rng, n), random_laws(rng, n), None
    transitions = random_laws(rng, *[size - 1] * (kind == "varying"), n, n)
    matrices = np.broadcast_to(transitions, (size - 1, n, n))
    if kind == "logit":
        x, transitions = rng.normal(size=(size, 2)), sj.Logit(transitions, rng.normal(size=(n, n, 2)), [1, 0])
        matrices = logit_matrices(transitions, x)[1:]
    model = sj.HMM(initial, transitions, emission)

    def log_joint(path, y):
        moves = sum(log(matrices[t, i, j]) for t, (i, j) in enumerate(itertools.pairwise(path)))
        return log(initial[path[0]]) + moves + observed(density, path, y)

    return Case(model, drawn(model, rng, size, covariates=x), log_joint, x)


LONGEST = 400


def random_duration(rng):
    """A law, and its probabilities of the lengths 1 to LONGEST."""
    kind, mean, extra = rng.integers(5), rng.uniform(1.2, 4), np.arange(LONGEST)
    if kind == 0:
        return sj.durations.Geometric(mean), stats.geom.pmf(extra + 1, 1 / mean)
    if kind == 1:
        return sj.durations.Poisson(mean + 1), stats.poisson.pmf(extra, mean)
    if kind == 2:
        return sj.durations.NegativeBinomial(mean, 2.5), stats.nbinom.pmf(extra, 2.5, 2.5 / (1.5 + mean))
    pmf = random_laws(rng, rng.integers(1, 5))
    if kind == 3:
        return sj.durations.Table(pmf), np.pad(pmf, (0, LONGEST - len(pmf)))
    tail = pmf[-1] * 0.4 * 0.6 ** extra[: LONGEST - len(pmf) + 1]
    return sj.durations.Table(pmf, tail=0.6), np.concatenate([pmf[:-1], tail])


def sojourns(path):
    return [(state, len(list(run))) for state, run in itertools.groupby(path)]


def hsmm_case(seed, kind="constant", size=6):
    """`kind` is "constant", "banded", "logit" or "censored"."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 4))
    (emission, density), initial, x = random_emission(rng, n), random_laws(rng, n), None
    laws, pmfs = zip(*(random_duration(rng) for _ in range(n)), strict=True)
    if kind == "censored":
        # From the law as it is tabulated, since a censored stay reaches into the tail.
        pmfs = [law.pmf(np.arange(1, LONGEST + 1)) for law in laws]
    survivals = np.cumsum(np.array(pmfs)[:, ::-1], axis=1)[:, ::-1]
    table = random_laws(rng, 3, n, n, allowed=1 - np.eye(n))
    jumps = table if kind == "banded" else table[0]
    if kind == "logit":
        x, jumps = rng.normal(size=(size, 1)), sj.Logit(jumps, rng.normal(size=(n, n, 1)))
        table = logit_matrices(jumps, x)
    model = sj.HSMM(initial, jumps, laws, emission, censor_first=kind == "censored")

    def log_joint(path, y):
        total, stays, time = log(initial[path[0]]) + observed(density, path, y), sojourns(path), 0
        for k, (state, length) in enumerate(stays):
            time += length
            chances = survivals[state] if k == len(stays) - 1 else pmfs[state]
            if k == 0 and kind == "censored":
                total += log(chances[length - 1 :].sum() / survivals[state].sum())
            else:
                total += log(chances[length - 1])
            if k < len(stays) - 1:
                matrix = {"banded": min(length, 3) - 1, "logit": time}.get(kind, 0)
                total += log(table[matrix, state, stays[k + 1][0]])
        return total

    return Case(model, drawn(model, rng, size, covariates=x), log_joint, x)


def hazard_case(seed, kind="constant", size=6):
    """An HSMM whose stays depend on covariates. `kind` may also be "banded", "jumps", "censored" or "by-age"."""
    rng = np.random.default_rng(seed)
    n = 3 if kind == "jumps" else int(rng.integers(2, 4))
    (emission, density), initial = random_emission(rng, n * (1 + (kind == "by-age"))), random_laws(rng, n)
    laws, ages = [random_duration(rng)[0] for _ in range(n)], np.arange(1, LONGEST + 1)
    survivals = np.array([law.survival(ages) for law in laws])
    # The chances to end at each age and to outlast it, whose ratio is the odds.
    ending, lasting = np.array([law.pmf(ages) for law in laws]), survivals[:, 1:]
    x, slopes, table = (
        rng.normal(size=(size, 2)),
        rng.normal(size=(n, 2)),
        random_laws(rng, 3, n, n, allowed=1 - np.eye(n)),
    )
    jumps, odds = table if kind == "banded" else table[0], np.exp((x - [1, 0]) @ slopes.T)
    if kind == "jumps":
        pulls = rng.normal(size=(n, n, 2))
        jumps = sj.Formula("a + b", np.zeros((n, n)), pulls)
        table = logit_matrices(sj.Logit((1 - np.eye(n)) / 2, pulls), x)
    emission = sj.emissions.ByAge(emission, [1, 3]) if kind == "by-age" else emission
    hazard = sj.Formula("a + b", np.zeros(n), slopes, centre=[1, 0])
    model = sj.HSMM(initial, jumps, laws, emission, censor_first=kind == "censored", hazard=hazard)

    def from_age(age, path, y):
        total = 0.0
        for t, state in enumerate(path):
            if t:
                old = path[t - 1]
                leave, stay = ending[old, age - 1] * odds[t, old], lasting[old, age - 1]
                jump = table[{"banded": min(age, 3) - 1, "jumps": t}.get(kind, 0), old, state]
                if not (chance := stay if state == old else leave * jump):
                    return -np.inf
                total, age = total + np.log(chance / (leave + stay)), age + 1 if state == old else 1
            total += 0.0 if np.isnan(y[t]) else density(2 * state + (age > 2) if kind == "by-age" else state, y[t])
        return total

    def log_joint(path, y):
        first = survivals[path[0], :100] / survivals[path[0]].sum() if kind == "censored" else np.ones(1)
        terms = [np.log(chance) + from_age(age, path, y) for age, chance in enumerate(first, 1) if chance > 1e-14]
        return log(initial[path[0]]) + np.logaddexp.reduce(terms)

    return Case(model, drawn(model, rng, size, covariates=x), log_joint, x)
