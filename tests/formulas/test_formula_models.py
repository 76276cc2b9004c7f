"""Models with formulas, against their definitions and from every source of data."""

import itertools

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax

import sojourn as sj
from sojourn import emissions as em
from sojourn._core.formulas.formula import Formula, inverse_link
from sojourn.distributed import Partitioned
from sojourn.emissions._dependent import LINK_OF

from kit import checks
from kit.checks import close
from kit.enumeration import Case
from kit.members import EVEN, FAMILIES, STAYS, STICKY, SWAP
from kit.score import check_score
from kit.streaming import check_streams, cuts

SITES = {"site": ["b", "a"]}


def frame(size, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"site": rng.choice(["a", "b"], size), "x": rng.normal(size=size)})


def case(size, seed=0):
    rng, x = np.random.default_rng(seed), frame(size, seed)
    first, moves, rate = rng.normal(size=(2, 3)), rng.normal(size=(3, 3, 3)), rng.normal(1, 0.4, (3, 3))
    allowed = np.array([[1, 1, 0], [1, 1, 1], [1, 1, 0]])
    model = sj.HMM(
        Formula("x", first[0], first[1]),
        Formula("lag(x, 2) + site", moves[..., 0], moves[..., 1:], levels=SITES, allowed=allowed),
        em.Dependent(
            em.Poisson([1, 1, 1]),
            {"rate": Formula("lag(site) + x", rate[:, 0], rate[:, 1:], levels={"lag(site)": "ba"})},
        ),
    )
    y = model.sample(size, seed, covariates=x).observations.astype(float)
    y[3] = np.nan
    number, flag = x.x.to_numpy(), x.site.to_numpy() == "a"
    steps = [softmax(np.where(allowed, moves @ [1, number[max(t - 2, 0)], flag[t]], -np.inf), 1) for t in range(size)]
    evidence = np.array([stats.poisson.logpmf(y[t], np.exp(rate @ [1, flag[t - 1], number[t]])) for t in range(size)])
    evidence[[0, 3]] = 0

    def log_joint(path, y):
        chances = [softmax(first[0] + first[1] * number[0])[path[0]]]
        chances += [steps[t][move] for t, move in enumerate(itertools.pairwise(path), 1)]
        with np.errstate(divide="ignore"):
            return np.log(chances).sum() + evidence[np.arange(len(y)), path].sum()

    return Case(model, y, log_joint, x)


def test_against_the_sum_over_paths(tmp_path):
    own = case(5)
    checks.check_viterbi(own, checks.check_against_enumeration(own))
    checks.check_several_sequences(own)
    checks.check_round_trip(own.model, tmp_path)


def test_pieces_streams_and_checkpoints(tmp_path, monkeypatch):
    own = case(60)
    checks.check_pieces(own.model, own.y, monkeypatch, 7, **own.given())
    checks.check_em_rises(own.model, own.y, **own.given())
    check_streams(own, cuts(60, np.random.default_rng(0)), tmp_path)


def test_files_chunks_and_partitions(tmp_path, monkeypatch):
    monkeypatch.setattr("sojourn._data.tables.opening.CHUNK_ROWS", 13)
    model, y, _, x, _ = case(90)
    table, expected = x.assign(y=y), model.fit(y, covariates=x, max_iter=2, tol=0)
    table.to_csv(tmp_path / "y.csv", index=False, na_rep="NA")
    roles = {"columns": "y", "covariates": ["site", "x"]}
    for source in (
        sj.read(tmp_path / "y.csv", **roles),
        sj.scan(tmp_path / "y.csv", **roles),
        Partitioned(dd.from_pandas(table, 3), **roles),
    ):
        close(model.fit(source, max_iter=2, tol=0).history, expected.history)


def test_a_forecast_carries_the_lags_on():
    model, y, _, x, _ = case(70)
    ahead = model.forecast(y[:30], 40, covariates=x[:30], future_covariates=x[30:])
    probs = model.filter(np.append(y[:30], [np.nan] * 40), covariates=x).probs[30:]
    line = model.emission.formulas["rate"]
    rates = np.exp(line.intercept + np.column_stack([x.site[29:-1] == "a", x.x[30:]]) @ line.coefficients.T)
    close(ahead.probs, probs)
    close(ahead.mean, (probs * rates).sum(axis=1))
    below = (probs * stats.poisson.cdf(np.arange(200)[:, None, None], rates)).sum(axis=2)
    close(ahead.quantile(0.8), (below < 0.8).sum(axis=0))


class Logistic(em.Emission):
    parameters = {"centre": "real", "width": "positive"}  # noqa: RUF012

    def __init__(self, centre, width):
        self.centre, self.width = np.array(centre, float), np.array(width, float)

    def log_density(self, y):
        return stats.logistic.logpdf(y[:, None], self.centre, self.width)

    def sample(self, states, rng):
        return rng.logistic(self.centre[states], self.width[states])

    def cdf(self, y):
        return stats.logistic.cdf(y[:, None], self.centre, self.width)


