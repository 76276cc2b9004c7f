"""A weight of 2 is the sequence twice, on every route and from every source."""

import dask.array as da
import dask.bag as db
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import sojourn as sj
from sojourn.durations import NegativeBinomial
from sojourn.emissions import Categorical, Gaussian

from kit.cases import hmm_case, hsmm_case
from kit.checks import close
from kit.symbol_cases import dbmap_case, double_case, pairwise_case

WEIGHTS = [2, 0, 1, 3, 2]
MODEL = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], Gaussian([0, 3], 1))
STAYS = {"initial": [0.5, 0.5], "jumps": [[0, 1], [1, 0]], "emission": Gaussian([0, 3], 1)}
RING = sj.HMM(np.full(80, 1 / 80), (np.eye(80) + np.roll(np.eye(80), 1, 1)) / 2, Gaussian(np.arange(80.0), 2))
MODELS = {
    "dense": MODEL,
    "diagonals": RING,
    "never forgets": sj.HMM([0.5, 0.5], np.eye(2), Gaussian([0, 0.1], 1)),
    "window": sj.HSMM(**STAYS, durations=[NegativeBinomial(5, 2)] * 2),
    "shortened": sj.HSMM(**STAYS, durations=[NegativeBinomial(300, 2)] * 2, censor_first=True),
    "graph": hsmm_case(1, "banded").model,
    "double": double_case(0, 2).model,
    "pairwise": pairwise_case(1).model,
    "dbmap": dbmap_case(2).model,
}
MODELS["mixture"] = sj.Mixture([0.3, 0.7], [MODEL, MODELS["window"]])


def drawn(model, sizes=(40, 7, 1, 60, 23)):
    rng = np.random.default_rng(0)
    return [np.where(rng.random(n) < 0.03, np.nan, model.sample(n, rng).observations) for n in sizes]


def repeated(ys):
    return [y for y, weight in zip(ys, WEIGHTS, strict=True) for _ in range(weight)]


def check_same(actual, expected):
    for name in ("log_likelihood", "jumps", "occupation", "first", "sums"):
        close(getattr(actual, name), getattr(expected, name))
    for name, value in (expected.emission or {}).items():
        close(actual.emission[name], value)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("scale", "piece"), [(1, 10**6), (1, 25), (12, 10**6)])
def test_statistics(name, scale, piece, monkeypatch):
    model = MODELS[name]
    ys = drawn(model, scale * np.array([40, 7, 1, 60, 23]))
    expected = model.statistics(repeated(ys), function=np.square)
    monkeypatch.setattr("sojourn._inference.forward_backward.piece_size", lambda process: piece)
    check_same(model.statistics(ys, weights=WEIGHTS, function=np.square), expected)
    for by in ("sequence", "step"):
        close(model.log_likelihood(ys, weights=WEIGHTS, by=by).sum(), expected.log_likelihood)


@pytest.mark.parametrize("method", ["viterbi", "map-age"])
def test_other_methods(method):
    model, given = MODELS["window"], {"method": method, "function": np.square}
    ys = drawn(model)
    actual, expected = model.statistics(ys, weights=WEIGHTS, **given), model.statistics(repeated(ys), **given)
    check_same(actual, expected)


def test_stays():
    ys = drawn(MODEL)
    actual, expected = MODEL.stays(ys, weights=WEIGHTS), MODEL.stays(repeated(ys))
    close(np.concatenate([*actual.decoded, actual.complete]), np.concatenate([*expected.decoded, expected.complete]))


def test_covariates():
    case = hmm_case(3, "logit")
    ys, xs = [case.y[k:] for k in range(5)], [case.covariates[k:] for k in range(5)]
    weighted = case.model.fit(ys, covariates=xs, weights=WEIGHTS, max_iter=1)
    close(weighted.history, case.model.fit(repeated(ys), covariates=repeated(xs), max_iter=1).history)


@pytest.mark.parametrize("name", ["dense", "never forgets"])
def test_every_source(name, tmp_path, monkeypatch):
    model, lengths = MODELS[name], [4500, 70, 1, 60, 23]
    ys = drawn(model, lengths)
    y, ids = np.concatenate(ys), np.repeat(range(5), lengths)
    pl.DataFrame({"id": ids, "y": y}).write_parquet(tmp_path / "y.parquet")
    expected = model.statistics(repeated(ys), function=np.square)
    monkeypatch.setattr("sojourn._inference.forward_only.piece_size", lambda process: 100)
    monkeypatch.setattr("sojourn._data.tables.opening.CHUNK_ROWS", 1510)
    for source, given in (
        (da.from_array(y, 1510), {"lengths": lengths}),
        (db.from_sequence(ys, npartitions=2), {}),
        (sj.scan(tmp_path / "y.parquet", sequence="id"), {}),
    ):
        check_same(model.statistics(source, weights=WEIGHTS, function=np.square, **given), expected)
        with pytest.raises(sj.SojournError, match="has 4 entries, but needs 5"):
            model.log_likelihood(source, weights=WEIGHTS[1:], **given)


def test_a_fit_and_its_errors():
    ys = drawn(MODEL)
    weighted, plain = MODEL.fit(ys, weights=WEIGHTS, prior=2), MODEL.fit(repeated(ys), prior=2)
    close(weighted.history, plain.history)
    close(weighted.bic, plain.bic)
    assert weighted.n_observations == plain.n_observations
    for measure in (sj.Fit.uncertainty, lambda fit: fit.bootstrap(3)):
        assert_allclose(*(measure(fit).standard_error["emission.mean"] for fit in (weighted, plain)), rtol=1e-4)


def test_a_search_and_a_choice():
    ys = drawn(MODEL)
    weighted, plain = (
        sj.select(data, 2, models="hmm", starts=2, tol=1e-9, **given).candidates[0]
        for data, given in ((ys, {"weights": WEIGHTS}), (repeated(ys), {}))
    )
    assert_allclose([weighted.fit.bic, weighted.held_out], [plain.fit.bic, plain.held_out], rtol=1e-5)


def test_a_sequence_of_weight_0_may_be_impossible():
    model = sj.HMM([1.0], [[1.0]], Categorical([[0.5, 0.5, 0]], "abc"))
    assert model.statistics([np.array(["a", "b"]), np.array(["c"])], weights=[1.5, 0]).occupation == 3


@pytest.mark.parametrize(
    ("weights", "words"),
    [([1, -1], "sequence 1 is -1"), ([np.nan, 1], "sequence 0 is nan"), ([0, 0], "all 0"), (["a", "b"], "numbers")],
)
def test_bad_weights(weights, words):
    with pytest.raises(sj.SojournError, match=words):
        sj.fit(np.arange(8.0), 2, lengths=[4, 4], weights=weights)
