"""The family that a fit takes when none is named, or "auto" is."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn as sj
from sojourn._fit.families import log_masses
from sojourn.emissions._base import as_rows

E = sj.emissions
STATES = np.repeat(np.arange(10) % 2, 40)
QUICK = {"model": "hmm", "starts": 3, "tol": 1e-3}


def rng():
    return np.random.default_rng(0)


def by_state(low, high):
    return np.where(STATES, high, low)


RAIN = (rng().random(400) < by_state(0.03, 0.9)) * rng().gamma(2, 4, 400)
WORDS = np.where(rng().random(400) < by_state(0.1, 0.9), "run", "rest")
LEVELS = rng().normal(by_state(0, 4))


def agreement(fit, y):
    return (fit.model.viterbi(y).states == STATES).mean()


@pytest.mark.parametrize("states", [2, None])
@pytest.mark.parametrize(
    ("y", "name"),
    [
        (RAIN, "zero-inflated-gamma"),
        (WORDS, "categorical"),
        (WORDS == "run", "bernoulli"),
        (rng().poisson(by_state(0.05, 6)), "poisson"),
        (by_state(0, rng().normal(1500, 5, 400).round()), "zero-inflated-gaussian"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_where_a_gaussian_cannot_serve_another_family_is_named(y, name, states):
    with pytest.warns(sj.SojournWarning, match=f'fitted with emission="{name}"'):
        fit = sj.fit(y, states, **QUICK)
    assert len(fit.warnings) == 1
    assert agreement(fit, y) > 0.9


def test_each_column_gets_its_own_family_in_select_too():
    frame = pd.DataFrame({"level": LEVELS, "rain": by_state(0, 1 + RAIN), "act": WORDS})
    with pytest.warns(sj.SojournWarning, match="column 'rain' are measurements with|column 'act' are words"):
        found = sj.select(frame, [1, 2], models="hmm", starts=2, holdout=0)
    assert [type(family) for family in found.best.model.emission.families] == [
        E.Gaussian,
        E.ZeroInflated,
        E.Categorical,
    ]
    assert any(candidate.fit is found.best for candidate in found.candidates)


@pytest.mark.parametrize("y", [["1.5", "2.5", "n/a"] * 20, [1.5, 2.5, "n/a"] * 20, [f"line {k}" for k in range(60)]])
def test_a_stray_word_or_free_text_is_still_an_error(y):
    with pytest.raises(sj.SojournError, match="not a number"):
        sj.fit(np.array(y, object), 2)


@pytest.mark.parametrize(
    ("y", "family"),
    [
        (LEVELS, E.Gaussian),
        (by_state(0, 9) + rng().standard_t(2, 400), E.StudentT),
        (rng().lognormal(by_state(0, 3)), E.LogNormal),
        (rng().lognormal(by_state(0, 3)) * 1e-6, E.LogNormal),
        (rng().poisson(by_state(1, 9)), E.Poisson),
        (rng().normal(by_state(500, 520), 2).round(), E.Gaussian),
        (rng().vonmises(by_state(0, 3), 2), E.VonMises),
        (rng().multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 400) + 4 * STATES[:, None], E.MultivariateGaussian),
        (WORDS, E.Categorical),
    ],
    ids=lambda each: getattr(each, "__name__", ""),
)
def test_auto_finds_the_true_family_and_says_so(y, family):
    fit = sj.fit(y, 2, emission="auto", **QUICK)
    assert type(fit.model.emission) is family
    assert fit.emission_reason.startswith("Chose the")
    assert fit.emission_reason in str(fit)


def test_select_takes_auto():
    found = sj.select(rng().poisson(by_state(1, 9)), [1, 2], models="hmm", emission="auto", starts=2, holdout=0)
    assert "Chose the poisson emission" in str(found)


def test_densities_and_masses_are_compared_as_masses():
    y, step = np.array([0.0, 2.0, 4.0, np.nan]), np.array([2.0])
    normal, counts, rain = stats.norm(1, 0.3), stats.poisson(3), stats.gamma(2, scale=1.5)
    for family, cdf in (
        (E.Gaussian([1], 0.3), normal.cdf),
        (E.Poisson([3]), counts.cdf),
        (E.ZeroInflated(0.4, E.Gamma([3], 2)), lambda x: 0.4 * (x >= 0) + 0.6 * rain.cdf(x)),
    ):
        masses = np.exp(log_masses(family, as_rows(y), step))[:, 0]
        assert masses == pytest.approx([*(cdf(y[:3] + 1) - cdf(y[:3] - 1)), 1.0], abs=1e-9)
