"""What has a name is matched by it."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sojourn as sj
from sojourn.distributed import Partitioned

START = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], sj.emissions.Regression([0, 5], [[1, -3], [2, 4]], 1))
X = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 2)), columns=["a", "b"])
SWAPPED = X[["b", "a"]]


@pytest.fixture(scope="module")
def drawn():
    return START.sample(len(X), seed=0, covariates=X)


@pytest.fixture(scope="module")
def model(drawn):
    return START.fit(drawn.observations, covariates=X, max_iter=3, tol=0).model


def test_covariates_in_every_form(model, drawn, tmp_path):
    y = drawn.observations
    table = SWAPPED.assign(y=y)
    table.to_csv(tmp_path / "t.csv", index=False)
    model.save(tmp_path / "m.json")
    score, roles = sj.load(tmp_path / "m.json").log_likelihood, {"columns": "y", "covariates": ["b", "a"]}
    scores = [
        score(y, covariates=SWAPPED),
        score(y, covariates=SWAPPED.assign(note="unused")),
        score(y, covariates=pl.DataFrame({"b": X.b.to_numpy(), "a": X.a.to_numpy()})),
        score(y, covariates={"b": X.b, "a": X.a}),
        score(sj.read(tmp_path / "t.csv", **roles)),
        score(sj.scan(tmp_path / "t.csv", **roles)),
        score(Partitioned(dd.from_pandas(table, 3), **roles)),
        score(da.from_array(y, 50), covariates=SWAPPED),
        score(da.from_array(y, 50), covariates=dd.from_pandas(SWAPPED, 4)),
    ]
    assert_allclose(scores, model.log_likelihood(y, covariates=X.to_numpy()), rtol=1e-12)


@pytest.mark.parametrize("named", [True, False])
def test_later_covariates_follow_the_names_of_earlier_ones(model, drawn, named):
    model, y = model if named else START, drawn.observations
    ahead = model.forecast(y, 5, covariates=X.to_numpy(), future_covariates=X.to_numpy()[:5]).mean
    assert_array_equal(model.forecast(y, 5, covariates=X, future_covariates=SWAPPED[:5]).mean, ahead)
    halves = model.log_likelihood([y[:60], y[60:]], covariates=[X[:60], SWAPPED[60:]])
    assert halves == model.log_likelihood(y, lengths=[60, 60], covariates=X.to_numpy())
    stream = sj.stream.Filter(model)
    stream.update(y[:100], covariates=X[:100])
    stream.update(y[100:-3], covariates=SWAPPED[100:-3])
    stream.update(y[-3], covariates=SWAPPED.iloc[-3])
    stream.update(y[-2], covariates=SWAPPED.iloc[-2].to_dict())
    stream.update(y[-1], covariates=SWAPPED[-1:])
    assert_allclose(stream.forecast(5, future_covariates=SWAPPED[:5]).mean, ahead)


def test_a_list_of_tables_keeps_all_that_each_has(model, drawn, tmp_path):
    y = drawn.observations
    X.assign(y=y, id=np.repeat(["p", "q"], 60), state=drawn.states).to_csv(tmp_path / "t.csv", index=False)
    first = sj.read(tmp_path / "t.csv", columns="y", covariates=["b", "a"], sequence="id")
    second = sj.read(tmp_path / "t.csv", columns="y", covariates=["a", "b"], labels="state")
    apart = [*model.log_likelihood(first, by="sequence"), model.log_likelihood(second)]
    assert_allclose(model.log_likelihood([first, second], by="sequence"), apart)


def test_a_sample_takes_covariates_by_name(model):
    samples = [model.sample(len(X), seed=1, covariates=x).observations for x in (X.to_numpy(), SWAPPED)]
    assert_array_equal(*samples)


def test_a_fit_to_an_array_keeps_the_models_names(model, drawn):
    y = pd.Series(drawn.observations, name="y")
    again = model.fit(y, covariates=X.to_numpy(), max_iter=1)
    assert again.model.log_likelihood(y, covariates=SWAPPED) == pytest.approx(again.log_likelihood)


def test_other_names_are_refused_or_warned_of(model, drawn):
    with pytest.raises(sj.SojournError, match="covariates lacks 'b'"):
        model.log_likelihood(drawn.observations, covariates=X.rename(columns={"b": "c"}))
    with pytest.warns(sj.SojournWarning, match="matched by position"):
        model.log_likelihood(drawn.observations, covariates=X.add_prefix("new "))


def test_pandas_rows_are_matched_by_their_index(model, drawn):
    y, labels = pd.Series(drawn.observations), pd.Series(drawn.states)
    expected = model.log_likelihood(y, covariates=X, labels=labels)
    assert model.log_likelihood(y, covariates=X.sample(frac=1, random_state=0), labels=labels[::-1]) == expected
    # A lag that was made by slicing shares only some of the index, and goes by position.
    lagged = model.log_likelihood(y[1:], covariates=X[:-1])
    assert lagged == model.log_likelihood(y[1:].to_numpy(), covariates=X[:-1])


@pytest.mark.parametrize("names", [None, ["low", "high"]])
def test_none_is_a_sequence_without_labels(names):
    model = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], sj.emissions.Gaussian([0, 2], 1), names=names)
    first, second = model.sample(30, seed=0), model.sample(20, seed=1)
    ys = [first.observations, second.observations]
    apart = [model.log_likelihood(ys[0], labels=first.labels), model.log_likelihood(ys[1])]
    assert_allclose(model.log_likelihood(ys, labels=[first.labels, None], by="sequence"), apart)
    assert model.log_likelihood(ys, labels=[None, None]) == model.log_likelihood(ys)
    with pytest.raises(sj.SojournError, match=r"labels\[0\] has 29 rows, but it needs 30"):
        model.log_likelihood(ys, labels=[first.labels[1:], None])
