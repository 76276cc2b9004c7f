import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn as sj
from sojourn import emissions
from sojourn._inference import forward_backward as forward_backward
from sojourn._inference.graph import chain as graph

from kit.cases import hmm_case, hsmm_case
from kit.enumeration import enumerate_paths

MOVES = [[0.9, 0.1], [0.2, 0.8]]
CASES = [(hmm_case, kind) for kind in ("constant", "varying", "logit")]
CASES += [(hsmm_case, kind) for kind in ("constant", "banded", "logit", "censored")]


def semi(emission):
    return sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], [sj.durations.Poisson(10), sj.durations.Poisson(5)], emission)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("make", "kind"), CASES)
def test_drawn_paths_have_the_law_of_all_paths(make, kind, seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(forward_backward, "piece_size", lambda process: 4)
        monkeypatch.setattr(graph, "_HISTORY_FLOATS", 1)
    case, n = make(seed, kind), 20_000
    truth = enumerate_paths(case)
    drawn = case.model.sample_paths(case.y, n, seed=0, **case.given()).states
    counts = np.bincount(np.ravel_multi_index(drawn.T, [case.model.n_states] * 6), minlength=len(truth.paths))
    expected = n * np.exp(truth.scores - truth.log_likelihood)
    assert not counts[expected == 0].any()
    assert (np.abs(counts - expected) < 5 * np.sqrt(expected) + 3).all()


def test_drawn_paths_keep_sequences_apart_and_honour_labels():
    model = sj.HMM([1, 0], MOVES, emissions.Gaussian([0, 1], 1), names=["a", "b"])
    drawn = model.sample_paths(np.ones(5), 200, seed=0, lengths=[3, 2], labels=[None, None, "b", None, None])
    first, second = drawn.split(drawn.labels)
    assert (set(first[:, 2]), set(second[:, 0]), set(second[:, 1])) == ({"b"}, {"a"}, {"a", "b"})


def test_residuals_equal_a_plain_filter_even_where_states_are_far_apart():
    mean, y = np.array([0.0, 100.0]), pd.Series([0.3, np.nan, 101, 99.5, -1], index=list("abcde"))
    model = sj.HMM([0.3, 0.7], MOVES, emissions.Gaussian(mean, 1))
    predicted = np.vstack([model.initial, model.filter(y).probs[:-1] @ model.transitions])
    expected = stats.norm.ppf((predicted * stats.norm.cdf(y.to_numpy()[:, None] - mean)).sum(axis=1))
    pd.testing.assert_series_equal(model.residuals(y).to_pandas(), pd.Series(expected, y.index, name="residual"))


@pytest.mark.parametrize(
    "family",
    [
        emissions.Gaussian([0, 3], [1, 2]),
        emissions.Poisson([0.5, 4]),
        emissions.Categorical([[0.7, 0.2, 0.1], [0.1, 0.3, 0.6]], "xyz"),
        emissions.Autoregression([0, 2], [0.5, 0.1], 1),
        emissions.MultivariateGaussian([[0, 0], [2, 1]], [[1, 0.5], [0.5, 1]], "tied"),
        emissions.Independent([emissions.Bernoulli([0.1, 0.8]), emissions.Gamma([1, 4], 2)]),
    ],
    ids=lambda family: type(family).__name__,
)
def test_residuals_of_the_true_model_are_white_and_normal(family):
    model = semi(family)
    y = model.sample(4000, seed=0).observations
    found = model.residuals(y, seed=1)
    assert found.values.shape == y.shape
    assert np.all(stats.kstest(found.values[1:], "norm").pvalue > 1e-3)
    assert np.abs(found.autocorrelation(5)).max() < 4 / np.sqrt(4000)


def test_residuals_expose_a_wrong_model():
    y = semi(emissions.Gaussian([0, 3], 1)).sample(2000, seed=0).observations
    assert sj.fit(y, 1).model.residuals(y).autocorrelation(1)[0] > 0.3


def test_cut_off_stays_are_censored():
    model = semi(emissions.Gaussian([0, 50], 1))
    found = model.stays(np.repeat([0.0, 50, 0], [3, 10, 4]))
    assert (list(found.complete), list(found.censored)) == ([0, 1], [2, 0])
    np.testing.assert_array_equal(found.decoded[0], [1, 1, 1, 1, np.nan])
    np.testing.assert_array_equal(found.decoded[1], [1] * 10 + [0])
    assert found.fitted[1] == pytest.approx(stats.poisson.sf(np.arange(11) - 1, 4))


def test_stays_tell_a_markov_model_from_a_semi_markov_one():
    truth = semi(emissions.Gaussian([0, 8], 1))
    y = [truth.sample(30, seed=seed).observations for seed in range(400)]

    def gap(model):
        found = model.stays(y)
        return np.nanmax(np.abs(found.fitted[0] - found.decoded[0]))

    assert gap(truth) < 0.06
    assert gap(sj.HMM([0.5, 0.5], MOVES, truth.emission)) > 0.25
    assert "largest gap" in str(truth.stays(y))


def test_stays_under_covariates():
    x = np.sin(np.arange(20_000) / 200)
    model = sj.HMM([0.5, 0.5], sj.Logit(MOVES, [[0, 2], [-1, 0]]), emissions.Gaussian([0, 20], 1))
    found = model.stays(model.sample(len(x), seed=0, covariates=x).observations, covariates=x)
    assert max(np.nanmax(np.abs(a - b)) for a, b in zip(found.fitted, found.decoded, strict=True)) < 0.04


@pytest.mark.parametrize(
    "family", [emissions.Gaussian([0, 1.5, 6, 4], 1), emissions.Autoregression([0, 1.5, 6, 4], [0.3] * 4, 1)]
)
def test_a_stationary_model_whose_emissions_depend_on_age(family):
    laws = [sj.durations.Poisson(10), sj.durations.Poisson(6)]
    truth = sj.HSMM("stationary", [[0, 1], [1, 0]], laws, emissions.ByAge(family, [1, 4]), names=["a", "b"])
    y = truth.sample(1500, seed=0).observations
    assert stats.kstest(truth.residuals(y).values[1:], "norm").pvalue > 1e-3
    drawn = truth.sample_paths(y[:60], 4000, seed=0).states
    assert drawn.mean(axis=0) == pytest.approx(truth.smooth(y[:60]).probs[:, 1], abs=0.04)
    forecast = truth.forecast(y, 80)
    assert forecast.mean[-1] == pytest.approx(y.mean(), abs=0.3)
    assert forecast.quantile([0.1, 0.9])[:, -1] == pytest.approx(np.quantile(y, [0.1, 0.9]), abs=0.3)
    fit = truth.fit(y)
    found = fit.uncertainty(level=0.9999)
    for path, parameter in truth._parameters().items():
        assert ((found.lower[path] <= parameter.value) & (parameter.value <= found.upper[path])).all()
    assert "from age 4" in str(fit)
    assert len(fit.bootstrap(2).models) == 2
