"""The enumeration kit checks the score of every small case. These are the other members, and the constraints."""

import dask.array
import numpy as np
import pytest

import sojourn as sj
from sojourn import emissions as em
from sojourn._api.continuous import ContinuousHMM
from sojourn._core.constraints import Constraints
from sojourn._core.vector import FreeParameters
from sojourn._data.inputs import Inputs
from sojourn._fit.score import Score

from kit.members import EVEN, LEVELS, MODELS, STAYS, STICKY, SWAP
from kit.score import check_score


def data_for(model, size=120):
    x = np.random.default_rng(0).normal(size=(size, model._n_covariates))
    given = {"covariates": x} if model._n_covariates else {}
    return model.sample(size, seed=1, **given).observations, given | {"lengths": [size // 3, size - size // 3]}


@pytest.mark.parametrize("name", MODELS)
def test_every_member(name):
    y, given = data_for(MODELS[name])
    check_score(MODELS[name], y, **given)
    check_score(MODELS[name], y, Constraints(pseudocount=0.7), **given)


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@pytest.mark.parametrize("name", MODELS)
def test_every_member_has_standard_errors(name):
    y, given = data_for(MODELS[name])
    found = MODELS[name].fit(y, **given, max_iter=30).uncertainty().to_pandas()
    assert (found["standard_error"] > 0).equals(found["status"] == "free")


class Laplace(em.Emission):
    """Its second centre is measured from the first, so its states cannot be moved together."""

    parameters = {"centre": "real", "width": "positive"}  # noqa: RUF012

    def __init__(self, centre, width):
        self.centre, self.width = np.array(centre, float), np.array(width, float)

    def log_density(self, y):
        return -np.abs(y[:, None] - self.centre.cumsum()) / self.width - np.log(2 * self.width)


class Shifted(em.Gaussian):
    def log_density(self, y):
        return super().log_density(y - self.sd[0])


class Halting(sj.durations.Duration):
    parameters = {"chance": "unit"}  # noqa: RUF012

    def __init__(self, chance):
        self.chance = float(chance)

    def log_pmf(self, lengths):
        return np.log(lengths * self.chance**2) + (lengths - 1) * np.log1p(-self.chance)


d = sj.durations
THREE = em.StudentT([0, 3, 6], [1, 1, 1], 5)
JUMPS = [[0, 0.3, 0.7], [0.5, 0, 0.5], [0.9, 0.1, 0]]
LAWS = [d.Gamma(6, 2), d.LogNormal(1.5, 0.4), d.Table([0.2, 0.3, 0.5], tail=0.8)]
SPECIAL = {
    "stationary": (sj.HMM("stationary", STICKY, LEVELS), {}),
    "stationary stays": (sj.HSMM("stationary", JUMPS, LAWS, THREE), {}),
    "censored": (sj.HSMM([0.2, 0.3, 0.5], JUMPS, LAWS, THREE, censor_first=True), {}),
    "tied": (sj.HSMM(EVEN, SWAP, [STAYS[1]] * 2, em.StudentT([0, 6], 1, 4)), {"ties": ("emission.df", "durations")}),
    "tied closed": (sj.HMM(EVEN, STICKY, em.Gaussian([0, 6], 1)), {"ties": ("emission.sd",)}),
    "fixed": (
        sj.HMM([0.2, 0.3, 0.5], np.full((3, 3), 1 / 3), THREE),
        {"held": {"transitions": np.eye(3), "emission.scale": [True, False, False]}},
    ),
    "tied covariance": (sj.HMM(EVEN, STICKY, em.MultivariateGaussian([[0], [6]], [[2]], "tied")), {}),
    "own family": (sj.HMM(EVEN, STICKY, Laplace([1, 4], [1, 2])), {}),
    "own subclass": (sj.HMM(EVEN, STICKY, Shifted([0, 4], [1, 2])), {}),
    "own law": (sj.HSMM(EVEN, SWAP, [Halting(0.2), Halting(0.1)], LEVELS), {}),
}


@pytest.mark.parametrize("name", SPECIAL)
def test_starts_constraints_and_users_own_parts(name):
    (model, rules), (y, given) = SPECIAL[name], data_for(MODELS["gaussian"])
    y[::9] = np.nan
    check_score(model, y, Constraints(**rules), **given)
    check_score(model, y, Constraints(**rules), prior=2, labels=np.where(np.arange(len(y)) == 5, 1, -1), **given)


RATES = [[0, 0.3, 0.1], [0.2, 0, 0.2], [0, 0, 0]]
OWN = Laplace([1, 2, 3], [1, 2, 1])


@pytest.mark.parametrize("family", [THREE, OWN], ids=["built-in", "own"])
def test_differences_in_continuous_time_and_in_clusters(family):
    y, times = data_for(MODELS["gaussian"], 30)[0], np.random.default_rng(0).exponential(size=30).cumsum()
    timed = ContinuousHMM([0.5, 0.5, 0], RATES, family, exact=[2])
    check_score(timed, y, times=times, labels=np.where(np.arange(30) == 29, 2, -1))
    check_score(ContinuousHMM("stationary", JUMPS, family), y, times=times)
    semi = sj.HSMM([0.2, 0.3, 0.5], JUMPS, LAWS, family)
    check_score(sj.Mixture([0.3, 0.7], [semi, MODELS["student-t"]]), y, lengths=[2, 3, 25], weights=[1, 2, 0.5])
    check_score(sj.Mixture([0.3, 0.7], [semi, semi], shared="emission"), y, lengths=[2, 3, 25])


def test_the_weights_of_a_chain_in_continuous_time(monkeypatch):
    model = ContinuousHMM([0.5, 0.5, 0], RATES, THREE, exact=[2])
    monkeypatch.setattr(type(model), "_gradient", lambda self, sums: {})
    check_score(model, [0.0, 3, 1, 6], times=[0, 1.5, 2, 4], labels=[-1, -1, -1, 2])


MATRIX = np.array([[2, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 3]])
COVS = {"full": [MATRIX, 2 * MATRIX], "tied": MATRIX, "diagonal": [[1, 2, 3], [2, 1, 1]], "spherical": [1, 2]}


@pytest.mark.parametrize("form", COVS)
def test_each_form_of_covariance_with_values_missing(form):
    means, cov = np.arange(12.0).reshape(2, 2, 3) / 4, np.array(COVS[form], float)
    mixture = em.GaussianMixture([[0.3, 0.7]] * 2, means, [cov, 1.5 * cov], form)
    for family in (em.MultivariateGaussian(means[:, 0], cov, form), mixture):
        model = sj.HMM(EVEN, STICKY, family)
        y, given = data_for(model)
        y[::5, 1] = y[::7] = np.nan
        check_score(model, y, **given)


@pytest.mark.parametrize("name", ["student-t", "hsmm", "dbmap", "autoregression"])
def test_sources_and_weights_agree(name, monkeypatch):
    model, y = MODELS[name], data_for(MODELS[name], 900)[0]
    whole = check_score(model, y)
    assert check_score(model, [y, y[:50]], weights=[2, 0]) == pytest.approx(2 * whole, abs=1e-5)
    monkeypatch.setattr("sojourn._inference.forward_backward.piece_size", lambda process: 200)
    with dask.config.set(scheduler="synchronous"):
        for source in (y, lambda: np.array_split(y, 7), dask.array.from_array(y, 300)):
            assert check_score(model, source) == pytest.approx(whole, abs=1e-5)


class Differenced(em.StudentT):
    """The closed form of a built-in family is not trusted in a subclass."""


@pytest.mark.parametrize("unit", [1e-12, 1e20])
def test_units_do_not_matter(unit):
    y, _ = data_for(MODELS["student-t"])
    model = sj.HMM(EVEN, STICKY, Differenced([0, 10 * unit], [unit, 1.5 * unit], [4, 6]))
    free = FreeParameters(model, Constraints())
    found = Score(free, model._source(Inputs(y * unit)), Constraints()).at(np.zeros(free.size)).gradient
    found[free.kinds["real"][free.leaders]] *= unit
    assert found == pytest.approx(check_score(MODELS["student-t"], y), rel=1e-5)
