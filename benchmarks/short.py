"""Many short sequences on one core: numbers beside dynamax, and lists of words beside rustling."""

import numpy as np
from rustling.hmm import HiddenMarkovModel

import sojourn as sj
from benchmarks import peers, problems
from benchmarks.timing import cores, race, table


def row(name, peer, own, theirs):
    with cores(1):
        times = [race(*calls, rounds=40) for calls in zip(own, theirs, strict=True)]
    return [name, peer, *(f"{ours * 1e3:.1f}" for ours, _ in times), *(f"{other / ours:.1f}×" for ours, other in times)]


def numbers(n, count=15_000, length=16):
    model, lengths = problems.gaussian(n), np.full(count, length)
    y = problems.data(model, count * length)
    own, theirs = peers.ours(model, y, lengths), peers.dynamax(model, y, lengths)
    np.testing.assert_array_equal(own.decode(), theirs.decode())
    name = f"{count:,} sequences of {length}, N={n}"
    return row(name, "dynamax", (own.decode, own.score), (theirs.decode, theirs.score))


def words(n, symbols, count=5_000, length=20):
    """rustling's parameters cannot be set, so both count them from the same labels, adding 1 to every count."""
    drawn = problems.categorical(n, symbols).sample(count * length, seed=0)
    lists = np.char.add("word", drawn.observations.astype(str)).reshape(count, length).tolist()
    states, twin = drawn.states.reshape(count, length), HiddenMarkovModel(n_states=n)
    twin.fit(lists, np.char.zfill(states.astype(str), 2).tolist())
    arrays = [np.array(each) for each in lists]
    model = sj.fit(arrays, n, model="hmm", emission="categorical", labels=list(states), pseudocount=1).model
    np.testing.assert_allclose(model.log_likelihood(lists), sum(twin.score(lists)), rtol=1e-9)
    assert np.mean(model.viterbi(lists).states == np.ravel(twin.predict(lists))) > 0.99
    own = lambda: model.viterbi(lists), lambda: model.log_likelihood(lists, by="sequence")
    name = f"{count:,} lists of {length} words, {symbols:,} symbols, N={n}"
    return row(name, "rustling", own, (lambda: twin.predict(lists), lambda: twin.score(lists)))


def measure():
    yield from map(numbers, (2, 3, 4, 5, 8, 16))
    yield from (words(n, symbols) for n in (4, 12) for symbols in (20, 5_000))


def run():
    headings = ["case", "peer", "Viterbi, ms", "log-likelihood, ms", "Viterbi", "log-likelihood"]
    table("Short sequences, one core: our times, and the peer's over ours", headings, measure())
