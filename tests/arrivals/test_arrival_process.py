"""The arrival process in continuous time: against a sum over all paths, closed forms and published values."""

import json

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import block_diag, expm

import sojourn as sj
from sojourn.distributed import Partitioned

from kit import checks
from kit.arrival_cases import arrival_case
from kit.cases import drawn
from kit.checks import close
from kit.data import data_file
from kit.score import check_score
from kit.streaming import check_streams, cuts

each_kind = pytest.mark.parametrize("kind", ["map", "mmpp", "stationary"])
BURSTY = sj.ArrivalProcess("stationary", [[0, 0.1], [0.5, 0]], np.diag([1, 12]), names=["calm", "burst"])
FULL = sj.ArrivalProcess("stationary", [[0, 0.3], [0.1, 0]], [[1, 0.2], [0.9, 6]])


@each_kind
@pytest.mark.parametrize("seed", range(5))
def test_every_quantity_equals_the_sum_over_paths(kind, seed, tmp_path):
    case = arrival_case(seed, kind, size=4)
    checks.check_viterbi(case, checks.check_against_enumeration(case))
    checks.check_several_sequences(case)
    checks.check_round_trip(case.model, tmp_path)
    close(case.model.path_scores(case.y, smooth=True).scores.max(axis=1), case.model.viterbi(case.y).log_prob)


@each_kind
def test_pieces_and_streams_join_exactly(kind, monkeypatch, tmp_path):
    case = arrival_case(1, kind, size=150)
    checks.check_pieces(case.model, case.y, monkeypatch)
    check_streams(case, cuts(150, np.random.default_rng(0)), tmp_path, ties=True)


@each_kind
def test_em_rises_and_keeps_zeros(kind):
    model, rng = arrival_case(2, kind).model, np.random.default_rng(0)
    y = [drawn(model, rng, size) for size in rng.integers(1, 40, 12)]
    checks.check_em_rises(model, y)
    fitted = model.fit(y, max_iter=20, tol=0, fixed="silent").model
    assert ((fitted.arriving == 0) == (model.arriving == 0)).all()
    assert (fitted.silent == model.silent)[~np.eye(model.n_states, dtype=bool)].all()


def test_times_and_moves_are_those_of_a_fine_grid():
    gaps, tick = np.array([0.5, 0.02, 1.25]), 1e-5
    ticks = np.round(gaps / tick).astype(int)
    counts = np.bincount(ticks.cumsum() - 1)
    slotted = sj.DBMAP(FULL.initial, [np.eye(2) + tick * FULL.silent, tick * FULL.arriving]).statistics(counts)
    found = FULL.statistics(gaps)
    assert found.time.sum() == pytest.approx(gaps.sum(), rel=1e-12)
    assert_allclose(found.time, slotted.visits * tick, atol=1e-3)
    assert_allclose([found.silent, found.arriving], slotted.joint * [1 - np.eye(2), np.ones((2, 2))], atol=1e-3)


def test_equal_rates_are_a_poisson_process_however_long_the_gap():
    model, gaps = sj.ArrivalProcess([0.3, 0.7], [[0, 5e6], [2, 0]], 3 * np.eye(2)), np.array([0.2, 1e4, 0, 0.7])
    assert model.log_likelihood(gaps) == pytest.approx(stats.expon.logpdf(gaps, scale=1 / 3).sum(), rel=1e-8)
    assert_allclose(model.count_law(2, largest=20), stats.poisson.pmf(range(21), 6), rtol=1e-7)
    assert_allclose([model.rate(), *model.dispersion([0.1, 50]), model.autocorrelation(1)], [3, 1, 1, 0], atol=1e-8)


def test_silent_phases_make_erlang_gaps_and_far_rates_a_mixture():
    gaps = np.array([1e-7, 0.4, 3000.0])
    erlang = sj.ArrivalProcess([1, 0], [[0, 2], [0, 0]], [[0, 0], [2, 0]])
    close(erlang.log_likelihood(gaps, by="step"), stats.gamma.logpdf(gaps, 2, scale=0.5))
    close(erlang.forecast(gaps, 2).quantile(0.9), stats.gamma.ppf(0.9, 2, scale=0.5))
    close(erlang.residuals(gaps[1:2]).values, stats.norm.ppf(stats.gamma.cdf(0.4, 2, scale=0.5)))
    mixed = sj.ArrivalProcess([0.5, 0.5], np.zeros((2, 2)), [[0.5, 0.5], [5e5, 5e5]])
    close(mixed.log_likelihood(gaps, by="step"), np.logaddexp(-gaps, np.log(1e6) - 1e6 * gaps) + np.log(0.5))


