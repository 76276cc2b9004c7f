"""A pytest plugin under which the tests that ship with hmmlearn run on our estimators."""

import copy
import logging
import warnings

import hmmlearn.base
import hmmlearn.hmm
import numpy as np
import pytest

import sojourn as sj
from sojourn.estimators._base import Estimator

for name in sj.estimators.__all__:
    for module in (hmmlearn.hmm, hmmlearn.base):
        if hasattr(module, name) and (name != "ConvergenceMonitor" or module is hmmlearn.base):
            setattr(module, name, getattr(sj.estimators, name))


def _init(self, X, lengths=None):
    n_iter, self.n_iter = self.n_iter, 0
    self.fit(X, lengths=lengths)
    self.n_iter = n_iter


# The private hooks that those tests call, in terms of public ones.
Estimator._init = _init
Estimator._check = lambda self: self.model_
Estimator._check_and_set_n_features = lambda self, X: _init(copy.deepcopy(self), X)


@pytest.fixture(autouse=True)
def _seeded_and_logged():
    np.random.seed(0)  # noqa: NPY002 - those tests draw on the global state
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", sj.SojournWarning)
        warnings.showwarning = lambda message, *_: logging.getLogger("hmmlearn").warning("%s", message)
        yield
