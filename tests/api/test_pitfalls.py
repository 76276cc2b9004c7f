"""What goes wrong for the users of other tools, each on a small input."""

import itertools
import tracemalloc

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import sojourn as sj
from sojourn.emissions import Categorical, Gaussian, MultivariateGaussian

from kit.enumeration import log

kinds = pytest.mark.parametrize("kind", ["hmm", "hsmm"])
STICKY = [[0.95, 0.05], [0.05, 0.95]]


def build(kind, initial, transitions, emission):
    """The same process, as either kind of model."""
    if kind == "hmm":
        return sj.HMM(initial, transitions, emission)
    away = np.array(transitions) * (1 - np.eye(len(initial)))
    leave = away.sum(axis=1)
    laws = [sj.durations.Geometric(1 / chance) if chance else sj.durations.Absorbing() for chance in leave]
    return sj.HSMM(initial, away / np.where(leave > 0, leave, 1)[:, None], laws, emission)


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@kinds
@pytest.mark.filterwarnings("ignore:State 1 is never seen to end")
@pytest.mark.filterwarnings("ignore:EM drove the chance of leaving")
def test_a_state_gets_no_data(kind):
    y = np.repeat([0, 5], 50) + noise(100)
    with pytest.warns(sj.SojournWarning, match="State 2 gets no data"):
        model = build(kind, [1 / 3] * 3, np.full((3, 3), 1 / 3), Gaussian([0, 5, 1000], 1)).fit(y).model
    assert np.isfinite([model.emission.mean, model.emission.sd]).all()
    assert (model.transitions if kind == "hmm" else model.jumps).sum(axis=1) == pytest.approx(1)


@kinds
def test_zeros_in_the_transitions(kind):
    ring, mean, y = 0.7 * np.eye(3) + 0.3 * np.roll(np.eye(3), 1, 1), np.array([0, 50, 100]), [0, 0, 50, 50, 100]
    paths = np.array([(0, *rest) for rest in itertools.product(range(3), repeat=4)])
    scores = log(ring[paths[:, :-1], paths[:, 1:]]).sum(axis=1) + stats.norm.logpdf(y, mean[paths], 0.1).sum(axis=1)
    found = build(kind, [1, 0, 0], ring, Gaussian(mean, 0.1)).smooth(y)
    assert found.log_likelihood == pytest.approx(logsumexp(scores), abs=1e-9)
    assert found.probs[0, 1] == found.probs[0, 2] == found.probs[1, 2] == 0


@kinds
def test_every_density_underflows(kind):
    y = np.append(0.01 * noise(300), 5)
    model = build(kind, [0.5, 0.5], STICKY, Gaussian([0, 0], 0.01))
    assert model.log_likelihood(y) == pytest.approx(stats.norm.logpdf(y, 0, 0.01).sum(), rel=1e-12)


@kinds
def test_a_state_underflows_and_matters_later(kind):
    model = build(kind, [1, 0], [[0.99, 0.01], [0, 1]], Gaussian([0, 5], 1))
    assert model.log_likelihood(np.repeat([5, 0], [200, 2000])) == pytest.approx(-4543.765, abs=1e-3)


@pytest.mark.parametrize(("kind", "unit"), [("hmm", 1), ("hmm", 1e-9), ("hsmm", 1)])
def test_variance_collapses(kind, unit):
    y = unit * np.append(np.zeros(100), 3 + noise(100))
    with pytest.warns(sj.SojournWarning) as caught:
        fit = sj.fit(y, 2, model=kind, emission="gaussian", starts=5)
    assert any("State 0 has collapsed" in str(warning.message) for warning in caught)
    assert fit.model.emission.sd[0] / y.std() == pytest.approx(1e-6, rel=0.05)


@pytest.mark.filterwarnings("ignore:EM drove the chance of leaving")
def test_a_prior_prevents_the_collapse():
    assert sj.fit(np.append(np.zeros(100), 3 + noise(100)), 2, model="hmm", prior=1).model.emission.sd.min() > 0.1


@kinds
def test_singular_covariance(kind):
    x = noise(200)
    with pytest.raises(sj.SojournError, match="constant columns: 2; collinear columns: 0, 1"):
        sj.fit(np.column_stack([x, 2 * x, np.ones(200)]), 2, model=kind)


