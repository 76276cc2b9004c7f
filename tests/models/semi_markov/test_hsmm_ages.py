"""Ages, time left, path scores, emissions by age and the matrices, against sums over all paths."""

import itertools

import numpy as np
import pytest
from scipy import stats

import sojourn as sj
from sojourn._data.inputs import Inputs
from sojourn._inference.graph.max_product import path_scores
from sojourn.durations import Absorbing, Geometric, NegativeBinomial, Poisson, Table
from sojourn.emissions import ByAge, Categorical, Gaussian

from kit import checks
from kit.cases import drawn, hmm_case, hsmm_case, sojourns
from kit.checks import close
from kit.enumeration import Case, enumerate_paths

SWAP = [[0, 1], [1, 0]]
each_kind = pytest.mark.parametrize("kind", ["constant", "banded", "logit"])
each_seed = pytest.mark.parametrize("seed", range(8))


def ages_along(path):
    return np.concatenate([np.arange(1, length + 1) for _, length in sojourns(path)])


def law_of_ages(truth, n, width):
    law = np.zeros((truth.paths.shape[1], n, width))
    for path, score in zip(truth.paths, truth.scores, strict=True):
        law[np.arange(len(path)), path, ages_along(path) - 1] += np.exp(score - truth.log_likelihood)
    return law


def check_ages(ages, law):
    totals, probs = law @ np.arange(1, law.shape[2] + 1), law.sum(axis=2)
    kept = ages.law.shape[2] - 1
    close(ages.law, np.dstack([law[..., :kept], law[..., kept:].sum(axis=2)]))
    close(ages.probs, probs)
    close(ages.mean, totals.sum(axis=1))
    close(ages.by_state[probs > 1e-200], totals[probs > 1e-200] / probs[probs > 1e-200])
    close(ages.boundary, law[..., 0].sum(axis=1))


@each_kind
@each_seed
def test_ages_and_path_scores_equal_enumeration(kind, seed):
    case = hsmm_case(seed, kind, size=5)
    model, y, given, n = case.model, case.y, case.given(), case.model.n_states
    prefixes = [enumerate_paths(case, size + 1) for size in range(5)]
    filtered = np.array([law_of_ages(part, n, 7)[-1] for part in prefixes])
    for max_age in (1, 3, 7):
        check_ages(model.ages(y, max_age=max_age, **given), filtered)
        check_ages(model.ages(y, max_age=max_age, smooth=True, **given), law_of_ages(prefixes[-1], n, 7))
    assert model.ages(y, **given).law is None

    close(model.path_scores(y, **given).scores, [best_scores(part, n)[-1] for part in prefixes])
    close(model.path_scores(y, smooth=True, **given).scores, best_scores(prefixes[-1], n))

    survival, ages = np.array([law.survival(np.arange(1, 900)) for law in model.durations]), np.arange(7)
    weights = filtered / np.maximum(survival[:, ages], 1e-300)
    further = np.cumsum(survival[:, ::-1], axis=1)[:, ::-1][:, ages + 1]
    for within in (1, 6):
        left = model.time_left(y, within=within, **given)
        close(left.switch, 1 - (weights * survival[:, ages + within]).sum(axis=(1, 2)))
        close(left.mean, (weights * further).sum(axis=(1, 2)))


def best_scores(truth, n):
    return np.array([[truth.scores[column == i].max() for i in range(n)] for column in truth.paths.T])


@each_seed
def test_path_scores_serve_any_model(seed):
    case = hmm_case(seed, "varying")
    found = path_scores(case.model, case.model._rows(Inputs(case.y)), smooth=True)
    close(found.scores, best_scores(enumerate_paths(case), case.model.n_states))


@each_seed
def test_a_censored_first_age_equals_enumeration(seed):
    model, y = (case := hsmm_case(seed, "censored", size=4)).model, case.y
    truth, law, first = enumerate_paths(case), np.zeros((4, model.n_states, 404)), np.arange(400)
    for path, score in zip(truth.paths, truth.scores, strict=True):
        (state, length), weight = sojourns(path)[0], np.exp(score - truth.log_likelihood)
        chances = getattr(model.durations[state], "survival" if length == 4 else "pmf")(first + length)
        for t, age in enumerate(ages_along(path)) if weight else ():
            if t < length:
                law[t, state, first + t] += weight * chances / chances.sum()
            else:
                law[t, path[t], age - 1] += weight
    check_ages(model.ages(y, smooth=True, max_age=9), law)


