"""On few data EM runs on bare values. It must take the very steps that it takes on models."""

import numpy as np
import pytest

import sojourn as sj
from sojourn._data.in_memory import InMemory
from sojourn._data.inputs import Inputs
from sojourn._inference.e_step import EStep
from sojourn._models.packed import Packed
from sojourn.durations import Absorbing, Gamma, Geometric, NegativeBinomial, Poisson
from sojourn.durations._counts import CountLaw

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")

LEVELS = sj.emissions.Gaussian([0, 2, 4], [1, 0.7, 1.3])
FIRST, MOVES, JUMPS = [0.5, 0.3, 0.2], 0.8 * np.eye(3) + 0.2 / 3, [[0, 0.3, 0.7], [0.5, 0, 0.5], [0.9, 0.1, 0]]
COUNT_LAWS = [NegativeBinomial(6, 2), NegativeBinomial(12, 0.8), Poisson(4)]
MODELS = {
    "gaussian": sj.HMM(FIRST, MOVES, LEVELS),
    "zeros": sj.HMM([1, 0, 0], [[0.98, 0.02, 0], [0, 0.98, 0.02], [0, 0, 1]], LEVELS),
    "nine states": sj.HMM(np.full(9, 1 / 9), 0.7 * np.eye(9) + 0.3 / 9, sj.emissions.Gaussian(3 * np.arange(9), 1)),
    "poisson": sj.HMM(FIRST, MOVES, sj.emissions.Poisson([1, 5, 12])),
    "categorical": sj.HMM(FIRST, MOVES, sj.emissions.Categorical([[0.8, 0.2, 0], [0.1, 0.7, 0.2], [0.1, 0.1, 0.8]])),
    "two features": sj.HMM(FIRST, MOVES, sj.emissions.MultivariateGaussian([[0, 0], [2, 1], [0, 3]], [np.eye(2)] * 3)),
    **{
        form: sj.HMM(FIRST, MOVES, sj.emissions.MultivariateGaussian([[0, 0], [2, 1], [0, 3]], cov, form))
        for form, cov in {"tied": np.eye(2), "diagonal": np.ones((3, 2)), "spherical": np.ones(3)}.items()
    },
    "count laws": sj.HSMM(FIRST, JUMPS, COUNT_LAWS, LEVELS),
    "other laws": sj.HSMM(FIRST, JUMPS, [Gamma(2, 4), Geometric(5), Poisson(1.5)], LEVELS),
    "absorbing": sj.HSMM([1, 0], [[0, 1], [0, 0]], [Poisson(30), Absorbing()], sj.emissions.Gaussian([0, 2], 1)),
}


def on_models(monkeypatch, call):
    with monkeypatch.context() as patch:
        patch.setattr(Packed, "suits", staticmethod(lambda *arguments: False))
        return call()


def assert_same_fit(fit, other):
    np.testing.assert_allclose(fit.history, other.history, rtol=1e-9)
    for (path, own), theirs in zip(fit.model._parameters().items(), other.model._parameters().values(), strict=True):
        np.testing.assert_allclose(own.value, theirs.value, rtol=1e-4, atol=1e-7, err_msg=path)
    assert (fit.warnings, fit.n_parameters) == (other.warnings, other.n_parameters)
    if other.jumps is not None:
        np.testing.assert_allclose(fit.jumps, other.jumps, atol=1e-4)


@pytest.mark.parametrize("lengths", [[240], [1, 2, 37, 200]])
@pytest.mark.parametrize("name", MODELS)
def test_the_e_step_is_the_engines(name, lengths):
    model = MODELS[name]
    y = np.concatenate([model.sample(size, seed=size).observations for size in lengths]).astype(float)
    y[5:9] = np.nan
    rows = model._rows(Inputs(y, lengths))
    packed = model._packed(rows, sj.Constraints())
    values = packed.pack(model)
    total, sums = packed.expect(values)
    wanted = InMemory(rows).expect(model, EStep())
    assert total == pytest.approx(wanted.log_likelihood, rel=1e-12)
    assert packed.named(sums).keys() == wanted.sums.keys()
    for key, value in packed.named(sums).items():
        np.testing.assert_allclose(value, wanted.sums[key], rtol=1e-10, atol=1e-11, err_msg=key)


