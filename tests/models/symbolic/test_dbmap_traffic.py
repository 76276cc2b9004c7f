"""A D-BMAP's count law and moments, and its making from a continuous-time process."""

import itertools
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import sojourn as sj

from kit.cases import random_laws
from kit.checks import close
from kit.data import data_file
from kit.symbol_cases import dbmap_case


@pytest.mark.parametrize("kind", ["constant", "varying", "function"])
@pytest.mark.parametrize("seed", range(5))
def test_the_count_law_equals_enumeration(kind, seed):
    case, slots = dbmap_case(seed, kind), 3
    model, size = case.model, len(case.model._alphabet)
    law = np.zeros(slots * (size - 1) + 1)
    for path in itertools.product(range(model.n_states), repeat=slots + 1):
        for y in itertools.product(range(size), repeat=slots):
            law[sum(y)] += case.log_joint.chance(path, y)
    close(model.count_law(slots), law)
    close(model.count_law(slots, largest=1), np.append(law, 0)[:2])
    close(model.count_law(0), [1])


def test_the_count_law_keeps_its_far_tail():
    coin = sj.DBMAP([1], [[[0.9]], [[0.1]]], symbols=[0, 2])
    law = coin.count_law(250)
    assert_allclose(law[::2], stats.binom.pmf(np.arange(251), 250, 0.1), rtol=1e-10)
    assert not law[1::2].any()


@pytest.mark.parametrize("seed", range(4))
def test_the_moments_are_those_of_the_count_law(seed):
    matrices = random_laws(np.random.default_rng(seed), 3, 12, zeros=0.1).reshape(3, 4, 3).transpose(1, 0, 2)
    model, spans = sj.DBMAP([1, 0, 0], matrices), np.arange(1, 9)
    laws = [model.count_law(span, start="stationary") for span in spans]
    means, variances = np.transpose([stats.rv_discrete(values=(range(len(law)), law)).stats() for law in laws])
    close(means, model.rate() * spans)
    close(model.dispersion(spans), variances / means)
    # The second difference of the variance of the total is twice the covariance.
    close(model.autocorrelation(range(8)), [1, *np.diff([0, *variances], 2) / 2 / variances[0]])
    assert model.dispersion(10**12) == pytest.approx(model.dispersion(10**9), rel=1e-6)


def test_a_periodic_process():
    clock = sj.DBMAP([1, 0], [[[0, 1], [0, 0]], [[0, 0], [1, 0]]])
    close(clock.autocorrelation([1, 2, 1001]), [-1, 1, -1])
    close(clock.dispersion([1, 2, 3]), [0.5, 0, 1 / 6])


@pytest.mark.parametrize("rate", [1e-3, 4.0, 300.0])
def test_a_slotted_poisson_process_is_poisson_far_into_the_tail(rate):
    model = sj.DBMAP.from_map([[-2 * rate]], [[2 * rate]], 0.5)
    largest = len(model.matrices) - 1
    assert stats.poisson.sf(largest, rate) < 1e-12 <= stats.poisson.sf(largest - 1, rate)
    wider = sj.DBMAP.from_map([[-2 * rate]], [[2 * rate]], 0.5, largest=largest + 40)
    assert_allclose(wider.matrices[:, 0, 0], stats.poisson.pmf(np.arange(largest + 41), rate), rtol=1e-9)
    close([model.rate() / rate, model.dispersion(7), model.autocorrelation(1)], [1, 1, 0])


def test_a_slotted_batch_process_equals_the_matrix_exponential():
    rates = np.random.default_rng(0).random((3, 3, 3))
    rates[0] -= np.diag(rates.sum(axis=(0, 2)))
    model = sj.DBMAP.from_map(rates[0], rates[1:], 0.7)
    size = len(model.matrices)
    blocks = linalg.expm(0.7 * sum(np.kron(np.eye(size, k=k), rates[k]) for k in range(3)))
    close(model.matrices, blocks[:3].reshape(3, size, 3).transpose(1, 0, 2))
    close(model.initial @ rates.sum(axis=0), 0)


@pytest.mark.parametrize("name", ["group_map5", "group_mmpp5"])
def test_the_published_mapfit_likelihoods(name):
    fitted = json.loads(data_file("bellcore_mapfit_parameters.json").read_text())[name]
    model = sj.DBMAP.from_map(fitted["D0"], fitted["D1"], 0.01, initial=fitted["initial"])
    y = np.loadtxt(data_file("bellcore_first1000_counts_10ms.csv"), skiprows=1)
    assert model.log_likelihood(y) == pytest.approx(fitted["published_loglik"], abs=1e-3)


COIN = sj.DBMAP([1], [[[0.5]], [[0.5]]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sj.DBMAP.from_map([[-5]], [[5]], 1, largest=8), "chance of up to 0.068.*Raise it to 27"),
        (lambda: sj.DBMAP.from_map([[-5]], [[4]], 1), "sums to -1, not 0"),
        (lambda: sj.DBMAP.from_map([[1]], [[-1]], 1), r"d1\[0, 0\] is -1"),
        (lambda: sj.DBMAP.from_map([[-1e9]], [[1e9]], 1), "shorter slot"),
        (lambda: COIN.log_likelihood([0, 2]), "hold 2 at row 1.*0 to 1 arrivals"),
        (lambda: COIN.count_law(10**7), "largest="),
        (lambda: COIN.dispersion(0), "from 1 up"),
        (lambda: COIN._replace(symbols="ab").rate(), "not numbers"),
        (lambda: COIN._replace(symbols=[0.5, 1]).count_law(2), "whole numbers"),
        (lambda: dbmap_case(0, "varying").model.rate(), "no long run"),
        (lambda: sj.DBMAP([1], [[[1.0]]]).dispersion(1), "Nothing arrives"),
        (lambda: sj.DBMAP([1], [[[0.0]], [[1.0]]]).autocorrelation(1), "same count"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(sj.SojournError, match=message):
        call()
