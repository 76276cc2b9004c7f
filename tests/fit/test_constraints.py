"""Labels, fixed and tied parameters, priors, a stationary start and covariates."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logit

import sojourn as sj
from sojourn import emissions

MOVES = np.array([[0.9, 0.1], [0.2, 0.8]])
NORMAL = emissions.Gaussian([0, 3], [1, 1.5])
MARKOV = sj.HMM([0.5, 0.5], MOVES, NORMAL)
SEMI = sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], [sj.durations.NegativeBinomial(m, 3) for m in (10, 5)], NORMAL)
SAMPLE = MARKOV.sample(400, seed=0)
Y = SAMPLE.observations
both = pytest.mark.parametrize("model", [MARKOV, SEMI], ids=["hmm", "hsmm"])


def matrix(p):
    return [[1 - expit(p[0]), expit(p[0])], [expit(p[1]), 1 - expit(p[1])]]


def best(score, start):
    return -minimize(lambda p: -score(p), start).fun


@pytest.mark.parametrize("kind", ["hmm", "hsmm"])
def test_labels_name_the_states_in_every_output(kind, tmp_path):
    words = np.array(["quiet", "busy"], object)[SAMPLE.states]
    fit = sj.fit(Y, model=kind, labels=words)
    model = fit.model
    assert model.names == ("busy", "quiet")
    assert model.emission.mean == pytest.approx([Y[words == name].mean() for name in model.names])
    model.save(tmp_path / "model.json")
    outputs = [model.smooth(Y), model.viterbi(Y), model.statistics(Y), model.forecast(Y, 1), model.sample(2)]
    outputs += [model.stays(Y), model.sample_paths(Y, 1), fit.uncertainty(), sj.load(tmp_path / "model.json")]
    assert {output.names for output in outputs} == {model.names}


def test_a_few_labels_pin_the_states():
    labels = np.full(len(Y), None)
    labels[np.flatnonzero(SAMPLE.states == 1)[:5]] = "high"
    model = sj.fit(Y, 2, model="hmm", labels=labels).model
    assert model.names == ("high", "other 1")
    assert model.emission.mean == pytest.approx([3, 0], abs=0.5)
    assert (model.smooth(Y, labels=labels).probs[labels == "high", 0] == 1).all()


@both
def test_fixed_entries_keep_their_bits(model):
    fit = model.fit(Y, fixed={"initial": True, "emission.mean": [True, False]})
    assert fit.model.initial.tobytes() == model.initial.tobytes()
    assert list(fit.model.emission.mean == NORMAL.mean) == [True, False]
    assert fit.n_parameters == model.fit(Y, max_iter=1).n_parameters - 2


def test_ties_and_a_stationary_start_reach_the_numerical_optimum():
    def score(p):
        return sj.HMM("stationary", matrix(p), emissions.Gaussian(p[2:4], np.exp(p[4]))).log_likelihood(Y[:60])

    fit = sj.HMM("stationary", MOVES, NORMAL).fit(Y[:60], tied="emission.sd", tol=1e-10)
    assert fit.log_likelihood == pytest.approx(best(score, [-2, -1, 0, 3, 0]), abs=1e-6)
    assert fit.model.initial @ fit.model.transitions == pytest.approx(fit.model.initial)


def test_pseudocounts_and_the_prior_add_what_they_say():
    fit = MARKOV.fit(Y, labels=SAMPLE.states, pseudocount=2, prior=10)
    counts = np.histogram2d(SAMPLE.states[:-1], SAMPLE.states[1:], 2)[0] + 2
    assert fit.model.transitions == pytest.approx(counts / counts.sum(axis=1, keepdims=True))
    own = Y[SAMPLE.states == 1]
    assert fit.model.emission.mean[1] == pytest.approx((own.sum() + 10 * Y.mean()) / (len(own) + 10))
    assert fit.uncertainty().warnings == ()


def test_a_logit_is_recovered_and_is_the_numerical_optimum():
    x = np.random.default_rng(0).normal(50, 10, 3000)
    truth = sj.HMM([0.5, 0.5], sj.Logit(MOVES, [[0, 0.1], [-0.05, 0]], [50]), NORMAL)
    y = truth.sample(len(x), seed=1, covariates=x).observations
    fit = sj.fit(y, 2, model="hmm", covariates=x, starts=3, tol=1e-9)
    found, model = fit.uncertainty(level=0.999), fit.model
    assert (found.lower["transitions.coefficients"] <= truth.transitions.coefficients).all()
    assert (found.upper["transitions.coefficients"] >= truth.transitions.coefficients).all()
    assert found.standard_error["transitions.coefficients"].max() < 0.02

    def score(p):
        moves = sj.Logit(matrix(p), [[0, p[2] / 10], [p[3] / 10, 0]], [50])
        return sj.HMM(model.initial, moves, model.emission).log_likelihood(y, covariates=x)

    assert fit.log_likelihood == pytest.approx(best(score, [*logit([0.1, 0.2]), 1, -0.5]), abs=1e-5)
    assert "covariate 0" in str(fit)


def test_a_logit_for_jumps_is_recovered():
    x, slopes = np.random.default_rng(0).normal(size=3000), np.array([[0, 0, 1.5], [0, 0, -1], [0, 0, 0]])
    jumps = sj.Logit((1 - np.eye(3)) / 2, slopes)
    truth = sj.HSMM([1, 0, 0], jumps, [sj.durations.Poisson(4)] * 3, emissions.Gaussian([0, 4, 8], 1))
    y = truth.sample(len(x), seed=1, covariates=x).observations
    fit = sj.fit(y, 3, covariates=x, durations="poisson", starts=2)
    assert fit.model.jumps.coefficients[..., 0] == pytest.approx(slopes, abs=0.5)
    assert fit.log_likelihood >= truth.fit(y, covariates=x).log_likelihood - 1e-3


@both
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fixed": "sd"}, "emission.sd"),
        ({"fixed": {"emission.mean": [True] * 3}}, r"shape \(3,\)"),
        ({"fixed": 3}, "must name parameters"),
        ({"tied": "initial"}, "can be tied"),
        ({"pseudocount": -1}, "pseudocount"),
        ({"prior": np.nan}, "prior"),
        ({"max_iter": 1.5}, "max_iter"),
        ({"method": "fast"}, "method"),
        ({"labels": ["x"] * 400}, "row 0 is 'x'"),
        ({"covariates": Y}, "Leave covariates= out"),
    ],
)
def test_bad_arguments(model, arguments, message):
    with pytest.raises(sj.SojournError, match=message):
        model.fit(Y, **arguments)


def test_a_pseudocount_reaches_a_bernoulli_chance():
    start = sj.HMM([1], [[1]], emissions.Bernoulli([0.01]))
    assert start.fit(np.zeros(8), pseudocount=1).model.emission.prob == pytest.approx([0.1])


def test_a_tied_covariance_counts_once():
    y = np.column_stack([Y, Y[::-1]])
    counts = [sj.fit(y, 2, model="hmm", emission=name, starts=1).n_parameters for name in ("gaussian", "gaussian-tied")]
    assert counts == [13, 10]


@pytest.mark.parametrize("kind", ["hmm", "hsmm"])
def test_names_without_labels_go_from_the_lowest_level_up(kind):
    for seed in range(6):
        model = sj.fit(Y, model=kind, names=["low", "high"], starts=1, seed=seed).model
        assert model.names == ("low", "high")
        assert model.emission.mean == pytest.approx([0, 3], abs=0.5)
