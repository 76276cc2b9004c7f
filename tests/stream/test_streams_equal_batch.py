"""For any cutting into chunks, streams equal the batch results."""

import numpy as np
import pytest

import sojourn as sj

from kit.cases import hmm_case, hsmm_case
from kit.enumeration import Case
from kit.streaming import check_streams, cuts, feed
from kit.symbol_cases import SYMBOL_KINDS

KINDS = [(hmm_case, kind) for kind in ("constant", "varying", "logit")]
KINDS += [(hsmm_case, kind) for kind in ("constant", "banded", "logit", "censored")]
LEVELS = sj.emissions.Gaussian([0, 5], 1)
LAW = sj.durations.Poisson(6)


@pytest.fixture(autouse=True)
def settle_early(monkeypatch):
    monkeypatch.setattr("sojourn._inference.forward_only.piece_size", lambda model: 4_096)


@pytest.mark.parametrize(("make", "kind"), KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_random_models_and_cuts(make, kind, seed, tmp_path):
    case = make(seed, kind, size=150)
    check_streams(case, cuts(150, np.random.default_rng(seed)), tmp_path if seed % 2 else None, lag=seed)


@pytest.mark.parametrize(("make", "kind"), SYMBOL_KINDS)
@pytest.mark.parametrize(("size", "missing"), [(100, 0.2), (5_000, 0.002)])
def test_chains_of_symbols(make, kind, size, missing, tmp_path):
    case = make(1, kind, size=size, missing=missing)
    saved = kind != "function" and size == 100
    check_streams(case, cuts(size, np.random.default_rng(0)), tmp_path if saved else None, ties=True)


@pytest.mark.parametrize("make", [hmm_case, hsmm_case])
@pytest.mark.parametrize("seed", range(8))
def test_one_row_at_a_time(make, seed):
    check_streams(make(seed, size=60), [slice(t, t + 1) for t in range(60)])


@pytest.mark.parametrize("make", [hmm_case, hsmm_case])
@pytest.mark.parametrize("seed", range(10))
def test_long_streams_settle_exactly(make, seed, tmp_path):
    case = make(seed, size=20_000)
    check_streams(case, cuts(20_000, np.random.default_rng(seed)), tmp_path if seed % 2 else None)


@pytest.mark.parametrize(
    "model",
    [
        sj.HMM([1, 0], [[0.99, 0.01], [0, 1]], LEVELS),
        sj.HMM([0.5, 0.5], [[0, 1], [1, 0]], LEVELS),
        sj.HMM([0.5, 0.5], np.eye(2), LEVELS),
        sj.HMM([0.5, 0.5], [[1 - 1e-7, 1e-7], [1e-7, 1 - 1e-7]], sj.emissions.Gaussian([0, 0.001], 1)),
        sj.HSMM([1, 0], [[0, 1], [0, 0]], [sj.durations.Table([0.2, 0.8], 0.99), sj.durations.Absorbing()], LEVELS),
        sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], [sj.durations.Table([0, 0, 1])] * 2, LEVELS),
    ],
    ids=["left-to-right", "periodic", "frozen", "sticky", "absorbing", "clockwork"],
)
def test_chains_that_never_forget(model, tmp_path):
    # The early rows point one way, and only the far end settles it.
    y = np.repeat([5.0, 0.0], [6_000, 7_000]) + np.random.default_rng(0).normal(0, 0.1, 13_000)
    case = Case(model, y, None)
    check_streams(case, cuts(len(y), np.random.default_rng(1)), tmp_path)
    stream = feed(sj.stream.Statistics(model), case, [slice(t, t + 1000) for t in range(0, len(y), 1000)])[1]
    assert len(stream._running) < 6_000


def test_autoregression_remembers_across_chunks(tmp_path):
    emission = sj.emissions.Autoregression([0, 2], [[0.5, -0.2], [0.1, 0.3]], 1)
    model = sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], [LAW, LAW], emission)
    y = model.sample(9_000, seed=0).observations
    check_streams(Case(model, y, None), cuts(len(y), np.random.default_rng(0)), tmp_path)
