"""The pairwise chain with continuous observations."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal

import sojourn as sj

from kit import checks
from kit.cases import drawn, random_laws
from kit.enumeration import Case, log
from kit.streaming import check_streams, cuts

TRUTH = sj.GaussianPairwiseChain(
    [0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], [[0, 5], [-2, 3]], [[0.5, -0.4], [0.2, 0.3]], [0.5, 1.0]
)


def pairs_case(seed, size=6):
    rng = np.random.default_rng(seed)
    n = 1 + seed % 3
    initial, transitions = random_laws(rng, n), random_laws(rng, n, n)
    intercept, slope = rng.normal(0, 2, (n, n)), rng.uniform(-0.9, 0.9, (n, n))
    sd = rng.uniform(0.5, 2, (n,) * (1 + seed % 2))
    model = sj.GaussianPairwiseChain(initial, transitions, intercept, slope, sd, gaps="restart", centre=rng.normal())

    def log_joint(path, y):
        total = log(initial[path[0]])
        for t, pair in enumerate(itertools.pairwise(path)):
            spread = np.broadcast_to(sd, (n, n))[pair]
            z = (y[t + 1] - intercept[pair] - slope[pair] * y[t]) / spread
            total += log(transitions[pair]) + np.nan_to_num(-z * z / 2 - np.log(spread * np.sqrt(2 * np.pi)))
        return total

    return Case(model, drawn(model, rng, size), log_joint)


def columns_case(seed, size=6):
    rng = np.random.default_rng(seed)
    n = 1 + seed % 3
    initial, transitions = random_laws(rng, n), random_laws(rng, n, n)
    intercept, slope = rng.normal(0, 2, (n, n, 2)), rng.uniform(-0.45, 0.45, (n, n, 2, 2))
    roots = rng.normal(size=(n,) * (1 + seed % 2) + (2, 2))
    cov = roots @ roots.mT + 0.3 * np.eye(2)
    model = sj.GaussianPairwiseChain(initial, transitions, intercept, slope, cov=cov, gaps="restart", centre=[1, -1])

    def log_joint(path, y):
        total = log(initial[path[0]])
        for t, pair in enumerate(itertools.pairwise(path)):
            errors = y[t + 1] - intercept[pair] - slope[pair] @ y[t]
            total += log(transitions[pair])
            if (seen := ~np.isnan(errors)).any():
                own = np.broadcast_to(cov, (n, n, 2, 2))[pair][np.ix_(seen, seen)]
                total += multivariate_normal.logpdf(errors[seen], cov=own)
        return total

    y = model.sample(size, rng).observations
    return Case(model, np.where(rng.random(y.shape) < 0.15, np.nan, y), log_joint)


@pytest.mark.parametrize(
    ("make", "seed"), [*itertools.product([pairs_case], range(12)), *itertools.product([columns_case], (0, 1, 4))]
)
def test_against_enumeration(make, seed, tmp_path):
    case = make(seed, size=5)
    checks.check_viterbi(case, checks.check_against_enumeration(case))
    checks.check_several_sequences(case)
    checks.check_round_trip(case.model, tmp_path)


@pytest.mark.parametrize(
    ("make", "seed"), [*itertools.product([pairs_case], (1, 2, 4, 5)), (columns_case, 1), (columns_case, 4)]
)
def test_long_data(make, seed, monkeypatch, tmp_path):
    case = make(seed, size=300)
    checks.check_em_rises(case.model, case.y)
    checks.check_pieces(case.model, case.y, monkeypatch)
    check_streams(case, cuts(300, np.random.default_rng(seed)), tmp_path)


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-3, 1e3)])
def test_it_is_recovered_from_data_alone(unit, offset):
    sample = TRUTH.sample(4000, seed=0)
    y, jumps = sample.observations, np.histogram2d(sample.states[:-1], sample.states[1:], 2)[0]
    fit = sj.fit(y * unit + offset, 2, model="gaussian-pairwise", starts=6)
    assert fit.log_likelihood + 3999 * np.log(unit) > TRUTH.log_likelihood(y)
    assert_allclose(fit.model.transitions, jumps / jumps.sum(axis=1, keepdims=True), atol=0.01)
    assert_allclose(fit.model.slope, TRUTH.slope, atol=0.15)
    assert_allclose(fit.model.sd / unit, TRUTH.sd, rtol=0.05)


def test_several_columns_are_recovered_from_data_alone():
    intercept = np.stack([TRUTH.intercept, 1 - TRUTH.intercept], axis=-1)
    slope, cov = TRUTH.slope[..., None, None] * [[1, 0.5], [-0.3, 0.6]], [[[0.3, 0.1], [0.1, 0.2]], np.eye(2)]
    truth = sj.GaussianPairwiseChain(TRUTH.initial, TRUTH.transitions, intercept, slope, cov=cov)
    y = truth.sample(10_000, seed=0).observations
    fit = sj.fit(y, 2, model="gaussian-pairwise", starts=4)
    assert fit.log_likelihood > truth.log_likelihood(y)
    assert fit.n_parameters == 1 + 2 + 4 * 6 + 2 * 3
    assert_allclose(fit.model.slope, slope, atol=0.2)
    assert_allclose(fit.model.cov, cov, atol=0.1)
    moves = truth.filter(y).probs[-1, :, None] * truth.transitions
    checks.close(truth.forecast(y, 1).mean[0], np.einsum("ij,ijf->f", moves, intercept + slope @ y[-1]))
    with pytest.raises(sj.SojournError, match="or cov with"):
        sj.GaussianPairwiseChain(TRUTH.initial, TRUTH.transitions, intercept, slope, [1, 1])


def test_fixed_entries_keep_their_bits():
    y, mask = TRUTH.sample(500, seed=1).observations, np.array([[False, True], [False, False]])
    model = TRUTH.fit(y, fixed={"slope": mask, "sd": True}).model
    assert_array_equal(model.slope == TRUTH.slope, mask)
    assert_array_equal(model.sd, TRUTH.sd)


def test_a_gap_is_not_passed_in_silence():
    with pytest.warns(sj.SojournWarning, match="taken as given"):
        gapped = TRUTH.log_likelihood([0.0, 1.0, np.nan, 2.0])
    assert_allclose(gapped, TRUTH.log_likelihood([0.0, 1.0, np.nan]))


def test_the_forecast_mean_sums_over_paths():
    y, expected = [0.3, 4.0, 4.5], np.zeros(3)
    now = TRUTH.filter(y).probs[-1]
    for path in itertools.product(range(2), repeat=4):
        pairs, value = list(itertools.pairwise(path)), y[-1]
        chance = now[path[0]] * np.prod([TRUTH.transitions[pair] for pair in pairs])
        for step, pair in enumerate(pairs):
            value = TRUTH.intercept[pair] + TRUTH.slope[pair] * value
            expected[step] += chance * value
    checks.close(TRUTH.forecast(y, 3).mean, expected)


def test_a_collapse_is_named():
    with pytest.warns(sj.SojournWarning) as caught:
        TRUTH.fit(np.append(np.zeros(100), np.random.default_rng(0).normal(4, 1, 100)))
    assert any("State 0 has collapsed" in str(note.message) for note in caught)


def test_it_carries_a_switching_chain():
    truth = sj.SwitchingChain(TRUTH, [[0.7], [0.2]], [0, 1], [0, 0], noise=0.1)
    sample = truth.sample(3000, seed=2)
    assert_allclose(truth.fit(sample.observations, sample.hidden).model.memory, truth.memory, atol=0.04)
