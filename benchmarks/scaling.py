"""How the cost grows: with cores, rows, zeros and the distance between states."""

import os
from functools import partial

import numpy as np

import sojourn as sj
from benchmarks import problems
from benchmarks.timing import cores, race, table
from sojourn._inference.simd.jit import kernel
from sojourn._inference.simd.vectors import WIDTH, multiply_add, splat, total

CHAINS = 12


def em(model, y, steps=3, **given):
    return lambda: model.fit(y, max_iter=steps, tol=0, **given).log_likelihood


def on_threads(count, call):
    def run():
        os.environ["SOJOURN_THREADS"] = str(count)
        try:
            return call()
        finally:
            os.environ["SOJOURN_THREADS"] = "1"

    return run


def speed_up(call, rounds=7):
    one, two = on_threads(1, call), on_threads(2, call)
    np.testing.assert_allclose(two(), one(), rtol=1e-12)
    with cores(2):
        alone, shared = race(one, two, rounds=rounds)
    return alone / shared


def ratio(first, second):
    with cores(1):
        times = race(first, second, rounds=4)
    return times[0] / times[1]


def measure():
    small, semi = problems.gaussian(4), problems.semi_markov(3, 100)
    y, aged = problems.data(small, 5_000_000), problems.data(semi, 1_000_000)
    yield "Two cores over one: one sequence of 5,000,000, N=4", speed_up(em(small, y))
    yield "Two cores over one: 100,000 sequences of 50", speed_up(em(small, y, lengths=np.full(100_000, 50)))
    yield "Two cores over one: HSMM, N=3, D=100, 1,000,000 steps", speed_up(em(semi, aged))
    for model in map(problems.gaussian, (4, 8, 16)):
        decode = partial(model.viterbi, problems.data(model, len(y)))
        yield (
            f"Two cores over one: Viterbi, one sequence of 5,000,000, N={model.n_states}",
            speed_up(lambda f=decode: f().log_prob, 25),
        )
    yield "Two cores over one: Viterbi, the HSMM", speed_up(lambda: semi.viterbi(aged).log_prob)
    for name, model in (("N=16", problems.gaussian(16)), ("N=4, 10 features", problems.multivariate())):
        search = partial(sj.fit, problems.data(model, 60_000), model.n_states, model="hmm")
        yield (
            f"Two cores over one: the starts of `sj.fit`, 60,000 steps, {name}",
            speed_up(lambda f=search: f().log_likelihood, 2),
        )
    yield "Time for ten times the rows: HMM", ratio(em(small, y), em(small, y[:500_000]))
    yield "Time for ten times the rows: HSMM", ratio(em(semi, aged), em(semi, aged[:100_000]))
    for name, near, size in (("HMM", small, 500_000), ("HSMM", semi, 100_000)):
        apart = [near._replace(emission=problems.gaussian(near.n_states, gap).emission) for gap in (12, 38, 1000)]
        usual = em(near, problems.data(near, size))
        worst = max(ratio(em(model, problems.data(model, size)), usual) for model in apart)
        yield f"Time with means 12, 38 or 1,000 sd apart (the worst), over 2: {name}", worst
    full, narrow = problems.banded(500, 500), problems.banded(500, 1)
    rows = problems.data(narrow, 6_000)
    for reach in (1, 5):
        model = problems.banded(500, reach)
        yield (
            f"Time at N=500 with {2 * reach + 1} diagonals, over a full matrix",
            ratio(em(model, rows), em(full, rows)),
        )


@kernel
def multiply_adds(rounds, factor):
    """Enough independent chains of multiply-adds to fill the processor's units."""
    a, b, c, d, e, f = splat(1.0), splat(2.0), splat(3.0), splat(4.0), splat(5.0), splat(6.0)
    g, h, i, j, k, m, x = splat(7.0), splat(8.0), splat(9.0), splat(10.0), splat(11.0), splat(12.0), splat(factor)
    for _ in range(rounds):
        a, b, c, d = multiply_add(a, x, x), multiply_add(b, x, x), multiply_add(c, x, x), multiply_add(d, x, x)
        e, f, g, h = multiply_add(e, x, x), multiply_add(f, x, x), multiply_add(g, x, x), multiply_add(h, x, x)
        i, j, k, m = multiply_add(i, x, x), multiply_add(j, x, x), multiply_add(k, x, x), multiply_add(m, x, x)
    return total(a + b + c + d + e + f + g + h + i + j + k + m)


def shares_of_peak():
    for n in (4, 16, 64):
        model, size, rounds = problems.gaussian(n), 2_000_000 // n, 10_000_000
        y = problems.data(model, size)
        with cores(1):
            bare, own = race(lambda rounds=rounds: multiply_adds(rounds, 0.5), lambda m=model, y=y: m.statistics(y))
        # Forward, backward and the expected moves each take N² multiply-adds a step.
        peak, reached = rounds * CHAINS * WIDTH / bare, 3 * n * n * size / own
        yield [n, f"{reached / 1e9:.1f}", f"{peak / 1e9:.1f}", f"{reached / peak:.0%}"]


def run():
    table("Scaling of an EM iteration", ["case", "ratio"], ([name, f"{value:.2f}"] for name, value in measure()))
    table("Billions of multiply-adds a second in an E-step", ["states", "reached", "peak", "share"], shares_of_peak())
