import numpy as np
import pandas as pd
import polars as pl
import pytest

import sojourn as sj

MOVES = [[0.9, 0.1], [0.2, 0.8]]
MODEL = sj.HMM([0.5, 0.5], MOVES, sj.emissions.Gaussian([0, 3], 1))
PAIRS = sj.HMM([0.5, 0.5], MOVES, sj.emissions.MultivariateGaussian([[0, 1], [3, 0]], np.ones(2)))
Y = np.array([0, 1, np.nan, 3, 4])
GAPPY = [0, 1, None, 3, 4]


@pytest.mark.parametrize(
    "y",
    [
        GAPPY,
        tuple(Y),
        [Y],
        Y[:, None],
        Y[:, None].tolist(),
        Y.astype(np.float32),
        Y.astype(">f8"),
        np.repeat(Y, 2)[::2],
        np.ma.masked_equal([0, 1, 9, 3, 4], 9),
        pd.Series(GAPPY, dtype="Int64"),
        pd.DataFrame({"y": Y}),
        pl.Series(GAPPY),
        pl.DataFrame({"y": GAPPY}),
    ],
)
def test_every_form_of_one_sequence(y):
    assert MODEL.log_likelihood(y) == MODEL.log_likelihood(Y)


def test_several_sequences_in_mixed_forms():
    parts = [pd.Series(Y[:2]), pl.Series(Y[2:4]), [4]]
    assert MODEL.log_likelihood(parts) == MODEL.log_likelihood(Y, lengths=[2, 2, 1])


def test_lists_of_words_may_mix_flat_sequences_with_columns():
    words = sj.emissions.Categorical([[0.9, 0.1], [0.2, 0.8]], symbols=["dry", "wet"])
    model = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], words)
    each = model.log_likelihood(["dry"]) + model.log_likelihood(["dry", "wet"])
    assert model.log_likelihood([["dry"], ["dry", "wet"]]) == pytest.approx(each, rel=1e-12)
    assert model.log_likelihood([["dry"], [["dry"], ["wet"]]]) == pytest.approx(each, rel=1e-12)


def test_the_callers_arrays_are_not_changed_and_may_be_read_only():
    y, labels = MODEL.sample(100, seed=0).observations, np.full(100, -1)
    y.flags.writeable = labels.flags.writeable = False
    before = y.copy()
    sj.fit(y, 2, labels=labels, starts=2).model.residuals(y)
    np.testing.assert_array_equal(y, before)


def test_columns_are_found_by_name_and_the_index_is_kept():
    frame = pd.DataFrame(PAIRS.sample(80, seed=0).observations, pd.date_range("2020", periods=80), ["a", "b"])
    model = PAIRS.fit(frame).model
    assert model.log_likelihood(frame.assign(c="text")[["c", "b", "a"]]) == model.log_likelihood(frame)
    assert model.smooth(frame).to_pandas().index.equals(frame.index)
    with pytest.raises(sj.SojournError, match="'b'"):
        model.log_likelihood(frame.set_axis(["c", "a"], axis=1))


@pytest.mark.parametrize(
    ("y", "given", "message"),
    [
        (None, {}, "not NoneType"),
        (3.0, {}, "single value"),
        ({"a": [1]}, {}, "not dict"),
        ({1, 2}, {}, "not set"),
        ("data.csv", {}, "sojourn.read"),
        ([], {}, "no rows"),
        ([Y, Y[:0]], {}, "Sequence 1 has no rows"),
        ([1, [2, 3]], {}, "differ in length"),
        ([[2, 3], 1], {}, "mixes single values"),
        ([1, "a"], {}, "'a' at row 1"),
        ([1, np.inf], {}, "inf at row 1"),
        ([1, 10**400], {}, "row 1|too large"),
        (np.array([1j, 2]), {}, "not a number"),
        (pd.Series(pd.date_range("2020", periods=3)), {}, "not a number"),
        (np.zeros((2, 3, 1)), {}, r"shape \(2, 3, 1\)"),
        (np.zeros((3, 0)), {}, "shape"),
        ([Y, np.zeros((3, 2))], {}, r"y\[1\] has 2 columns"),
        (Y, {"lengths": [2, 2]}, "add up to 4"),
        (Y, {"lengths": [2.5, 2.5]}, "whole numbers"),
        (Y, {"lengths": [np.inf, 1]}, "whole numbers"),
        (Y, {"lengths": [2**63 - 1, 2**63 - 1, 7]}, "add up to"),
        (Y, {"lengths": 5}, "flat list"),
        (Y, {"lengths": [6, -1]}, "Sequence 1"),
        ([Y, Y], {"lengths": [5, 5]}, "not both"),
        (Y, {"labels": [0, 1]}, "labels has 2 rows"),
        (Y, {"labels": np.zeros((5, 2))}, "one column"),
        (Y, {"covariates": list("abcde")}, "must be numbers"),
        (Y, {"covariates": [1, 2, 3, np.inf, 5]}, "infinite at row 3"),
        (Y, {"covariates": [1, 2, 3, 1e300, 5]}, "overflows at row 3"),
        ([Y, Y], {"covariates": [np.zeros((5, 2)), Y]}, "columns"),
    ],
)
def test_bad_data(y, given, message):
    for verb in (MODEL.smooth, lambda *data, **more: sj.fit(*data, 2, **more)):
        with pytest.raises(sj.SojournError, match=message):
            verb(y, **given)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"states": 0}, "at least 1"),
        ({"states": "2"}, "whole number"),
        ({"states": 9}, "9 states cannot be fitted to 5 rows"),
        ({"model": "lstm"}, "'hmm'"),
        ({"emission": "normal"}, "one of gaussian,"),
        ({"emission": 3}, "emission"),
        ({"durations": "long"}, "durations"),
        ({"model": "hmm", "durations": "poisson"}, "does not apply"),
        ({"names": ["a", "a"]}, "different strings"),
        ({"states": None, "names": 3}, "names must be"),
        ({"labels": list("abcab")}, "labels name 3 states"),
        ({"transitions": "logit"}, "needs covariates"),
        ({"tied": "spread"}, "emission.sd"),
        ({"seed": -1}, "seed"),
        ({"starts": 0}, "starts"),
        ({"tol": -1}, "tol"),
        ({"method": "best"}, "method"),
    ],
)
def test_bad_arguments_of_a_fit(arguments, message):
    with pytest.raises(sj.SojournError, match=message):
        sj.fit(Y, **{"states": 2} | arguments)


def test_rows_or_sequences_are_not_guessed():
    with pytest.raises(sj.SojournError, match="rows or sequences"):
        sj.fit([[1, 2], [3, 4], [5, 6]], 2)