@pytest.mark.parametrize("gaps", [[3.0, 1, 0.5, 2e-3, np.nan, 40], [3.0]])
def test_a_long_gap_counts_where_only_a_fast_state_can_give_it(gaps):
    model, gaps = sj.ArrivalProcess([0, 1], np.zeros((2, 2)), [[0, 1], [1000, 0]]), np.array(gaps)
    states = np.arange(len(gaps)) % 2
    scales = np.array([1e-3, 1])[states]
    expected = np.nan_to_num(stats.expon.logpdf(gaps, scale=scales))
    close(model.log_likelihood(gaps, by="step"), expected)
    close(model.viterbi(gaps).log_prob, expected.sum())
    close(model.viterbi(gaps).states, states)
    counts = model.statistics(gaps)
    close(counts.time, np.bincount(1 - states, np.where(np.isnan(gaps), scales, gaps), 2))
    close(counts.arriving, counts.jumps)
    stream = sj.stream.Filter(model)
    close(np.vstack([stream.update(gap) for gap in gaps]), np.eye(2)[states])
    close(stream.log_likelihood, expected.sum())


def test_the_score_holds_across_long_gaps():
    model = sj.ArrivalProcess([0.5, 0.5, 0], [[0, 300, 0], [0, 0, 0], [1, 0, 0]], [[5, 0, 9], [0, 0, 200], [0, 1, 1]])
    check_score(model, np.array([9, 0.01, 30, 7, 0.3, 12]))


def test_a_state_that_no_arrival_leads_to_still_has_data():
    on_off = sj.ArrivalProcess("stationary", [[0, 0.2], [0.5, 0]], np.diag([0, 5]))
    fit = on_off.fit(on_off.sample(500, seed=0).observations)
    assert (fit.n_parameters, fit.undetermined) == (3, {})


def test_forecasts_follow_the_filter():
    y = FULL.sample(30, seed=0).observations
    forecast, law, waits = FULL.forecast(y, 2), FULL.filter(y).probs[-1], np.linalg.inv(-FULL.silent)
    close(forecast.mean, [law @ waits.sum(axis=1), law @ waits @ FULL.arriving @ waits.sum(axis=1)])
    close(law @ expm(FULL.silent * forecast.quantile(0.8)[0]).sum(axis=1), 0.2)


def test_traffic_figures_are_those_of_its_counts_and_of_a_long_trace():
    counted, law = FULL.to_dbmap(0.25), FULL.count_law(2.0)
    close(counted.rate(), 0.25 * FULL.rate())
    close(counted.dispersion([1, 8, 4000]), FULL.dispersion([0.25, 2, 1000]))
    close(counted.count_law(8, largest=30), law[:31])
    y = FULL.sample(200_000, seed=0).observations
    assert 1 / y.mean() == pytest.approx(FULL.rate(), rel=0.02)
    assert_allclose(sj.arrivals.autocorrelation(y, [0, 1, 2, 5]), FULL.autocorrelation([0, 1, 2, 5]), atol=0.01)
    assert stats.kstest(FULL.residuals(y[:5000]).values, "norm").pvalue > 0.01


def test_a_mixture_is_the_process_with_their_rates_side_by_side():
    mixture, y = sj.Mixture([0.3, 0.7], [BURSTY, FULL]), np.split(FULL.sample(12, seed=0).observations, 3)
    initial = np.append(0.3 * BURSTY.initial, 0.7 * FULL.initial)
    whole = sj.ArrivalProcess(
        initial, block_diag(BURSTY.silent, FULL.silent), block_diag(BURSTY.arriving, FULL.arriving)
    )
    close(mixture.residuals(y).values, whole.residuals(y).values)
    for name in ("time", "silent", "arriving"):
        close(getattr(mixture.statistics(y), name), getattr(whole.statistics(y), name))


def test_a_fit_finds_the_rates_in_any_unit():
    y = BURSTY.sample(1500, seed=0).observations
    fit, in_nanoseconds = (sj.fit(gaps, 2, model="mmpp", starts=2, stationary=True) for gaps in (y, y * 1e9))
    assert fit.n_parameters == 4
    errors = fit.uncertainty().standard_error
    assert (np.abs(fit.model.arriving - BURSTY.arriving) <= 3 * errors["arriving"]).all()
    assert_allclose(in_nanoseconds.model.silent * 1e9, fit.model.silent, rtol=1e-3)
    spans = (y * 1e9).astype("timedelta64[ns]")
    assert fit.model.log_likelihood(spans) == pytest.approx(fit.log_likelihood, abs=1e-4)


