"""What streams do besides agreeing with the batch verbs."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sojourn as sj

from kit.checks import close

HMM = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], sj.emissions.Gaussian([0, 2], 1), names=["calm", "storm"])
HSMM = sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], [sj.durations.Poisson(8), sj.durations.Poisson(4)], HMM.emission)
LETTERS = sj.HMM([0.5, 0.5], HMM.transitions, sj.emissions.Categorical([[0.8, 0.2, 0], [0.3, 0.7, 0]], "xyz"))
STREAMS = {
    "filter": sj.stream.Filter,
    "lag": lambda model: sj.stream.FixedLag(model, 4),
    "point": lambda model: sj.stream.FixedPoint(model, 3),
    "viterbi": sj.stream.Viterbi,
    "statistics": sj.stream.Statistics,
    "online": lambda model: sj.stream.OnlineEM(model, fixed="emission"),
}
each_stream = pytest.mark.parametrize("make", STREAMS.values(), ids=STREAMS)
each_model = pytest.mark.parametrize("model", [HMM, HSMM], ids=["hmm", "hsmm"])


@each_stream
@pytest.mark.parametrize("bad", ["xy" * 200 + "z", "xyq", "z"], ids=["impossible", "unknown", "single"])
def test_a_refused_chunk_leaves_no_trace(make, bad, tmp_path):
    stream, twin = make(LETTERS), make(LETTERS)
    for each in (stream, twin):
        each.update("xxyxyy")
    with pytest.raises(sj.SojournError, match=f"row {5 + len(bad)}"):
        stream.update(bad)
    assert_array_equal(stream.update("yyxxxy"), twin.update("yyxxxy"))
    stream.save(tmp_path / "a.json")
    twin.save(tmp_path / "b.json")
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()


@each_stream
def test_the_callers_buffer_may_be_reused(make):
    y, buffer = HMM.sample(300, seed=0).observations, np.empty(3)
    stream, twin = make(HMM), make(HMM)
    for chunk in y.reshape(-1, 3):
        buffer[:] = chunk
        assert_array_equal(stream.update(buffer), twin.update(chunk.copy()))
    assert_array_equal(stream.finish(), twin.finish())
    assert stream.model == twin.model


@each_stream
def test_streams_pickle_and_copy(make):
    stream = make(HSMM)
    stream.update([0.1, 2.0, 1.5])
    twins = [pickle.loads(pickle.dumps(stream)), copy.deepcopy(stream)]
    expected = stream.update(np.arange(60.0) % 3)
    for twin in twins:
        assert_array_equal(twin.update(np.arange(60.0) % 3), expected)


@each_model
def test_finish_ends_a_sequence(model):
    parts = [model.sample(size, seed=size).observations for size in (40, 1, 6_000, 9)]
    lag, viterbi, statistics = sj.stream.FixedLag(model, 10_000), sj.stream.Viterbi(model), sj.stream.Statistics(model)
    smoothed, states = [], []
    for part in parts:
        smoothed += [lag.update(part), lag.finish(), lag.finish()]
        states += [viterbi.update(part), viterbi.finish()]
        statistics.update(part)
        statistics.finish()
    close(np.concatenate(smoothed), model.smooth(parts).probs)
    assert_array_equal(np.concatenate(states), model.viterbi(parts).states)
    close(viterbi.log_prob, model.viterbi(parts).log_prob)
    close(statistics.result().jumps, model.statistics(parts).jumps)
    close(statistics.log_likelihood, model.log_likelihood(parts))


@each_model
def test_the_filter_scores_and_forecasts(model):
    y, stream = model.sample(30, seed=1).observations, sj.stream.Filter(model)
    close(stream.forecast(3).probs, model.forecast([], 3).probs)
    stream.update(y[:-1])
    close(stream.log_densities, model.log_likelihood(y, by="step")[:-1])
    close(stream.update(float(y[-1])), [stream.probs])
    close(stream.log_densities, model.log_likelihood(y, by="step")[-1:])
    close(stream.forecast(5).mean, model.forecast(y, 5).mean)
    close(stream.update(None)[0], model.forecast(y, 1).probs[0])


def test_one_row_of_several_features():
    model = sj.HMM([0.5, 0.5], HMM.transitions, sj.emissions.MultivariateGaussian([[0, 0], [2, 1]], [np.eye(2)] * 2))
    y, stream = model.sample(4, seed=0).observations, sj.stream.Filter(model)
    probs = [stream.update(row) for row in (y[0], list(y[1]), [list(y[2])], y[3:])]
    close(np.concatenate(probs), model.filter(y).probs)
    with pytest.raises(sj.SojournError, match=r"shape \(T, 2\)"):
        stream.update([1.0, 2.0, 3.0])


@pytest.mark.parametrize("columns", [["a"], ["a", "b"]])
def test_rows_of_a_frame_are_read_by_name(columns):
    rng, size = np.random.default_rng(0), len(columns)
    frame = pd.DataFrame({"time": np.arange(30.0), "b": rng.normal(size=30), "a": rng.normal(size=30)})
    emission = sj.emissions.MultivariateGaussian([[0] * size, [1] * size], np.eye(size), form="tied")
    model = sj.HMM([0.5, 0.5], HMM.transitions, emission).fit(frame[columns], max_iter=1).model
    stream = sj.stream.Filter(model)
    close(np.concatenate([stream.update(row) for _, row in frame.iterrows()]), model.filter(frame).probs)
    close(stream.update(None), model.forecast(frame, 1).probs)
    close(sj.stream.Filter(model).update(frame[columns].iloc[0]), model.filter(frame).probs[:1])


def test_odd_forms_of_one_row():
    stream = sj.stream.Filter(HMM)
    probs = [stream.update(row) for row in (np.array(1.0), np.ma.masked, pd.Series([2.0]))]
    close(np.concatenate(probs), HMM.filter([1.0, np.nan, 2.0]).probs)
    for huge in (10**400, np.array([10**400], object)):
        with pytest.raises(sj.SojournError, match="too large"):
            stream.update(huge)
    with pytest.raises(sj.SojournError, match="differ in length"):
        stream.update(1.0, labels=[[0], [0, 1]])


def test_an_empty_chunk_has_no_densities():
    stream = sj.stream.Filter(HMM)
    stream.update([0.0, 1.0])
    stream.update([])
    assert stream.log_densities.shape == (0,)
    close(stream.probs, HMM.filter([0.0, 1.0]).probs[-1])


@each_model
def test_statistics_are_readable_at_any_moment(model, tmp_path):
    def powers(y):
        return np.column_stack([y, y**2])

    y, stream = model.sample(12_000, seed=2).observations, sj.stream.Statistics(model, function=powers)
    y[5] = np.nan
    assert not stream.result().jumps.any()
    for stop in (1, 50, 7_000, 12_000):
        stream.update(y[stream.rows : stop])
        close(stream.result().sums, model.smooth(y[:stop]).probs.T @ powers(np.nan_to_num(y[:stop])))
        stream.save(tmp_path / "s.json")
        stream = sj.load(tmp_path / "s.json")
        with pytest.raises(sj.SojournError, match=r"Set stream\.function"):
            stream.update([1.0])
        stream.function = powers


@each_stream
@each_model
def test_checkpoints_do_not_grow(make, model, tmp_path):
    stream, sizes = make(model), []
    for size in (5_000, 60_000):
        stream.update(model.sample(size, seed=0).observations)
        stream.save(tmp_path / "s.json")
        sizes.append((tmp_path / "s.json").stat().st_size)
    assert max(sizes) < 30_000


def test_a_changed_checkpoint_is_refused(tmp_path):
    stream, path = sj.stream.FixedLag(HMM, 3), tmp_path / "s.json"
    stream.update([0.0, 1.0])
    stream.save(path)
    path.write_text(path.read_text().replace('"lag": 3', '"lag": 4'))
    with pytest.raises(sj.SojournError, match="changed after it was saved"):
        sj.load(path)


@each_model
def test_viterbi_gives_states_soon_and_counts_along_the_path(model):
    y, stream, given = model.sample(600, seed=3).observations, sj.stream.Viterbi(model, function=np.abs), 0
    for stop in range(50, 601, 50):
        given += len(stream.update(y[stop - 50 : stop]))
        assert stop - given < 100
        result, expected = stream.result(), model.statistics(y[:stop], function=np.abs, method="viterbi")
        for name in ("jumps", "occupation", "first", "sums", "log_likelihood"):
            close(getattr(result, name), getattr(expected, name))
    assert stream.forced == 0


@each_model
def test_a_greatest_delay_forces_a_possible_path_and_says_so(model):
    y, stream = model.sample(300, seed=4).observations, sj.stream.Viterbi(model, max_delay=2)
    with pytest.warns(sj.SojournWarning, match="forced a choice") as caught:
        given = [stream.update(value) for value in y]
    assert len(caught) == 1
    assert (np.arange(1, 301) - np.cumsum([len(part) for part in given])).max() == 2
    states = np.concatenate([*given, stream.finish()])
    assert stream.forced > 0
    close(stream.log_prob, model.log_likelihood(y, labels=states))


def test_a_forced_dead_end_is_not_blamed_on_the_data():
    model = sj.HMM([0.5, 0.5], np.eye(2), sj.emissions.Categorical([[0.9, 0.1, 0], [0.1, 0.4, 0.5]]))
    stream = sj.stream.Viterbi(model, max_delay=1)
    with pytest.warns(sj.SojournWarning, match="forced a choice"):
        stream.update([0, 0, 0])
    with pytest.raises(sj.SojournError, match="max_delay=1 forced cannot lead to row 4"):
        stream.update([1, 2])
    stream.finish()
    assert_array_equal(np.append(stream.update([1, 2]), stream.finish()), [1, 1])


def test_viterbi_waits_where_paths_never_meet():
    model = sj.HMM([1, 0], [[0.99, 0.01], [0, 1]], sj.emissions.Gaussian([0, 5], 1))
    y, stream = np.repeat([5.0, 0.0], [200, 2_000]), sj.stream.Viterbi(model)
    early = stream.update(y[:200])
    assert len(early) == 1
    assert_array_equal(np.concatenate([early, stream.update(y[200:]), stream.finish()]), np.zeros(2_200))


def test_a_fit_is_not_a_model():
    with pytest.raises(sj.SojournError, match=r"Pass fit\.model"):
        sj.stream.Filter(HMM.fit([0.0, 1.0, 3.0, 2.0], max_iter=0))


def test_a_switching_chain_is_sent_to_the_filter():
    with pytest.raises(sj.SojournError, match="Pass its regimes"):
        sj.stream.Viterbi(sj.SwitchingChain(HMM, [[0.5], [0.5]], [0, 1], [0, 1]))


def stays(model):
    return model._describe()["stay"]


@pytest.mark.parametrize("semi", [False, True])
def test_online_em_lands_near_the_batch_estimates(semi):
    def model(mean, sd, stay):
        emission, others = sj.emissions.Gaussian(mean, sd), (1 - np.eye(3)) / 2
        if semi:
            return sj.HSMM(np.ones(3) / 3, others, [sj.durations.NegativeBinomial(s, 4) for s in stay], emission)
        return sj.HMM(np.ones(3) / 3, np.eye(3) + (others - np.eye(3)) / np.array(stay)[:, None], emission)

    truth, start = model([1, 3, 6], [0.8, 1, 1.5], [20, 10, 30]), model([0, 4, 8], 2, [5, 5, 5])
    y, stream = truth.sample(1_000_000, seed=0).observations, sj.stream.OnlineEM(start)
    for chunk in np.split(y, 100):
        stream.update(chunk)
    batch, online = truth.fit(y, max_iter=5, tol=0).model, stream.model
    assert_allclose(online.emission.mean, batch.emission.mean, rtol=0.02)
    assert_allclose(online.emission.sd, batch.emission.sd, rtol=0.02)
    assert_allclose(stays(online), stays(batch), rtol=0.02)


@each_model
@pytest.mark.parametrize("schedule", [{}, {"forgetting": 0.995}])
def test_online_em_does_not_depend_on_the_chunks(model, schedule, tmp_path):
    y = model.sample(500, seed=0).observations + 0.5
    whole, parts = sj.stream.OnlineEM(model, **schedule), sj.stream.OnlineEM(model, **schedule)
    expected, probs = whole.update(y), []
    for chunk in np.split(y, [1, 2, 77, 78, 300]):
        probs.append(parts.update(chunk))
        parts.save(tmp_path / "s.json")
        parts = sj.load(tmp_path / "s.json")
    close(np.concatenate(probs), expected)
    close(parts.model.emission.mean, whole.model.emission.mean)
    assert whole.model != model


def test_forgetting_follows_drift():
    y = HMM.sample(60_000, seed=0).observations + np.linspace(0, 3, 60_000)
    stream = sj.stream.OnlineEM(HMM, forgetting=0.998)
    stream.update(y)
    assert_allclose(stream.model.emission.mean, [3, 5], atol=0.35)
    assert stream.model.names == HMM.names


def test_a_state_that_comes_late_is_still_learnt():
    rng = np.random.default_rng(0)
    y = rng.normal(np.tile(np.repeat([0.0, 9.0], 1_500), 4))
    stream = sj.stream.OnlineEM(sj.HMM([0.5, 0.5], HMM.transitions, sj.emissions.Gaussian([1, 8], 1)))
    stream.update(y)
    assert_allclose(stream.model.emission.mean, [0, 9], atol=0.1)
