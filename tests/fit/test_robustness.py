"""Invariances, degenerate data, the search, limits and Ctrl-C."""

import contextlib
import itertools
import signal
import threading
import tracemalloc

import numpy as np
import pytest

import sojourn as sj
from sojourn._fit.em import EMRun
from sojourn.emissions._catalog import NAMES

MODEL = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], sj.emissions.Gaussian([0, 3], [1, 1.5]))
Y = MODEL.sample(300, seed=0).observations
kinds = pytest.mark.parametrize("kind", ["hmm", "hsmm"])
quietly = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")


@kinds
@pytest.mark.parametrize("emission", ["gaussian", "student-t", "autoregression"])
def test_units_offset_and_precision_change_nothing(kind, emission):
    y = Y.astype(np.float32)
    if emission == "student-t":
        y += np.random.default_rng(0).standard_t(2, len(y)).astype(np.float32) / 2
    exact = y.astype(float)
    plain = sj.fit(exact, 2, model=kind, emission=emission, starts=4)
    for data, scale in ((exact * 1e-9, 1e-9), (exact + 1e9, 1), (y, 1)):
        fit = sj.fit(data, 2, model=kind, emission=emission, starts=4)
        assert fit.log_likelihood + fit.n_observations * np.log(scale) == pytest.approx(plain.log_likelihood, abs=1e-3)
        assert fit.model.smooth(data).probs == pytest.approx(plain.model.smooth(exact).probs, abs=2e-3)
        np.testing.assert_array_equal(fit.model.viterbi(data).states, plain.model.viterbi(exact).states)


@kinds
def test_the_order_of_sequences_changes_nothing(kind):
    parts = np.split(Y, [1, 40, 170])
    first, second = (sj.fit(data, 2, model=kind, tol=1e-9) for data in (parts, parts[::-1]))
    assert first.log_likelihood == pytest.approx(second.log_likelihood, abs=1e-6)
    assert first.model.smooth(parts).probs == pytest.approx(second.model.smooth(parts).probs, abs=1e-3)


def degenerate(rng):
    size = int(rng.choice([1, 2, 3, 8, 40]))
    y = [np.ones(size), rng.poisson(2, size) + 1.0, rng.integers(2, size=size) * 1.0, rng.random(size)][rng.integers(4)]
    y = np.column_stack([y, rng.permutation(y)]) if rng.random() < 0.2 else y
    match rng.integers(7):
        case 0:
            y[rng.integers(size)] = rng.choice([1e6, 1e15, 1e140, 1e300])
        case 1:
            y[rng.random(y.shape) < rng.choice([0.5, 1])] = np.nan
        case 2:
            y *= rng.choice([0, 1e-300, 1e-150, 1e100])
    return y


def check_degenerate(seed):
    rng = np.random.default_rng(seed)
    y, emission, kind = degenerate(rng), NAMES[seed % len(NAMES)], str(rng.choice(["hmm", "hsmm"]))
    given = {"covariates": np.resize(degenerate(rng), len(y))} if emission == "regression" or seed % 7 == 0 else {}
    try:
        fit = sj.fit(y, int(rng.integers(1, 5)), model=kind, emission=emission, starts=2, max_iter=25, **given)
    except sj.SojournError:
        return
    model = fit.model
    assert np.isfinite([fit.log_likelihood, fit.aic, fit.bic]).all()
    assert all(np.isfinite(parameter.value).all() for parameter in model._parameters().values())
    assert model.smooth(y, **given).probs.sum(axis=1) == pytest.approx(1)
    assert "nan" not in str(fit) + str(model.stays(y, **given))
    assert not np.isinf(model.residuals(y, **given).values).any()
    with contextlib.suppress(sj.SojournError):
        assert np.isfinite(model.forecast(y, 2, **given).quantile(0.9)).all()
    if fit.n_parameters < 10:
        with contextlib.suppress(sj.SojournError):
            table = fit.uncertainty().to_pandas()
            assert not table[table["status"] == "free"].isna().any(axis=None)


@quietly
@pytest.mark.parametrize("seed", range(150))
def test_degenerate_data_give_a_valid_fit_or_a_clear_error(seed):
    check_degenerate(seed)


def test_merging_and_splitting_finds_what_a_few_starts_miss():
    emission = sj.emissions.Gaussian([0, 3, 6, 9, 40, 80, 83, 120], [1, 1, 1, 1, 8, 1, 1, 8])
    truth = sj.HMM(np.full(8, 1 / 8), 0.92 * np.eye(8) + 0.01, emission)
    y = truth.sample(2000, seed=0).observations
    assert sj.fit(y, 8, model="hmm", starts=2).log_likelihood > truth.fit(y).log_likelihood - 0.1


@pytest.mark.parametrize(
    "call",
    [
        lambda: sj.fit(np.arange(5000.0), 2001),
        lambda: sj.fit(Y, 2, symbols=range(10**12)),
        lambda: sj.durations.Table(np.full(50_001, 1 / 50_001)),
        lambda: MODEL.sample(10**12),
        lambda: MODEL.forecast(Y, 10**12),
        lambda: MODEL.sample_paths(Y, 10**8),
        lambda: sj.fit(Y, 2, starts=10**9),
        lambda: sj.fit(Y, range(1, 10**12)),
    ],
)
def test_limits_are_refused_before_anything_large_is_made(call):
    tracemalloc.start()
    try:
        with pytest.raises(sj.SojournError, match=r"limit|at most"):
            call()
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def interrupt_at(monkeypatch, step, how):
    steps, accept = itertools.count(1), EMRun._accept

    def counting(climb, point):
        accept(climb, point)
        if next(steps) == step:
            how()

    monkeypatch.setattr(EMRun, "_accept", counting)
    return steps


def press():
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("step", "call"),
    [
        (3, lambda: MODEL.fit(Y, tol=0)),
        (3, lambda: sj.fit(Y, 2)),
        (200, lambda: sj.fit(Y, 4, model="hmm")),
        (60, lambda: sj.fit(Y)),
        (60, lambda: sj.select(Y).best),
    ],
)
def test_ctrl_c_keeps_the_best_model_so_far(step, call, monkeypatch):
    steps = interrupt_at(monkeypatch, step, press)
    with pytest.warns(sj.SojournWarning) as caught:
        fit = call()
    assert any("interrupted" in str(warning.message) for warning in caught)
    assert next(steps) == step + 1
    assert fit.model.log_likelihood(Y) == pytest.approx(fit.log_likelihood)


def test_ctrl_c_stops_starts_that_run_on_other_threads(monkeypatch):
    monkeypatch.setenv("SOJOURN_THREADS", "2")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell ignores it in a background job
    y = np.tile(Y, 60)
    steps = interrupt_at(monkeypatch, 5, lambda: signal.pthread_kill(threading.main_thread().ident, signal.SIGINT))
    with pytest.warns(sj.SojournWarning, match="interrupted"):
        fit = sj.fit(y, 2, starts=500)
    assert not fit.converged
    assert next(steps) < 500
