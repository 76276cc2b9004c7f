"""How the chains of symbols nest, their innovation form, and their fits."""

import numpy as np
import pytest

import sojourn as sj
from sojourn._data.inputs import Inputs

from kit import checks
from kit.cases import drawn, random_laws
from kit.checks import close
from kit.data import data_file
from kit.symbol_cases import SYMBOL_KINDS, dbmap_case, double_case, pairwise_case


def categorical_hmm(seed, kind="constant", size=30):
    rng = np.random.default_rng(seed)
    transitions, given = random_laws(rng, *[size - 1] * (kind == "varying"), 3, 3), {}
    if kind == "logit":
        transitions, given = sj.Logit(transitions, rng.normal(size=(3, 3, 1))), {"covariates": rng.normal(size=size)}
    model = sj.HMM(random_laws(rng, 3), transitions, sj.emissions.Categorical(random_laws(rng, 3, 4)))
    return model, drawn(model, rng, size, **given), given


def agree(left, right, y, offset=0.0):
    close(left.log_likelihood(y), right.log_likelihood(y) + offset)
    close(left.filter(y).probs, right.filter(y).probs)
    close(left.smooth(y).probs, right.smooth(y).probs)
    close(left.statistics(y).joint, right.statistics(y).joint)


@pytest.mark.parametrize("seed", range(4))
def test_an_hmm_is_a_double_chain(seed):
    hmm, y, _ = categorical_hmm(seed)
    probs, y[0] = hmm.emission.probs, hmm.emission.probs[hmm.initial.argmax()].argmax()
    # The double chain does not score the first symbol, so it starts from the law given that symbol.
    opening = hmm.initial * probs[:, int(y[0])]
    double = sj.DoubleChain(opening / opening.sum(), hmm.transitions, np.repeat(probs[:, None], 4, axis=1))
    agree(hmm, double, y, np.log(opening.sum()))


@pytest.mark.parametrize("seed", range(4))
def test_a_double_chain_is_a_pairwise_chain(seed):
    double, y = double_case(seed, size=30)[:2]
    size = double.observed.shape[-1]
    kernel = np.einsum("ij,jab->iajb", double.transitions, double.observed)
    pairwise = sj.PairwiseChain(np.outer(double.initial, np.full(size, 1 / size)), kernel)
    agree(double, pairwise, y, 0 if np.isnan(y[0]) else np.log(size))


@pytest.mark.parametrize("seed", range(4))
def test_a_dbmap_is_a_pairwise_chain(seed):
    dbmap, y = dbmap_case(seed, size=30)[:2]
    size = len(dbmap.matrices)
    kernel = np.repeat(dbmap.matrices.transpose(1, 2, 0)[:, None], size, axis=1)
    # One more row at the front stands for the time before the first slot.
    pairwise, longer = sj.PairwiseChain(np.outer(dbmap.initial, np.eye(size)[0]), kernel), np.append(0, y)
    close(dbmap.log_likelihood(y), pairwise.log_likelihood(longer))
    close(dbmap.smooth(y).probs, pairwise.smooth(longer).probs[1:])
    close(dbmap.statistics(y).joint, pairwise.statistics(longer).joint)
    close(dbmap.statistics(y).jumps.sum(), len(y))


@pytest.mark.parametrize("kind", ["constant", "varying"])
def test_an_hmm_has_the_joint_counts_and_innovations_of_its_pairwise_chain(kind, monkeypatch):
    hmm, y, _ = categorical_hmm(5, kind)
    kernel = np.einsum("...ij,a,jb->...iajb", hmm.transitions, np.ones(4), hmm.emission.probs)
    pairwise = sj.PairwiseChain(hmm.initial[:, None] * hmm.emission.probs, kernel)
    monkeypatch.setattr("sojourn._inference.forward_backward.piece_size", lambda process: 7)
    agree(hmm, pairwise, y)
    close(hmm.statistics(y).symbol_counts, pairwise.statistics(y).symbol_counts)
    close(hmm.innovations(y).gain, pairwise.innovations(y).gain)


def check_innovations(model, y, unscored=0, **given):
    form = model.innovations(y, **given)
    filtered = form.predicted + np.einsum("tk,tki->ti", form.innovation, form.gain)
    close(filtered, model.filter(y, **given).probs)
    close(form.symbol_probs.sum(axis=1), 1)
    seen = np.flatnonzero(~np.isnan(y))
    close(np.log(form.symbol_probs[seen, y[seen].astype(int)]), model.log_likelihood(y, by="step", **given)[seen])
    assert not form.innovation[np.isnan(y)].any()
    close(form.innovation[:unscored], 0)
    return form


