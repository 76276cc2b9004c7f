"""Fits in continuous time: to simulated data, and to those of R's msm with its published figures."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import sojourn as sj
from sojourn.emissions import Categorical, Gaussian

from kit.data import data_file
from kit.timed import ILLNESS, clinic_visits

SEEN = np.array([[0, 0.25, 0, 0.25], [0.166, 0, 0.166, 0.166], [0, 0.25, 0, 0.25], [0, 0, 0, 0]])
ONWARD = np.array([[0, 0.148, 0, 0.0171], [0, 0, 0.202, 0.081], [0, 0, 0, 0.126], [0, 0, 0, 0]])
ERRORS = np.array([[0.9, 0.1, 0, 0], [0.1, 0.8, 0.1, 0], [0, 0.1, 0.9, 0], [0, 0, 0, 1]])
LUNGS = np.array([[0, np.exp(-6), np.exp(-9)], [0, 0, np.exp(-6)], [0, 0, 0]])
STAGES, FIRST = [1, 2, 3, 4], [1, 0, 0, 0]


def panel(name, subject, time):
    frame = pd.read_csv(data_file(name))
    return frame, {"times": frame[time], "lengths": frame.groupby(subject, sort=False).size()}


def fit_cav(**options):
    cav, given = panel("cav.csv", "PTNUM", "years")
    options = {
        "allowed": SEEN > 0,
        "emission": "observed",
        "covariates": cav if "formulas" in options else None,
    } | options
    return sj.fit(cav.state, 4, model="continuous", exact=[3], **given, **options)


@pytest.mark.parametrize(
    ("rates", "probs", "exact", "deviance"),
    [(SEEN, np.eye(4), [3], 4908.81676838), (SEEN, np.eye(4), [], 4833.00640640), (ONWARD, ERRORS, [3], 4296.91559958)],
)
def test_cav_at_given_parameters(rates, probs, exact, deviance):
    cav, given = panel("cav.csv", "PTNUM", "years")
    model = sj.ContinuousHMM(FIRST, rates, Categorical(probs, STAGES), exact)
    assert -2 * model.log_likelihood(cav.state, **given) == pytest.approx(deviance, abs=1e-6)


def test_cav_seen():
    fit = fit_cav()
    model, errors = fit.model, fit.uncertainty()
    assert -2 * fit.log_likelihood == pytest.approx(3968.79789, abs=2e-5)
    assert not fit.warnings
    # msm stops a little short of the peak.
    assert_allclose(model.rates[SEEN > 0], [0.12787, 0.0425, 0.22512, 0.34261, 0.04021, 0.13062, 0.30648], atol=1e-4)
    assert_allclose([errors.lower["rates"][0, 1], errors.upper["rates"][0, 1]], [0.11135, 0.14684], atol=2e-5)
    stays = model.mean_stays(errors=errors)
    assert_allclose(np.array(stays[:2])[:, :3], [[5.8696, 1.6449, 2.2878], [0.3308, 0.1288, 0.2744]], atol=5e-4)
    assert_allclose(model.transition_matrix(10)[0], [0.30941, 0.0975, 0.08787, 0.50522], atol=5e-5)
    assert_allclose(model.total_stays(errors=errors).estimate[0, :3], [8.8159, 2.2298, 1.7478], atol=1e-3)


@pytest.mark.filterwarnings("ignore:The formula for rates shows separation")
def test_cav_with_covariates():
    assert -2 * fit_cav(formulas={"rates": "sex"}).log_likelihood == pytest.approx(3954.777, abs=1e-3)
    raw, scaled = (
        fit_cav(formulas={"rates": "age"}),
        fit_cav(covariates=panel("cav.csv", "PTNUM", "years")[0].age / 50 - 1),
    )
    assert raw.converged
    assert raw.log_likelihood == pytest.approx(scaled.log_likelihood, abs=1e-4)
    assert_allclose(raw.model.hazard_ratios()["age"] ** 50, scaled.model.hazard_ratios()["age"], rtol=0.02)


def test_cav_misclassified():
    giving = Categorical((ERRORS > 0) / (ERRORS > 0).sum(axis=1, keepdims=True), STAGES)
    fit = fit_cav(allowed=ONWARD > 0, emission=giving, starts=4)
    assert -2 * fit.log_likelihood == pytest.approx(3951.8292, abs=1e-4)


def test_fev():
    fev, given = panel("fev.csv", "ptnum", "days")
    y, given["labels"] = fev.fev.mask(fev.fev == 999), np.where(fev.fev == 999, 2, -1)
    model = sj.ContinuousHMM([1, 0, 0], LUNGS, Gaussian([100, 54, 0], [16, 18, 1]), exact=[2])
    assert -2 * model.log_likelihood(y, **given) == pytest.approx(52388.73819429, abs=1e-6)
    level = sj.Formula("acute", [100, 54, 0])
    like = model._replace(emission=sj.emissions.Dependent(model.emission, {"mean": level}))
    fit = sj.fit(y, like=like, tied="emission.mean.acute", covariates=fev, starts=3, **given)
    assert -2 * fit.log_likelihood == pytest.approx(51597.891, abs=1e-3)
    assert_allclose(fit.model.emission.formulas["mean"].coefficients, -8.8, atol=0.05)
    assert not [message for message in fit.warnings if "No data" in message]


@pytest.fixture(scope="module")
def fit():
    visits = clinic_visits()
    given = {"times": visits.years, "lengths": visits.groupby("id").size()}
    return sj.fit(visits.stage, 3, model="continuous", emission="observed", exact=[2], **given)


def test_the_rates_are_recovered_and_both_kinds_of_error_agree(fit):
    moves, errors, again = ILLNESS.rates > 0, fit.uncertainty(), fit.bootstrap(12)
    assert (np.abs(fit.model.rates - ILLNESS.rates) <= 3 * errors.standard_error["rates"]).all()
    assert_allclose(again.standard_error["rates"][moves], errors.standard_error["rates"][moves], rtol=0.6)
    chances = fit.model.transition_matrix(2, errors=again)
    assert (chances.lower[:2] < chances.upper[:2]).all()
    with pytest.raises(sj.SojournError, match="the fit that gave this model"):
        ILLNESS.mean_stays(errors=errors)


def test_the_number_of_states_and_the_unit_of_dates():
    truth = sj.ContinuousHMM([1, 0], [[0, 0.1], [0.2, 0]], Gaussian([0, 4], 1), unit="minute")
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.random.default_rng(0).exponential(2, 500).cumsum(), "min")
    y = pd.Series(truth.sample(times=times, seed=0).observations, times)
    best = sj.select(y, [1, 2, 3], models=["hmm", "continuous"], starts=2, holdout=0, tol=1e-2).best
    assert best.model.unit == "minute"
    assert_allclose(best.model.rates, truth.rates, rtol=0.35)
    assert "minutes" in str(best)
    with pytest.warns(sj.SojournWarning, match="unevenly spaced.*continuous"):
        sj.HMM([1, 0], np.full((2, 2), 0.5), truth.emission).filter(y)


def test_an_exact_state_must_be_marked():
    with pytest.raises(sj.SojournError, match="nothing says which rows"):
        sj.fit([0.1, 2.0, 3.3, 1.2], 2, model="continuous", times=[0, 1, 2, 4], exact=[1])


def test_a_move_that_is_seen_but_not_allowed_is_named():
    with pytest.raises(sj.SojournError, match="from 2 to 1 at row 2"):
        sj.fit([1, 2, 1], model="continuous", emission="observed", times=[0, 1, 2], allowed="left-to-right")


def test_rates_too_high_to_be_seen():
    y, model = (
        np.random.default_rng(0).integers(2, size=60),
        sj.ContinuousHMM([0.5, 0.5], [[0, 50], [50, 0]], "observed"),
    )
    with pytest.warns(sj.SojournWarning, match="only that its rates are high"):
        model.fit(y, times=np.arange(60))


def test_a_search_of_many_sequences_keeps_them_whole(fit, monkeypatch):
    monkeypatch.setattr("sojourn._fit.from_data._EXCERPT", 300)
    visits = clinic_visits()
    again = sj.fit(visits.stage - 1, like=ILLNESS, times=visits.years, lengths=visits.groupby("id").size(), starts=2)
    assert again.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-4)


def test_clusters_of_slow_and_fast_sequences():
    slow, times = sj.ContinuousHMM([0.5, 0.5], [[0, 0.02], [0.02, 0]], "observed"), [np.arange(40.0) ** 1.1] * 12
    ys = [
        slow._replace(rates=slow.rates * 20 ** (k % 2)).sample(times=times[0], seed=k).observations for k in range(12)
    ]
    found = sj.fit(ys, 2, model="continuous", emission="observed", times=times, clusters=2, starts=2).model
    clusters = found.membership(ys, times=times).probs.argmax(axis=1)
    assert (np.diff(clusters) != 0).all()


def test_prevalence_is_drawn(fit):
    ax = sj.plots.prevalence(fit, ax=Figure().subplots())
    observed, expected = (line.get_ydata() for line in ax.lines[-2:])
    assert expected[-1] > 0.5
    assert np.abs(observed - expected).max() < 0.15
