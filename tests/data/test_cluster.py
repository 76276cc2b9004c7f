"""A real cluster of worker processes on loopback gives the local answers."""

import os
import signal

import dask
import dask.array as da
import dask.bag as db
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

import sojourn as sj
from sojourn.distributed import Partitioned

from kit.checks import close
from kit.fits import same_fit

LEVELS = sj.emissions.Gaussian([0, 3], [1, 2])
HMM = sj.HMM([0.5, 0.5], [[0.95, 0.05], [0.1, 0.9]], LEVELS)
HSMM = sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], [sj.durations.Poisson(9), sj.durations.Geometric(5)], LEVELS)
ONE_WAY = sj.HMM([1, 0], [[0.99, 0.01], [0, 1]], sj.emissions.Gaussian([0, 5], 1))
LAGGED = sj.HMM([0.5, 0.5], HMM.transitions, sj.emissions.Autoregression([0, 3], [[0.5, 0.1], [0.2, 0.0]], 1))
CHUNKS = (3_000, 1, 0, 1, 40, 2_958, 3_000)

# Dask leaves sockets and files for the garbage collector when a worker is killed.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
# Older ones also warn of the tests that choose the local scheduler while the cluster is up.
pytestmark = [pytestmark, pytest.mark.filterwarnings("ignore:Running on a single-machine scheduler")]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    places = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": tmp_path_factory.mktemp("dask"),
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **places) as cluster, Client(cluster) as client:
        yield client


def same_answers(model, remote, y, lengths=None, **given):
    local = {"lengths": lengths}
    close(model.log_likelihood(remote, by="sequence", **given), model.log_likelihood(y, by="sequence", **local))
    same_fit(model.fit(remote, max_iter=2, tol=0, **given), model.fit(y, max_iter=2, tol=0, **local))
    path, expected = model.viterbi(remote, **given), model.viterbi(y, **local)
    assert isinstance(path.states, da.Array)
    assert_array_equal(path.states.compute(), expected.states)
    assert_array_equal(path.lengths, expected.lengths)
    close(path.log_prob, expected.log_prob)
    close(model.smooth(remote, **given).probs.compute(), model.smooth(y, **local).probs)
    close(model.filter(remote, **given).probs.compute(), model.filter(y, **local).probs)


@pytest.mark.parametrize("model", [HMM, HSMM, LAGGED], ids=["hmm", "hsmm", "autoregression"])
def test_one_long_sequence_across_partitions(client, model):
    y = model.sample(9_000, seed=0).observations
    same_answers(model, da.from_array(y, chunks=(CHUNKS,)), y)


def test_a_chain_that_never_forgets(client):
    y = np.repeat([5.0, 0.0, 5.0], [3_100, 4_000, 1_900]) + np.random.default_rng(0).normal(0, 0.1, 9_000)
    same_answers(ONE_WAY, da.from_array(y, chunks=(CHUNKS,)), y)


def test_many_sequences_in_partitioned_parquet(client, tmp_path):
    lengths = [700, 1, 1_299, 4_000, *[30] * 100]
    y = HSMM.sample(sum(lengths), seed=1).observations
    frame = pd.DataFrame({"cow": np.repeat([f"cow {k}" for k in range(len(lengths))], lengths), "level": y})
    dd.from_pandas(frame, chunksize=1_000).to_parquet(tmp_path / "herd")
    same_answers(HSMM, Partitioned(tmp_path / "herd", sequence="cow"), y, lengths)
    close(HMM.log_likelihood(da.from_array(y, 1_000), lengths=lengths), HMM.log_likelihood(y, lengths=lengths))


def test_bags_lists_and_series(client):
    parts = [HMM.sample(size, seed=size).observations for size in (5, 80, 300)]
    for remote in (db.from_sequence(parts, npartitions=2), [dask.delayed(part) for part in parts]):
        close(HMM.log_likelihood(remote, by="sequence"), HMM.log_likelihood(parts, by="sequence"))
    close(HMM.log_likelihood(dd.from_pandas(pd.Series(parts[2]), npartitions=3)), HMM.log_likelihood(parts[2]))


def test_a_fit_from_data_alone(client):
    y = HMM.sample(6_000, seed=2).observations
    fit = sj.fit(da.from_array(y, 2_000), 2, model="hmm", starts=3)
    assert fit.log_likelihood == pytest.approx(sj.fit(y, 2, model="hmm").log_likelihood, abs=1e-4)


def test_bad_data_are_named(client):
    y = np.zeros(100)
    y[77] = np.inf
    with pytest.raises(sj.SojournError, match="row 77"):
        HMM.fit(da.from_array(y, 30))
    never = sj.HMM([1.0], [[1.0]], sj.emissions.Poisson([0.0]))
    counts = da.from_array(np.isinf(y).astype(int), 30)
    assert never.log_likelihood(counts) == -np.inf
    for verb in (never.fit, never.viterbi, never.smooth):
        with pytest.raises(sj.SojournError, match="impossible under this model at row 77"):
            verb(counts)
    for names in ("abab", "aabbaa"):
        frame = dd.from_pandas(pd.DataFrame({"id": list(names), "y": 0.0}), chunksize=4)
        with pytest.raises(sj.SojournError, match="'a' comes back"):
            HMM.fit(Partitioned(frame, sequence="id"))


def test_a_worker_killed_mid_fit_changes_nothing(client, monkeypatch):
    y, killed = HSMM.sample(9_000, seed=3).observations, []

    def kill_one(detail, *fields):
        if detail.format(*fields).startswith("pass 2"):
            holder = max(client.has_what().items(), key=lambda pair: len(pair[1]))[0]
            killed.append(client.run(os.getpid)[holder])
            os.kill(killed[0], signal.SIGKILL)

    expected = HSMM.fit(y, max_iter=5, tol=0)
    monkeypatch.setattr("sojourn._core.progress.report", kill_one)
    same_fit(HSMM.fit(da.from_array(y, 1_500), max_iter=5, tol=0), expected)
    assert len(killed) == 1


def test_a_lazy_path_has_segments_and_labels():
    model, y = sj.HMM(HMM.initial, HMM.transitions, LEVELS, names=["low", "high"]), HMM.sample(200, 0).observations
    with dask.config.set(scheduler="synchronous"):
        lazy, local = model.viterbi(da.from_array(y, chunks=50)), model.viterbi(y)
        assert lazy.segments().to_pandas().equals(local.segments().to_pandas())
        assert_array_equal(lazy.labels, local.labels)


@pytest.mark.parametrize("form", [list, pd.Series, lambda labels: dd.from_pandas(pd.Series(labels), 3)])
def test_a_dask_array_takes_partly_known_labels(form):
    model, y = sj.HMM(HMM.initial, HMM.transitions, LEVELS, names=["low", "high"]), HMM.sample(60, 0).observations
    labels = ["high", None, np.nan, "low"] * 15
    with dask.config.set(scheduler="synchronous"):
        score = model.log_likelihood(da.from_array(y, chunks=25), labels=form(labels))
    close(score, model.log_likelihood(y, labels=labels))


def test_dask_arrays_of_unknown_sizes():
    drawn = HMM.sample(60, 0)
    y, labels = (dd.from_pandas(pd.Series(part), 3).values for part in (drawn.observations, drawn.states))
    with dask.config.set(scheduler="synchronous"):
        close(HMM.log_likelihood(y, labels=labels), HMM.log_likelihood(drawn.observations, labels=drawn.states))
    assert np.isnan(y.shape[0])
