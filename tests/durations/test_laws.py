import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from sojourn._core.errors import SojournError
from sojourn._core.limits import MAX_AGES
from sojourn.durations import Absorbing, AtLeast, Gamma, Geometric, LogNormal, NegativeBinomial, Poisson, Table, Weibull
from sojourn.durations._base import _mean_of
from sojourn.durations._fitting import NAMES, as_law, guess_law

TWINS = [
    (Geometric(4), stats.geom(0.25)),
    (Poisson(5), stats.poisson(4, loc=1)),
    (Poisson(2000), stats.poisson(1999, loc=1)),
    (Poisson(40_000), stats.poisson(39_999, loc=1)),
    (NegativeBinomial(9, 2.5), stats.nbinom(2.5, 2.5 / 10.5, loc=1)),
    (NegativeBinomial(31, 0.1), stats.nbinom(0.1, 0.1 / 30.1, loc=1)),
    (NegativeBinomial(5, 1e15), stats.poisson(4, loc=1)),
    (Gamma(2.5, 3), stats.gamma(2.5, scale=3)),
    (Gamma(0.3, 10), stats.gamma(0.3, scale=10)),
    (Gamma(900, 1), stats.gamma(900)),
    (LogNormal(6, 0.7), stats.lognorm(0.7, scale=6)),
    (Weibull(1.7, 8), stats.weibull_min(1.7, scale=8)),
    (AtLeast(4, Poisson(3)), stats.poisson(2, loc=4)),
    (as_law(stats.binom(9, 0.3, loc=2)), stats.binom(9, 0.3, loc=2)),
    (as_law(stats.poisson(2000, loc=1)), stats.poisson(2000, loc=1)),
    (as_law(stats.zipf(4)), stats.zipf(4)),
]
EDGES = [
    Geometric(1),
    Poisson(1),
    NegativeBinomial(1, 3),
    NegativeBinomial(5, 1e-12),
    Gamma(2, 1e-5),
    Gamma(1e4, 1e-3),
    LogNormal(300, 0.001),
    Weibull(500, 40),
    Table([1]),
    Table([0, 0.5, 0, 0.5, 0, 0]),
    Table([0.2, 0.3, 0.5], tail=0.9),
    Table([1, 0], tail=0.9),
    as_law(stats.rv_discrete(values=([2, 90], [0.25, 0.75]))),
]
CUT_SHORT = [
    (Poisson(1e6), 1e6),
    (NegativeBinomial(5000, 0.5), 5000),
    (Gamma(2, 1e4), 2e4 + 0.5),
    (LogNormal(1e6, 0.1), 1e6 * np.exp(0.005) + 0.5),
    (Weibull(2, 1e5), 1e5 * np.sqrt(np.pi) / 2 + 0.5),
    (AtLeast(20_000, Poisson(40_000)), 59_999),
    (as_law(stats.geom(1e-5)), 1e5),
]
ALL = [law for law, _ in TWINS + CUT_SHORT] + EDGES + [Absorbing()]


@pytest.mark.parametrize(("law", "twin"), TWINS, ids=lambda value: type(value).__name__)
def test_a_law_equals_scipy_up_to_a_horizon_that_holds_its_mass(law, twin):
    size = len(law._hazards().log_leave)
    lengths = np.arange(0, 50 if isinstance(law, Geometric) else size)
    if hasattr(twin, "pmf"):
        pmf = twin.pmf(lengths)
    else:
        pmf = np.where(twin.cdf(lengths) < 0.5, *np.diff([twin.cdf([-1, *lengths]), -twin.sf([-1, *lengths])]))
    assert_allclose(law.pmf(lengths), pmf, rtol=1e-8, atol=1e-280)
    assert_allclose(law.survival(lengths), twin.sf(lengths - 1), rtol=1e-8, atol=1e-14)
    if isinstance(law, Geometric):
        assert size == 1
    else:
        assert twin.sf(size) < 1e-9 < 2 * twin.sf(size - 1)
    assert not law._cut_short()


@pytest.mark.parametrize("law", ALL, ids=lambda law: type(law).__name__)
def test_hazards_are_chances_that_give_the_mean_and_survive_pickling(law):
    log_leave, log_stay = law._hazards()
    assert law._hazards() is law._hazards()
    assert len(log_leave) == len(log_stay) <= MAX_AGES
    assert_allclose(np.logaddexp(log_leave, log_stay), 0, atol=1e-15)
    assert type(law.mean) is float
    assert_allclose(_mean_of(law._table), law.mean, rtol=1e-10)
    copy = pickle.loads(pickle.dumps(law))
    assert copy == law
    assert_array_equal(copy._hazards(), law._hazards())


@pytest.mark.parametrize(("law", "mean"), CUT_SHORT, ids=lambda value: type(value).__name__)
def test_a_law_that_the_limit_cuts_short_says_so_and_keeps_its_mean(law, mean):
    assert law._cut_short()
    assert_allclose(_mean_of(law._table), mean, rtol=1e-8)


def test_early_ages_of_a_long_law_do_not_underflow():
    assert_allclose(Poisson(2000)._hazards().log_leave[0], -1999, rtol=1e-13)
    assert_allclose(LogNormal(1000, 0.1)._hazards().log_leave[0], stats.norm.logcdf(-10 * np.log(1000)))
    assert_allclose(Weibull(200, 1000)._hazards().log_leave[0], -200 * np.log(1000))
    log_density = stats.gamma(5000).logpdf
    for age in 2, 2500:
        share = integrate.quad(lambda x, top: np.exp(log_density(x) - top), age - 1, age, (log_density(age),))
        assert_allclose(Gamma(5000, 1)._hazards().log_leave[age - 1], log_density(age) + np.log(share[0]))


