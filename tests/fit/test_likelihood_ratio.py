import dask.array
import numpy as np
import pytest
import statsmodels.api as sm

import sojourn as sj
from sojourn._core.formulas.formula import Formula
from sojourn.emissions._dependent import Dependent

from kit.members import EVEN, MODELS, STICKY
from kit.score import check_score

RNG = np.random.default_rng(0)
X = RNG.normal(size=(300, 3))
Y = MODELS["gaussian"].sample(300, seed=0).observations + 0.15 * X[:, 0]
COUNTS = MODELS["negative-binomial"].sample(300, seed=0).observations


def fit(y=Y, states=2, **options):
    return sj.fit(y, states, **{"model": "hmm", "starts": 2} | options)


def regression(covariates, **options):
    return fit(emission="regression", covariates=covariates, **options)


def test_one_state_gives_the_test_of_least_squares():
    wide, narrow = (sm.OLS(Y, sm.add_constant(x)).fit() for x in (X, X[:, 0] + X[:, 1]))
    full, simple = regression(X, states=1), regression(X[:, 0] + X[:, 1], states=1)
    for test in (full.likelihood_ratio(simple), simple.likelihood_ratio(full)):
        assert (test.statistic, test.p_value, test.df) == pytest.approx(wide.compare_lr_test(narrow))
    assert "2 degrees of freedom" in str(test)


def test_nested_forms():
    plain, logit = fit(), sj.HMM(EVEN, sj.Logit(STICKY, np.zeros((2, 2, 3))), MODELS["gaussian"].emission)
    others = [(fit(tied="emission.sd"), 1), (regression(X), 6), (logit.fit(Y, covariates=X), 6), (fit(model="hsmm"), 2)]
    for other, df in others:
        test = plain.likelihood_ratio(other)
        assert (test.df, test.statistic) == (df, pytest.approx(2 * abs(other.log_likelihood - plain.log_likelihood)))


@pytest.mark.parametrize(
    "source", [lambda: np.array_split(Y, 7), dask.array.from_array(Y, 110)], ids=["chunks", "dask"]
)
def test_the_data_may_be_kept_in_different_ways(source):
    assert MODELS["gaussian"].fit(source, fixed="emission.sd").likelihood_ratio(fit()).df == 2


def test_symbols():
    model = MODELS["categorical"]
    y = model.sample(300, seed=0).observations
    assert model.fit(y).likelihood_ratio(model.fit(y, fixed="transitions")).df == 2
    with pytest.raises(sj.SojournError, match="different data"):
        model.fit(y).likelihood_ratio(model.fit(y[::-1], fixed="transitions"))


def test_a_limit_is_said_to_be_one():
    with pytest.warns(sj.SojournWarning, match="edge"):
        assert MODELS["poisson"].fit(COUNTS).likelihood_ratio(MODELS["negative-binomial"].fit(COUNTS)).p_value < 1e-6


ASTRAY = sj.HMM(EVEN, STICKY, sj.emissions.Gaussian([2, 3], 1))
HOLED = np.where(np.arange(300) == 9, np.nan, X[:, 0])
REFUSED = {
    "different data": lambda: (fit(), fit(Y + (np.arange(300) == 7) * 1e-9, tied="emission.sd")),
    "same sequences": lambda: (fit(), fit(lengths=[100, 200], tied="emission.sd")),
    "and weights": lambda: (fit(), fit(weights=[2], tied="emission.sd")),
    "different rows": lambda: (fit(), fit(emission="autoregression")),
    "lacks a lag or a covariate": lambda: (fit(), regression(HOLED)),
    "number of states": lambda: (fit(), fit(states=1)),
    "Both fits have 7": lambda: (fit(), fit()),
    "pseudocount": lambda: (fit(pseudocount=1), fit(tied="emission.sd")),
    "covariate or term": lambda: (regression(X[:, 2]), regression(X[:, :2])),
    "Exponential where": lambda: (fit(np.exp(Y), emission="exponential"), fit(np.exp(Y), emission="log-normal")),
    "emission.sd is fixed, tied": lambda: (MODELS["gaussian"].fit(Y, fixed="transitions"), fit(tied="emission.sd")),
    "missed its peak": lambda: (ASTRAY.fit(Y, max_iter=0), fit(tied="emission.sd")),
}


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_tested(message):
    first, second = REFUSED[message]()
    with pytest.raises(sj.SojournError, match=message):
        first.likelihood_ratio(second)


def test_a_model_is_not_a_fit():
    with pytest.raises(sj.SojournError, match="Fit"):
        fit().likelihood_ratio(MODELS["gaussian"])


def test_formulas_are_nested_if_their_columns_are():
    y, x = MODELS["poisson"].sample(300, seed=0).observations, {"a": X[:, 0] + 50, "b": X[:, 1]}

    def with_terms(rate, moves):
        family = Dependent(MODELS["poisson"].emission, {"rate": Formula(rate, np.log([2, 14]))})
        model = sj.HMM(EVEN, Formula(moves, np.log(STICKY)), family)
        check_score(model, y, covariates=x)
        return model.fit(y, covariates=x)

    line, curve = with_terms("a", "1"), with_terms("a + a:b", "b")
    assert line.likelihood_ratio(curve).df == 4
    assert MODELS["poisson"].fit(y).likelihood_ratio(line).df == 2
    assert (curve.uncertainty().standard_error["emission.rate.a"] > 0).all()
    with pytest.raises(sj.SojournError, match="covariate or term"):
        with_terms("b", "1").likelihood_ratio(curve)
