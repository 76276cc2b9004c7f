"""Streams give the batch answers, however the data are cut."""

import itertools

import numpy as np

import sojourn as sj

from kit.checks import close


def cuts(size, rng):
    """Chunks of no rows, of one row and of many."""
    edges = np.cumsum(rng.choice([0, 1, 1, 1, 2, 7, 40, max(size // 4, 1)], size))
    return list(itertools.starmap(slice, itertools.pairwise([0, *edges[edges < size], size])))


def feed(stream, case, pieces, folder=None):
    """All the output, and the stream. With a `folder`, it goes through a checkpoint now and then."""
    output = []
    for k, rows in enumerate(pieces):
        output.append(stream.update(case.y[rows], **case.given(rows)))
        if folder and k % 5 == 0:
            stream.save(folder / "checkpoint.json")
            stream = sj.load(folder / "checkpoint.json")
    return np.concatenate([*output, stream.finish()]), stream


def check_streams(case, pieces, folder=None, lag=3, ties=False, **method):
    model, y, given = case.model, case.y, case.given()
    filtered = model.filter(y, **given, **method)

    probs, stream = feed(sj.stream.Filter(model, **method), case, pieces, folder)
    close(probs, filtered.probs)
    close(stream.log_likelihood, filtered.log_likelihood)
    assert stream.rows == len(y)

    probs, stream = feed(sj.stream.FixedLag(model, lag, **method), case, pieces, folder)
    assert len(probs) == len(y)
    for t in {*range(0, len(y), max(len(y) // 8, 1)), *range(len(y) - lag - 1, len(y))}:
        seen = slice(t + lag + 1)
        close(probs[t], model.smooth(y[seen], **case.given(seen), **method).probs[t])

    probs, stream = feed(sj.stream.FixedPoint(model, 2, **method), case, pieces, folder)
    close(probs, model.smooth(y, **given, **method).probs[2:3])

    result = feed(sj.stream.Statistics(model, **method), case, pieces, folder)[1].result()
    expected = model.statistics(y, **given, **method)
    for name in ("jumps", "occupation", "first", "log_likelihood", "symbol_counts", "joint"):
        if getattr(expected, name) is not None:
            close(getattr(result, name), getattr(expected, name))
    for name, sums in expected.emission.items():
        close(result.emission[name], sums)

    if not method:
        states, stream = feed(sj.stream.Viterbi(model), case, pieces, folder)
        path = model.viterbi(y, **given)
        if (states != path.states).any():
            # Paths through symbols can tie, and rounding then decides.
            assert ties
            close(model.viterbi(y, labels=states, **given).log_prob, path.log_prob)
        close(stream.log_prob, path.log_prob)
        close(stream.log_likelihood, filtered.log_likelihood)
