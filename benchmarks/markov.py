"""Hidden Markov models on one core, beside hmmlearn and dynamax."""

import os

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
        learn = race(*(calls.learn for calls in rivals), rounds=3)
    ratios = [f"{min(times[1:]) / times[0]:.1f}×" for times in (learn, decode, score)]
    return [name, f"{size:,}", *(f"{seconds / peers.STEPS / size * 1e9:,.0f}" for seconds in learn), *ratios]


def run():
    headings = ["case", "steps", "Sojourn", "hmmlearn", "dynamax", "EM", "Viterbi", "log-likelihood"]
    title = "One core: ns a step of an EM iteration, and the faster peer's time over ours"
    table(title, headings, (measure(*case) for case in cases()))
