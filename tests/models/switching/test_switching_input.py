"""What a switching chain refuses, and how."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sojourn as sj

REGIMES = sj.HMM([1, 0], [[0.9, 0.1], [0.2, 0.8]], sj.emissions.Gaussian([0, 2], 1), names=["calm", "wild"])
Y = np.array([0.1, 2.2, 1.7, -0.3])


def chain_with(**changes):
    return sj.SwitchingChain(
        **{"regimes": REGIMES, "memory": [[0.5], [0.2]], "drift": [0, 1], "start": [0, 0]} | changes
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"regimes": "hmm"}, "regimes must be a model"),
        ({"memory": [0.5, 0.2]}, r"memory must have shape \(2, any\)"),
        ({"memory": sj.memory.Fractional([0.5])}, "d must have shape"),
        ({"drift": [0, np.nan]}, r"drift\[1\] is nan"),
        ({"drift": sj.memory.LinearDrift([0, 0], np.ones((2, 3)))}, "slope must have shape"),
        ({"start": [0]}, "start must have shape"),
        ({"noise": [1, -1]}, "a variance"),
        ({"start_noise": 1}, "without noise"),
        ({"memory": lambda t, lags, r, y: np.ones(2)}, r"At row 1, in regime 0, memory gave shape \(2,\)"),
        ({"drift": lambda t, r, y: None}, "drift gave no finite number"),
        ({"memory": [[1e200], [1e200]], "start": [1, 1]}, "overflows at row 2"),
        ({"memory": [[1e200], [1e200]], "start": [1, 1], "noise": 1}, "overflows at row"),
    ],
)
def test_bad_parts_are_named(changes, message):
    with pytest.raises(sj.SojournError, match=message):
        chain_with(**changes).smooth(Y)


def test_bad_kinds_are_named():
    with pytest.raises(sj.SojournError, match="at most 1"):
        sj.memory.Fractional([0.5, 1.1])
    with pytest.raises(sj.SojournError, match="no negative eigenvalue"):
        sj.memory.LinearDrift([[0, 0]], [[0, 0]], missing_noise=[[1, 2], [2, 1]])


def test_what_the_variance_and_the_stream_need():
    endless = chain_with(memory=sj.memory.Fractional([0.5, 0.5]), noise=1)
    for call, message in [
        (lambda: chain_with().smooth(Y, variance=True), "needs the noise"),
        (lambda: endless.smooth(Y, variance=True), "needs a finite memory"),
        (lambda: endless.smooth(Y).band(), "has no variance"),
        (lambda: sj.stream.Filter(endless), "needs a finite memory"),
    ]:
        with pytest.raises(sj.SojournError, match=message):
            call()


def test_bands_cover_what_they_say():
    chain = chain_with(noise=[1, 2])
    drawn = chain.sample(5000, seed=0)
    lower, upper = chain.smooth(drawn.observations).band(0.9)
    assert abs(np.mean((lower < drawn.hidden) & (drawn.hidden < upper)) - 0.9) < 0.02


@pytest.mark.parametrize("part", [{"memory": lambda t, lags, r, y: 0.1}, {"drift": lambda t, r, y: y}])
def test_a_function_is_neither_saved_nor_fitted(part, tmp_path):
    chain = chain_with(**part)
    with pytest.raises(sj.SojournError, match=f"The {next(iter(part))} is a function, which cannot be saved"):
        chain.save(tmp_path / "chain.json")
    with pytest.raises(sj.SojournError, match="cannot be fitted"):
        chain.fit(Y, Y)
    assert not list(tmp_path.iterdir())


def test_a_refused_chunk_leaves_the_stream_as_it_was(monkeypatch):
    monkeypatch.setattr("sojourn._models.switching.tracing._STRETCH_FLOATS", 1)
    chain = chain_with(drift=sj.memory.LinearDrift([0, 1], [1, 1]), noise=1)
    stream = sj.stream.Filter(chain)
    stream.update(Y[:2])
    with pytest.raises(sj.SojournError, match=r"not known at row 3.*missing="):
        stream.update([5.0, np.nan])
    stream.update(Y[2:])
    assert_allclose(stream.estimate.variance, chain.filter(Y).variance[2:])
    assert_allclose(stream.estimate.mean, chain.filter(Y).mean[2:])


def test_the_verbs_of_the_regimes():
    chain = chain_with()
    assert_array_equal(chain.viterbi(Y).labels, REGIMES.viterbi(Y).labels)
    assert_array_equal(chain.statistics(Y).jumps, REGIMES.statistics(Y).jumps)
    assert_allclose(chain.smooth(Y, labels=["calm", "wild", "wild", "calm"]).mean, [0, 1, 1.2, 0.6])
    assert_allclose(chain.regimes_given(Y, 3, "wild").probs[3], [0, 1])
    with pytest.raises(sj.SojournError, match="impossible"):
        chain.regimes_given(Y, 0, "wild")