def test_a_rounded_law_has_the_mean_of_its_lengths():
    assert_allclose(Gamma(0.5, 3).mean, stats.gamma(0.5, scale=3).sf(np.arange(500)).sum(), rtol=1e-9)


def test_a_table_keeps_its_argument_and_is_called_like_any_law():
    law = Table([0.2, 0, 0.8], tail=0.75)
    assert_array_equal(law.pmf, [0.2, 0, 0.8])
    assert type(law.pmf * 2) is type(law.pmf[:2]) is type(law._arguments()["pmf"]) is np.ndarray
    assert_allclose(law.pmf([0, 1, 2, 3, 4]), [0, 0.2, 0, 0.2, 0.15])
    assert_allclose(law.survival(5), 0.8 * 0.75**2)
    assert_allclose(law.mean, 0.2 + 0.8 * 6)
    assert len(Table([0.5, 0.5, 0, 0])._hazards().log_leave) == 4
    assert_array_equal(Table([0.5, 0.5]).pmf([3, 10**9]), 0)
    with pytest.raises(ValueError, match="read-only"):
        law.pmf[0] = 1


@pytest.mark.parametrize(
    "law", [Geometric(3), NegativeBinomial(6, 2), Table([0.3, 0, 0.7], 0.6), Table([0, 0.4, 0.6, 0])], ids=repr
)
def test_samples_follow_the_pmf(law):
    drawn = law.sample(40_000, seed=1)
    assert_array_equal(drawn, law.sample(40_000, seed=1))
    pmf = law.pmf(np.arange(15))
    shares = np.bincount(drawn, minlength=15)[:15] / len(drawn)
    assert np.all(abs(shares - pmf) <= 4 * np.sqrt(pmf / len(drawn)))


def test_an_absorbing_state_is_never_left():
    law = Absorbing()
    assert (law.mean, law.pmf(3), law.survival(10**9)) == (np.inf, 0, 1)
    assert_array_equal(law.sample(2, seed=0), np.iinfo(np.int64).max)


def test_parameters_are_exactly_the_free_ones():
    assert list(Table([0.5, 0.5])._parameters()) == ["pmf"]
    assert list(Table([0.5, 0.5], 0.3)._parameters()) == ["pmf", "tail"]
    assert as_law(stats.geom(0.5))._parameters() == Absorbing()._parameters() == {}
    law = AtLeast(3, NegativeBinomial(4, 2))
    assert list(law._parameters()) == ["mean", "shape"]
    changed = law._with_parameters({"shape": np.array(7.0)})
    assert changed == AtLeast(3, NegativeBinomial(4, 7))
    assert type(changed.law.shape) is float


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Geometric(0.5), "mean is 0.5, but it must be at least 1"),
        (lambda: Poisson(np.nan), "mean is nan"),
        (lambda: Poisson([2, 3]), "mean must have shape"),
        (lambda: NegativeBinomial(3, 0), "shape is 0, but it must be above 0"),
        (lambda: Gamma(1, -1), "scale is -1"),
        (lambda: LogNormal(1, "wide"), "sigma must hold real numbers"),
        (lambda: Table([0.5, 0.4]), "pmf sums to 0.9"),
        (lambda: Table([1], tail=1), "tail is 1"),
        (lambda: Table(np.full(60_000, 1 / 60_000)), "entries in pmf"),
        (lambda: AtLeast(0, Poisson(2)), "least is 0"),
        (lambda: AtLeast(2, 5), "law is 5"),
        (lambda: Poisson(2).pmf([1, 1.5]), r"lengths\[1\] is 1.5"),
        (lambda: Poisson(2).sample(-1), "n is -1"),
        (lambda: as_law(stats.poisson(4)), "mass at 0 or below.*loc"),
        (lambda: as_law(stats.poisson(2000)), "mass at 0 or below"),
        (lambda: as_law(stats.poisson(4, loc=1.5)), "whole numbers"),
        (lambda: as_law(stats.poisson(-1, loc=1)), "invalid parameters"),
        (lambda: as_law(stats.poisson), "SciPy family"),
        (lambda: as_law(stats.gamma(2)), "continuous"),
        (lambda: guess_law("normal", 5, 9), "durations is 'normal'"),
        (lambda: guess_law(AtLeast, 5, 9), "Give an instance"),
    ],
)
def test_errors_name_the_argument(build, message):
    with pytest.raises(SojournError, match=message):
        build()


@pytest.mark.parametrize("name", NAMES)
def test_a_guess_has_about_the_given_mean(name):
    law = guess_law(name, 8.0, 20)
    assert law == guess_law(NAMES[name], 8.0, 20)
    assert_allclose(law.mean, 8, rtol=0.01)
    assert guess_law(name, 1.0, 1).survival(2) > 0


def test_a_guess_keeps_the_structure_of_a_template():
    assert guess_law(AtLeast(3, NegativeBinomial(2, 5)), 8, 20) == AtLeast(3, NegativeBinomial(6, 5))
    table = guess_law(Table([0, 0.5, 0.25, 0.25]), 8, 20)
    assert_array_equal(table.pmf > 0, [False, True, True, True])
    assert table.tail is None


def test_importing_leaves_out_the_slow_parts_of_scipy():
    code = "import sys, sojourn.durations._fitting; print({'scipy.stats', 'scipy.optimize'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
