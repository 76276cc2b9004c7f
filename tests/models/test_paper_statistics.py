"""Statistics jointly with the state, by age and in innovation form, and path scores, against a sum over all paths."""

import itertools

import dask.array
import numpy as np
import pytest
from scipy.special import logsumexp

import sojourn as sj

from kit.cases import hmm_case, hsmm_case
from kit.checks import close
from kit.enumeration import enumerate_paths
from kit.members import MODELS
from kit.streaming import cuts, feed
from kit.symbol_cases import dbmap_case, double_case, pairwise_case

SYMBOLS = [(dbmap_case, "varying"), (pairwise_case, "varying"), (double_case, 2)]
KINDS = [(hmm_case, "logit"), (hsmm_case, "banded"), (hsmm_case, "censored"), *SYMBOLS]


def jointly(case, y, statistic):
    """E[statistic(path) × 1{last state} | y]."""
    truth = enumerate_paths(case._replace(y=y))
    terms = np.array([statistic(path) for path in truth.paths], float)
    weights = np.exp(truth.scores - truth.log_likelihood)[:, None] * np.eye(case.model.n_states)[truth.paths[:, -1]]
    return np.tensordot(weights.T, terms, 1)


def jumps_along(path, n):
    return np.bincount(path[:-1] * n + path[1:], minlength=n * n).reshape(n, n)


