"""Learning from a measured stretch."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are
from scipy.signal import lfilter
from scipy.stats import norm

import sojourn as sj

from kit.data import data_file

REGIMES = sj.HMM([0.5, 0.5], [[0.95, 0.05], [0.1, 0.9]], sj.emissions.Gaussian([0, 2], 1))
DRIFT = sj.memory.LinearDrift([-0.5, 0.6], [0.3, -0.2], missing=[-0.5, 0.2])
TABLE = sj.SwitchingChain(REGIMES, [[0.6, 0.2], [0.1, -0.3]], DRIFT, [0, 0], noise=[0.1, 0.4])
learn = sj.SwitchingChain.learn


def rmse(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_spy_volatility_from_returns_alone():
    frame = pd.read_csv(data_file("spy_realized_2014_2019.csv"))
    y, x = 100 * np.diff(np.log(frame.CLOSE)), np.log(1e4 * frame.RV5.to_numpy()[1:])
    chain = learn(y[:1000], x[:1000], states=3, lags=22).model
    smoother, filter_ = (rmse((verb(y).mean - x)[1000:]) for verb in (chain.smooth, chain.filter))
    assert smoother < filter_ <= 0.58
    assert rmse((learn(y[:1000], x[:1000]).model.filter(y).mean - x)[1000:]) <= 0.60


def test_spy_volatility_in_a_crisis_that_it_has_not_seen():
    frame = pd.read_csv(data_file("spy_realized_2002_2008.csv"))
    y, x = 100 * frame.SPY_OC.to_numpy(), np.log((100 * frame.SPY_RK.to_numpy()) ** 2)
    with warnings.catch_warnings(action="ignore", category=sj.SojournWarning):  # the calm of these days never ends
        chain = learn(y[:1000], x[:1000]).model
    assert rmse((chain.filter(y).mean - x)[1000:]) <= 1.027  # the best EWMA


def test_a_noisy_sensor_is_read_nearly_as_well_as_by_kalmans_filter():
    rng = np.random.default_rng(0)
    x = lfilter([1], [1, -0.95], 0.3 * rng.normal(size=12_000))
    y, lab = x + rng.normal(size=len(x)), x + 0.3 * rng.normal(size=len(x))
    ahead = solve_discrete_are([[0.95]], [[1]], [[0.09]], [[1]]).item()
    least = np.sqrt(ahead / (ahead + 1) + 0.09)
    fit = learn(y[:2000], lab[:2000], 1)
    found = fit.model.filter(y)
    assert rmse((found.mean - lab)[2000:]) < 1.02 * least
    lower, upper = found.band(0.9)
    assert abs(np.mean((lower < lab) & (lab < upper)) - 0.9) < 0.02
    assert_allclose([fit.held_out.filter, fit.held_out.average], least, rtol=0.06)
    blocks = np.array_split(np.arange(2000), 4)
    assert_allclose(fit.held_out.constant, rmse([lab[b] - np.delete(lab[:2000], b).mean() for b in blocks]))
    assert "exponential average" in repr(fit)
    # This chain was trained on its error, yet its likelihood is still that of its equation.
    chain, past = fit.model, lab[:2000] - fit.model.level
    left = lfilter(np.append(1, -chain.memory[0]), [1], past) - chain.drift._at(y[:2000, None]).ravel()
    own = norm.logpdf(left[1:], scale=np.sqrt(chain.noise[0])).sum()
    assert_allclose(fit.log_likelihood, own + fit.regimes.log_likelihood)


def test_regimes_are_counted_on_held_out_rows():
    regimes = sj.HMM([0.5, 0.5], [[0.95, 0.05], [0.05, 0.95]], sj.emissions.Gaussian([0, 0], [1, 5]))
    drawn = regimes.sample(600, seed=0)
    y, noise = drawn.observations, np.random.default_rng(1).normal(0, 0.1, 600)
    assert learn(y, drawn.states + noise, [1, 2], starts=1).model.n_states == 2
    fit = learn(y, y + noise, [1, 2], starts=1, drift="linear")
    assert fit.held_out.filter < 0.11
    assert fit.regimes.selection.best.model == fit.model.regimes


def test_a_target_that_is_seldom_measured():
    drawn = TABLE.sample(2000, seed=0)
    y, x = drawn.observations, drawn.hidden
    chain = learn(y, np.where(np.arange(2000) % 20, np.nan, x), 2, starts=1).model
    assert rmse(chain.filter(y).mean - x) < 1.15 * rmse(TABLE.filter(y).mean - x)


def test_held_out_rows_show_a_target_that_y_says_nothing_of():
    rng = np.random.default_rng(2)
    with pytest.warns(sj.SojournWarning, match="worse than a constant does, on held-out rows"):
        fit = learn(rng.normal(size=(120, 6)), rng.normal(size=120), 1)
    assert fit.rmse < fit.held_out.constant < fit.held_out.filter


def test_a_table_is_recovered_where_regimes_overlap():
    drawn = TABLE.sample(8000, seed=0)
    fit = learn(drawn.observations, drawn.hidden, states=2, lags=2, drift="linear", starts=2)
    assert fit.converged
    assert np.diff(fit.history).min() > -1e-8
    assert_allclose(fit.model.memory, TABLE.memory, atol=0.04)
    assert_allclose(fit.model.drift.slope, DRIFT.slope, atol=0.03)
    assert_allclose(fit.model.noise, TABLE.noise, rtol=0.08)
    assert_allclose(fit.rmse, rmse(TABLE.smooth(drawn.observations).mean - drawn.hidden), rtol=0.01)
    assert fit.n_parameters == fit.regimes.n_parameters + 2 * 5
    assert "training RMSE" in repr(fit)


def test_the_first_round_is_least_squares_weighted_by_the_smoother():
    drawn = TABLE.sample(300, seed=1)
    y, x = drawn.observations, drawn.hidden - drawn.hidden.mean()
    chain = TABLE.fit(y, drawn.hidden, max_iter=1).model
    design = np.column_stack([x[:-1], np.append(0, x[:-2]), y[1:], np.ones(299)])
    for regime, roots in enumerate(np.sqrt(chain.smooth(y).probs[1:].T)):
        solution = np.linalg.lstsq(design * roots[:, None], x[1:] * roots)[0]
        assert_allclose([*chain.memory[regime], chain.drift.slope[regime]], solution[:3], atol=1e-8)


def test_fractional_orders_are_recovered_from_several_sequences():
    truth = sj.SwitchingChain(REGIMES, sj.memory.Fractional([0.3, 0.7]), [-0.2, 0.4], [0, 0], noise=[0.2, 0.5])
    drawn = [truth.sample(size, seed=size) for size in (2000, 1, 1500, 40, 2500)]
    y, x = [part.observations for part in drawn], [part.hidden for part in drawn]
    fit = truth.fit(y, x)
    assert_allclose(fit.model.memory.d, [0.3, 0.7], atol=0.04)
    assert np.diff(fit.history).min() > -1e-6


@pytest.mark.parametrize("memory", ["table", "fractional"])
def test_a_vector_is_recovered(memory):
    table = [[[[0.5, 0.2], [-0.1, 0.3]]], [[[0.1, -0.3], [0.4, 0.6]]]]
    weights = table if memory == "table" else sj.memory.Fractional([[0.2, 0.6], [0.5, 0.3]], lags=30)
    noise = [[[0.2, 0.1], [0.1, 0.3]], [[0.4, -0.1], [-0.1, 0.2]]]
    drift = sj.memory.LinearDrift([[-1, 0], [1, 0.5]], [[0.3, 0], [0, -0.3]])
    truth = sj.SwitchingChain(REGIMES, weights, drift, np.zeros((2, 2)), noise=noise)
    drawn = truth.sample(5000, seed=2)
    chain = truth.fit(drawn.observations, drawn.hidden).model
    assert_allclose(getattr(chain.memory, "d", chain.memory), getattr(weights, "d", weights), atol=0.05)
    assert_allclose(chain.noise, noise, atol=0.04)
    assert_allclose(chain.drift.slope, drift.slope, atol=0.04)


@pytest.mark.parametrize("memory", ["table", "fractional"])
@pytest.mark.parametrize("share", [0.2, 0.8])
def test_gaps_in_the_target_and_in_y_cost_little(memory, share):
    drawn, rng = TABLE.sample(4000, seed=3), np.random.default_rng(0)
    y = np.where(rng.random(4000) < 0.05, np.nan, drawn.observations)
    x = np.where(rng.random(4000) < share, np.nan, drawn.hidden)
    fits = [learn(y, target, 2, memory=memory, lags=2, starts=1) for target in (drawn.hidden, x)]
    whole, gapped = (rmse(fit.model.smooth(y).mean - drawn.hidden) for fit in fits)
    assert fits[1].converged
    assert gapped < 1.03 * whole


def test_units_and_offsets_do_not_matter():
    drawn = TABLE.sample(600, seed=4)
    y, x = drawn.observations, drawn.hidden
    plain = learn(y, x, 2, lags=3, starts=1).model.smooth(y)
    moved = learn(1e4 * y + 1e7, 1e-6 * x + 1, 2, lags=3, starts=1).model.smooth(1e4 * y + 1e7)
    assert_allclose((moved.mean - 1) * 1e6, plain.mean, atol=1e-4)
    assert_allclose(moved.sd * 1e6, plain.sd, rtol=1e-4)


def test_columns_are_found_by_name_after_saving(tmp_path):
    drawn = TABLE.sample(500, seed=5)
    frame = pd.DataFrame({"a": drawn.observations, "b": np.sin(np.arange(500)), "x": drawn.hidden})
    chain = learn(frame[["a", "b"]], frame.x, 2, lags=2, starts=1).model
    chain.save(tmp_path / "chain.json")
    table = sj.load(tmp_path / "chain.json").smooth(frame[["x", "b", "a"]]).to_pandas()
    assert list(table.columns) == ["0", "1", "mean", "sd"]
    assert_allclose(table["mean"], chain.smooth(frame[["a", "b"]].to_numpy()).mean)


@pytest.mark.parametrize(
    "options",
    [
        {"emission": "categorical"},
        {"model": "hsmm", "emission": "categorical"},
        {"model": "double"},
        {"model": "pairwise"},
    ],
)
def test_symbols_get_a_constant_drift(options):
    drawn = TABLE.sample(800, seed=6)
    y = np.where(drawn.observations > 1, "high", "low")
    fit = learn(y, drawn.hidden, 2, starts=2, tol=1e-3, **options)
    assert fit.model.drift.shape == (2,)
    assert fit.rmse < 0.9 * drawn.hidden.std()
    with pytest.raises(sj.SojournError, match="needs observations that are finite numbers"):
        learn(y, drawn.hidden, 2, drift="linear", starts=1, tol=1e-3, **options)


def test_without_a_target_only_the_regimes_change():
    y = TABLE.sample(300, seed=7).observations
    assert TABLE.fit(y).model == TABLE._replace(regimes=REGIMES.fit(y).model)


def test_too_little_data_is_named():
    drawn = TABLE.sample(39, seed=8)
    y, x = drawn.observations, drawn.hidden
    with pytest.warns(sj.SojournWarning) as caught:
        learn(y, x, 2, lags=12, starts=1)
    assert any("mostly noise" in str(note.message) for note in caught)
    for target, options, message in [
        (x, {"lags": 70}, "73 coefficients"),
        (x[1:], {}, "target has 38 rows"),
        (x * np.nan, {}, "constant or all missing"),
        (np.append(x[1:], np.inf), {}, "target is no finite number at row 38"),
        (x, {"memory": "long"}, "must be one of"),
    ]:
        with pytest.raises(sj.SojournError, match=message):
            learn(y, target, 2, starts=1, **options)
