"""Fitting semi-Markov models: every law, censoring, the stationary start, the horizon and the known traps."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import sojourn as sj
from sojourn.durations import Absorbing, AtLeast, Gamma, Geometric, LogNormal, NegativeBinomial, Poisson, Table, Weibull
from sojourn.durations._fitting import guess_law
from sojourn.emissions import Categorical, Gaussian

from kit import checks
from kit.cases import drawn, hsmm_case
from kit.checks import close
from kit.data import data_file
from kit.enumeration import log

SWAP = [[0, 1], [1, 0]]
UNCAPPED = [
    (Geometric(6), stats.geom(1 / 6)),
    (Poisson(7), stats.poisson(6, loc=1)),
    (NegativeBinomial(8, 3), stats.nbinom(3, 0.3, loc=1)),
    (Gamma(3, 2), stats.gamma(3, scale=2)),
    (LogNormal(5, 0.5), stats.lognorm(0.5, scale=5)),
    (Weibull(1.6, 7), stats.weibull_min(1.6, scale=7)),
]
LAWS = [law for law, _ in UNCAPPED] + [Table([0.2, 0, 0.4, 0.4]), Table([0.3, 0.2, 0.5], 0.7), AtLeast(3, Poisson(4))]


def name(value):
    return type(value).__name__


def flat(law):
    return np.concatenate([parameter.value.ravel() for parameter in law._parameters().values()])


def uncapped_score(model, y, laws):
    """By sojourns of every length, in logarithms. `laws` holds a SciPy law for each state, or None."""
    lengths, size = np.arange(len(y) + 1), len(y)
    survival = np.array([np.zeros(size + 1) if law is None else law.logsf(lengths) for law in laws]).T
    pmf = survival[:-1] + log(-np.expm1(np.diff(survival, axis=0)))
    emitted = np.vstack([np.zeros(len(laws)), stats.norm.logpdf(y[:, None], model.emission.mean, model.emission.sd)])
    emitted, begun = emitted.cumsum(axis=0), np.tile(log(model.initial), (size, 1))
    for t in range(1, size):
        ended = np.logaddexp.reduce(begun[:t] + emitted[t] - emitted[:t] + pmf[t - 1 :: -1])
        begun[t] = np.logaddexp.reduce(ended[:, None] + log(model.jumps))
    return np.logaddexp.reduce(begun + emitted[-1] - emitted[:-1] + survival[-2::-1], axis=None)


@pytest.mark.parametrize(("law", "definition"), UNCAPPED, ids=name)
def test_a_parametric_law_scores_as_its_uncapped_definition(law, definition):
    model = sj.HSMM([0.3, 0.7], SWAP, [law, law], Gaussian([0, 1.5], 1))
    y = model.sample(220, seed=0).observations
    assert_allclose(model.log_likelihood(y), uncapped_score(model, y, [definition] * 2), rtol=1e-9)


def test_a_state_that_underflows_still_matters_later():
    model = sj.HSMM([1, 0], [[0, 1], [0, 0]], [NegativeBinomial(101, 2), Absorbing()], Gaussian([0, 5], 1))
    y = np.repeat([5.0, 0], [200, 900])
    close(model.log_likelihood(y), uncapped_score(model, y, [stats.nbinom(2, 2 / 102, loc=1), None]))
    assert model.smooth(y).probs[:, 0].min() > 0.99
    assert not model.viterbi(y).states.any()


@pytest.mark.parametrize("law", LAWS, ids=name)
@pytest.mark.parametrize("start", ["fresh", "censored", "stationary"])
def test_each_law_is_recovered_from_short_sequences(law, start):
    truth = sj.HSMM([0.5, 0.5], SWAP, [law, Geometric(3)], Gaussian([0, 4], 1))
    sample = truth.sample(60_000, seed=1)
    entries = np.flatnonzero(np.diff(sample.states[:-40])) + 1
    begins = entries[::6] if start == "fresh" else np.arange(100, 59_900, 30)
    y = sample.observations[(begins[:, None] + np.arange(20)).ravel()]
    guess = truth._replace(
        initial="stationary" if start == "stationary" else [0.5, 0.5],
        durations=[guess_law(law, 4, 5), Geometric(5)],
        censor_first=start != "fresh",
    )
    fit = guess.fit(y, lengths=[20] * len(begins), tol=1e-2)
    assert_allclose(flat(fit.model.durations[0]), flat(law), rtol=0.12)
    assert_allclose([law.mean for law in fit.model.durations], [law.mean, 3], rtol=0.05)


@pytest.mark.parametrize("kind", ["constant", "banded"])
@pytest.mark.parametrize("seed", range(8))
def test_no_stationary_step_lowers_the_likelihood(kind, seed, tmp_path):
    model, rng = hsmm_case(seed, kind).model._replace(initial="stationary"), np.random.default_rng(seed)
    checks.check_em_rises(model, [drawn(model, rng, size) for size in rng.integers(1, 8, 30)])
    checks.check_round_trip(model, tmp_path)
    assert model.censor_first
    assert "initial" not in model._parameters()


@pytest.mark.parametrize("bands", [None, [1, 3]])
def test_a_stationary_fit_reaches_what_a_general_maximiser_does(bands):
    def build(x):
        shares = 1 / (1 + np.exp(-x[5:].reshape(-1, 3)))
        jumps = np.array([[[0, a, 1 - a], [b, 0, 1 - b], [c, 1 - c, 0]] for a, b, c in shares])
        laws = [
            Poisson(1 + np.exp(x[0])),
            Weibull(*np.exp(x[1:3])),
            Table(np.array([1, np.exp(x[3])]) / (1 + np.exp(x[3])), 1 / (1 + np.exp(x[4]))),
        ]
        return sj.HSMM("stationary", jumps if bands else jumps[0], laws, Gaussian([0, 3, 6], 1), bands=bands)

    x = np.array([0.7, 0.5, 1, 0.5, 0, 1, -1, 0, -1, 1, 0.5])[: 11 if bands else 8]
    # Sequences that begin in the wrong shares make the start matter.
    source = build(x)._replace(initial=[0.7, 0.1, 0.2])
    y = [source.sample(5, seed=seed).observations for seed in range(300)]
    fit = build(x).fit(y, fixed="emission", tol=1e-9)
    values, lengths = np.concatenate(y), [5] * 300
    best = optimize.minimize(
        lambda x: -build(x).log_likelihood(values, lengths=lengths) / 300, x, method="SLSQP", tol=1e-10
    )
    assert_allclose(fit.log_likelihood, -300 * best.fun, atol=1e-4, rtol=0)


def test_a_stationary_model_is_fitted_from_data_alone():
    truth = sj.HSMM("stationary", SWAP, [Poisson(9), Poisson(4)], Gaussian([4, 0], 1))
    fit = sj.fit(truth.sample(1500, seed=0).observations, 2, stationary=True, durations="poisson", starts=3)
    assert fit.model.stationary
    assert fit.n_parameters == 6
    assert_allclose(fit.model.initial, [4 / 13, 9 / 13], atol=0.03)


@pytest.mark.parametrize("law", LAWS[1:6], ids=name)
@pytest.mark.parametrize(("count", "longest"), [(40, 600), (400, 300)])
def test_the_horizon_follows_a_stay_far_beyond_it(law, count, longest):
    stays = np.append(longest, law.sample(count, seed=0))
    y = np.concatenate([[0] * length + [1] for length in stays])
    model = sj.HSMM([1, 0], SWAP, [law, Table([1])], Categorical(np.eye(2)))
    fit = model.fit(y)

    def loss(x):
        tried = type(law)(*np.exp(x) + np.array([kind == "length" for kind in law.parameters.values()]))
        leave = tried._hazards().log_leave
        return -(tried._log_survival(stays) + leave[np.minimum(stays, len(leave)) - 1]).sum()

    best = min(optimize.minimize(loss, np.log(flat(law)) + shift, method="Nelder-Mead").fun for shift in (0, -0.5))
    assert fit.converged
    assert np.diff(fit.history).min() > -1e-9
    assert fit.log_likelihood > -best - 0.01


def test_em_does_not_go_downhill_on_a_periodic_text():
    emission = Categorical([[0.7, 0.3], [0.4, 0.6]], symbols=["a", "b"])
    for law in (Poisson(3), NegativeBinomial(3, 2), Table(np.full(8, 1 / 8))):
        model = sj.HSMM([0.5, 0.5], SWAP, [law, law], emission)
        checks.check_em_rises(model, list("aaaaabb" * 40), steps=12)
    with pytest.raises(sj.SojournError, match=r"jumps\[0, 0\].*self-jump"):
        model._replace(jumps=[[0.5, 0.5], [1, 0]])


def test_a_cap_invents_no_switches_unless_it_says_so():
    y = np.tile(np.repeat([0.0, 6], 100), 2) + np.random.default_rng(0).normal(0, 0.5, 400)
    model = sj.HSMM([0.5, 0.5], SWAP, [Poisson(5)] * 2, Gaussian([0, 6], 0.5))
    assert model.viterbi(y).segments().length.tolist() == [100] * 4
    # The last stay is cut off, which raises its state's mean.
    cut = optimize.minimize_scalar(
        lambda m: -stats.poisson.logpmf(99, m) - stats.poisson.logsf(98, m), bounds=(90, 120)
    )
    assert_allclose([law.mean for law in model.fit(y).model.durations], [100, 1 + cut.x], rtol=1e-5)
    with pytest.warns(sj.SojournWarning, match="too short"):
        model._replace(durations=[Table(np.full(10, 0.1))] * 2).fit(y, fixed="emission")


def test_cut_off_sojourns_are_censored():
    y = np.repeat([0, 1, 0], [3, 10, 4])
    model = sj.HSMM([1, 0], SWAP, [Table(np.eye(10)[9])] * 2, Categorical(np.eye(2)), censor_first=True)
    close(model.log_likelihood(y), np.log(0.1))
    assert model.viterbi(y).segments().censored.tolist() == [True, False, True]
    close(model.ages(y, smooth=True).mean, np.r_[8:11, 1:11, 1:5])
    fit = model._replace(durations=[Poisson(5)] * 2).fit(y, tied="durations", fixed="emission")
    assert fit.model.durations[0].mean > 8


def test_a_model_of_one_state_is_its_emission():
    y = np.random.default_rng(0).normal(3, 2, 50)
    for initial in ([1], "stationary"):
        fit = sj.HSMM(initial, [[0]], [Absorbing()], Gaussian([0], 1)).fit(y)
        close(fit.log_likelihood, stats.norm.logpdf(y, y.mean(), y.std()).sum())
    close(sj.fit(y, 1).model.ages(y).mean, np.arange(1, 51))


def test_an_absorbing_state_and_a_scipy_law_stay_as_they_are():
    laws = [Poisson(12), stats.binom(10, 0.5, loc=1), Absorbing()]
    truth = sj.HSMM([1, 0, 0], np.eye(3, k=1), laws, Gaussian([0, 4, 8], 1))
    samples = [truth.sample(40, seed=seed) for seed in range(100)]
    y = [sample.observations for sample in samples]
    model = truth._replace(durations=[Poisson(4), *laws[1:]]).fit(y).model
    assert model.durations[1:] == truth.durations[1:]
    assert_allclose(model.durations[0].mean, np.mean([(sample.states == 0).sum() for sample in samples]), rtol=0.01)


def test_jumps_are_fitted_in_bands():
    short, long = [[0, 0.9, 0.1], [0.5, 0, 0.5], [0.2, 0.8, 0]], [[0, 0.2, 0.8], [0.5, 0, 0.5], [0.9, 0.1, 0]]
    truth = sj.HSMM([1, 0, 0], [short, long], [Poisson(4)] * 3, Gaussian([0, 5, 10], 1), bands=[1, 4])
    fit = sj.fit(truth.sample(8000, seed=0).observations, 3, durations="poisson", bands=[1, 4], starts=2)
    assert_allclose(fit.model.jumps, truth.jumps, atol=0.08)


@pytest.mark.parametrize("kind", ["constant", "banded", "censored"])
@pytest.mark.parametrize("seed", range(4))
def test_viterbi_statistics_are_counted_along_the_best_path(kind, seed):
    model, y = (case := hsmm_case(seed, kind, size=60)).model, case.y
    states, jumps = model.viterbi(y).states, np.zeros((model.n_states,) * 2)
    for pair in itertools.pairwise(states):
        jumps[pair] += 1
    found = model.statistics(y, method="viterbi", function=lambda y: y)
    close(found.jumps, jumps)
    close(found.occupation, np.bincount(states, minlength=model.n_states))
    close(found.sums, np.bincount(states, np.nan_to_num(y), model.n_states))


def test_viterbi_training_settles_on_the_statistics_of_its_own_path():
    y = sj.HSMM([1, 0], SWAP, [Poisson(9), Poisson(5)], Gaussian([0, 4], 1)).sample(2000, seed=0).observations
    fit = sj.HSMM([0.5, 0.5], SWAP, [Poisson(3)] * 2, Gaussian([1, 2], 2)).fit(y, method="viterbi")
    path = fit.model.viterbi(y)
    assert fit.converged
    assert np.diff(fit.history).min() > -1e-9
    close(fit.history[-1], path.log_prob)
    close(fit.log_likelihood, fit.model.log_likelihood(y))
    close(fit.model.emission.mean, [y[path.states == state].mean() for state in range(2)])
    assert_allclose([law.mean for law in fit.model.durations], [9, 5], rtol=0.06)


def test_the_cows_are_fitted_as_they_come():
    table = sj.read(data_file("reprocows.csv"), columns="activity", sequence="cow", time="days_from_calving")
    fit = sj.fit(table, states=2, starts=3)
    assert fit.converged
    assert len(fit.model.viterbi(table).lengths) == 7
    assert fit.log_likelihood > sj.fit(table, states=2, model="hmm", starts=3).log_likelihood
