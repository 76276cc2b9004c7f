"""Clusters of sequences from data alone."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sojourn as sj
from sojourn._core.formulas.formula import Formula
from sojourn.durations import Geometric, Poisson
from sojourn.emissions import Categorical, Gaussian, Independent

from kit.data import data_file
from kit.members import EVEN, SWAP

CHANNELS = ["married", "children", "left"]
LEVELS = Gaussian([0, 3], 1)
MOVES = sj.Mixture([0.65, 0.35], [sj.HMM(EVEN, [[p, 1 - p], [1 - p, p]], LEVELS) for p in (0.92, 0.5)])
STAYS = sj.Mixture([0.65, 0.35], [sj.HSMM(EVEN, SWAP, [law(8)] * 2, LEVELS) for law in (Poisson, Geometric)])


def drawn(model, count, size):
    """Sequences, and the cluster of each."""
    rng = np.random.default_rng(0)
    samples = [model.sample(size, rng) for _ in range(count)]
    return [each.observations for each in samples], model.state_clusters[[each.states[0] for each in samples]]


@pytest.mark.parametrize("shared", [(), "emission"])
def test_groups_that_differ_only_in_their_moves(shared):
    ys, truth = drawn(MOVES, 80, 40)
    fit = sj.fit(ys, 2, model="hmm", clusters=2, shared=shared, starts=4)
    assert (fit.model.membership(ys).clusters == truth).mean() > 0.95
    assert fit.n_parameters == (11 if shared else 15)
    assert "2 clusters of 2 states" in repr(fit)
    errors = fit.uncertainty().standard_error
    for k in (0, 1):
        gap = fit.model.models[k].transitions - MOVES.models[k].transitions
        assert (np.abs(gap) < 3.5 * errors[f"models.{k}.transitions"]).all()
    assert_allclose(errors["shares"], np.sqrt(0.65 * 0.35 / 80), rtol=0.2)
    if shared:
        assert_allclose(fit.bootstrap(20).standard_error["shares"], errors["shares"], rtol=0.5)


def test_groups_that_differ_only_in_the_shape_of_their_stays():
    ys, truth = drawn(STAYS, 50, 100)
    fit = sj.fit(ys, 2, clusters=2, shared="emission", starts=5, tol=1e-3)
    assert (fit.model.membership(ys).clusters == truth).mean() > 0.9
    assert fit.log_likelihood > STAYS.log_likelihood(ys)


def test_a_number_of_states_for_each_cluster_and_a_choice():
    true = sj.Mixture(EVEN, [sj.HMM([1], [[1]], Gaussian([1.5], 0.7)), MOVES.models[0]])
    ys, truth = drawn(true, 40, 25)
    given = {"starts": 2, "tol": 1e-2}
    fit = sj.fit(ys, [1, 2], model="hmm", clusters=2, **given)
    assert (fit.model.membership(ys).clusters == truth).all()
    choice = sj.select(ys, [2, (1, 2)], models="hmm", clusters=[1, 2], holdout=0, **given)
    assert [(c.clusters, c.states) for c in choice.candidates] == [(1, 2), (2, 2), (2, (1, 2))]
    assert choice.best.bic == pytest.approx(fit.bic)
    assert "2 clusters of 1 and 2 states" in choice.reason
    assert choice.to_pandas()["clusters"].tolist() == [1, 2, 2]


def test_an_empty_cluster():
    far = sj.HMM([1], [[1]], Gaussian([100], 1))
    with pytest.warns(sj.SojournWarning, match="Cluster 1 is empty") as caught:
        fit = sj.Mixture(EVEN, [MOVES.models[0], far]).fit(drawn(MOVES, 10, 20)[0])
    assert len(caught) == 1
    assert fit.undetermined["models.1.emission.mean"].all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"clusters": 7}, "among 6 sequences"),
        ({"clusters": 0}, "at least 1"),
        ({"shared": "emission"}, "Give clusters"),
        ({"clusters": 2, "tied": "emission"}, 'shared="emission"'),
        ({"clusters": 2, "shared": "jumps"}, "initial, transitions, emission"),
        ({"clusters": 2, "states": [2, 2, 3]}, "needs clusters=3"),
        ({"clusters": 2, "labels": np.zeros(60)}, "which cluster's state"),
    ],
)
def test_what_cannot_be_asked(given, message):
    with pytest.raises(sj.SojournError, match=message):
        sj.fit(drawn(MOVES, 6, 10)[0], model="hmm", **{"states": 2} | given)


@pytest.fixture(scope="module")
def biofam():
    """The distinct lives, with their covariates, and how many people had each."""
    table = pd.read_csv(data_file("biofam3c.csv"))
    born = table["birthyr"]
    x = {"woman": table["sex"] == "woman", "middle": born.between(1936, 1945), "late": born > 1945}
    table = table[CHANNELS].assign(**{name: column * 1.0 for name, column in x.items()})
    _, first, counts = np.unique(table.to_numpy(str).reshape(2000, -1), return_index=True, return_counts=True, axis=0)
    table = table.iloc[(16 * first[:, None] + np.arange(16)).ravel()]
    return table[CHANNELS], table[list(x)], {"lengths": [16] * len(first), "weights": counts}


def test_biofam_at_the_published_parameters(biofam):
    y, x, given = biofam
    known = json.loads(data_file("seqhmm_fitted.json").read_text())["mhmm_biofam"]
    models = [
        sj.HMM(initial, known["transition_probs"][name], Independent(list(map(Categorical, laws.values(), symbols))))
        for name, initial in known["initial_probs"].items()
        for laws, symbols in [(known["emission_probs"][name], known["symbol_names"])]
    ]
    intercept, *slopes = known["coefficients"]
    model = sj.Mixture(Formula("woman + middle + late", intercept, np.transpose(slopes)), models)
    assert model.log_likelihood(y, covariates=x, **given) == pytest.approx(-12713.08, abs=0.005)
