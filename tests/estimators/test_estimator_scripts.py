"""Scripts as people write them: their data, their starts, scikit-learn's tools, and their mistakes."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import check_is_fitted

import sojourn as sj
from sojourn import SojournError, SojournWarning
from sojourn.estimators import GMMHMM, CategoricalHMM, GaussianHMM, GaussianHSMM, PoissonHMM

from kit.data import data_file

RNG = np.random.default_rng(0)
STATES = np.tile(np.repeat([0, 1], [12, 8]), 15)
X = RNG.normal(size=(300, 2)) + 6 * STATES[:, None]
COUNTS = RNG.poisson(1 + 8 * STATES)[:, None]
FORMS = ("diag", "full", "spherical", "tied")
QUIET = {"random_state": 0, "tol": -np.inf, "n_iter": 5}
every_kind = pytest.mark.parametrize("kind", [GaussianHMM, GMMHMM, GaussianHSMM, PoissonHMM, CategoricalHMM])


def by_hand(form="diag", **attributes):
    model = GaussianHMM(2, form, init_params="", **QUIET)
    values = {"startprob_": [0.5, 0.5], "transmat_": [[0.9, 0.1], [0.2, 0.8]], "means_": [[0, 0], [6, 6]]}
    for name, value in (values | {"covars_": [np.eye(2)] * 2} | attributes).items():
        setattr(model, name, value)
    return model


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("kind", "more"), [(GaussianHMM, {}), (GMMHMM, {"n_mix": 2}), (GaussianHSMM, {})])
def test_a_fit_from_data_alone_finds_the_states(kind, more, form):
    model = kind(2, covariance_type=form, **QUIET, **more).fit(X)
    assert_array_equal(model.predict(X), STATES)
    assert model.model_.log_likelihood(X) == model.score(X)


@pytest.mark.parametrize(("states", "published"), [(2, -341.8787), (3, -328.5275)])
def test_earthquakes_reach_the_published_likelihood(states, published):
    counts = pd.read_csv(data_file("earthquakes.csv")).iloc[:, [-1]]
    model = PoissonHMM(states, n_iter=500, tol=1e-7, random_state=0).fit(counts)
    assert model.score(counts) == pytest.approx(published, abs=1e-3)


@every_kind
def test_clone_pickle_and_seeds(kind):
    model = kind(2, **QUIET)
    arguments = model.get_params()
    with pytest.raises(NotFittedError):
        check_is_fitted(model)
    with pytest.raises(NotFittedError, match="Call fit"):
        model.predict(COUNTS)
    check_is_fitted(model.fit(COUNTS))
    assert (model.predict(COUNTS) == STATES).mean() > 0.95
    assert model.get_params() == clone(model).get_params() == arguments
    assert not hasattr(clone(model), "transmat_")
    assert clone(model).fit(COUNTS).model_ == model.model_ == pickle.loads(pickle.dumps(model)).model_
    assert clone(model).set_params(n_iter=3).fit(COUNTS).monitor_.iter == 3
    assert model.n_features_in_ == 1


@every_kind
def test_one_state_and_no_steps(kind):
    model = kind(n_iter=0).fit(COUNTS)
    assert model.monitor_.iter == 0
    assert np.isfinite(model.bic(COUNTS))
    assert_array_equal(model.get_stationary_distribution(), [1.0])
    assert kind().fit(COUNTS).monitor_.converged


@pytest.mark.parametrize(
    "convert",
    [np.ndarray.tolist, pd.DataFrame, pl.DataFrame, np.float32, np.asfortranarray, np.ravel, list, np.uint8],
)
@pytest.mark.parametrize("kind", [GaussianHMM, PoissonHMM, CategoricalHMM])
def test_forms_of_data(kind, convert):
    model, expected = (kind(2, **QUIET).fit(data, [100, 200]) for data in (convert(COUNTS), COUNTS))
    assert model.score(convert(COUNTS), np.array([100, 200])) == expected.score(COUNTS, lengths=(100, 200))


def test_lists_of_rows_and_of_sequences():
    model, parts = by_hand(), [X[:100], X[100:]]
    assert model.score(X[:2].tolist()) == model.score(X[:2], 2) == model.score(X[:2], [2])
    assert model.bic(parts) == model.bic([part.tolist() for part in parts]) == model.bic(X, [100, 200])
    assert model.score(X[:1], [1]) == model.score(X[:1])


def test_named_columns_are_found_by_name():
    frame = pd.DataFrame(X * [1, -1], columns=["a", "b"])
    model = GaussianHMM(2, **QUIET).fit(frame)
    assert model.score(frame[["b", "a"]]) == model.score(frame) == model.score(frame.to_numpy())


@pytest.mark.parametrize("form", FORMS)
def test_missing_values_follow_the_native_fit(form):
    data = np.where(np.random.default_rng(1).random(X.shape) < 0.2, np.nan, X)
    model = by_hand(form).set_params(covars_prior=0)
    native = model.model_.fit(data, max_iter=5, tol=0)
    assert_allclose(model.fit(data).score(data), native.log_likelihood, rtol=1e-12)
    assert (GaussianHMM(2, form, **QUIET).fit(data).predict(data) == STATES).mean() > 0.97


def test_seeds_of_every_kind():
    model = by_hand().set_params(random_state=None)
    state = np.random.RandomState(3)
    first, second = model.sample(5, state)[0], model.sample(5, state)[0]
    assert not np.array_equal(first, second)
    assert_array_equal(first, model.sample(5, 3)[0])
    np.random.seed(3)  # noqa: NPY002
    assert_array_equal(first, model.sample(5)[0])
    assert_array_equal(*(model.sample(5, np.random.default_rng(1))[0] for _ in range(2)))
    assert {model.sample(2, seed, currstate=1)[1][0] for seed in range(20)} == {1}


def test_a_left_to_right_chain_with_emissions_from_the_data():
    levels = np.array([4.0, 0, 8, 2])
    data = np.random.default_rng(2).normal(np.tile(np.repeat(levels, 10), 8), 0.3)[:, None]
    model = GaussianHMM(4, init_params="cm", params="cmt", **QUIET)
    model.startprob_, model.transmat_ = np.eye(4)[0], (np.eye(4) + np.eye(4, k=1)) / 2
    model.transmat_[-1, -1] = 1
    model.fit(data, [40] * 8)
    assert_allclose(model.means_[:, 0], levels, atol=0.15)
    assert not np.tril(model.transmat_, -1).any()


def test_means_set_by_hand_keep_their_order_and_min_covar_widens_the_start():
    model = GaussianHMM(2, init_params="stc", min_covar=2, n_iter=0)
    model.means_ = [[6, 6], [0, 0]]
    assert_allclose(model.fit(X).covars_[0].diagonal(), X.var(axis=0) + 2)
    assert_array_equal(model.set_params(**QUIET).fit(X).predict(X), 1 - STATES)


def test_replacing_what_was_set_by_hand_is_announced_but_a_refit_is_not():
    model = by_hand().set_params(init_params="m")
    with pytest.warns(SojournWarning, match="take 'm' out of init_params"):
        model.fit(X)
    assert model.set_params(init_params="stmc").fit(X[:, :1]).n_features == 1


def test_changes_take_effect_at_once():
    model = by_hand().fit(X)
    before = model.score(X)
    model.means_[0] += 1
    assert model.score(X) == pickle.loads(pickle.dumps(model)).score(X) < before
    with pytest.raises(SojournError, match="must have shape"):
        model.set_params(n_components=3).score(X)


def test_single_steps_add_up():
    stepwise = by_hand().set_params(n_iter=1)
    for _ in range(5):
        stepwise.fit(X)
    assert stepwise.model_ == by_hand().fit(X).model_


@pytest.mark.parametrize("form", FORMS)
def test_covars_can_be_set_as_they_are_read(form):
    model = by_hand(form).fit(X)
    assert model.covars_.shape == (2, 2, 2)
    assert by_hand(form, covars_=model.covars_).model_.emission.cov.tolist() == model.model_.emission.cov.tolist()


def test_degenerate_data():
    constant = np.column_stack([X, np.ones(len(X))])
    assert_array_equal(GaussianHMM(2, **QUIET).fit(constant).predict(constant), STATES)
    spike = np.where(STATES[:, None], X, 0)
    for model in (GaussianHMM(2, covars_prior=0, **QUIET), GMMHMM(2, covariance_type="full", **QUIET)):
        with pytest.warns(SojournWarning, match="State 0 has collapsed.*covariances a prior"):
            assert np.isfinite(model.fit(spike).score(spike))
    model = by_hand(means_=[[0, 0], [1000, 1000]])
    with pytest.warns(SojournWarning, match="State 1 gets no data"):
        model.fit(X)
    assert_array_equal(model.means_[1], [1000, 1000])
    assert_allclose(model.transmat_.sum(axis=1), 1)


@pytest.mark.parametrize("scale", [1e-6, 1e-3, 1e8])
@pytest.mark.parametrize("form", ["full", "tied"])
def test_collinear_columns_get_a_floor_and_a_warning(form, scale):
    data = scale * np.column_stack([X[:, 0], 2 * X[:, 0], np.ones(len(X))])
    for model in (GaussianHMM(2, form, **QUIET), GMMHMM(2, 2, covariance_type=form, **QUIET)):
        with pytest.warns(SojournWarning, match="has collapsed|gets no data"):
            assert np.isfinite(model.set_params(n_iter=20).fit(data).score(data))


def test_a_rare_symbol_and_a_declared_alphabet():
    data = np.tile(STATES, 40)
    data[5001] = 3
    assert CategoricalHMM(2, **QUIET).fit(data).n_features == 4
    model = CategoricalHMM(2, n_features=5, emissionprob_prior=1.5, **QUIET).fit(STATES)
    assert np.isfinite(model.score([[4]]))
    assert model.set_params(emissionprob_prior=1).fit(STATES).score([[4]]) == -np.inf


def test_pipeline_passes_lengths_by_name():
    pipeline = Pipeline([("scale", StandardScaler()), ("hmm", GaussianHMM(2, **QUIET))])
    scaled = StandardScaler().fit_transform(X)
    alone = GaussianHMM(2, **QUIET).fit(scaled, [100, 200])
    assert_allclose(pipeline.fit(X, hmm__lengths=[100, 200]).score(X), alone.score(scaled))
    assert_array_equal(pipeline.predict(X, lengths=[100, 200]), STATES)


@pytest.mark.parametrize("data", [X, np.split(X, 6)], ids=["rows", "sequences"])
def test_grid_search(data):
    search = GridSearchCV(GaussianHMM(**QUIET), {"n_components": [1, 2]}, cv=3, error_score="raise").fit(data)
    assert search.best_params_ == {"n_components": 2}


def test_a_target_is_not_mistaken_for_lengths():
    search = GridSearchCV(GaussianHMM(**QUIET), {"n_components": [1, 2]}, cv=2, scoring="adjusted_rand_score")
    with pytest.warns(SojournWarning, match="scikit-learn target"):
        assert search.fit(X, STATES).best_score_ == 1
    model = by_hand()
    with pytest.warns(SojournWarning, match="scikit-learn target"):
        assert model.score(X[:3], [0, 1, 2]) == model.score(X[:3])
    with pytest.warns(SojournWarning, match="all ones"):
        assert model.score(X[:3], [1, 1, 1]) == model.score(X[:3], lengths=[1, 1, 1])


def semi_markov(**arguments):
    model = GaussianHSMM(3, init_params="", **QUIET, **arguments)
    model.startprob_, model.transmat_ = np.full(3, 1 / 3), [[0, 0.3, 0.7], [0.5, 0, 0.5], [0.9, 0.1, 0]]
    model.means_, model.covars_ = [[0], [2], [4]], [[1]] * 3
    model.durations_ = [sj.durations.Poisson(mean) for mean in (4, 8, 6)]
    return model


def test_semi_markov_steps_are_the_native_ones():
    data = semi_markov().sample(600)[0]
    priors = {"startprob_prior": 3, "transmat_prior": 3, "covars_prior": 0}
    native = semi_markov().model_.fit(data, lengths=[200, 400], max_iter=5, tol=0, pseudocount=2)
    model = semi_markov(**priors).fit(data, [200, 400])
    assert_allclose([*model.monitor_.history, model.score(data, [200, 400])], native.history, rtol=1e-10)
    assert model.aic(data, [200, 400]) == pytest.approx(native.aic)
    assert semi_markov(params="stmc").fit(data).durations_ == semi_markov().durations_


def test_semi_markov_shares_of_time_and_families_of_stays():
    model = semi_markov()
    data, states = model.sample(100_000, currstate=2)
    assert states[0] == 2
    assert_allclose(model.get_stationary_distribution(), np.bincount(states) / len(states), atol=0.01)
    fitted = GaussianHSMM(3, durations="poisson", random_state=0).fit(data[:3000])
    assert_allclose([law.mean for law in fitted.durations_], [4, 8, 6], rtol=0.1)
    assert all(isinstance(law, sj.durations.Poisson) for law in fitted.durations_)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: GaussianHMM(0).fit(X), "n_components is 0"),
        (lambda: GaussianHMM(2, "diagonal").fit(X), "covariance_type is 'diagonal'"),
        (lambda: GaussianHMM(2, algorithm="best").fit(X), "algorithm is 'best'"),
        (lambda: GaussianHMM(2, implementation="fast").fit(X), "implementation is 'fast'"),
        (lambda: GaussianHMM(2, params="ste").fit(X), "params holds 'e'"),
        (lambda: GaussianHMM(2, init_params=None).fit(X), "init_params must be a string"),
        (lambda: GaussianHMM(2, tol=None).fit(X), "tol must be a number"),
        (lambda: GaussianHMM(2, random_state="x").fit(X), "random_state is 'x'"),
        (lambda: GaussianHMM(2, means_prior=[1, 2, 3]).fit(X), r"means_prior has shape \(3,\)"),
        (lambda: GaussianHMM(2, transmat_prior=-1).fit(X), "transmat_prior is -1"),
        (lambda: GaussianHMM(2, min_covar=0).fit(X * [1, 0]), "Column 1 is constant"),
        (lambda: GaussianHMM(2).fit(X, [100, 100]), "lengths add up to 200"),
        (lambda: GaussianHMM(2).fit(X, [300], lengths=[300]), "given twice"),
        (lambda: GaussianHMM(2).fit([[1, 2], [3]]), "differ in length"),
        (lambda: GaussianHMM(2).fit([]), "no rows"),
        (lambda: GMMHMM(2, 0).fit(X), "n_mix is 0"),
        (lambda: PoissonHMM(2).fit(X), "whole numbers"),
        (lambda: CategoricalHMM(2).fit([[0], [-1]]), "-1 at row 1"),
        (lambda: CategoricalHMM(2, n_features=2).fit([[0], [2]]), "Raise n_features"),
        (lambda: CategoricalHMM(2, **QUIET).fit(STATES).score([[0], [2]]), "row 1.*n_features"),
        (lambda: GaussianHSMM(2, durations=["poisson"]).fit(X), "list of 2"),
        (lambda: by_hand(transmat_=np.ones((2, 2))).score(X), r"transmat_\[0, :\] sums to 2"),
        (lambda: by_hand(covars_=[[1, 1], [1, 0]]), r"covars_\[1, 1\] is 0"),
        (lambda: by_hand(covars_=[[[2, 1], [1, 2]]] * 2), "covars_ is not diagonal"),
        (lambda: by_hand("full", covars_=[[[1, 2], [2, 1]]] * 2), r"covars_\[0\] is not positive definite"),
        (lambda: by_hand().fit(X[:, :1]), r"means_ must have shape \(2, 1\)"),
        (lambda: by_hand().score(X.T), "Transpose"),
        (lambda: by_hand().sample(3, currstate=2), "currstate is 2"),
        (lambda: type("Mine", (GaussianHMM,), {"_do_mstep": None}), "never calls"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(SojournError, match=message):
        mistake()


def test_a_missing_scikit_learn_is_explained():
    script = "import sys; sys.modules['sklearn'] = None; import sojourn; print('core'); import sojourn.estimators"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "core\n"
    assert 'pip install ".[sklearn]"' in done.stderr