def test_full_matrices_are_known_only_up_to_a_similarity():
    with pytest.warns(sj.SojournWarning, match="count 2 fewer"):
        assert FULL.fit(FULL.sample(400, seed=0).observations, tol=1e-2).n_parameters == 4


def test_ties_cannot_raise_a_rate_past_the_clock():
    y = np.diff(BURSTY.sample(600, seed=0).observations.cumsum().round(2))
    y[::3] = 0
    with pytest.warns(sj.SojournWarning, match="none may pass 100. A state has collapsed"):
        fit = BURSTY.fit(y)
    assert fit.model.arriving.max() == pytest.approx(100)


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
def test_a_slow_collapse_onto_ties_stops_at_the_ceiling_too():
    y = np.diff(BURSTY.sample(400, seed=5).observations.cumsum().round(2))
    y[::100] = 0
    fitted = sj.fit(y, 3, model="mmpp", starts=1, seed=5).model
    assert max(fitted.arriving.max(), fitted.silent.max()) < 100.001


def test_pauses_in_a_regular_clock_add_no_arrivals(tmp_path):
    gaps = np.tile([1.0, 1, 1, 1, 3], 20)
    frame = pd.DataFrame({"gap": gaps}, pd.to_datetime(gaps.cumsum(), unit="s").rename("time"))
    expected = BURSTY.log_likelihood(gaps)
    close(BURSTY.log_likelihood(frame), expected)
    close(BURSTY.log_likelihood(Partitioned(dd.from_pandas(frame, 2))), expected)
    close(sj.fit(frame, 1, model="mmpp").occupation, [len(gaps)])
    frame.to_csv(tmp_path / "gaps.csv")
    for read in (sj.read, sj.scan):
        close(BURSTY.log_likelihood(read(tmp_path / "gaps.csv", fill_gaps=False)), expected)
        with pytest.raises(sj.SojournError, match="fill_gaps=False"):
            BURSTY.log_likelihood(read(tmp_path / "gaps.csv"))


def test_times_in_the_place_of_gaps_are_noticed():
    with pytest.warns(sj.SojournWarning, match="gaps between them"):
        sj.fit(np.arange(1.0, 40), 1, model="mmpp")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sj.ArrivalProcess([1, 0], [[-1, 1], [1, -1]], np.eye(2)), r"Row 0 of silent \+ arriving sums to 1"),
        (lambda: sj.ArrivalProcess([1, 0], [[0, 1], [0, 0]], [[1, 0], [0, 0]]), "state 1 arrivals may stop"),
        (lambda: sj.ArrivalProcess([1], [[0]], [[-1]]), "0 or more"),
        (lambda: BURSTY.log_likelihood([1, -2]), "row 1. A gap between arrivals cannot be negative"),
        (lambda: sj.fit(np.zeros(9), 2, model="map"), "Every gap is 0"),
        (lambda: sj.fit(np.ones((9, 2)), 2, model="mmpp"), "one column of gaps"),
    ],
)
def test_bad_input_is_explained(call, words):
    with pytest.raises(sj.SojournError, match=words):
        call()


def test_mapfits_parameters_give_its_likelihoods():
    counts = np.loadtxt(data_file("bellcore_first1000_counts_10ms.csv"), skiprows=1)
    for published in json.loads(data_file("bellcore_mapfit_parameters.json").read_text()).values():
        model = sj.ArrivalProcess("stationary", published["D0"], published["D1"])
        assert model.to_dbmap(0.01).log_likelihood(counts) == pytest.approx(published["published_loglik"], abs=1e-3)
    # The 5-state fit to the gaps in the README of R's mapfit (MIT).
    silent = [
        [0, 0.2395869, 0.3756003, 1.028355, 3.213956],
        [60.83074, 0, 1592.4176089, 766.472038, 147.987777],
        [2.042628, 231.1420458, 0, 703.883531, 12.460843],
        [2.134376, 18.8580459, 26.3579958, 0, 1.797643],
        [2.076509e-07, 1.3621789, 1.3046626, 4.2788, 0],
    ]
    model = sj.ArrivalProcess("stationary", silent, np.diag([107.2995, 365.6943, 356.5246, 352.632, 635.9097]))
    gaps = np.loadtxt(data_file("bellcore_first1000.csv"), skiprows=1)
    assert model.log_likelihood(gaps) == pytest.approx(5055.1127, abs=1e-3)


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@pytest.mark.parametrize(("kind", "published"), [("mmpp", 5055.1127), ("map", 5122.534)])
def test_mapfits_maxima_are_beaten(kind, published):
    gaps = np.loadtxt(data_file("bellcore_first1000.csv"), skiprows=1)
    assert sj.fit(gaps, 5, model=kind, stationary=True, starts=4, max_iter=60).log_likelihood > published
