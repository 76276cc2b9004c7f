"""Semi-Markov models on one core, in units of hmmlearn's plain HMM iteration."""

import numpy as np

import sojourn as sj
from benchmarks import peers, problems
from benchmarks.timing import cores, race, table


def measure(n, ages, size):
    model = problems.semi_markov(n, ages)
    y = problems.data(model, size)
    own, plain = peers.ours(model, y), peers.hmmlearn(problems.gaussian(n), y)
    with cores(1):
        learn, peer, decode = race(own.learn, plain.learn, own.decode)
    per_step = (f"{seconds / peers.STEPS / size * 1e9:,.0f}" for seconds in (learn, peer))
    return [f"N={n}, D={ages}", f"{size:,}", *per_step, f"{learn / peer:.2f}", f"{decode * peers.STEPS / learn:.2f}"]


def with_covariates(name, model, size):
    """On the same data, drawn with two covariates that each move the log-odds of ending by 0.5 a standard deviation."""
    x, n = np.random.default_rng(0).normal(size=(size, 2)), model.n_states
    hazard = sj.Formula("a + b", np.zeros(n), np.tile([0.5, -0.5], (n, 1)))
    shifted = sj.HSMM(model.initial, model.jumps, model.durations, model.emission, hazard=hazard)
    y, settings = shifted.sample(size, seed=0, covariates=x).observations, {"max_iter": peers.STEPS, "tol": 0}
    with cores(1):
        times = race(lambda: shifted.fit(y, covariates=x, **settings), lambda: model.fit(y, **settings), rounds=3)
    per_step = (f"{seconds / peers.STEPS / size * 1e9:,.0f}" for seconds in times)
    return [name, f"{size:,}", *per_step, f"{times[0] / times[1]:.2f}"]


def two_states(law):
    return sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], [law] * 2, problems.gaussian(2).emission)


def run():
    headings = ["case", "steps", "HSMM", "hmmlearn's HMM", "HSMM over HMM", "Viterbi over EM"]
    cases = [(3, 100, 100_000), (8, 500, 20_000)]
    table("Semi-Markov, one core: ns a step of an EM iteration", headings, (measure(*case) for case in cases))
    headings = ["case", "steps", "with covariates", "without", "ratio"]
    models = [(f"N={n}, D={ages}", problems.semi_markov(n, ages), size) for n, ages, size in cases] + [
        ("N=2, geometric", two_states(sj.durations.Geometric(10)), 100_000),
        ("N=2, negative binomial of mean 20", two_states(sj.durations.NegativeBinomial(20, 3)), 100_000),
        ("N=2, negative binomial of mean 300", two_states(sj.durations.NegativeBinomial(300, 3)), 100_000),
        ("N=2, negative binomial of mean 20", two_states(sj.durations.NegativeBinomial(20, 3)), 2_000),
    ]
    table("Covariates on the stays: ns a step of an EM iteration", headings, (with_covariates(*m) for m in models))
