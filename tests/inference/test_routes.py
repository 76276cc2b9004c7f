"""The fast routes against the general one, and that against a naive recursion in logarithms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import sojourn as sj
from sojourn._data.inputs import Inputs
from sojourn._inference.aged import lanes as aged_lanes
from sojourn._inference.aged.chain import _AgedPass
from sojourn._inference.dense.banded import _BandedPass
from sojourn._inference.dense.chain import _LanePass

from kit.cases import random_laws
from kit.checks import close
from kit.enumeration import log


def compare_with_general_route(model, y, lengths, rng, each_step=True):
    """Returns the fast run."""
    steps = model._steps(model._rows(Inputs(y, lengths)))
    chain = steps.chain
    for start in (None, chain.forward(steps).last):
        fast, general = chain.forward(steps, start, each_step), chain.graph.forward(steps, start)
        assert fast.impossible == general.impossible
        if general.impossible is not None:
            continue
        for name in ("log_likelihoods", "last", *["step_logs", "filtered"] * each_step):
            close(getattr(fast, name), getattr(general, name))
        close(chain.forward(steps, start).log_likelihoods, general.log_likelihoods)
        end = rng.random(chain.n_cells) * np.isfinite(general.last)
        for law in (end / end.sum(), None):
            ours, theirs = fast.backward(law), general.backward(law)
            close(ours.probs, theirs.probs)
            for name, counts in theirs.counts.items():
                close(ours.counts[name], counts)
            if start is not None:
                close(ours.before, theirs.before)
    close(chain.best_paths(steps).log_probs, chain.graph.best_paths(steps).log_probs)
    return fast


def random_lengths(rng, size):
    edges = np.unique([0, size, *rng.integers(0, size, rng.choice([0, 0, 3, 400])), *[size // 8] * rng.integers(2)])
    return np.diff(edges)


@pytest.mark.parametrize("n", [*range(1, 14), 16, 17, 20, 33, 64])
def test_lanes(n):
    rng = np.random.default_rng(n)
    for size in (2048, 2049 + n % 7):
        transitions = 0.8 * np.eye(n) + 0.2 * random_laws(rng, n, n, zeros=0.0)
        model = sj.HMM(random_laws(rng, n), transitions, sj.emissions.Gaussian(rng.normal(0, 3, n), 1))
        y = model.sample(size, seed=rng).observations
        run = compare_with_general_route(model, y, random_lengths(rng, size), rng)
        assert isinstance(run, _LanePass) == (n > 1)


@pytest.mark.parametrize("seed", range(40))
def test_dense_chains_with_zeros_and_underflow(seed):
    rng, n = np.random.default_rng(seed), 2 + seed % 9
    stay = rng.choice([0.0, 0.9, 0.9999])
    emission = sj.emissions.Gaussian(rng.normal(0, rng.choice([0.05, 2, 15, 200]), n), 1)
    model = sj.HMM(random_laws(rng, n), stay * np.eye(n) + (1 - stay) * random_laws(rng, n, n), emission)
    y = model.sample(1_500, seed=rng).observations
    y[rng.integers(0, 1_500, 5)] = rng.choice(emission.mean, 5)
    compare_with_general_route(model, y, random_lengths(rng, 1_500), rng)


@pytest.mark.parametrize("seed", range(20))
def test_banded_chains(seed):
    rng, n = np.random.default_rng(seed), 90 + seed
    offsets = np.subtract.outer(np.arange(n), np.arange(n))
    allowed = (np.abs(offsets) <= 1 + seed % 3) if seed % 2 else np.isin(offsets % n, [0, 1, 7])
    emission = sj.emissions.Gaussian(rng.choice([0.05, 2, 200]) * np.arange(n), 1)
    model = sj.HMM(random_laws(rng, n, zeros=0.9), random_laws(rng, n, n, allowed=allowed), emission)
    y = model.sample(300, seed=rng).observations
    y[rng.integers(0, 300, 5)] = rng.choice(emission.mean, 5)
    assert isinstance(compare_with_general_route(model, y, random_lengths(rng, 300), rng), _BandedPass)


@pytest.mark.parametrize("seed", range(60))
def test_aged_chains_with_zeros_and_underflow(seed):
    rng, n = np.random.default_rng(seed), 2 + seed % 10
    laws = [
        sj.durations.Table(random_laws(rng, rng.integers(1, 60), zeros=rng.choice([0, 0.7])), rng.choice([None, 0.9]))
        if rng.random() < 0.6
        else sj.durations.Poisson(rng.uniform(1.5, 90))
        for _ in range(n)
    ]
    if seed % 4:
        emission = sj.emissions.Gaussian(rng.normal(0, rng.choice([0.05, 2, 15, 200]), n), 1)
    else:
        emission = sj.emissions.Categorical(random_laws(rng, n, 3, zeros=0.2))
    jumps = random_laws(rng, n, n, allowed=1 - np.eye(n))
    model = sj.HSMM(random_laws(rng, n), jumps, laws, emission, censor_first=seed % 3 == 0)
    lengths = random_lengths(rng, 900)
    y = np.concatenate([model.sample(length, seed=rng).observations for length in lengths])
    if seed % 4:
        y[rng.integers(0, 900, 5)] = rng.choice(emission.mean, 5)
    compare_with_general_route(model, y, lengths, rng)


@pytest.mark.parametrize("seed", range(24))
def test_aged_lanes(seed):
    rng, n = np.random.default_rng(seed), 2 + seed % 4
    laws = [
        sj.durations.Table(random_laws(rng, rng.integers(2, 25), zeros=rng.choice([0, 0.5])), rng.choice([None, 0.5]))
        for _ in range(n - 1)
    ]
    emission = sj.emissions.Gaussian(rng.choice([2, 15, 200]) * np.arange(n), 1)
    jumps = random_laws(rng, n, n, allowed=1 - np.eye(n), zeros=0.0)
    last = sj.durations.Geometric(3) if seed % 2 else sj.durations.AtLeast(4, sj.durations.Poisson(5))
    model = sj.HSMM(random_laws(rng, n), jumps, [*laws, last], emission, censor_first=seed % 3 == 0)
    y = model.sample(7_000 + seed, seed=rng).observations
    y[rng.integers(0, 7_000, 5)] = rng.choice(emission.mean, 5)
    assert isinstance(compare_with_general_route(model, y, None, rng, each_step=False), aged_lanes._LanePass)


@pytest.mark.parametrize("seed", range(12))
def test_a_collapsed_state(seed):
    rng, n = np.random.default_rng(seed), 2 + seed % 3
    laws = [sj.durations.NegativeBinomial(rng.uniform(3, 12), 2) for _ in range(n)]
    jumps = random_laws(rng, n, n, allowed=1 - np.eye(n), zeros=0.5 * (seed % 2))
    model = sj.HSMM(np.ones(n) / n, jumps, laws, sj.emissions.Gaussian(3.0 * np.arange(n), [1e-6, *[1] * (n - 1)]))
    y = model.sample(400, seed=rng).observations
    steps = model._steps(model._rows(Inputs(y)))
    fast, general = steps.chain.forward(steps, each_step=True), steps.chain.graph.forward(steps)
    assert seed % 2 or isinstance(fast, _AgedPass)
    close(fast.step_logs, general.step_logs)
    close(fast.backward().probs, general.backward().probs)
    close(fast.backward().counts["ends"], general.backward().counts["ends"])
    close(
        steps.chain.forward(steps, fast.last).log_likelihoods,
        steps.chain.graph.forward(steps, general.last).log_likelihoods,
    )


def test_a_collapsed_state_that_cannot_be_avoided():
    laws = [sj.durations.Geometric(5)] * 2
    model = sj.HSMM([1, 0], [[0, 1], [1, 0]], laws, sj.emissions.Gaussian([0, 3], [1e-6, 1]))
    close(
        model.log_likelihood([3.0, 3.0, 3.0]),
        sj.HMM([1, 0], [[0.8, 0.2], [0.2, 0.8]], model.emission).log_likelihood([3.0] * 3),
    )


def test_the_general_route_against_logarithms():
    rng, n = np.random.default_rng(0), 60
    transitions = random_laws(rng, n, n, allowed=np.abs(np.arange(n)[:, None] - np.arange(n)) < 2, zeros=0.0)
    model = sj.HMM(np.eye(n)[0], transitions, sj.emissions.Gaussian(3.0 * np.arange(n), 1))
    y = rng.uniform(0, 180, 300)
    evidence, forward, backward = model.emission.log_density(y), np.empty((300, n)), np.zeros((300, n))
    forward[0] = log(model.initial) + evidence[0]
    for t in range(1, 300):
        forward[t] = logsumexp(forward[t - 1, :, None] + log(transitions), axis=0) + evidence[t]
        backward[-t - 1] = logsumexp(log(transitions) + evidence[-t] + backward[-t], axis=1)
    run = model._chain.traced(model._steps(model._rows(Inputs(y))))
    close(run.log_likelihoods, [logsumexp(forward[-1])])
    close(run.backward().probs, np.exp(forward + backward - logsumexp(forward[-1])))


def test_a_state_that_underflows_and_matters_later():
    model = sj.HMM([1, 0], [[0.99, 0.01], [0, 1]], sj.emissions.Gaussian([0, 5], 1))
    y = np.repeat([5.0, 0.0], [200, 2_000])
    assert model.log_likelihood(y) == pytest.approx(-4543.765, abs=1e-3)
    assert not model.viterbi(y).states.any()
    assert model.smooth(y).probs[:-1, 0].min() > 1 - 1e-9


@pytest.mark.parametrize("lengths", [None, [100] * 4_000])
def test_the_number_of_threads_changes_nothing(lengths, monkeypatch):
    model = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], sj.emissions.Gaussian([0, 1], 1))
    y, histories = model.sample(400_000, seed=0).observations, []
    for threads in "125":
        monkeypatch.setenv("SOJOURN_THREADS", threads)
        histories.append(model.fit(y, lengths=lengths, max_iter=3, tol=0).history)
    assert_allclose(histories, [histories[0]] * 3, rtol=0, atol=0)
    monkeypatch.setenv("SOJOURN_THREADS", "many")
    with pytest.raises(sj.SojournError, match="SOJOURN_THREADS"):
        model.log_likelihood(y)
