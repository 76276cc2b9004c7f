"""Formulas on the hazard that ends a stay."""

import numpy as np
import pytest

import sojourn as sj
from sojourn._data.inputs import Inputs

from kit import checks
from kit.cases import hazard_case
from kit.streaming import check_streams, cuts

KINDS = ("constant", "banded", "jumps", "censored", "by-age")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_every_quantity_equals_the_sum_over_paths(kind, seed):
    case = hazard_case(seed, kind, size=4 if kind == "censored" else 5)
    truth = checks.check_against_enumeration(case)
    checks.check_viterbi(case, truth, summed=kind != "censored")
    checks.check_several_sequences(case)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(1))
def test_pieces_streams_and_files(kind, seed, monkeypatch, tmp_path):
    case = hazard_case(seed, kind, size=300)
    checks.check_pieces(case.model, case.y, monkeypatch, **case.given())
    checks.check_round_trip(case.model, tmp_path)
    check_streams(case, cuts(300, np.random.default_rng(seed)), tmp_path, ties=True)


RAIN = {"rain": np.random.default_rng(0).normal(size=6000)}
SWAP, LEVELS = [[0, 1], [1, 0]], sj.emissions.Gaussian([0, 3], 1)
LAWS = [sj.durations.NegativeBinomial(12, 4), sj.durations.NegativeBinomial(7, 4)]
TRUTH = sj.HSMM([0.5, 0.5], SWAP, LAWS, LEVELS, hazard=sj.Formula("rain", [0, 0], {"rain": [0.8, -0.5]}))
DRAWN = TRUTH.sample(6000, seed=1, covariates=RAIN)
Y = DRAWN.observations


@pytest.fixture(scope="module")
def fit():
    return sj.fit(Y, 2, covariates=RAIN, formulas={"durations": "rain"}, starts=3, tol=1e-9)


def test_geometric_stays_are_a_logit_chain():
    geometric = TRUTH._replace(durations=[sj.durations.Geometric(10), sj.durations.Geometric(5)])
    moves = sj.Formula("rain", [[0, -np.log(9)], [-np.log(4), 0]], {"rain": [[0, 0.8], [-0.5, 0]]})
    ours, theirs = (
        model.fit(Y, covariates=RAIN, tol=1e-10) for model in (geometric, sj.HMM([0.5, 0.5], moves, LEVELS))
    )
    assert ours.history[0] == pytest.approx(theirs.history[0], rel=1e-12)
    assert ours.log_likelihood == pytest.approx(theirs.log_likelihood, abs=1e-6)
    errors = theirs.uncertainty().standard_error["transitions.rain"].sum(axis=1)
    assert ours.uncertainty().standard_error["durations.rain"] == pytest.approx(errors, rel=1e-3)


def test_no_effect_is_the_plain_model():
    idle, plain = TRUTH._replace(hazard=sj.Formula("rain", [0, 0], {"rain": 0})), TRUTH._replace(hazard=None)
    assert idle.smooth(Y, covariates=RAIN).probs == pytest.approx(plain.smooth(Y).probs, abs=1e-11)


def test_drawn_stays_end_as_often_as_the_formula_says():
    states = DRAWN.states
    chances, ended = TRUTH._leaving(TRUTH._rows(Inputs(Y, None, RAIN)), states)[:-1], states[1:] != states[:-1]
    for own in (chances < 0.1, chances >= 0.1):
        assert abs((ended - chances)[own].sum()) < 3 * np.sqrt((chances * (1 - chances))[own].sum())


def test_the_search_finds_the_effects(fit):
    errors = fit.uncertainty().standard_error["durations.rain"]
    assert (np.abs(fit.model.hazard.coefficients[:, 0] - [0.8, -0.5]) < 3 * errors).all()
    assert (errors < 0.1).all()
    assert (np.diff(fit.history) > -1e-8).all()
    # The laws are negative binomial only at the centre, so that is a part of the model.
    near = TRUTH._replace(hazard=TRUTH.hazard._replace(centre=fit.model.hazard.centre))
    assert fit.log_likelihood == pytest.approx(near.fit(Y, covariates=RAIN, tol=1e-9).log_likelihood, abs=1e-6)
    test = fit.likelihood_ratio(sj.fit(Y, 2, starts=3))
    assert test.df == 2
    assert test.p_value < 1e-10
    assert "change in the log-odds that a stay ends" in str(fit)


