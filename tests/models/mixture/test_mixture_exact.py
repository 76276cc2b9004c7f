"""A mixture against a sum over all paths, and against its block-diagonal HMM."""

import dask.bag as db
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import log_softmax, logsumexp, softmax

import sojourn as sj
from sojourn._core.constraints import Constraints
from sojourn._core.formulas.formula import Formula
from sojourn.emissions import Autoregression, Categorical, Gaussian, Independent, Poisson

from kit import checks
from kit.checks import close
from kit.mixture_cases import KINDS, mixture_case
from kit.score import check_score
from kit.streaming import check_streams, cuts

SHARES, INITIAL = np.array([0.3, 0.7]), [np.array([0.6, 0.4]), np.array([0.2, 0.3, 0.5])]
MOVES = [[[0.9, 0.1], [0.2, 0.8]], [[0.5, 0.5, 0], [0, 0.6, 0.4], [0.3, 0.1, 0.6]]]
LEVELS = Gaussian([0, 3, 0.5, 2, 3.5], [1, 1, 0.8, 1, 1.5])
COUNTS = Poisson([1, 6, 2, 4, 7])
FAMILIES = {
    "gaussian": LEVELS,
    "poisson": COUNTS,
    "symbols": Categorical([[0.7, 0.3, 0], [0.1, 0.9, 0], [0.5, 0.3, 0.2], [0.2, 0.2, 0.6], [0.1, 0.8, 0.1]]),
    "columns": Independent([LEVELS, COUNTS]),
}


def twins(family):
    parts = [family._reorder(np.array(states)) for states in ([0, 1], [2, 3, 4])]
    whole = sj.HMM(np.concatenate([*map(np.multiply, SHARES, INITIAL)]), block_diag(*MOVES), family)
    return sj.Mixture(SHARES, list(map(sj.HMM, INITIAL, MOVES, parts))), whole


def sequences(model, count=80):
    rng = np.random.default_rng(0)
    return [model.sample(size, rng).observations for size in rng.integers(1, 30, count)]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(5))
def test_every_quantity_equals_the_sum_over_paths(kind, seed, tmp_path):
    case = mixture_case(seed, kind)
    truth = checks.check_against_enumeration(case)
    checks.check_viterbi(case, truth, summed=kind != "symbols")
    checks.check_several_sequences(case)
    checks.check_round_trip(case.model, tmp_path)
    close(
        case.model.membership(case.y, **case.given()).probs[0],
        np.bincount(case.model.state_clusters, truth.smoothed[0]),
    )


@pytest.mark.parametrize("kind", KINDS)
def test_pieces_and_streams_join_exactly(kind, monkeypatch, tmp_path):
    case = mixture_case(3, kind, size=90)
    checks.check_pieces(case.model, case.y, monkeypatch, size=16, **case.given())
    check_streams(case, cuts(90, np.random.default_rng(0)), tmp_path, ties=True)


@pytest.mark.parametrize("name", FAMILIES)
def test_it_equals_its_block_diagonal_hmm(name):
    mixture, whole = twins(FAMILIES[name])
    ys = sequences(whole)

    def answers(model):
        counts, ahead, fit = model.statistics(ys), model.forecast(ys, 3), model.fit(ys, max_iter=3, tol=0)
        return [
            *(model.log_likelihood(ys, by=by) for by in ("sequence", "step")),
            *(verb(ys).probs for verb in (model.filter, model.smooth)),
            model.viterbi(ys).log_prob,
            model.path_scores(ys, smooth=True).scores,
            model.residuals(ys).values,
            model.forecast(ys[0][:0], 2).probs,
            *(counts.jumps, counts.first, ahead.probs, ahead.mean, ahead.quantile([0.05, 0.6])),
            *(fit.history, fit.n_parameters),
        ]

    for actual, expected in zip(answers(mixture), answers(whole), strict=True):
        close(actual, expected)
    smoothed = whole.smooth(ys)
    close(mixture.membership(ys).probs[:, 0], [part[0, :2].sum() for part in smoothed.split(smoothed.probs)])


def test_the_forecast_of_autoregressions():
    mixture, whole = twins(Autoregression([0, 3, 0.5, 2, 3.5], [0.5, 0.1, -0.2, 0.3, 0.4], 1))
    actual, expected = (model.forecast([1.0, 2.5, 3.0], 2) for model in (mixture, whole))
    close(actual.mean, expected.mean)
    np.testing.assert_allclose(actual.quantile([0.1, 0.9]), expected.quantile([0.1, 0.9]), atol=0.05)


def test_a_cluster_comes_back_from_below_the_smallest_float():
    model = sj.Mixture([0.5, 0.5], [sj.HMM([1], [[1]], Gaussian([mean], 1)) for mean in (0, 5)])
    live = sj.stream.Filter(model)
    close(live.membership, [0.5, 0.5])
    live.update(np.full(200, 5.0))
    assert live.membership[0] == 0
    live.update(np.zeros(200))
    close(live.membership, [0.5, 0.5])


def test_chunks_and_dask():
    model = twins(LEVELS)[0]
    ys = sequences(model, 12)
    close(model.membership(db.from_sequence(ys, npartitions=3)).probs, model.membership(ys).probs)
    close(model.fit(db.from_sequence(ys, npartitions=3), max_iter=1).history, model.fit(ys, max_iter=1).history)
    y = model.sample(300, seed=1).observations
    close(model.membership(lambda: np.split(y, 3)).probs, model.membership(y).probs)
    close(model.statistics(lambda: np.split(y, 3)).jumps, model.statistics(y).jumps)


