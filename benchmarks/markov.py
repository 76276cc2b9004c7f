"""Hidden Markov models on one core, beside hmmlearn, dynamax and mixle."""

import os

import numpy as np

from benchmarks import peers, problems
from benchmarks.timing import cores, race, table


def cases():
    states = os.environ.get("STATES", "2 3 4 5 8 9 16 17 32 33 64")
    for n in map(int, states.split()):
        yield f"Gaussian, N={n}", problems.gaussian(n), 500_000 if n == 4 else 1_000 * (800 // n), None
    yield "20 symbols, N=8", problems.categorical(), 100_000, None
    yield "10 features, full covariance, N=4", problems.multivariate(), 50_000, None
    yield "10,000 sequences of 20, N=4", problems.gaussian(4), 200_000, [20] * 10_000


def measure(name, model, size, lengths):
    y = problems.data(model, size)
    rivals = [make(model, y, lengths) for make in (peers.ours, peers.hmmlearn, peers.dynamax)]
    peers.check_agreement(*rivals)
    with cores(1):
        score, decode = (race(*calls, rounds=7) for calls in list(zip(*rivals, strict=True))[:2])
        learn = race(*(calls.learn for calls in rivals), rounds=7)
    ratios = [f"{min(times[1:]) / times[0]:.1f}×" for times in (learn, decode, score)]
    return [name, f"{size:,}", *(f"{seconds / peers.STEPS / size * 1e9:,.0f}" for seconds in learn), *ratios]


def beside_mixle(n, size):
    model = problems.gaussian(n)
    y = problems.data(model, size)
    own, theirs = peers.ours(model, y), peers.mixle(model, y)
    np.testing.assert_allclose(theirs.score(), own.score(), rtol=1e-9)
    learnt = model.fit(y, max_iter=peers.STEPS, tol=0).model
    np.testing.assert_allclose(theirs.learn().transitions, learnt.transitions, atol=1e-8)
    with cores(1):
        times = [race(own.learn, theirs.learn, rounds=3), race(own.score, theirs.score)]
    return [f"Gaussian, N={n}", f"{size:,}", *(f"{other / ours:.1f}×" for ours, other in times)]


def run():
    headings = ["case", "steps", "Sojourn", "hmmlearn", "dynamax", "EM", "Viterbi", "log-likelihood"]
    title = "One core: ns a step of an EM iteration, and the faster peer's time over ours"
    table(title, headings, (measure(*case) for case in cases()))
    rows = (beside_mixle(*case) for case in ((3, 300), (3, 100_000), (16, 20_000)))
    table("One core: mixle's time over ours", ["case", "steps", "EM", "log-likelihood"], rows)
