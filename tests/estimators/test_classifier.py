"""One model for each class of sequences."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score

import sojourn as sj
from sojourn.estimators import SequenceClassifier

from kit.checks import close
from kit.members import EVEN, LEVELS

WORDS = ["abababab", "bababab", "ababab", "aaaabbbb", "bbbaaaa", "aacbbb"]
KINDS = ["turns"] * 3 + ["runs"] * 3


@pytest.fixture(scope="module")
def ragged():
    """Classes that hold the same values, in another order."""
    rng, y = np.random.default_rng(0), np.array(["calm", "calm", "restless"] * 10)
    models = {name: sj.HMM(EVEN, [[p, 1 - p], [1 - p, p]], LEVELS) for name, p in (("calm", 0.8), ("restless", 0.2))}
    return [models[name].sample(rng.integers(20, 50), rng).observations for name in y], y


def test_it_is_bayes_rule(ragged):
    X, y = ragged
    fitted = SequenceClassifier(2, starts=2).fit(X, y)
    scores = np.column_stack([model.log_likelihood(X, by="sequence") for model in fitted.models_])
    close(fitted.predict_proba(X), softmax(scores + np.log([2 / 3, 1 / 3]), axis=1))
    close(fitted.model_.membership(X).probs, fitted.predict_proba(X))
    assert (pickle.loads(pickle.dumps(fitted)).predict(X) == y).all()
    weighted = SequenceClassifier({"calm": 2, "restless": 1}, starts=1).fit(X, y, sample_weight=1 + (y == "restless"))
    close(weighted.class_prior_, EVEN)
    assert [model.n_states for model in weighted.models_] == [2, 1]


def test_scikit_learn_searches_over_it(ragged):
    X, y = ragged
    assert cross_val_score(SequenceClassifier(2, starts=2), X, y, cv=2, scoring="roc_auc").min() > 0.95
    search = GridSearchCV(SequenceClassifier(starts=2), {"states": [1, 2]}, cv=2).fit(X, y)
    assert search.best_params_ == {"states": 2}


@pytest.mark.parametrize("given", [{"states": 2}, {"states": 1, "model": "double"}])
def test_unseen_symbols(given):
    fitted = SequenceClassifier(**given, starts=3).fit(WORDS, KINDS)
    assert fitted.predict(["abababacbabababababa"]) == ["turns"]
    with pytest.warns(sj.SojournWarning, match="missing: 'z'"):
        close(fitted.predict_proba(["abzab"]), fitted.predict_proba([["a", "b", None, "a", "b"]]))


def test_the_forms_of_the_data():
    X, y = np.random.default_rng(0).normal(size=(8, 10, 2)) + np.arange(8)[:, None, None] % 2 * [3, 0], np.arange(8) % 2
    frames = [pd.DataFrame(each, columns=["a", "b"]) for each in X]
    plain, named = (SequenceClassifier(1).fit(data, y) for data in (X, frames))
    close(named.predict_log_proba([frame[["b", "a"]] for frame in frames]), plain.predict_log_proba(X))
    assert plain.predict([X[1, :2]]) == [1]


def test_a_class_with_one_sequence_and_other_trouble():
    with pytest.warns(sj.SojournWarning, match="Class 'runs' has only one sequence"):
        SequenceClassifier(1).fit(WORDS[:4], KINDS[:4])
    with pytest.raises(NotFittedError):
        SequenceClassifier().predict(WORDS)
    for given, X, y, message in (
        ({}, WORDS, KINDS[1:], "each of the 6 sequences"),
        ({}, [1.0, 2.0], [0, 1], "list of sequences"),
        ({"states": {"runs": 2}}, WORDS, KINDS, "class 'turns'"),
        ({"states": 22}, WORDS, KINDS, "Class 'runs' cannot be fitted"),
        ({"class_prior": [1.0]}, WORDS, KINDS, "class_prior must have shape"),
    ):
        with pytest.raises(sj.SojournError, match=message):
            SequenceClassifier(**given).fit(X, y)