def sharing(*shared):
    def cluster(k):
        own = {part: 0 if part in shared else k for part in ("initial", "jumps", "durations", "emission")}
        jumps = 0.3 * np.roll(np.eye(3), 1 + own["jumps"], 1) + 0.35 * (1 - np.eye(3))
        stays = [sj.durations.Poisson(mean + 4 * own["durations"]) for mean in (2, 3, 4)]
        return sj.HSMM(
            np.roll(INITIAL[1], own["initial"]), jumps, stays, Gaussian(np.arange(3.0) * 3 + own["emission"], 1)
        )

    return sj.Mixture(SHARES, [cluster(0), cluster(1)], shared=shared)


@pytest.mark.parametrize(("shared", "count"), [(["emission"], 23), (["durations", "jumps"], 23), (["initial"], 27)])
def test_shared_parts_reach_the_peak(shared, count):
    model = sharing(*shared)
    ys = sequences(model, 150)
    fit = model.fit(ys, tol=1e-9)
    assert fit.n_parameters == count
    assert np.abs(check_score(fit.model, ys)).max() < 1e-2


def test_fixed_and_tied_reach_into_the_clusters():
    model = sharing()
    ys = sequences(model)
    fit = model.fit(ys, fixed=["shares", "emission.sd", "models.1.jumps"], tied="durations.mean", max_iter=4, tol=0)
    first, second = fit.model.models
    close(fit.model.shares, SHARES)
    close([first.emission.sd, second.emission.sd], 1)
    close(second.jumps, model.models[1].jumps)
    assert len({law.mean for own in (first, second) for law in own.durations}) == 2
    assert fit.n_parameters == 4 + 3 + 2 + 6
    check_score(fit.model, ys, Constraints(ties=("durations.mean",)), prior=3, weights=np.arange(80) % 3)


def test_shares_that_depend_on_covariates(monkeypatch):
    plain = twins(LEVELS)[0]
    ys, slope = sequences(plain), np.array([0, 1.5])
    model, ages = plain._replace(shares=Formula("age", [0, -0.5], {"age": slope})), np.linspace(-2, 2, len(ys))
    # Only a sequence's first row is read.
    x = {"age": np.concatenate([np.append(age, np.full(len(y) - 1, np.nan)) for age, y in zip(ages, ys, strict=True)])}
    joint = log_softmax([0, -0.5] + ages[:, None] * slope, axis=1)
    joint += np.column_stack([own.log_likelihood(ys, by="sequence") for own in plain.models])
    close(model.log_likelihood(ys, covariates=x, by="sequence"), logsumexp(joint, axis=1))
    close(model.membership(ys, covariates=x).probs, softmax(joint, axis=1))
    own = plain._replace(shares=softmax([0, -0.5] + ages[0] * slope))
    for figure in (lambda m, **x: m.viterbi(ys[0], **x).log_prob, lambda m, **x: m.residuals(ys[0], **x).values):
        close(figure(model, covariates={"age": x["age"][: len(ys[0])]}), figure(own))
    checks.check_pieces(model, ys, monkeypatch, size=17, covariates=x)
    check_score(model, ys, covariates=x)
    assert (
        np.abs(
            check_score(
                model.fit(ys, covariates=x, fixed="models").model, ys, Constraints({"models": True}), covariates=x
            )
        ).max()
        < 1e-2
    )


def test_an_outlier_leaves_the_memberships_their_digits():
    model, y = sharing("emission"), np.array([0, 0.2, 3.1, 30, 6.2, 5.8, 0.1])
    far = np.where(y == 30, 1e9, y)
    close(model.smooth(far).probs, model.smooth(y).probs)
    close(model.membership(far).probs, model.membership(y).probs)


def test_labels_name_a_cluster_s_state():
    model = twins(LEVELS)[0]
    close(model.membership([0.0, 1.0], labels=[None, "1:0"]).probs, [[0, 1]])


def test_what_cannot_be_mixed():
    one, two = twins(LEVELS)[0].models
    words = [sj.HMM([1], [[1]], Categorical([[0.4, 0.6, 0]], symbols)) for symbols in ("abc", "bac")]
    for build, message in (
        (lambda: sj.Mixture([1], [one, two]), r"shares must have shape \(2,\)"),
        (lambda: sj.Mixture([1], one), "list"),
        (lambda: sj.Mixture([1], [sj.Mixture([1], [one])]), "cannot be a cluster"),
        (lambda: sj.Mixture(SHARES, [one, two], shared="emission"), "same number of states"),
        (lambda: sj.Mixture(SHARES, [one, one._reorder([1, 0])], shared="emission"), "must have that of"),
        (lambda: sj.Mixture(SHARES, [one, one], shared="emission.sd"), "initial, transitions, emission"),
        (lambda: sj.Mixture(SHARES, words).log_likelihood(["a"]), "same symbols"),
        (lambda: sj.Mixture([1], words[:1]).membership(["a", "c"], lengths=[1, 1]), "Sequence 1 is impossible"),
        (lambda: sj.Mixture([1], words[:1]).smooth(["a", "c"]), "impossible under this model at row 1"),
    ):
        with pytest.raises(sj.SojournError, match=message):
            build()


def test_one_chain_of_symbols_twice_over_has_its_own_residuals():
    sticky = np.array([[0.9, 0.1], [0.2, 0.8]])
    chain = sj.DoubleChain([0.5, 0.5], sticky, [sticky, sticky[::-1]])
    y, given = chain.sample(60, seed=0).observations, {"lengths": [25, 35], "seed": 1}
    mixture = sj.Mixture([0.3, 0.7], [chain, chain])
    np.testing.assert_allclose(mixture.residuals(y, **given).values, chain.residuals(y, **given).values, atol=1e-9)
    table = mixture.membership(y, lengths=[25, 35]).to_pandas()
    np.testing.assert_allclose(table, [[0.3, 0.7]] * 2)