@pytest.mark.parametrize(("make", "kind"), SYMBOL_KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_the_innovation_identity(make, kind, seed, monkeypatch):
    monkeypatch.setattr("sojourn._inference.symbols.chain._STRETCH_COST", 0)
    (model, y), unscored = make(seed, kind, size=40)[:2], kind if make is double_case else 0
    form, scored = check_innovations(model, y, unscored), ~np.isnan(y) & (np.arange(40) >= unscored)
    close(model._predictive_symbols(model._rows(Inputs(y))), np.where(scored[:, None], form.symbol_probs, np.nan))
    for symbol in np.flatnonzero(form.symbol_probs[-1]):
        close(form.gain[-1, symbol], model.filter(np.append(y[:-1], symbol)).probs[-1])


@pytest.mark.parametrize("kind", ["constant", "varying", "logit"])
def test_the_innovation_identity_of_an_hmm(kind):
    model, y, given = categorical_hmm(1, kind)
    check_innovations(model, y, **given)
    statistics = model.statistics(y, **given)
    close(statistics.joint.sum(axis=0), statistics.jumps)


@pytest.mark.parametrize(
    ("make", "name"), [(pairwise_case, "kernel"), (double_case, "observed"), (dbmap_case, "matrices")]
)
def test_em_keeps_zeros_and_what_is_fixed(make, name):
    model, y = make(1, size=300)[:2]
    old, fit = getattr(model, name), model.fit(y, fixed="initial", max_iter=20, tol=0, pseudocount=0.1)
    new = getattr(fit.model, name)
    assert ((new == 0) == (old == 0)).all()
    assert (new != old).any()
    assert (fit.model.initial == model.initial).all()
    laws = {"kernel": old[..., 0, 0], "observed": old[..., 0], "matrices": old[0, 0]}[name].size
    moves = np.count_nonzero(model.transitions) - model.n_states if make is double_case else 0
    assert fit.n_parameters == np.count_nonzero(old) - laws + moves


@pytest.mark.parametrize("make", [pairwise_case, double_case, dbmap_case])
def test_strings_are_symbols(make, tmp_path):
    model, y = make(1, size=60)[:2]
    words = ["dry", "wet", "snow"][: len(model._alphabet)]
    named, text = model._replace(symbols=words), [None if np.isnan(code) else words[int(code)] for code in y]
    close(named.smooth(text).probs, model.smooth(y).probs)
    assert named.sample(9, seed=0).observations.tolist() == [words[k] for k in model.sample(9, seed=0).observations]
    assert named.forecast(text, 2).mean is None
    checks.check_round_trip(named, tmp_path)
    with pytest.raises(sj.SojournError, match="'hail' at row 1"):
        named.filter(["dry", "hail"])


@pytest.mark.parametrize("gap", [[], [np.nan]])
def test_impossible_data_are_named_by_row(gap, monkeypatch):
    monkeypatch.setattr("sojourn._inference.symbols.chain._STRETCH_COST", 0)
    never_back = sj.DoubleChain([1], [[1]], [[[0.5, 0.5], [0, 1]]])
    y = [0, *gap, 0, 1, 1, 0, *gap, 1, 1]
    assert never_back.log_likelihood(y) == -np.inf
    for verb in (never_back.smooth, never_back.viterbi, never_back.innovations):
        with pytest.raises(sj.SojournError, match=f"impossible .* row {4 + len(gap)}"):
            verb(y)


def test_a_state_that_underflows_and_matters_later():
    transitions, probs = np.array([[0.99, 0.01], [0, 1]]), np.array([[0.999, 0.001], [0.001, 0.999]])
    y = np.repeat([0.0, 1, np.nan, 0], [1, 300, 1, 2000])
    expected = sj.HMM([1, 0], transitions, sj.emissions.Categorical(probs)).log_likelihood(y)
    double = sj.DoubleChain([1, 0], transitions, np.repeat(probs[:, None], 2, axis=1))
    close(double.log_likelihood(y), expected - np.log(0.999))
    close(sj.DBMAP([1, 0], transitions * probs.T[:, None]).log_likelihood(y), expected + np.log(0.99))


@pytest.mark.parametrize(
    ("make", "name"), [(pairwise_case, "pairwise"), (double_case, "double"), (dbmap_case, "dbmap")]
)
@pytest.mark.filterwarnings("ignore:EM drove chances in", "ignore:No data bear on")
def test_a_fit_from_data_alone_beats_the_truth(make, name):
    model, y = make(1, size=400, missing=0.01)[:2]
    fit = sj.fit(y, model.n_states, model=name, starts=4, tol=1e-2)
    assert type(fit.model) is type(model)
    assert fit.log_likelihood > model.log_likelihood(y)
    assert (np.diff(fit.model._levels()) >= 0).all()


@pytest.mark.filterwarnings("ignore:EM drove chances in", "ignore:No data bear on")
def test_what_an_excerpt_lacks_can_come_back(monkeypatch):
    monkeypatch.setattr("sojourn._fit.from_data._EXCERPT", 64)
    y = np.tile([0, 1], 500)
    y[701] = 4
    for name in ("double", "pairwise", "dbmap"):
        assert np.isfinite(sj.fit(y, 1, model=name).log_likelihood)


def test_a_declared_alphabet_and_a_pseudocount_allow_what_was_not_seen():
    fit = sj.fit([0, 2, 2, 0], 1, model="dbmap", symbols=range(4), pseudocount=1)
    close(fit.model.matrices.ravel(), np.array([3, 1, 3, 1]) / 8)


@pytest.mark.parametrize(("order", "plain", "least"), [(1, -694.1269, -632.7), (2, -368.6229, -305.3)])
@pytest.mark.filterwarnings("ignore:EM drove chances in", "ignore:No data bear on")
def test_pewee(order, plain, least):
    y = np.loadtxt(data_file("pewee.csv"), skiprows=1)[4 - order :]
    assert sj.fit(y, 1, model="double", order=order).log_likelihood == pytest.approx(plain, abs=1e-4)
    fit = sj.fit(y, 2, model="double", order=order)
    assert fit.log_likelihood >= least
    assert fit.n_observations == 1323


@pytest.mark.filterwarnings("ignore:EM drove chances in", "ignore:No data bear on")
def test_a_dbmap_beats_an_hmm_on_the_whole_bellcore_trace():
    fit = sj.fit(np.loadtxt(data_file("bellcore_counts_10ms.csv"), skiprows=1), 4, model="dbmap")
    assert fit.converged
    assert fit.log_likelihood > -610_252


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sj.DoubleChain([1], [[1]], [[0.5, 0.5]]), "use an HMM"),
        (lambda: sj.DoubleChain([1], [[1]], [[[0.5, 0.4], [1, 0]]]), r"observed\[0, 0, :\] sums to 0.9"),
        (lambda: sj.PairwiseChain([[0.5, 0.5]], np.ones((1, 2, 1, 2))), r"kernel\[0, 0, :, :\] sums to 2"),
        (lambda: sj.PairwiseChain([0.5, 0.5], [[1]]), "initial must have shape"),
        (lambda: sj.DBMAP([1], [[[0.5]], [[0.6]]]), r"matrices\[:, 0, :\] sums to 1.1"),
        (lambda: dbmap_case(0, "varying").model.filter(np.zeros(6)), "5 entries in time, but 6 are needed"),
        (lambda: sj.fit([0, 1.5, 2], 1, model="dbmap"), "1.5 at row 1.*arrivals.fit"),
        (lambda: sj.fit(np.arange(50) / 7, 2, model="double"), "look like measurements"),
        (lambda: sj.fit(np.zeros((9, 2)), 2, model="pairwise"), "one column"),
        (lambda: sj.fit([np.nan] * 4, 2, model="pairwise"), "all missing"),
        (lambda: sj.fit("abab", 2, model="double", order=4), "Lower the order"),
        (lambda: sj.fit("abcdefghij" * 9, 2, model="double", order=9), "lower order"),
        (lambda: sj.fit("abab", 2, model="pairwise", order=2), "does not apply"),
        (lambda: sj.fit("abab", 2, model="double", prior=1), "Use pseudocount"),
        (lambda: sj.HMM([1], [[1]], sj.emissions.Poisson([1])).innovations([1]), "Categorical"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(sj.SojournError, match=message):
        call()
