"""A user's law, against its built-in twin."""

import pickle
from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import sojourn as sj
from sojourn.durations import AtLeast, Duration, LogNormal, NegativeBinomial, Table


class Counts(Duration):
    parameters: ClassVar = {"mean": "length", "shape": "positive"}

    def __init__(self, mean, shape):
        self.mean, self.shape = mean, shape

    def log_pmf(self, lengths):
        k, r, p = lengths - 1, self.shape, (self.mean - 1) / (self.mean - 1 + self.shape)
        return special.xlogy(k, p) + r * np.log1p(-p) - np.log(k + r) - special.betaln(r, k + 1)


class Listed(Duration):
    parameters: ClassVar = {"chances": "simplex"}

    def __init__(self, chances):
        self.chances = np.asarray(chances)

    def log_pmf(self, lengths):
        return np.log(np.append(self.chances, 0)[np.minimum(lengths - 1, len(self.chances))])


class Logs(Duration):
    parameters: ClassVar = {"centre": "real", "sigma": "positive"}

    def __init__(self, centre, sigma):
        if sigma > 3:
            raise ValueError("too wide")
        self.centre, self.sigma = centre, sigma

    def log_pmf(self, lengths):
        return np.log(-np.diff(special.ndtr((self.centre - np.log([lengths - 1, lengths])) / self.sigma), axis=0)[0])


def model_of(*laws, initial=(0.5, 0.5), **options):
    return sj.HSMM(initial, [[0, 1], [1, 0]], laws, sj.emissions.Gaussian([0, 4], [1, 1]), **options)


TWIN = model_of(NegativeBinomial(6, 3), NegativeBinomial(15, 2))
Y = TWIN.sample(800, seed=0).observations


@pytest.mark.parametrize(
    ("own", "twin"),
    [
        (Counts(8, 3), NegativeBinomial(8, 3)),
        (Counts(1, 3), NegativeBinomial(1, 3)),
        (Counts(900, 0.5), NegativeBinomial(900, 0.5)),
        (Listed([0.2, 0, 0.8]), Table([0.2, 0, 0.8])),
        (Logs(np.log(10), 0.5), LogNormal(10, 0.5)),
        (Logs(np.log(10), 2.5), LogNormal(10, 2.5)),
    ],
)
def test_it_is_the_same_law(own, twin):
    lengths = np.arange(1, 60)
    assert_allclose(own.pmf(lengths), twin.pmf(lengths), rtol=1e-7, atol=1e-10)
    assert_allclose(np.exp(twin.log_pmf(lengths)), twin.pmf(lengths))
    assert_allclose(own.mean, twin.mean, rtol=1e-4)
    assert_array_equal(own.sample(50, seed=0), twin.sample(50, seed=0))
    assert_allclose(model_of(own, own).log_likelihood(Y[:12]), model_of(twin, twin).log_likelihood(Y[:12]), rtol=1e-8)


@pytest.mark.parametrize(
    ("start", "options"),
    [
        ({}, {}),
        ({"censor_first": True}, {"fixed": ["durations.0.shape"]}),
        ({"initial": "stationary"}, {"tied": ["durations.shape"]}),
    ],
)
def test_it_fits_alike_beside_a_built_in_law(start, options):
    own, twin = (
        model_of(law(4, 2), AtLeast(2, NegativeBinomial(9, 1)), **start).fit(Y, **options)
        for law in (Counts, NegativeBinomial)
    )
    assert own.log_likelihood == pytest.approx(twin.log_likelihood, abs=1e-4)
    assert own.bic == pytest.approx(twin.bic, abs=1e-3)
    for path, parameter in twin.model._parameters().items():
        assert_allclose(own.model._parameters()[path].value, parameter.value, rtol=2e-3, atol=1e-6)


def test_arrays_real_numbers_and_refusals_fit():
    y = model_of(Table([0.2, 0, 0.3, 0.5]), LogNormal(8, 0.5)).sample(600, seed=1).observations
    own = model_of(Listed([0.4, 0, 0.3, 0.3]), Logs(0.5, 2.9 / 3)).fit(y, pseudocount=0.5)
    twin = model_of(Table([0.4, 0, 0.3, 0.3]), LogNormal(2, 1)).fit(y, pseudocount=0.5)
    assert own.log_likelihood == pytest.approx(twin.log_likelihood, abs=1e-3)
    assert_allclose(own.model.durations[0].chances, twin.model.durations[0].pmf, atol=1e-4)


def test_starts_errors_and_files(tmp_path):
    own, twin = (sj.fit(Y, 2, durations=law, starts=1, seed=0) for law in (Counts, NegativeBinomial))
    assert own.log_likelihood == pytest.approx(twin.log_likelihood, abs=1e-4)
    errors = [fit.uncertainty().standard_error for fit in (own, twin)]
    for path in "durations.0.mean", "durations.1.shape":
        assert_allclose(errors[0][path], errors[1][path], rtol=0.01)
    own.model.save(tmp_path / "model.json")
    assert sj.load(tmp_path / "model.json") == own.model == pickle.loads(pickle.dumps(own.model))


def test_a_start_from_data_moves_an_instance_that_is_far_off():
    fit = sj.fit(Y, 2, durations=Counts(200, 2.5), starts=1, seed=0)
    assert_allclose([law.mean for law in fit.model.durations], [6, 15], rtol=0.25)
    with pytest.raises(sj.SojournError, match="Give an instance"):
        sj.fit(Y, 2, durations=Listed)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda m: None, "gave None"),
        (lambda m: np.zeros(3), r"shape \(3,\)"),
        (lambda m: 0.5**m, "gave 0.5 for the length 1"),
        (lambda m: np.where(m == 3, np.nan, m * np.log(0.5)), "gave nan for the length 3"),
        (lambda m: (m + 1) * np.log(0.5), "add up to 0.5,"),
        (lambda m: (m - 1) * np.log(0.5), "add up to 2,"),
        (lambda m: -2 * np.log(m + 1), "add up to 0.6449"),
        (lambda m: m * np.log(0.5), "has the mean length 2,"),
    ],
)
def test_wrong_output_is_named(formula, message):
    class Wrong(Counts):
        def log_pmf(self, lengths):
            return formula(lengths)

    with pytest.raises(sj.SojournError, match=f"`log_pmf` of Wrong.*{message}"):
        model_of(Wrong(5, 1), Counts(5, 1))


def test_wrong_classes_are_named():
    class Misnamed(Counts):
        parameters: ClassVar = {"rate": "positive"}

    class Forgetful(Counts):
        def __init__(self, rate):
            self.speed = rate

    for law, message in (Misnamed(2, 2), "'rate'"), (Forgetful(2), "`rate` as an"), (Counts(2, -1), "shape is -1"):
        with pytest.raises(sj.SojournError, match=message):
            model_of(law, law)
    with pytest.raises(sj.SojournError, match="Subclass Duration"):
        type("Overriding", (NegativeBinomial,), {"log_pmf": Counts.log_pmf})