def test_sojourns_past_the_horizon_are_counted():
    model = sj.HSMM(FIRST, JUMPS, [Poisson(2)] * 3, sj.emissions.Gaussian([0, 9, 18], 1))
    rows = model._rows(Inputs(np.repeat([0.0, 9, 18, 0], [30, 3, 13, 25])))
    packed = model._packed(rows, sj.Constraints())
    sums = packed.named(packed.expect(packed.pack(model))[1])
    assert sums["stays"][model._aged.tails[0]] > 10
    for key, value in InMemory(rows).expect(model, EStep()).sums.items():
        np.testing.assert_allclose(sums[key], value, rtol=1e-10, atol=1e-11, err_msg=key)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in MODELS),
        ("gaussian", {"fixed": {"transitions": np.eye(3), "emission.mean": [1, 0, 0]}, "tied": "emission.sd"}),
        ("gaussian", {"fixed": ["initial", "emission.sd"], "tied": "emission.mean", "max_iter": 5}),
        ("gaussian", {"labels": [0, 1] + [None] * 297 + [2]}),
        ("categorical", {"pseudocount": 0.5, "lengths": [100, 200]}),
        ("count laws", {"fixed": ["emission", "durations.0.shape", "durations.1.mean"]}),
        ("count laws", {"tied": "durations.shape"}),
    ],
)
def test_fits_are_those_on_models(monkeypatch, name, options):
    model = MODELS[name]
    y = model.sample(300, seed=1).observations

    def fit():
        return model.fit(y, **{"max_iter": 20, "tol": 1e-4} | options)

    assert_same_fit(fit(), on_models(monkeypatch, fit))


@pytest.mark.parametrize("semi", [False, True])
@pytest.mark.parametrize("counts", [(200, 2000), (2000, 200)])
@pytest.mark.parametrize("order", [(5.0, 0.0), (0.0, 5.0)])
def test_an_underflow_that_matters_is_noticed(semi, counts, order):
    levels, y = sj.emissions.Gaussian([0, 5], 1), np.repeat(order, counts)
    model = sj.HMM([1, 0], [[0.99, 0.01], [0, 1]], levels)
    if semi:
        model = sj.HSMM([1, 0], [[0, 1], [0, 0]], [NegativeBinomial(10, 2), Absorbing()], levels)
    fit = model.fit(y, max_iter=1, fixed="emission")
    np.testing.assert_allclose(fit.history, [model.log_likelihood(y), fit.model.log_likelihood(y)], rtol=1e-12)


def test_a_collapse_is_floored_and_named(monkeypatch):
    y = np.append(MODELS["gaussian"].sample(100, seed=0).observations, [9.0] * 20)
    fit = MODELS["gaussian"].fit(y)
    assert any("collapsed" in warning for warning in fit.warnings)
    assert fit.warnings == on_models(monkeypatch, lambda: MODELS["gaussian"].fit(y)).warnings


@pytest.mark.parametrize("censor_first", [False, True])
@pytest.mark.parametrize("start", [NegativeBinomial(4, 0.3), NegativeBinomial(25, 1e6), Poisson(9)])
@pytest.mark.parametrize("truth", [NegativeBinomial(9, 0.7), Poisson(7)])
def test_the_count_laws_own_m_step_agrees_with_the_general_one(monkeypatch, truth, start, censor_first):
    y = sj.HSMM(FIRST, JUMPS, [truth] * 3, LEVELS).sample(400, seed=2).observations
    model = sj.HSMM(FIRST, JUMPS, [start] * 3, LEVELS, censor_first=censor_first)
    own = model.fit(y, lengths=[100] * 4, max_iter=3, tol=0)
    monkeypatch.setattr(CountLaw, "_climbed", lambda *arguments: None)
    np.testing.assert_allclose(own.history, model.fit(y, lengths=[100] * 4, max_iter=3, tol=0).history, rtol=1e-8)