@pytest.mark.parametrize(("make", "kind"), KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_statistics_with_the_last_state(make, kind, seed):
    case = make(seed, kind, size=4)
    model, y, n = case.model, case.y, case.model.n_states
    joint = model.statistics(y, function=lambda y: y + 1.0, with_state=True, **case.given()).with_state
    close(joint.probs, model.filter(y, **case.given()).probs[-1])
    close(joint.jumps, jointly(case, y, lambda path: jumps_along(path, n)))
    close(joint.visits, jointly(case, y, lambda path: np.bincount(path[:-1], minlength=n)))
    close(joint.occupation, jointly(case, y, lambda path: np.bincount(path[case.lead :], minlength=n)))
    close(joint.sums, jointly(case, y, lambda path: np.bincount(path[case.lead :], np.nan_to_num(y + 1), n)))


@pytest.mark.parametrize("name", ["gaussian", "categorical", "hsmm", "double", "swap"])
def test_streams_chunks_and_dask_give_the_same_joint_form(name, tmp_path):
    # The last chain never forgets, so its sums are carried.
    model = MODELS.get(name) or sj.HMM([0.5, 0.5], [[0, 1], [1, 0]], sj.emissions.Gaussian([0, 0.01], 1))
    y, ages = model.sample(5000, seed=0).observations, {"max_age": 70} if name == "hsmm" else {}
    whole = model.statistics(y, with_state=True, **ages)
    close(whole.with_state.jumps.sum(axis=0), whole.jumps)
    stream = sj.stream.Statistics(model, **ages)
    stream.update(y[:4500])
    stream.save(tmp_path / "checkpoint.json")
    stream = sj.load(tmp_path / "checkpoint.json")
    stream.update(y[4500:])
    sources = [lambda: iter(np.array_split(y, 7)), dask.array.from_array(y, 2000)]
    for found in (stream.result(with_state=True), *(model.statistics(s, with_state=True, **ages) for s in sources)):
        for field in ("probs", "jumps", "first", "joint", "occupation_by_age", "ends_by_age"):
            if (expected := getattr(whole.with_state, field)) is not None:
                close(getattr(found.with_state, field), expected)


def test_the_state_is_that_of_the_last_sequence():
    model, parts = MODELS["hsmm"], [np.array([0.0, 3, 6]), np.array([3.0, 3])]
    first, last = (model.statistics(y, with_state=True) for y in parts)
    expected = last.with_state.jumps + last.with_state.probs[:, None, None] * first.jumps
    close(model.statistics(parts, with_state=True).with_state.jumps, expected)
    close(
        model.statistics(parts, weights=[2, 3], with_state=True).with_state.jumps, 2 * expected + last.with_state.jumps
    )
    along = model.statistics(parts[0], method="viterbi", with_state=True)
    close(along.with_state.jumps, [np.zeros((2, 2)), along.jumps])


@pytest.mark.parametrize("kind", ["constant", "banded", "logit", "censored"])
@pytest.mark.parametrize(("seed", "most"), [(0, 1), (1, 3), (2, 4), (3, 9), (4, 5)])
def test_statistics_by_age(kind, seed, most):
    case = hsmm_case(seed, kind, size=5)
    model, n = case.model, case.model.n_states

    def by_age(path):
        """Time spent, and stays ended."""
        table, stays = np.zeros((2, n, most)), [(state, len(list(run))) for state, run in itertools.groupby(path)]
        for k, (state, length) in enumerate(stays):
            ended, earlier, weights = k < len(stays) - 1, np.arange(400), np.eye(400)[0]
            if kind == "censored" and not k:
                law = model.durations[state]
                weights = (law.pmf if ended else law.survival)(earlier + length)
                weights = weights / (weights.sum() or 1)
            for age in range(length):
                last = np.bincount(np.minimum(earlier + age, most - 1), weights, most)
                table[0, state] += last
            table[1, state] += ended * last
        return table

    expected = jointly(case, case.y, by_age)
    stream = feed(sj.stream.Statistics(model, max_age=most), case, cuts(5, np.random.default_rng(seed)))[1]
    for found in (
        stream.result(with_state=True),
        model.statistics(case.y, max_age=most, with_state=True, **case.given()),
    ):
        close(np.stack([found.occupation_by_age, found.ends_by_age]), expected.sum(axis=0))
        close(np.stack([found.with_state.occupation_by_age, found.with_state.ends_by_age], axis=1), expected)


@pytest.mark.parametrize("seed", range(4))
def test_statistics_with_the_last_state_and_age(seed):
    case = hsmm_case(seed, "banded", size=5)
    n, stream = case.model.n_states, sj.stream.Statistics(case.model, max_age=3)

    def by_last_age(path):
        age = len(list(next(itertools.groupby(path[::-1]))[1]))
        return np.multiply.outer(np.eye(3)[min(age, 3) - 1], jumps_along(path, n))

    stream.update(case.y)
    for found in (case.model.statistics(case.y, max_age=3, with_age=True), stream.result(with_age=True)):
        close(found.with_state.jumps, jointly(case, case.y, by_last_age))
        close(found.with_state.probs, case.model.ages(case.y, max_age=3).law[-1])


def test_a_double_chain_counts_states_with_pairs_of_symbols():
    case = double_case(0, missing=0)
    y = case.y.astype(int)

    def pairs(path):
        counts = np.zeros(case.model.observed.shape)
        np.add.at(counts, (path[1:], y[:-1], y[1:]), 1)
        return counts

    close(case.model.statistics(y, with_state=True).with_state.emission["observed"], jointly(case, case.y, pairs))


def test_only_an_exact_hsmm_counts_by_age():
    for model, method in ((MODELS["gaussian"], "exact"), (MODELS["hsmm"], "map-age")):
        with pytest.raises(sj.SojournError, match="max_age= needs an HSMM and the exact method"):
            model.statistics([0.0], max_age=3, method=method)


def categorical_case(seed, kind, size):
    cases = (hmm_case(seed, kind, size) for seed in itertools.count(20 * seed))
    return next(case for case in cases if isinstance(case.model.emission, sj.emissions.Categorical))


@pytest.mark.parametrize(("make", "kind"), [*SYMBOLS, (categorical_case, "logit")])
@pytest.mark.parametrize("seed", range(4))
def test_the_innovation_form_of_the_statistics(make, kind, seed):
    case = make(seed, kind, size=4)
    model, y, n = case.model, case.y, case.model.n_states
    forms = {name: model.innovations(y, statistic=name, **case.given()) for name in ("visits", "jumps", "joint")}
    for t in range(len(y)):
        for symbol in np.flatnonzero(forms["jumps"].symbol_probs[t]):
            expected = jointly(case, np.append(y[:t], symbol), lambda path: jumps_along(path, n))
            close(forms["jumps"].gain[t, symbol], expected)
        so_far = model.statistics(y[: t + 1], with_state=True, **case.given(slice(t + 1))).with_state
        for name, form in forms.items():
            close(form.predicted[t] + np.tensordot(form.innovation[t], form.gain[t], 1), getattr(so_far, name))
    twice = model.innovations([y, y], statistic="joint", **{name: [x, x] for name, x in case.given().items()})
    close(twice.gain, np.concatenate([forms["joint"].gain] * 2))


@pytest.mark.parametrize(("make", "kind"), [(hmm_case, "varying"), (hmm_case, "logit"), *SYMBOLS])
@pytest.mark.parametrize("seed", range(4))
def test_path_scores_of_every_model(make, kind, seed):
    case = make(seed, kind, size=4, **{} if make is hmm_case else {"missing": 0})
    model, n = case.model, case.model.n_states

    def best(size, t):
        scores = logsumexp(enumerate_paths(case, size).scores.reshape(-1, *[n] * size), axis=0)
        return np.moveaxis(scores, t, 0).reshape(n, -1).max(axis=1)

    close(model.path_scores(case.y, **case.given()).scores, [best(t + 1, t) for t in range(4)])
    close(model.path_scores(case.y, smooth=True, **case.given()).scores, [best(4, t) for t in range(4)])


@pytest.mark.parametrize("name", MODELS)
def test_every_model_has_path_scores_and_the_joint_form(name):
    model = MODELS[name]
    given = (
        {"covariates": np.random.default_rng(0).normal(size=(30, model._n_covariates))} if model._n_covariates else {}
    )
    y = model.sample(30, seed=0, **given).observations
    if name in ("double", "pairwise", "dbmap"):
        y = np.where(np.arange(30) == 15, np.nan, y)
    close(model.path_scores(y, smooth=True, **given).scores.max(axis=1), model.viterbi(y, **given).log_prob)
    counts = model.statistics(y, with_state=True, **given)
    close(counts.with_state.jumps.sum(axis=0), counts.jumps)
    close(counts.with_state.probs, model.filter(y, **given).probs[-1])


def test_the_joint_form_at_estimated_ages_is_elliotts_recursion():
    model, y = MODELS["hsmm"], np.array([0.0, 2.5, 3, 3.5, 4, 2])
    densities = np.exp(model.emission.log_density(y))
    q, jumps, age = model.initial * densities[0], np.zeros((2, 2, 2)), 1
    for density in densities[1:]:
        step = model.transitions_at(age) * density
        jumps = np.tensordot(step.T, jumps, 1) + np.eye(2)[:, None] * q[:, None] * step
        q, age = q @ step, age + 1 if (q @ step).argmax() == q.argmax() else 1
    close(model.statistics(y, method="map-age", with_state=True).with_state.jumps, jumps / q.sum())


def test_data_that_only_the_estimated_ages_rule_out_name_the_exact_method():
    method = "map-age"
    laws = [sj.durations.Table([0.3, 0, 0.7]), sj.durations.Table([0, 1])]
    model = sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], laws, sj.emissions.Categorical([[0.5, 0.5, 0, 0], [0, 0.5, 0.5, 0]]))
    y = model.sample(300, seed=0).observations
    assert np.isfinite(model.log_likelihood(y))
    calls = [
        lambda verb=verb: verb(y, method=method) for verb in (model.filter, model.smooth, model.statistics, model.fit)
    ]
    for stream in (sj.stream.Filter(model, method=method), sj.stream.FixedLag(model, 2, method=method)):
        calls += [lambda stream=stream: stream.update(y), lambda stream=stream: [stream.update(row) for row in y]]
    for call in calls:
        with pytest.raises(sj.SojournError, match=r'impossible at row \d+.*method="exact"'):
            call()
    with pytest.raises(sj.SojournError, match="impossible under this model at row 1"):
        model.filter([0, 3], method=method)
