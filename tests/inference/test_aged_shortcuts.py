"""What spares a state × age chain its long tails and its wild values, against the general route on every cell."""

from contextlib import contextmanager

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sojourn as sj
from sojourn._data.inputs import Inputs
from sojourn._inference import forward_backward
from sojourn._inference.aged import chain as aged
from sojourn._inference.graph.chain import GraphPass
from sojourn.durations import Absorbing, AtLeast, LogNormal, NegativeBinomial, Poisson, Table
from sojourn.emissions import ByAge, Gaussian

from kit.cases import random_laws
from kit.checks import close

LONG = [LogNormal(3, 0.8), Table(np.full(90, 1 / 90), 0.9), AtLeast(3, NegativeBinomial(6, 0.7))]
SHORT = [Poisson(3), Table([0.3, 0, 0.7]), Table([0.5, 0.5], 0.8)]


@pytest.fixture(autouse=True)
def however_small_the_data(monkeypatch):
    for threshold in "_WORTH_SHORTENING", "_FEW_AGES", "_LITTLE_WORK":
        monkeypatch.setattr(aged, threshold, 0)


@contextmanager
def general_route():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(aged.AgedChain, "_shortened_to", lambda *given: None)
        patch.setattr(aged.AgedChain, "_fast", lambda *given: None)
        yield


