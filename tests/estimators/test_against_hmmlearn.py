"""From the same attributes, every method and every EM step gives what the installed hmmlearn gives."""

import inspect

import numpy as np
import pytest
from hmmlearn import hmm
from hmmlearn.base import ConvergenceMonitor
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits

from sojourn import SojournWarning, estimators

N, K, LENGTHS = 3, 2, [150, 1, 249]
LEVELS = np.array([[3.0], [-3.0], [0.0]])
FORMS = ("diag", "full", "spherical", "tied")
CHAIN_PRIORS = {"startprob_prior": np.array([2.0, 1.5, 3.0]), "transmat_prior": 0.7 + 5 * np.eye(N)}


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """hmmlearn runs k-means before every mixture fit, and its threads are slow on so few rows."""
    with threadpool_limits(1):
        yield


def covariances(rng, form, lead, f):
    if form in ("diag", "spherical"):
        return rng.uniform(0.7, 2, (*lead, f) if form == "diag" else lead)
    roots = rng.normal(size=(*(lead[:-1] if form == "tied" else lead), f, f))
    return roots @ roots.mT / f + np.eye(f)


class Case:
    def __init__(self, name, form=None, f=1):
        self.name, self.form, self.f, rng = name, form, f, np.random.default_rng(1)
        self.arguments = {"covariance_type": form} if form else {}
        self.values = {"startprob_": np.array([0.5, 0.2, 0.3]), "transmat_": 0.1 + 0.7 * np.eye(N)}
        if name == "GaussianHMM":
            self.values |= {"means_": rng.normal(LEVELS, 1, (N, f)), "covars_": covariances(rng, form, (N,), f)}
        elif name == "GMMHMM":
            self.arguments["n_mix"] = K
            self.values |= {
                "means_": rng.normal(LEVELS[:, None], 1, (N, K, f)),
                "covars_": covariances(rng, form, (N, K), f),
            }
            self.values["weights_"] = rng.dirichlet([9] * K, N)
        elif name == "PoissonHMM":
            self.values["lambdas_"] = rng.uniform(1, 15, (N, f))
        else:
            self.values["emissionprob_"] = rng.dirichlet([2] * 5, N)
        self.X = self.made(estimators).sample(sum(LENGTHS), random_state=0)[0]

    def __repr__(self):
        return f"{self.name}-{self.form}-{self.f}"

    def made(self, library, **arguments):
        model = getattr(library, self.name)(N, init_params="", **self.arguments, **arguments)
        for name, value in self.values.items():
            setattr(model, name, value.copy())
        return model

    def pair(self, **arguments):
        return self.made(estimators, **arguments), self.made(hmm, **arguments)

    def priors(self):
        f, matrix = self.f, self.form in ("full", "tied")
        if self.name == "CategoricalHMM":
            return {"emissionprob_prior": np.linspace(0.5, 4, 5 * N).reshape(N, 5)}
        if self.name == "PoissonHMM":
            return {"lambdas_prior": 30.0, "lambdas_weight": 7.0}
        means = {"means_prior": self.values["means_"] + 1, "means_weight": 2.5}
        scale = {"covars_prior": 0.5 + 2 * np.eye(f) if matrix else 1.5, "covars_weight": 6.0}
        return means | scale | ({"weights_prior": np.array([2.0, 5.0])} if self.name == "GMMHMM" else {})

    def assert_same_fit(self, ours, theirs):
        for name in self.values:
            expected = getattr(theirs, name)
            if (self.name, self.form, name) == ("GaussianHMM", "spherical", "covars_"):
                expected = expected[:: len(expected) // N]  # hmmlearn repeats each matrix for each feature
            assert getattr(ours, name).shape == expected.shape
            assert_allclose(getattr(ours, name), expected, rtol=1e-8, atol=1e-9, err_msg=name)
        assert_allclose(ours.monitor_.history, theirs.monitor_.history, rtol=1e-10)
        assert (ours.monitor_.iter, ours.n_features) == (theirs.monitor_.iter, theirs.n_features)


CASES = [Case(name, form, f) for name in ("GaussianHMM", "GMMHMM") for form in FORMS for f in (1, 4)]
CASES += [Case("PoissonHMM"), Case("PoissonHMM", f=2), Case("CategoricalHMM")]
every_case = pytest.mark.parametrize("case", CASES, ids=repr)


@pytest.mark.parametrize("name", ["GaussianHMM", "GMMHMM", "PoissonHMM", "CategoricalHMM"])
def test_arguments_have_the_same_order_and_defaults(name):
    ours, theirs = (inspect.signature(getattr(library, name)).parameters.values() for library in (estimators, hmm))
    assert [(p.name, p.kind, p.default) for p in ours] == [(p.name, p.kind, p.default) for p in theirs]


@every_case
def test_inference(case):
    (ours, theirs), data = case.pair(), (case.X, LENGTHS)
    assert_allclose(ours.score(*data), theirs.score(*data), rtol=1e-12)
    assert_allclose(ours.score_samples(*data)[0], theirs.score_samples(*data)[0], rtol=1e-12)
    assert_allclose(ours.predict_proba(*data), theirs.predict_proba(*data), atol=1e-10)
    for algorithm in ("viterbi", "map"):
        found, expected = (model.decode(*data, algorithm=algorithm) for model in (ours, theirs))
        assert_allclose(found[0], expected[0], rtol=1e-10)
        assert_array_equal(found[1], expected[1], strict=True)
        assert_array_equal(ours.set_params(algorithm=algorithm).predict(*data), expected[1])
    assert_allclose(ours.get_stationary_distribution(), theirs.get_stationary_distribution())
    for found, expected in zip(ours.sample(7), theirs.sample(7), strict=True):
        assert (found.shape, found.dtype) == (expected.shape, expected.dtype)


@every_case
def test_information_criteria(case):
    (ours, theirs), data = case.pair(), (case.X, LENGTHS)
    theirs.score(*data)
    uncounted = (N - 1) * (K - 1) if case.name == "GMMHMM" else 0  # hmmlearn counts one state's weights
    assert_allclose(ours.aic(*data), theirs.aic(*data) + 2 * uncounted, rtol=1e-12)
    assert_allclose(ours.bic(*data), theirs.bic(*data) + np.log(len(case.X)) * uncounted, rtol=1e-12)


@every_case
@pytest.mark.parametrize("with_priors", [False, True])
def test_em_steps(case, with_priors):
    priors = CHAIN_PRIORS | case.priors() if with_priors else {}
    ours, theirs = case.pair(n_iter=6, tol=-np.inf, **priors)
    case.assert_same_fit(ours.fit(case.X, LENGTHS), theirs.fit(case.X, LENGTHS))


@pytest.mark.parametrize("case", [case for case in CASES if case.f > 1 or not case.form], ids=repr)
def test_held_parameters(case):
    letters = case.made(hmm).params
    for held in letters:
        if (case.name, held) == ("GaussianHMM", "m"):
            continue  # hmmlearn's covariances are wrong here, so the next test stands in
        ours, theirs = case.pair(n_iter=2, tol=-np.inf, params=letters.replace(held, ""), **case.priors())
        case.assert_same_fit(ours.fit(case.X, LENGTHS), theirs.fit(case.X, LENGTHS))


def test_covariances_about_held_means():
    case = Case("GaussianHMM", "full", 4)
    ours, theirs = case.pair(n_iter=1, params="stc", covars_prior=0)
    gaps, weights = case.X[:, None] - case.values["means_"], theirs.predict_proba(case.X)
    expected = np.einsum("ti,tif,tig->ifg", weights / weights.sum(axis=0), gaps, gaps)
    assert_allclose(ours.fit(case.X).covars_, expected, rtol=1e-9)


@every_case
def test_held_parameters_keep_their_bits(case):
    start = case.made(estimators)
    for name in case.values:
        model = case.made(estimators, n_iter=1, params=name[0]).fit(case.X)
        moved = [other for other in case.values if not np.array_equal(getattr(model, other), getattr(start, other))]
        assert moved == [name]


@every_case
def test_it_stops_at_the_same_step(case):
    ours, theirs = case.pair(n_iter=100, tol=0.5, implementation="scaling")
    case.assert_same_fit(ours.fit(case.X, LENGTHS), theirs.fit(case.X, LENGTHS))
    assert ours.monitor_.converged
    assert ours.monitor_.iter < 100


def test_zeros_stay_in_the_chain_but_yield_to_an_emission_prior():
    case = CASES[-1]
    ours, theirs = case.pair(n_iter=3, tol=-np.inf, transmat_prior=2.0, emissionprob_prior=2.0)
    for model in (ours, theirs):
        model.transmat_[0] = [0.5, 0.5, 0]
        model.emissionprob_[1] = [0, 0.25, 0.25, 0.25, 0.25]
        model.fit(case.X)
    case.assert_same_fit(ours, theirs)
    assert ours.transmat_[0, 2] == 0 < ours.emissionprob_[1, 0]


def test_running_out_of_steps_is_not_convergence():
    case = CASES[0]
    ours, theirs = case.pair(n_iter=2)
    with pytest.warns(SojournWarning, match="Raise n_iter"):
        ours.fit(case.X)
    assert theirs.fit(case.X).monitor_.converged
    assert not ours.monitor_.converged


def test_a_monitor_of_ones_own_decides_when_to_stop():
    class Third(ConvergenceMonitor):
        @property
        def converged(self):
            return self.iter == 3

    case = CASES[0]
    ours, theirs = case.pair()
    for model in (ours, theirs):
        model.monitor_ = Third(model.monitor_.tol, model.monitor_.n_iter, model.monitor_.verbose)
        model.fit(case.X)
    case.assert_same_fit(ours, theirs)
    assert ours.monitor_.iter == 3


def test_verbose_prints_the_same_lines(capsys):
    printed = []
    for model in CASES[0].pair(n_iter=3, tol=0, verbose=True):
        model.fit(CASES[0].X)
        printed.append(capsys.readouterr())
    assert printed[0] == printed[1]