@pytest.mark.parametrize("kind", ["banded", "logit", "censored"])
@pytest.mark.parametrize("smooth", [False, True])
def test_pieces_and_sequences_join(kind, smooth, monkeypatch):
    case = hsmm_case(3, kind, size=150)

    def answers(y, **given):
        ages = case.model.ages(y, smooth=smooth, max_age=60, **given)
        return ages.mean, ages.law, case.model.path_scores(y, smooth=smooth, **given).scores

    parts = [answers(case.y[:size], **case.given(slice(size))) for size in (150, 1, 20)]
    for module in ("forward_backward", "graph.max_product"):
        monkeypatch.setattr(f"sojourn._inference.{module}.piece_size", lambda process: 23)
    monkeypatch.setattr("sojourn._inference.graph.chain._HISTORY_FLOATS", 1)
    rows = np.r_[:150, :1, :20]
    for k, together in enumerate(answers(case.y[rows], lengths=[150, 1, 20], **case.given(rows))):
        close(together, np.concatenate([part[k] for part in parts]))


def test_a_stay_a_thousand_times_the_mean_is_one_stay_with_its_true_age():
    model = sj.HSMM([1, 0], SWAP, [NegativeBinomial(5, 2)] * 2, Gaussian([0, 10], 1))
    y = np.repeat([0.0, 10, 0], [5, 5000, 5])
    assert model.viterbi(y).segments().length.tolist() == [5, 5000, 5]
    assert model._chain.n_cells < 200
    for smooth in (False, True):
        close(model.ages(y, smooth=smooth).mean, np.r_[1:6, 1:5001, 1:6])
        assert (model.path_scores(y, smooth=smooth).states == y / 10).all()


def test_an_absorbing_state_is_never_left():
    model = sj.HSMM([1, 0], [[0, 1], [0, 0]], [Table([0, 1]), Absorbing()], Gaussian([0, 1], 1))
    left, ages = model.time_left(np.zeros(5)), model.ages(np.zeros(5))
    assert left.mean.tolist() == [1, 0, np.inf, np.inf, np.inf]
    assert left.switch.tolist() == [0, 1, 0, 0, 0]
    assert ages.mean.tolist() == [1, 2, 1, 2, 3]
    assert np.isnan(ages.by_state[0, 1])
    assert model.long_run().tolist() == [0, 1]


@pytest.mark.parametrize("verb", ["ages", "time_left", "path_scores"])
def test_impossible_data_are_refused_by_row(verb):
    model = sj.HSMM([1, 0], SWAP, [Table([0, 1])] * 2, Categorical(np.eye(2)))
    with pytest.raises(sj.SojournError, match="row 2"):
        getattr(model, verb)([0, 0, 0, 1])


def aged_model(**more):
    emission = ByAge(Gaussian([0, 1.5, 6, 4], [1, 0.5, 1, 0.7]), [1, 3])
    return sj.HSMM([0.4, 0.6], SWAP, [Geometric(4), Poisson(5)], emission, **more)


def test_emissions_by_age_equal_enumeration(tmp_path, monkeypatch):
    model = aged_model()
    family, plain = model.emission.family, model._replace(emission=Gaussian([0, 0], 1))

    def log_joint(path, y):
        entries = 2 * path + (ages_along(path) >= 3)
        *whole, (state, length) = sojourns(path)
        chance = np.prod([plain.durations[i].pmf(m) for i, m in whole]) * plain.durations[state].survival(length)
        densities = stats.norm.logpdf(y, family.mean[entries], family.sd[entries])
        return np.log(plain.initial[path[0]] * chance) + np.nansum(densities)

    case = Case(model, np.array([0.2, 1, np.nan, 3, 5, 4]), log_joint)
    truth = checks.check_against_enumeration(case)
    checks.check_viterbi(case, truth)
    close(model.path_scores(case.y, smooth=True).scores, best_scores(truth, 2))
    checks.check_round_trip(model, tmp_path)
    y = drawn(model, np.random.default_rng(0), 300)
    checks.check_pieces(model, y, monkeypatch)
    checks.check_em_rises(model, y)
    close(model._reorder(np.array([1, 0])).log_likelihood(y), model.log_likelihood(y))


