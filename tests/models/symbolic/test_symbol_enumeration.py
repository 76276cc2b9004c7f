"""Pairwise chains, double chains and D-BMAPs against a sum over all paths and all missing symbols."""

import itertools

import numpy as np
import pytest

import sojourn as sj
from sojourn._data.inputs import Inputs

from kit import checks
from kit.cases import drawn
from kit.checks import close
from kit.enumeration import log
from kit.symbol_cases import SYMBOL_KINDS, completions, dbmap_case, double_case, pairwise_case

each_kind = pytest.mark.parametrize(("make", "kind"), SYMBOL_KINDS)


@pytest.fixture(params=["merged", "apart"])
def stretches(request, monkeypatch):
    """Small chains run nearby gaps as one stretch on one bank, which would leave large chains' ways untested."""
    if request.param == "apart":
        monkeypatch.setattr("sojourn._inference.symbols.chain._STRETCH_COST", 0)
        monkeypatch.setattr("sojourn._inference.symbols.chain._SMALL_BANK", 0)


def complete_chances(case, truth):
    """Each path, each way to fill in the data, and the chance of both given the data."""
    pairs = list(itertools.product(truth.paths, completions(case.y, len(case.model._alphabet))))
    chances = np.array([case.log_joint.chance(*pair) for pair in pairs])
    return pairs, chances / chances.sum()


@each_kind
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.usefixtures("stretches")
def test_every_quantity_equals_the_sum_over_paths(make, kind, seed):
    case = make(seed, kind)
    truth = checks.check_against_enumeration(case)
    checks.check_several_sequences(case)
    summed = make is dbmap_case or not np.isnan(case.y).any()
    checks.check_viterbi(case, truth, summed)

    pairs, chances = complete_chances(case, truth)
    statistics = case.model.statistics(case.y)
    joint, first = np.zeros_like(statistics.joint), np.zeros_like(statistics.first)
    for (path, symbols), chance in zip(pairs, chances, strict=True):
        np.add.at(joint, (symbols[1 - case.lead :], path[:-1], path[1:]), chance)
        first[path[0]] += chance
    close(statistics.joint, joint)
    close(statistics.first, first)
    close(statistics.visits, joint.sum(axis=(0, 2)))
    scored = case.y[:, None] == np.arange(len(joint))
    scored[: kind if make is double_case else 0] = False
    close(statistics.symbol_counts, truth.smoothed.T @ scored)

    if not summed:
        best = case.model.viterbi(case.y)
        along = [chance for (path, _), chance in zip(pairs, chances, strict=True) if (path == best.states).all()]
        close([best.log_prob - truth.log_likelihood, log(max(along))], [log(chances.max())] * 2)


@each_kind
@pytest.mark.parametrize(("seed", "missing"), [(0, 0.0), (1, 0.04), (2, 0.3)])
@pytest.mark.usefixtures("stretches")
def test_pieces_join_exactly(make, kind, seed, missing, monkeypatch):
    case = make(seed, kind, size=60, missing=missing)
    y = [case.y, case.y[:1], case.y[:9]]
    whole = case.model.viterbi(y), case.model.innovations(y), case.model.statistics(y)
    checks.check_pieces(case.model, y, monkeypatch, size=(5, 23, 2)[seed])
    monkeypatch.setattr("sojourn._inference.forward_backward.piece_size", lambda process: 7)
    close(case.model.innovations(y).gain, whole[1].gain)
    close(case.model.statistics(y).joint, whole[2].joint)
    close(case.model.statistics(y).symbol_counts, whole[2].symbol_counts)
    if make is not dbmap_case:
        # The decoded path, held fixed, scores as well as the best.
        close(case.model.viterbi(y, labels=case.model.viterbi(y).states).log_prob, whole[0].log_prob)


@pytest.mark.parametrize(("make", "kind"), [(pairwise_case, "constant"), (double_case, 2)])
def test_the_general_route_agrees_with_the_stretches(make, kind):
    model, y = make(1, kind, size=300, missing=0.02)[:2]
    rows = model._rows(Inputs(y))
    steps = model._steps(rows)
    fast, general = steps.chain.forward(steps, None, True), steps.chain.traced(steps)
    close(fast.last, general.last)
    close(fast.filtered, model._by_state(general.filtered))
    close(model._column_states[general.chain.columns], model._cell_states)
    for name, value in model._sums(rows, steps, general.backward()).items():
        close(model._sums(rows, steps, fast.backward())[name], value)


@each_kind
@pytest.mark.parametrize("seed", range(4))
def test_no_em_step_lowers_the_likelihood(make, kind, seed):
    model, rng = make(seed, kind, size=40).model, np.random.default_rng(seed)
    checks.check_em_rises(model, [drawn(model, rng, size) for size in rng.integers(1, 40, 12)])


@each_kind
def test_files_round_trip_exactly(make, kind, tmp_path):
    if kind == "function":
        with pytest.raises(sj.SojournError, match="holds a function"):
            make(0, kind).model.save(tmp_path / "model.json")
    else:
        for seed in range(5):
            checks.check_round_trip(make(seed, kind).model, tmp_path)


@each_kind
@pytest.mark.parametrize("seed", range(3))
def test_reordered_states_give_reordered_results(make, kind, seed):
    model, y = make(seed, kind)[:2]
    order = np.roll(np.arange(model.n_states), 1)
    close(model._reorder(order).smooth(y).probs, model.smooth(y).probs[:, order])
    close(model._reorder(order)._levels(), model._levels()[order])


@each_kind
@pytest.mark.parametrize("past", [0, 1, 4])
def test_forecasts_are_ratios_of_likelihoods(make, kind, past):
    model, y = make(3, kind, size=8)[:2]
    forecast, y = model.forecast(y[:past], 3), y[:past]
    size, gap = forecast.symbol_probs.shape[1], [np.nan] * 3
    close(forecast.probs, model.filter([*y, *gap]).probs[past:])
    for ahead in range(3):
        chances = np.exp([model.log_likelihood([*y, *gap[:ahead], symbol]) for symbol in range(size)])
        close(forecast.symbol_probs[ahead], chances / chances.sum())
    close(forecast.mean, forecast.symbol_probs @ np.arange(size))


@each_kind
def test_samples_follow_the_definition(make, kind):
    case, rng, draws = make(2, kind, size=4), np.random.default_rng(0), 600
    n, size = case.model.n_states, len(case.model._alphabet)
    expected, seen = np.zeros((2, n, size, size))
    for path in itertools.product(range(n), repeat=4 + case.lead):
        for symbols in itertools.product(range(size), repeat=4):
            expected[path[-1], *symbols[-2:]] += case.log_joint.chance(path, symbols)
    for sample in (case.model.sample(4, seed=rng) for _ in range(draws)):
        seen[sample.states[-1], *sample.observations[-2:]] += 1
    expected *= draws / expected.sum()
    assert (np.abs(seen - expected) <= 4 * np.sqrt(expected)).all()
