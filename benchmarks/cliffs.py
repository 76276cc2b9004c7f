"""Awkward but ordinary inputs, each as a ratio to the ordinary case beside it."""

from functools import partial

import numpy as np

import sojourn as sj
from benchmarks import cliffs_data, cliffs_search
from benchmarks.timing import cores, race, table
from sojourn.durations import AtLeast, LogNormal, NegativeBinomial, Table

HEAVY = LogNormal(10, 1.5)


def semi_markov(law, **options):
    return sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], [law, law], sj.emissions.Gaussian([0, 2], [1, 1.5]), **options)


def heavy_tails(size=500, **options):
    model = semi_markov(HEAVY, **options)
    y = model.sample(size, seed=0).observations
    verbs = {
        "residuals": model.residuals,
        "ages": model.ages,
        "ages(smooth=True)": partial(model.ages, smooth=True),
        "time_left": model.time_left,
        "sample_paths(n=100)": partial(model.sample_paths, n=100, seed=0),
    }
    for name, verb in verbs.items():
        case = f"`{name}`, log-normal stays, {size:,} rows" + ", censored" * model.censor_first
        yield case, "the filter", partial(verb, y), partial(model.filter, y), 10


def outliers(value=999999):
    for name, law in ("Table", Table(np.full(20, 0.05))), ("AtLeast", AtLeast(5, NegativeBinomial(10, 3))):
        model = semi_markov(law)
        y = model.sample(20_000, seed=0).observations
        wild = np.where(np.arange(len(y)) == 7_777, value, y)
        case = f"`smooth`, `{name}` stays, one {value:g} in 20,000 rows"
        yield case, "without it", partial(model.smooth, wild), partial(model.smooth, y), 3


def censoring(count=50, size=20):
    censored, plain = semi_markov(HEAVY, censor_first=True), semi_markov(HEAVY)
    ys = [censored.sample(size, seed=seed).observations for seed in range(count)]
    case = f"the E-step with `censor_first`, log-normal stays, {count} sequences of {size}"
    yield case, "without it", partial(censored.statistics, ys), partial(plain.statistics, ys), 5


def measure(case, beside, awkward, ordinary, target):
    with cores(1):
        slow, quick = race(awkward, ordinary)
    return [case, beside, f"{slow * 1e3:,.1f}", f"{slow / quick:.1f}", target]


def run():
    cases = [*heavy_tails(), *heavy_tails(censor_first=True), *outliers(), *outliers(1e37), *censoring()]
    table("Cliffs, one core", ["case", "beside", "ms", "ratio", "target"], (measure(*case) for case in cases))
    cliffs_search.run()
    cliffs_data.run()