@kinds
def test_the_result_does_not_depend_on_units_or_offset(kind):
    y = np.tile(np.repeat([0, 3], [12, 8]), 8)[:, None] + noise(160, 2)
    plain, moved = ((sj.fit(data, 2, model=kind, starts=4).model, data) for data in (y, y * [1e-9, 1e3] + [0, 1e9]))
    assert moved[0].statistics(moved[1]).jumps == pytest.approx(plain[0].statistics(y).jumps, abs=1e-3)


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@kinds
def test_one_start_fails(kind):
    y = np.append(np.zeros(30), [0.1, 5, 5.2, 9])
    fits = [sj.fit(y, 4, model=kind, seed=seed, starts=3, max_iter=30) for seed in range(50 if kind == "hmm" else 1)]
    assert all(np.isfinite(fit.log_likelihood) and 0 < fit.failed_starts <= 3 for fit in fits)
    assert "failed" in str(fits[0])


@kinds
def test_labels_do_not_switch_between_runs(kind):
    y = np.tile(np.repeat([5, 0], [15, 10]), 4) + noise(100)
    fits = [sj.fit(y, 2, model=kind, seed=seed, starts=4) for seed in range(10)]
    assert all(fit.model.emission.mean == pytest.approx([0, 5], abs=0.4) for fit in fits)
    for sd in (1, 1e-200):  # the second rules the data out
        earlier = sj.HMM([0.5, 0.5], STICKY, Gaussian([4, 1], sd), names=["high", "low"])
        aligned = fits[0].aligned_to(earlier)
        assert aligned.model.names == ("high", "low")
        assert aligned.model.emission.mean == pytest.approx([5, 0], abs=0.4)
        assert aligned.model.log_likelihood(y) == pytest.approx(fits[0].log_likelihood)


@kinds
def test_the_iteration_limit_is_not_convergence(kind):
    start = build(kind, [0.2] * 5, np.full((5, 5), 0.2), Gaussian([-1, 0, 0.01, 1, 2], 1))
    with pytest.warns(sj.SojournWarning) as caught:
        fit = start.fit(noise(200), max_iter=3)
    assert not fit.converged
    assert [str(warning.message) for warning in caught] == list(fit.warnings)
    assert "max_iter=3" in fit.warnings[0]
    assert "States 1 and 2 give nearly the same" in fit.warnings[1]


def test_alike_states_are_flagged_though_another_level_lies_between():
    emission = MultivariateGaussian([[0, 0], [0.001, 9], [0.002, 0]], np.ones(3))
    start = sj.HMM([1 / 3] * 3, np.full((3, 3), 1 / 3), emission)
    with pytest.warns(sj.SojournWarning, match="States 0 and 2 give nearly the same"):
        start.fit(start.sample(200, seed=0).observations, fixed="emission")


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@pytest.mark.parametrize("durations", ["negative-binomial", "table"])
def test_em_never_goes_downhill(durations):
    fit = sj.fit(list("aaaaabb" * 40), 2, emission="categorical", durations=durations, starts=3)
    assert np.diff(fit.history).min() > -1e-9
    with pytest.raises(sj.SojournError, match=r"jumps\[0, 0\].*self-jump"):
        sj.HSMM([0.5, 0.5], STICKY, fit.model.durations, fit.model.emission)


@kinds
def test_the_future_does_not_leak_in(kind):
    model = build(kind, [0.5, 0.5], STICKY, Gaussian([0, 3], 1))
    early, late = [0, 0, 1.8], [0, 0, 1.8, 3, 3, 3]
    assert model.filter(late).probs[:3] == pytest.approx(model.filter(early).probs, abs=1e-14)
    assert model.smooth(late).probs[2, 1] > 0.5 > model.smooth(early).probs[2, 1]
    outputs = model.filter(late), model.smooth(late)
    assert [output.to_pandas().columns.name for output in outputs] == ["filtered", "smoothed"]
    assert model.viterbi(late).to_pandas().name == "path"