def test_an_effect_can_be_tied_or_fixed():
    tied = TRUTH.fit(Y, covariates=RAIN, tied="durations.rain")
    held = TRUTH.fit(Y, covariates=RAIN, fixed="durations.rain")
    assert np.ptp(tied.model.hazard.coefficients) == 0
    assert held.model.hazard == TRUTH.hazard
    assert held.model.durations != TRUTH.durations
    assert tied.n_parameters == held.n_parameters + 1


def test_at_a_value_it_is_the_plain_model_that_holds_there(fit):
    plain, steady = TRUTH.at({"rain": 1.5}), {"rain": np.full(300, 1.5)}
    assert plain.log_likelihood(Y[:300]) == pytest.approx(TRUTH.log_likelihood(Y[:300], covariates=steady), rel=1e-11)
    truth = TRUTH.mean_stays(covariates={"rain": 1.5})
    assert truth[0] < 12
    assert truth[1] > 7
    found = fit.model.mean_stays(covariates={"rain": 1.5}, errors=fit.uncertainty())
    assert (np.abs(found.estimate - truth) < 3 * found.standard_error).all()
    assert sj.plots.effect(fit, covariate="rain").get_ylabel() == "mean stay, in steps"


def test_a_mixture_can_share_the_effects():
    ys, covariates = np.split(Y, 20), [{"rain": own} for own in np.split(RAIN["rain"], 20)]
    ys[:8] = [y + 10 for y in ys[:8]]
    start = sj.Mixture(
        [0.5, 0.5], [TRUTH, TRUTH._replace(emission=sj.emissions.Gaussian([10, 13], 1))], shared="durations"
    )
    first, second = start.fit(ys, covariates=covariates, tol=1e-2).model.models
    assert first.hazard == second.hazard != TRUTH.hazard


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TRUTH.time_left(Y, covariates=RAIN), "yet to come"),
        (lambda: TRUTH.long_run(), "one value of each"),
        (lambda: TRUTH.filter(Y, covariates=RAIN, method="map-age"), "Leave it out"),
        (lambda: TRUTH.filter(Y[:3], covariates={"rain": [0, 1, np.nan]}), "row 2"),
        (lambda: TRUTH._replace(hazard=sj.Formula("rain", [1, 0], {"rain": 0})), "intercept is 0"),
        (lambda: sj.fit(Y, 2, model="hmm", covariates=RAIN, formulas={"durations": "rain"}), "durations"),
    ],
)
def test_what_it_cannot_do_is_explained(call, message):
    with pytest.raises(sj.SojournError, match=message):
        call()


def _on_graph_and_fast(model, y, lengths, rain):
    steps = model._steps(model._rows(Inputs(y, lengths, {"rain": rain})))
    return steps.chain.graph.forward(steps), steps.chain.forward(steps, each_step=True)


@pytest.mark.parametrize(
    ("changes", "wild", "plain"),
    [
        ({}, {}, True),
        ({"initial": [1, 0]}, {}, True),
        ({"emission": sj.emissions.Gaussian([0, 15], 1)}, {}, True),
        ({"durations": [sj.durations.Table(np.full(30, 1 / 30))] * 2}, {}, True),
        ({}, {400: 300.0}, True),
        ({}, {400: 300.0, 401: -300.0, 402: 300.0}, True),
        ({}, {1498: 300.0}, False),
        ({"emission": sj.emissions.Gaussian([0, 60], 1)}, {}, False),
        ({"jumps": [[0, 1], [0, 0]], "durations": [LAWS[0], sj.durations.Absorbing()]}, {}, False),
        ({"hazard": sj.Formula("rain", [0, 0], {"rain": [40, -40]})}, {}, False),
    ],
)
@pytest.mark.parametrize("lengths", [[1500], [500, 1, 2, 997]])
def test_plain_numbers_are_used_only_where_they_equal_the_graph(changes, wild, plain, lengths):
    model, rain = TRUTH._replace(**changes), RAIN["rain"][:1500]
    y = model.sample(1500, seed=2, covariates={"rain": rain}).observations.copy()
    y[list(wild)] = list(wild.values())
    truth, run = _on_graph_and_fast(model, y, lengths, rain)
    assert ("plain" in run._route.backward.func.__module__) == plain
    assert run.log_likelihoods == pytest.approx(truth.log_likelihoods, rel=1e-12)
    kept = run.last > -np.inf
    assert run.last[kept] == pytest.approx(truth.last[kept], abs=1e-9)
    assert np.exp(truth.last[~kept]).sum() < 1e-20
    ours, theirs = run.backward(), truth.backward()
    assert ours.probs == pytest.approx(theirs.probs, abs=1e-11)
    for name, counts in ours.counts.items():
        assert counts == pytest.approx(theirs.counts[name], rel=1e-9, abs=1e-10), name