def case(seed, lengths):
    """Each of four forms in turn, with and without a censored start."""
    rng, form, n = np.random.default_rng(seed), seed // 2 % 4, 9 if seed == 9 else 3
    laws = [LONG[seed % 3], SHORT[seed // 3 % 3], *[[*LONG, *SHORT, AtLeast(70, Absorbing())][seed % 7]] * (n - 2)]
    jumps, emission = random_laws(rng, n, n, allowed=1 - np.eye(n), zeros=0.0), Gaussian(rng.normal(0, 2, n), 1)
    options, given = {"censor_first": seed % 2}, {"lengths": lengths}
    if form == 1:
        jumps, options["bands"] = [jumps, random_laws(rng, n, n, allowed=1 - np.eye(n))], [1, 4]
    elif form == 2:
        emission = ByAge(Gaussian(rng.normal(0, 2, 2 * n), 1), [1, 3])
    elif form == 3:
        jumps, given["covariates"] = sj.Logit(jumps, rng.normal(size=(n, n, 1))), rng.normal(size=sum(lengths))
    model = sj.HSMM(random_laws(rng, n, zeros=0.3 * (seed > 7)), jumps, laws, emission, **options)
    parts = np.split(given.get("covariates", np.zeros(sum(lengths))), np.cumsum(lengths)[:-1])
    drawn = [model.sample(len(x), rng, covariates=x if form == 3 else None) for x in parts]
    y, states = (np.concatenate([getattr(one, name) for one in drawn]) for name in ("observations", "states"))
    y[rng.random(len(y)) < 0.1] = np.nan
    if seed % 5 == 0:
        given["labels"] = [state if rng.random() < 0.2 else None for state in states]
    return model, y, given


def compare_passes(steps, start, ends):
    fast, general = steps.chain.forward(steps, start, True), steps.chain.graph.forward(steps, start)
    for name in "log_likelihoods", "last", "step_logs", "filtered":
        close(getattr(fast, name), getattr(general, name))
    for end in ends:
        ours, theirs = fast.backward(end), general.backward(end)
        close(ours.probs, theirs.probs)
        close(ours.before * (start is not None), theirs.before * (start is not None))
        for name, counts in theirs.counts.items():
            close(ours.counts[name], counts)


@pytest.mark.parametrize("seed", range(24))
def test_short_sequences_give_the_counts_and_messages_of_the_whole_chain(seed):
    model, y, given = case(seed, [7, 1, 14, 5])
    steps = model._steps(model._rows(Inputs(y, **given)))
    assert steps.chain._shortened(steps.bounds) or (steps.chain._windowed and not model.censor_first)
    last = steps.chain.graph.forward(steps).last
    end = np.random.default_rng(seed).random(len(last)) * np.isfinite(last)
    for start in None, steps.chain.flat():
        compare_passes(steps, start, [None, end / end.sum()])


def answers(model, y, given):
    ages = [model.ages(y, smooth=smooth, max_age=most, **given) for smooth in (False, True) for most in (None, 6)]
    left = model.time_left(y, within=5, **given)
    return [
        model.residuals(y, **given).values,
        *(getattr(found, name) for found in ages for name in ("mean", "by_state", "boundary", "probs")),
        *(found.law for found in ages[1::2]),
        *(getattr(left, name) for name in ("mean", "by_state", "switch", "probs")),
        *(model.path_scores(y, smooth=smooth, **given).scores for smooth in (False, True)),
    ]


@pytest.mark.parametrize(("lengths", "piece"), [([7, 1, 14, 5], 100), ([3, 110], 25)])
@pytest.mark.parametrize("seed", range(16))
def test_the_verbs_by_cell(seed, lengths, piece, monkeypatch):
    model, y, given = case(seed, lengths)
    with general_route():
        wanted, probs = answers(model, y, given), model.smooth(y, **given).probs
        boundary = model.ages(y, smooth=True, **given).boundary
    monkeypatch.setattr(forward_backward, "piece_size", lambda model: piece)
    for ours, theirs in zip(answers(model, y, given), wanted, strict=True):
        assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)
    paths, inner = model.sample_paths(y, 1500, seed=0, **given).states, np.ones(len(y), bool)
    inner[np.cumsum([0, *lengths[:-1]])] = False
    drawn = [*(paths == state for state in range(model.n_states)), (paths != np.roll(paths, 1, axis=1))[:, inner]]
    for events, chances in zip(drawn, [*probs.T, boundary[inner]], strict=True):
        assert (abs(events.mean(axis=0) - chances) <= 5 * np.sqrt(abs(chances * (1 - chances)) / 1500) + 2e-3).all()


@pytest.mark.parametrize("seed", range(6))
def test_the_fixed_lag_smoother(seed):
    model, y, _ = case(seed, [30])
    stream = sj.stream.FixedLag(model, 4)
    found = np.concatenate([stream.update(part) for part in np.split(y, [2, 11, 12])])
    with general_route():
        close(found, [model.smooth(y[: t + 5]).probs[t] for t in range(26)])


@pytest.mark.parametrize("seed", range(6))
def test_a_switching_chain(seed):
    regimes, y, given = case(seed, [9, 12])
    chain = sj.SwitchingChain(regimes, [[0.5], [0.2], [-0.7]], [0, 1, 2], [0, 0, 1], noise=[1, 2, 3])
    found = chain.smooth(y, **given)
    with general_route():
        wanted = chain.smooth(y, **given)
    for name in "probs", "mean", "variance", "log_likelihood":
        close(getattr(found, name), getattr(wanted, name))


@pytest.mark.parametrize("value", [999999.0, -1e9, 9.9e36])
@pytest.mark.parametrize("law", [Table(np.full(12, 1 / 12)), AtLeast(5, Poisson(4)), AtLeast(3, LogNormal(8, 0.8))])
def test_a_wild_value_keeps_to_the_fast_routes(law, value):
    model = sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], [law, law], Gaussian([0, 2], [1, 1.5]))
    size = 6_500 if len(law._hazards().log_leave) < 40 else 300
    y = model.sample(size + 20, seed=0).observations
    y[[size // 3, size // 8 + 1]] = value
    steps, later = (model._steps(model._rows(Inputs(part))) for part in (y[:size], y[size:]))
    general = steps.chain.graph.forward(steps)
    smoothed = general.backward()
    for each_step in False, True:
        fast = steps.chain.forward(steps, None, each_step)
        assert not isinstance(fast, GraphPass)
        close(fast.log_likelihoods, general.log_likelihoods)
        close(fast.backward().probs, smoothed.probs)
        close(fast.backward().counts["ends"], smoothed.counts["ends"])
        close(*(later.chain.forward(later, run.last).log_likelihoods for run in (fast, general)))
    close(fast.step_logs, general.step_logs)


@pytest.mark.parametrize("rows", [[3, 4, 5], [8], [9]])
@pytest.mark.parametrize("value", [999999.0, 1e12])
def test_wild_values_that_no_path_can_avoid_or_that_later_rows_may_need(rows, value):
    model = sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], [Table([0.2] * 5), Table([0.5] * 2)], Gaussian([0, 2], [1, 1.5]))
    y = model.sample(10, seed=0).observations
    y[rows] = value
    compare_passes(model._steps(model._rows(Inputs(y))), None, [None])
