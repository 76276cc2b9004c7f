"""A few very long stays, which a newcomer's first call must handle quickly."""

import numpy as np
import pytest

import sojourn as sj


def test_few_long_stays_get_geometric_laws_and_a_warning():
    truth = np.repeat([0, 1, 0, 1], 25_000)
    y = np.random.default_rng(0).normal(3.0 * truth)
    with pytest.warns(sj.SojournWarning, match="too few stays"):
        fit = sj.fit(y, states=2)
    assert [type(law) for law in fit.model.durations] == [sj.durations.Geometric] * 2
    assert np.mean(fit.model.viterbi(y).states == truth) > 0.9999


def test_a_law_that_was_asked_for_is_kept():
    y = np.random.default_rng(0).normal(np.repeat([0, 3, 0, 3], [700, 800, 900, 600]))
    fit = sj.fit(y, states=2, durations="negative-binomial", starts=2)
    assert [type(law) for law in fit.model.durations] == [sj.durations.NegativeBinomial] * 2
