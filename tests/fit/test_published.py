"""Values that others have published, from default starts."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import sojourn as sj

from kit.data import EXAMPLES, data_file


@pytest.mark.parametrize(
    ("states", "stationary", "published"),
    [(2, False, -341.8787), (3, False, -328.5275), (2, True, -342.3183), (3, True, -329.4603), (4, True, -327.8316)],
)
def test_earthquakes(states, stationary, published):
    counts = pd.read_csv(data_file("earthquakes.csv"))["count"]
    fit = sj.fit(counts, states, model="hmm", emission="poisson", stationary=stationary)
    assert fit.log_likelihood == pytest.approx(published, abs=1e-4)
    assert fit.n_parameters == states**2 + (0 if stationary else states - 1)


def test_earthquakes_with_four_free_states():
    counts = pd.read_csv(data_file("earthquakes.csv"))["count"]
    assert sj.fit(counts, 4, model="hmm", emission="poisson").log_likelihood >= -326.6750


def test_sunspots():
    y = pd.read_csv(EXAMPLES / "sunspots.csv")["sunspots"]
    assert sj.fit(y, 2, model="hmm").log_likelihood == pytest.approx(-1476.358, abs=1e-3)
    fit = sj.fit(y, 2)
    assert fit.log_likelihood >= -1446.68
    assert fit.model.emission.mean == pytest.approx([17.6, 78.5], abs=0.1)
    status = fit.uncertainty().status
    assert [status[f"durations.0.{name}"] for name in ("mean", "shape")] == ["free", "boundary"]


@pytest.mark.parametrize(("emission", "published"), [("gaussian", -508.63592), ("autoregression", -264.71069)])
def test_fedfunds_and_its_standard_errors(emission, published):
    y = pd.read_csv(data_file("fedfunds.csv"))["fedfunds"].to_numpy()
    fit = sj.fit(y, 2, model="hmm", emission=emission, stationary=True, tied="emission.sd")
    assert fit.log_likelihood == pytest.approx(published, abs=1e-4)

    found, lagged = fit.uncertainty(), emission == "autoregression"
    lines = ["emission.intercept", "emission.lags"] if lagged else ["emission.mean"]

    def in_their_order(values, variance):
        return np.hstack([values["transitions"][:, 0], *(values[name].ravel() for name in lines), variance])

    sd, sd_error = found.estimate["emission.sd"][0], found.standard_error["emission.sd"][0]
    peer = MarkovRegression(y[1:], 2, exog=y[:-1]) if lagged else MarkovRegression(y, 2)
    theirs = peer.fit(in_their_order(found.estimate, sd**2), em_iter=0)
    assert theirs.llf == pytest.approx(published, abs=1e-4)
    assert in_their_order(found.standard_error, 2 * sd * sd_error) == pytest.approx(theirs.bse, rel=0.002)


def test_occupancy_from_labels():
    parts = dict(list(pd.read_csv(data_file("occupancy.csv")).groupby("segment")))
    words, columns = np.array(["empty", "occupied"]), ["light", "co2"]
    training = parts["datatraining"]
    model = sj.fit(training[columns], model="hmm", labels=words[training["occupied"]]).model
    for name, least in (("datatest", 97.7), ("datatest2", 99.1)):
        right = model.viterbi(parts[name]).labels == words[parts[name]["occupied"]]
        assert round(100 * right.mean(), 1) >= least
