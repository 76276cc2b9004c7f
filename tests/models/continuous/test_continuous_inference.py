"""The verbs in continuous time: against every path, the plain HMM and closed forms; and from every source."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from scipy.special import softmax
from scipy.stats import kstest

import sojourn as sj
from sojourn.distributed import Partitioned
from sojourn.emissions import Gaussian

from kit import checks
from kit.checks import close
from kit.score import check_score
from kit.streaming import check_streams, cuts
from kit.timed import CYCLE, MEANS, RATES, generator, timed_case

LEVELS = Gaussian(MEANS, 1)
MODEL = sj.ContinuousHMM([0.5, 0.3, 0.2], CYCLE, LEVELS)


@pytest.mark.parametrize("name", RATES)
def test_against_every_path(name, tmp_path):
    case = timed_case(name)
    checks.check_viterbi(case, checks.check_against_enumeration(case))
    checks.check_several_sequences(case)
    checks.check_round_trip(case.model, tmp_path)


@pytest.mark.parametrize("name", ["cycle", "exact", "lagged", "stationary"])
def test_long_data(name, monkeypatch, tmp_path):
    case = timed_case(name, 200)
    checks.check_pieces(case.model, case.y, monkeypatch, **case.given())
    checks.check_em_rises(case.model, case.y, 3, **case.given())
    check_score(case.model, case.y, **case.given())
    close(case.model.statistics(case.y, **case.given()).time.sum(), np.ptp(case.given()["times"]))
    short = timed_case(name, 30)
    check_streams(short, cuts(30, np.random.default_rng(0)), tmp_path)


def test_equal_gaps_are_the_plain_hmm():
    plain = sj.HMM(MODEL.initial, expm(0.7 * generator(CYCLE)), LEVELS)
    y, times = plain.sample(300, seed=0).observations, 0.7 * np.arange(300)
    close(MODEL.log_likelihood(y, times=times), plain.log_likelihood(y))
    close(MODEL.smooth(y, times=times).probs, plain.smooth(y).probs)
    close(MODEL.viterbi(y, times=times).states, plain.viterbi(y).states)
    close(MODEL.residuals(y, times=times).values, plain.residuals(y).values)
    close(MODEL.forecast(y, times=times, future_times=times[-1] + [0.7, 1.4]).mean, plain.forecast(y, 2).mean)
    close(MODEL.stays(y, times=times).fitted[0][:3], plain.stays(y).fitted[0][:3])
    close(MODEL.sample_paths(y, 2, 0, times=times).states, plain.sample_paths(y, 2, 0).states)


@pytest.mark.parametrize("gap", [50.0, 1e4, 1e9])
def test_a_gap_so_long_that_the_chances_underflow(gap):
    """The second state is left faster than the first, so no one scale suits both."""
    model = sj.ContinuousHMM([0.5, 0.5, 0], [[0, 1, 0], [0, 0, 3], [0, 0, 0]], "observed", exact=[2])
    ys, times = [np.array(pair) for pair in ([0, 0], [1, 1], [0, 2])], [np.array([0, gap])] * 3
    expected = np.log(0.5) + np.array([-gap, -3 * gap, np.log(1.5) - gap])
    np.testing.assert_allclose(model.log_likelihood(ys, times=times, by="sequence"), expected, rtol=1e-12)
    assert model.viterbi(ys, times=times).log_prob == pytest.approx(expected.sum(), rel=1e-12)
    found = model.statistics(ys, times=times)
    np.testing.assert_allclose(found.jumps, np.eye(3, k=1), rtol=1e-5)
    np.testing.assert_allclose(found.time, [2 * gap - 0.5, gap + 0.5, 0], rtol=1e-5)


def test_a_long_gap_forgets():
    apart = MODEL.log_likelihood([0.3], times=[0]) + np.log(MODEL.long_run() @ np.exp(LEVELS.log_density(MEANS)[1]))
    close(MODEL.log_likelihood([0.3, MEANS[1]], times=[0, 1e15]), apart)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_time(unit):
    drawn = MODEL.sample(times=np.random.default_rng(0).exponential(0.2, 400).cumsum(), seed=0)
    fits = [
        MODEL._replace(rates=CYCLE / each).fit(drawn.observations, times=drawn.times * each, max_iter=5, tol=0)
        for each in (1, unit)
    ]
    close(fits[0].history, fits[1].history)
    close(fits[0].model.rates, fits[1].model.rates * unit)
    assert fits[0].n_parameters == fits[1].n_parameters


def test_every_source_of_times(tmp_path, monkeypatch):
    case = timed_case("lagged", 90)
    x, seconds = case.given()["covariates"], np.round(case.given()["times"] * 3600)
    model, hours, lengths = case.model._replace(unit="hour"), seconds / 3600, [50, 40]
    dates = pd.Timestamp("2024-03-31", tz="Europe/Paris") + pd.to_timedelta(seconds, "s")
    frame = pd.DataFrame({"id": np.repeat(["a", "b"], lengths), "t": hours, "when": dates, "y": case.y, "x": x})
    frame.to_csv(tmp_path / "t.csv", index=False)
    monkeypatch.setattr("sojourn._data.tables.opening.CHUNK_ROWS", 17)
    beside, roles = {"lengths": lengths, "covariates": x}, {"columns": "y", "sequence": "id", "covariates": "x"}
    forms = [
        *((case.y, beside | {"times": t}) for t in (dates, list(dates), dates - dates[0], dates.astype(str), frame.t)),
        *((frame.set_index(keys).y, beside) for keys in ("t", "when", ["id", "t"])),
        (sj.read(tmp_path / "t.csv", time="t", **roles), {}),
        (sj.scan(tmp_path / "t.csv", time="when", **roles), {}),
        (da.from_array(case.y, 20), beside | {"times": da.from_array(hours, 30)}),
        *((Partitioned(dd.from_pandas(frame, 4), time=time, **roles), {}) for time in ("t", "when")),
    ]
    expected = model.statistics(case.y, times=hours, **beside)
    for y, given in forms:
        with dask.config.set(scheduler="synchronous"):
            found = model.statistics(y, **given)
        close([found.log_likelihood, *found.jumps.ravel()], [expected.log_likelihood, *expected.jumps.ravel()])


def test_steps_that_a_reader_filled_in_change_nothing(tmp_path):
    case, times = timed_case("formula", 6), [1, 2, 3, 6, 7, 9]
    x = case.given()["covariates"]
    pd.DataFrame({"day": times, "y": case.y, "x": x}).to_csv(tmp_path / "t.csv", index=False)
    table = sj.read(tmp_path / "t.csv", time="day", covariates="x")
    assert len(table) == 9
    close(case.model.log_likelihood(table), case.model.log_likelihood(case.y, times=times, covariates=x))


def test_learning_in_one_pass_goes_on_from_a_checkpoint(tmp_path):
    times = np.random.default_rng(0).exponential(0.3, 60_000).cumsum()
    truth = MODEL._replace(emission=Gaussian([0, 4, 8], 1))
    y, learner = truth.sample(times=times, seed=0).observations, sj.stream.OnlineEM(truth._replace(rates=3 * CYCLE))
    learner.update(y[:130], times=times[:130])
    learner.save(tmp_path / "checkpoint.json")
    again = sj.load(tmp_path / "checkpoint.json")
    close(again.update(y[130:], times=times[130:]), learner.update(y[130:], times=times[130:]))
    assert again.model.rates == pytest.approx(CYCLE, rel=0.1)


def test_weights():
    case = timed_case("exact", 20)
    ys, given = [case.y, case.y[5:]], {name: [value, value[5:]] for name, value in case.given().items()}
    twice = {name: [*value, value[1]] for name, value in given.items()}
    close(case.model.statistics(ys, weights=[1, 2], **given).jumps, case.model.statistics([*ys, ys[1]], **twice).jumps)


def test_a_mixture_is_the_sum_of_its_clusters():
    case = timed_case("exact", 20)
    y, times = case.y[:-1], case.given()["times"][:-1]
    models = [case.model, case.model._replace(rates=3 * case.model.rates)]
    mixture, scores = sj.Mixture([0.5, 0.5], models), np.array([each.log_likelihood(y, times=times) for each in models])
    close(mixture.log_likelihood(y, times=times), np.logaddexp(*scores) + np.log(0.5))
    ahead = [each.forecast(y, 2, times=times).mean for each in (mixture, *models)]
    close(ahead[0], softmax(scores) @ ahead[1:])


@pytest.mark.parametrize("either", [{0, 2}, "0|2"])
def test_a_set_of_states_is_the_sum_of_its_members(either):
    model, times = MODEL._replace(emission="observed"), [0, 1, 2.5]
    expected = np.logaddexp(*(model.log_likelihood([0, state, 1], times=times) for state in (0, 2)))
    close(model.log_likelihood([0, either, 1], times=times), expected)
    close(model.log_likelihood([0, None, 1], labels=[None, either, None], times=times), expected)
    with pytest.raises(sj.SojournError, match="row 1"):
        model.log_likelihood([0, {0, 7}, 1], times=times)


def test_a_row_is_in_an_exact_state_only_if_it_says_so():
    model = sj.ContinuousHMM([1, 0], [[0, 2], [0, 0]], "observed", exact=["dead"], names=["alive", "dead"])
    scores = [model.log_likelihood(["alive", last], times=[0, 3]) for last in (None, "dead", {"alive", "dead"})]
    close(scores, [-6, np.log(2) - 6, 0])
    close(model.log_likelihood(["alive", "dead", "dead"], times=[0, 3, 4]), scores[1])
    close(model.forecast(["alive"], times=[1], future_times=[2, 4]).probs[:, 0], np.exp([-2, -6]))
    close(model.forecast(["alive"], 2, times=np.array(["2024-01-01"], "M8[D]")).probs[:, 0], np.exp([-2, -4]))
    waits = [model.sample(times=[0, 1, 20], seed=seed) for seed in range(60)]
    assert kstest([each.times[each.states.argmax()] for each in waits], "expon", (0, 0.5)).pvalue > 0.01


def test_figures():
    model = sj.ContinuousHMM([1, 0, 0], RATES["exact"], "observed", unit="hour")
    spans, own = np.linspace(0, 2, 2001), generator(RATES["exact"])
    close(model.transition_matrix(np.timedelta64(90, "m")), expm(1.5 * own))
    np.testing.assert_allclose(model.total_stays(2), np.trapezoid(model.transition_matrix(spans), spans, axis=0), 1e-5)
    close(model.total_stays()[:, :2], model.total_stays(1e3)[:, :2])
    assert np.isinf(model.total_stays()[:, 2]).all()
    close(MODEL.long_run(), expm(1e3 * generator(CYCLE))[0])
    moved = timed_case("formula").model
    rates = CYCLE * moved.hazard_ratios()["x"] ** 2
    close(moved.mean_stays(covariates={"x": 2}), 1 / rates.sum(axis=1))


def test_prevalence_allows_for_sequences_that_stop_early():
    model = sj.ContinuousHMM([1, 0], [[0, 0.5], [0, 0]], "observed", exact=[1])
    ys, times = [[0, 1], [0, 0], [0, 1], [0, 0, 0]], [[10, 11], [0, 2], [0, 3], [0, 1, 4]]
    found = model.prevalence(ys, [0, 1, 2.5, 3, 5], times=times)
    close(found.observed[:, 0], [1, 0.75, 0.75, 0.375, np.nan])
    close(found.followed, [4, 3, 2, 1, 0])
    close(found.expected[:, 0], np.exp(-0.5 * found.times))
    assert "75.0% (60.7%)" in str(found)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: MODEL.filter([1, 2, 3], times=[0, 2, 1]), "row 2 is earlier"),
        (lambda: MODEL.filter([1, 2, 3], times=[0, np.nan, 1]), "row 1 is missing"),
        (lambda: MODEL.filter([1, 2], times=["soon", "later"]), "all numbers, all dates"),
        (lambda: MODEL.filter(pd.Series([1, 2], [4, 9])), "needs the time of each row"),
        (lambda: MODEL.forecast([1], times=[5], future_times=[4]), "future_times must be in order"),
        (lambda: MODEL._replace(emission="observed").filter([0, 1], times=[1, 1]), "impossible .* row 1"),
        (lambda: MODEL._replace(exact=[0]), "can be left"),
        (lambda: MODEL._replace(rates=-CYCLE), r"rates\[0, 1\]"),
        (lambda: MODEL._replace(rates=CYCLE + np.eye(3)), r"rates\[0, 0\]"),
        (lambda: MODEL.hazard_ratios(), "no covariate"),
        (lambda: MODEL.transition_matrix(-1), "at least 0"),
        (lambda: sj.fit([1.0, 2.0], 1, times=[0, 1]), "continuous"),
        (lambda: timed_case("formula").model.filter([1, 2], times=[0, 1], covariates=[np.nan, 1]), "row 0"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(sj.SojournError, match=words):
        call()
