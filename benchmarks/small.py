"""Few data and many fits, beside hmmlearn."""

import os
from functools import partial

import numpy as np
from hmmlearn.hmm import GaussianHMM

import sojourn as sj
from benchmarks import peers, problems
from benchmarks.timing import cores, laps, race, table

STEPS, STARTS, TOL = 100, 27, 1e-6


def with_stays(model, mean=15, shape=2):
    n = model.n_states
    laws = [sj.durations.NegativeBinomial(mean, shape)] * n
    return sj.HSMM(model.initial, (1 - np.eye(n)) / (n - 1), laws, model.emission)


def cases():
    for size in (100, 300, 1_000, 3_000):
        for n in (2, 3, 4):
            yield f"Gaussian, N={n}", problems.gaussian(n), [size]
    # Just past the last length that is packed, a step pays most for being set up.
    yield "Gaussian, N=3", problems.gaussian(3), [17_000]
    for size in (100, 3_000):
        yield "Poisson, N=3", sj.HMM(*problems.sticky(3), sj.emissions.Poisson([1, 5, 12])), [size]
        yield "6 symbols, N=3", problems.categorical(3, 6), [size]
        yield "3 features, full covariance, N=3", problems.multivariate(3, 3), [size]
    yield "Gaussian, N=3, 30 sequences", problems.gaussian(3), [10] * 30
    for n in (2, 3, 4):
        yield f"Gaussian HSMM, N={n}, beside the plain HMM", problems.gaussian(n), [300], with_stays


def iterations(name, plain, lengths, change=None):
    model = change(plain) if change else plain
    y = problems.data(model, sum(lengths))

    def ours(steps):
        return model.fit(y, lengths=lengths, max_iter=steps, tol=0).history[:-1]

    def theirs(steps):
        return peers.hmmlearn_twin(plain, steps).fit(y.reshape(len(y), -1), lengths).monitor_.history

    if not change:
        np.testing.assert_allclose(theirs(10), ours(10), rtol=1e-9)
    with cores(1):
        calls = (partial(fit, steps) for fit in (ours, theirs) for steps in (STEPS, STEPS, 2 * STEPS))
        times = np.array(laps(*calls, rounds=25))
    # Each rival's first call finds cold caches, which would make the difference look too small.
    own, other = ((long - short) / STEPS for _, short, long in (times[:3], times[3:]))
    # Two least times may come from moments of unlike speed, and their difference then means little.
    micros = (f"{np.median(seconds) * 1e6:,.0f}" for seconds in (own, other))
    return [
        name,
        f"{len(y):,}",
        *micros,
        *(f"{np.median(ratios):.1f}×" for ratios in (other / own, times[3] / times[0])),
    ]


def whole_fit(seed):
    y = problems.gaussian(3).sample(500, seed=seed).observations

    def theirs():
        settings = {"implementation": "scaling", "n_iter": 1000, "tol": TOL}
        fits = [GaussianHMM(3, random_state=start, **settings).fit(y[:, None]) for start in range(STARTS)]
        return max(fit.monitor_.history[-1] for fit in fits)

    calls = [partial(sj.fit, y, 3, model=kind, starts=STARTS, tol=TOL) for kind in ("hmm", "hsmm")]
    with cores(1):
        hmm, hsmm, other = race(*calls, theirs, rounds=3)
    lead = calls[0]().log_likelihood - theirs()
    millis = (f"{seconds * 1e3:,.0f}" for seconds in (hmm, hsmm, other))
    return [seed, *millis, f"{other / hmm:.0f}×", f"{other / hsmm:.0f}×", f"{lead:+.4f}"]


def on_two_cores(name, call):
    def on(threads):
        os.environ["SOJOURN_THREADS"] = str(threads)
        try:
            return call()
        finally:
            os.environ["SOJOURN_THREADS"] = "1"

    with cores(2):
        one, two = race(partial(on, 1), partial(on, 2), rounds=1)
    return [name, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}"]


def many_fits():
    for size, count in ((300, 5_000), (20_000, 1_000), (100_000, 200)):
        model = with_stays(problems.gaussian(3)) if size < 1_000 else problems.gaussian(3)
        fit = model.fit(problems.data(model, size))
        yield f"bootstrap: {count:,} fits of an {type(model).__name__} to {size:,} rows", partial(fit.bootstrap, count)
    for size, most, models in ((1_000, 8, ("hmm", "hsmm")), (10_000, 6, ("hmm", "hsmm"))):
        y = problems.data(problems.gaussian(3), size)
        yield f"`select`: 1 to {most} states on {size:,} rows", partial(sj.select, y, range(1, most + 1), models=models)


def run():
    headings = ["case", "rows", "Sojourn", "hmmlearn", "ratio", f"ratio for a whole call of {STEPS}"]
    title = "One core: µs an EM iteration, and hmmlearn's time over ours"
    table(title, headings, (iterations(*case) for case in cases()))
    headings = ["data set", "HMM", "HSMM", "hmmlearn", "HMM ratio", "HSMM ratio", "our HMM's lead in log-likelihood"]
    table(f"One core: ms a whole fit of 3 states to 500 rows, from {STARTS} starts", headings, map(whole_fit, range(4)))
    headings = ["case", "one core", "two cores", "ratio"]
    table("Many fits, in seconds", headings, (on_two_cores(*case) for case in many_fits()))
