"""The route that settles the far past, against the quadratic recursion."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import sojourn as sj
from sojourn._data.inputs import Inputs
from sojourn._models.switching.moments import WholePast
from sojourn._models.switching.tracing import stretches
from sojourn.memory._lags import fractional_weights

CHAINS = {
    "forgetful": ([0.5, 0.5], [[0.95, 0.05], [0.1, 0.9]], 2.0),
    "sticky": ([0.5, 0.5], [[0.9999, 0.0001], [0.0001, 0.9999]], 0.05),
    "slow": ([0.5, 0.5], [[0.99, 0.01], [0.01, 0.99]], 0.3),
    "left to right": ([1, 0], [[0.999, 0.001], [0, 1]], 0.2),
    "periodic": ([0.5, 0.5], [[0, 1], [1, 0]], 0.02),
    "frozen": ([0.5, 0.5], [[1, 0], [0, 1]], 0.02),
}


def regimes_of(name):
    initial, transitions, apart = CHAINS[name]
    return sj.HMM(initial, transitions, sj.emissions.Gaussian([0, apart], 1))


def quadratic(regimes, table, drift, start, y):
    """The paper's recursion for E[X_k 1{R_t = r} | all y], with its own forward and backward pass."""
    steps = regimes.transitions * np.exp(-0.5 * (y[:, None, None] - regimes.emission.mean) ** 2)
    later = np.ones((len(y), 2))
    for t in range(len(y) - 1, 0, -1):
        later[t - 1] = steps[t] @ later[t] / (steps[t] @ later[t]).sum()
    law = regimes.initial * np.exp(-0.5 * (y[0] - regimes.emission.mean) ** 2) * later[0]
    law /= law.sum()
    held, means = np.zeros((len(y), 2)), [law @ start]
    held[0] = law * start
    for t in range(1, len(y)):
        moves = steps[t] * later[t] / (steps[t] @ later[t])[:, None]
        law, held[:t] = law @ moves, held[:t] @ moves
        held[t] = np.einsum("rk,kr->r", table[:, :t], held[:t][::-1]) + drift * law
        means.append(held[t].sum())
    return means


@pytest.mark.parametrize("name", CHAINS)
@pytest.mark.parametrize("d", [[0.3, 0.6], [1.0, 0.9]])
def test_the_fast_route_equals_the_papers_recursion(name, d):
    regimes, drift, start = regimes_of(name), np.array([-0.1, 0.2]), np.array([1.0, -2.0])
    y = regimes.sample(4500, seed=1).observations
    smoothed = sj.SwitchingChain(regimes, sj.memory.Fractional(d), drift, start).smooth(y)
    assert_allclose(smoothed.mean, quadratic(regimes, fractional_weights(d, 4500), drift, start, y), 0, 1e-8)


@pytest.mark.parametrize("lags", [3, 90, 700, 3000])
@pytest.mark.parametrize("kind", ["hmm", "hsmm", "pairs"])
def test_vectors_and_cut_tables_with_small_leaves(kind, lags, monkeypatch):
    rng, emission = np.random.default_rng(lags), sj.emissions.Gaussian([0, 2], 1)
    regimes = {
        "hmm": regimes_of("forgetful"),
        "hsmm": sj.HSMM([1, 0], [[0, 1], [1, 0]], [sj.durations.Table([0.2, 0.5, 0.3], tail=0.5)] * 2, emission),
        "pairs": sj.GaussianPairwiseChain([1, 0], [[0.8, 0.2], [0.3, 0.7]], [[0, 1], [2, 3]], np.eye(2) / 2, 1),
    }[kind]
    table = rng.normal(0, 0.3, (2, lags, 2, 2)) / np.arange(1, lags + 1)[:, None, None]
    chain = sj.SwitchingChain(regimes, table, rng.normal(size=(2, 2)), rng.normal(size=(2, 2)))
    y = regimes.sample(1500, seed=2).observations
    with monkeypatch.context() as patch:
        patch.setattr("sojourn._models.switching.moments.SETTLED", -1.0)
        patch.setattr("sojourn._models.switching.far_past.LEAF", 10**6)
        plain = chain.filter(y), chain.smooth(y)
    for module in ("moments", "far_past"):
        monkeypatch.setattr(f"sojourn._models.switching.{module}.LEAF", 32)
    monkeypatch.setattr("sojourn._models.switching.tracing._STRETCH_FLOATS", 5000)
    for fast, slow in zip((chain.filter(y), chain.smooth(y)), plain, strict=True):
        assert_allclose(fast.mean_by_regime, slow.mean_by_regime, 0, 1e-9)


@pytest.mark.parametrize(("name", "least", "most"), [("forgetful", 0, 200), ("frozen", 2999, 3000)])
def test_values_settle_only_where_the_chain_forgets(name, least, most):
    regimes = regimes_of(name)
    chain = sj.SwitchingChain(regimes, sj.memory.Fractional([0.3, 0.6]), [0, 1], [0, 1])
    past = WholePast(chain._dynamics, 3000)
    for stretch in stretches(regimes, regimes._rows(Inputs(regimes.sample(3000, seed=0).observations)), smooth=False):
        past.advance(stretch)
    assert least <= past.unsettled.shape[2] <= most


def test_a_regime_that_underflows_and_matters_later():
    regimes = sj.HMM([1, 0], [[0.99, 0.01], [0, 1]], sj.emissions.Gaussian([0, 5], 1))
    y, d = np.repeat([5.0, 0.0], [200, 2000]), np.array([0.4, 0.8])
    chain = sj.SwitchingChain(regimes, sj.memory.Fractional(d), [1, -1], [1, 0])
    never_left = lfilter([1], np.append(1, -fractional_weights(0.4, 2199)), np.ones(2200))
    assert_allclose(chain.filter(y).mean_by_regime[:, 0], never_left, 0, 1e-8)
    assert_allclose(chain.smooth(y).mean[:-10], never_left[:-10], 0, 1e-8)


def test_a_long_sample_obeys_its_equation():
    chain = sj.SwitchingChain(regimes_of("forgetful"), sj.memory.Fractional([0.3, 0.6]), [-1, 1], [2, 3])
    drawn, table = chain.sample(5000, seed=0), fractional_weights([0.3, 0.6], 5000)
    recalled = np.array([np.convolve(weights, drawn.hidden)[:4999] for weights in table])
    assert_allclose(drawn.hidden[1:], np.choose(drawn.states[1:], recalled + chain.drift[:, None]), 0, 1e-9)


@pytest.mark.parametrize("memory", [sj.memory.Fractional([0.3, 0.6]), lambda t, lags, regime, y: 0.3 / lags**2])
def test_no_square_array_is_made(memory):
    chain = sj.SwitchingChain(regimes_of("frozen"), memory, [0, 1], [0, 1])
    chain.smooth(np.zeros(5))
    tracemalloc.start()
    chain.smooth(np.zeros(4000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000**2