MEMBERS = {name: family for name, (family, _) in FAMILIES.items() if not (family._lookback or family._n_covariates)}
MEMBERS |= {
    "zero-inflated-poisson": em.ZeroInflated([0.3, 0.1], em.Poisson([2, 9])),
    "diagonal": em.MultivariateGaussian([[0, 1, 2], [6, -4, 0]], [[1, 2, 3], [2, 1, 1]]),
    "tied": em.MultivariateGaussian([[0, 1, 2], [6, -4, 0]], np.eye(3) + 0.5),
    "own": Logistic([0, 5], [1, 2]),
}
del MEMBERS["independent"]


@pytest.mark.parametrize("name", MEMBERS)
def test_every_parameter_of_every_family(name):
    family, rng, x = MEMBERS[name], np.random.default_rng(0), frame(40)[["x"]]
    formulas = {}
    for path, own in family._parameters().items():
        slopes = rng.normal(0, 0.2, own.value.shape)
        flat = Formula._constant(LINK_OF[own.kind], own.value)
        formulas |= {} if own.shared else {path: Formula("x", flat.intercept, slopes)}
    for some in (formulas, dict([next(iter(formulas.items()))])):
        model = sj.HMM(EVEN, STICKY, em.Dependent(family, some))
        y, lines = model.sample(40, 0, covariates=x).observations, model.emission.formulas
        if family.n_features > 1 and not family.discrete:
            y[2, 0] = np.nan
        for t in (0, 2, 39):
            at = {p: inverse_link(f.link, f.intercept + f.coefficients[..., 0] * x.x[t]) for p, f in lines.items()}
            plain = family._with_parameters(at)
            close(model.emission.log_density(y, x)[t], plain.log_density(y[[t]])[0])
            close(model.emission.cdf(y, x)[t], plain._cdf_bounds(plain._coded(y[[t]]))[1][0])
        check_score(model, y, covariates=x)
        assert model.log_likelihood(y[:2], covariates={"x": [np.nan] * 2}) == pytest.approx(0, abs=1e-12)
        ahead = model.forecast(y, 1, covariates=x, future_covariates=x[:1])
        close(ahead.probs[0], model.filter(y, covariates=x).probs[-1] @ STICKY)
    assert np.diff(model.fit(y, covariates=x, max_iter=3, tol=0).history).min() > 0


def test_an_hsmm_with_geometric_stays_is_the_hmm():
    model, y, _, x, _ = case(30)
    plain = model._replace(transitions=np.full((3, 3), 0.1) + 0.7 * np.eye(3))
    laws = [sj.durations.Geometric(5)] * 3
    aged = sj.HSMM(model._initial.argument, Formula("x", np.zeros((3, 3))), laws, model.emission)
    close(aged.smooth(y, covariates=x).probs, plain.smooth(y, covariates=x).probs)
    check_score(aged, y, covariates=x)


def test_residuals_are_normal_and_online_em_learns():
    x = frame(3000)
    mean = Formula("x + site", [0, 8], [[2, 0], [-1, 1]], levels=SITES)
    model = sj.HSMM(EVEN, SWAP, STAYS, em.Dependent(em.Gaussian([0, 0], [1, 0.5]), {"mean": mean}))
    y = model.sample(3000, 0, covariates=x).observations
    assert stats.kstest(model.residuals(y, covariates=x).values, "norm").pvalue > 0.01
    flat = em.Dependent(em.Gaussian([0, 0], 2), {"mean": Formula("x + site", [1, 7], levels=SITES)})
    learner = sj.stream.OnlineEM(sj.HMM(EVEN, Formula("x", np.log(STICKY)), flat))
    learner.update(y, covariates=x)
    assert_allclose(learner.model.emission.formulas["mean"].coefficients, mean.coefficients, atol=0.15)
    assert_allclose(learner.model.transitions.coefficients, 0, atol=0.3)


def test_missing_covariates_and_unseen_levels():
    model, y, _, x, _ = case(8)
    gap = x.assign(x=x.x.mask(x.index == 4))
    with pytest.raises(sj.SojournError, match=r"'lag\(x, 2\)' is missing at row 6, and the move into that row"):
        model.filter(y, covariates=gap)
    steady = model._replace(transitions=np.full((3, 3), 1 / 3))
    close(
        steady.log_likelihood(y, covariates=gap), steady.log_likelihood(np.where(x.index == 4, np.nan, y), covariates=x)
    )
    with pytest.raises(sj.SojournError, match="'x' is missing at row 4, and the draw"):
        steady.sample(8, covariates=gap)
    with pytest.raises(sj.SojournError, match=r"'site' is 'c' at row 5\. The model knows only 'b', 'a'"):
        model.filter(y, covariates=x.assign(site=x.site.mask(x.index == 5, "c")))
    with pytest.raises(sj.SojournError, match="formulas read 'x', 'site'"):
        model.filter(y)
    with pytest.raises(sj.SojournError, match="lacks 'site'"):
        model.filter(y, covariates=x[["x"]])