def test_emissions_by_age_are_fitted_and_forecast():
    model = aged_model()
    y = model.sample(3000, seed=0).observations
    fit = sj.fit(y, 2, emission=ByAge(Gaussian([0, 0], 1), [1, 3]), durations=["geometric", "poisson"], starts=3)
    np.testing.assert_allclose(fit.model.emission.family.mean, model.emission.family.mean, atol=0.12)
    assert "level from age 3" in repr(fit)
    assert (model.fit(y, fixed="emission.sd", max_iter=1).model.emission.family.sd == model.emission.family.sd).all()
    forecast = model._replace(initial=[1, 0], durations=[Table([0, 0, 1])] * 2).forecast([0.0], 5)
    close(forecast.mean, [0, 1.5, 6, 6, 4])
    close(forecast.quantile(0.5), forecast.mean)


def test_symbols_by_age_are_counted_by_state():
    emission = ByAge(Categorical(np.eye(3)[[0, 1, 2, 2]], symbols=["a", "b", "c"]), [1, 2])
    model = sj.HSMM([1, 0], SWAP, [Geometric(3)] * 2, emission)
    close(model.statistics(list("abbcca")).symbol_counts, [[2, 2, 0], [0, 0, 2]])
    close(model.forecast(list("a"), 1).symbol_probs, [[0, 2 / 3, 1 / 3]])


def test_emissions_by_age_are_refused_where_they_cannot_work():
    model = aged_model()
    for call, message in [
        (lambda: sj.HMM([0.5, 0.5], np.eye(2), model.emission), "only an HSMM"),
        (lambda: sj.fit(np.arange(20.0), 2, model="hmm", emission=model.emission), "only an HSMM"),
        (lambda: model._replace(emission=ByAge(Gaussian([0, 1], 1), [1, 3])), "need 4"),
        (lambda: ByAge(Gaussian([0, 1, 2], 1), [1, 3]), "no multiple"),
        (lambda: ByAge(Gaussian([0, 1], 1), [2, 3]), "bands must be"),
        (lambda: model.filter([0.0], method="map-age"), "ByAge"),
    ]:
        with pytest.raises(sj.SojournError, match=message):
            call()


@pytest.mark.parametrize("kind", ["constant", "banded", "censored"])
@each_seed
def test_the_matrices_are_the_model(kind, seed):
    model, y = (case := hsmm_case(seed, kind)).model, case.y
    chain, n = model.age_chain(), model.n_states
    twin = sj.HMM(chain.initial, chain.transitions.toarray(), model.emission._reorder(chain.states))
    close(twin.log_likelihood(y), model.log_likelihood(y))
    close(chain.predict(4), model.forecast([], 5).probs[1:])
    close(chain.predict(4, twin.filter(y).probs[-1]), model.forecast(y, 4).probs)
    close(model.long_run(), np.bincount(chain.states, twin.long_run()))
    close(model._replace(initial="stationary").age_chain().initial, twin.long_run())
    for age, state in itertools.product((1, 2, 3), range(n)):
        if reach := model.durations[state].survival(age):
            leave, jumps = (
                model.durations[state].pmf(age) / reach,
                model.jumps[age - 1] if kind == "banded" else model.jumps,
            )
            close(model.transitions_at(age)[state], leave * jumps[state] + (1 - leave) * np.eye(n)[state])


def test_jumps_that_vary_have_no_matrix():
    model = hsmm_case(0, "logit").model
    for call in (model.long_run, model.age_chain, lambda: model._replace(initial="stationary")):
        with pytest.raises(sj.SojournError, match="covariates"):
            call()