@kinds
def test_forecasts(kind):
    model = build(kind, [1, 0], [[0.9, 0.1], [0.2, 0.8]], Gaussian([0, 10], 1))
    forecast = model.forecast([0.0], 200)
    assert forecast.mean[[0, 1, -1]] == pytest.approx([1, 1.7, 10 / 3])
    assert forecast.quantile([0.45, 0.95])[:, 0] == pytest.approx([0, 10], abs=1e-9)
    assert model.forecast([], 2).mean == pytest.approx([0, 1])


@kinds
@pytest.mark.parametrize(("shape", "said"), [((2, 100), r"\(2, 100\). Transpose"), ((200,), r"\(200,\)")])
def test_shapes(kind, shape, said):
    model = build(kind, [0.5, 0.5], STICKY, MultivariateGaussian(np.eye(2), np.ones(2)))
    with pytest.raises(sj.SojournError, match=r"\(T, 2\).*" + said):
        model.log_likelihood(noise(*shape))


@kinds
def test_ragged_sequences(kind):
    model, parts = build(kind, [0.3, 0.7], STICKY, Gaussian([0, 1], 1)), np.split(noise(95), [1, 5])
    each = [model.log_likelihood(part) for part in parts]
    assert model.log_likelihood(parts) == pytest.approx(sum(each))
    assert model.log_likelihood(noise(95), lengths=[1, 4, 90], by="sequence") == pytest.approx(each)
    assert np.add.reduceat(model.log_likelihood(parts, by="step"), [0, 1, 5]) == pytest.approx(each)


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@kinds
def test_an_unseen_symbol(kind):
    options = {"model": kind, "emission": "categorical", "starts": 2}
    with pytest.raises(sj.SojournError, match=r"hold 1 at row 1.*symbols="):
        sj.fit([0, 2, 2, 0], 2, **options).model.log_likelihood([0, 1, 3])
    declared = sj.fit([0, 2, 2, 0], 2, symbols=range(4), pseudocount=0.5, **options)
    assert np.isfinite(declared.model.log_likelihood([0, 1, 3]))


@kinds
def test_impossible_data(kind):
    model, y = build(kind, [0.5, 0.5], STICKY, Categorical([[0.5, 0.5, 0]] * 2, "xyz")), list("xyzx")
    assert model.log_likelihood(y) == -np.inf
    verbs = model.fit, model.viterbi, model.filter, model.smooth, model.residuals, model.stays
    for verb in (*verbs, lambda y: model.forecast(y, 1), lambda y: model.sample_paths(y, 1)):
        with pytest.raises(sj.SojournError, match="row 2"):
            verb(y)


@kinds
def test_missing_values(kind):
    mean, cov = np.array([[0, 0], [1, 2]]), [[1, 0.5], [0.5, 2]]
    model = build(kind, [0.5, 0.5], STICKY, MultivariateGaussian(mean, cov, "tied"))
    law = 0.5 * stats.multivariate_normal.pdf([1, 2] - mean, cov=cov) @ STICKY * stats.norm.pdf(2, mean[:, 1], 2**0.5)
    total = law @ STICKY @ STICKY @ stats.multivariate_normal.pdf([0, 1] - mean, cov=cov)
    assert model.log_likelihood(np.array([[1, 2], [np.nan, 2], [np.nan] * 2, [0, 1]])) == pytest.approx(np.log(total))


@kinds
def test_fixed_parameters_do_not_move(kind):
    start = build(kind, [1, 0], STICKY, Gaussian([0.1, 3], 1))
    model = start.fit(np.tile(np.repeat([3, 0], 20), 3) + noise(120), fixed=["initial", "emission.mean"]).model
    assert model.initial.tobytes() == start.initial.tobytes()
    assert model.emission.mean.tobytes() == start.emission.mean.tobytes()


@kinds
def test_no_array_of_all_pairs_at_all_steps(kind):
    model = build(kind, [0.02] * 50, 0.5 * np.eye(50) + 0.01, Gaussian(np.arange(50), 1))
    y = model.sample(100_000, seed=0).observations
    tracemalloc.start()
    try:
        model.fit(y, max_iter=1)
        model.sample_paths(y[:20_000], 1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 100_000 * 50 * 50 * 8 / 10
