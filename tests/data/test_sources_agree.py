"""Neither the way that data are cut, nor a later change to them, alters a result."""

import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sojourn as sj
from sojourn._core.sequences import BY_ROW, BY_SEQUENCE, Sequences, join
from sojourn._data.inputs import Inputs
from sojourn._data.layout import Layout
from sojourn._data.opening import open_dataset
from sojourn.distributed import Partitioned

MODEL = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], sj.emissions.Gaussian([0, 3], 1))


@pytest.fixture
def y():
    return MODEL.sample(600, seed=0).observations


@pytest.fixture
def mapped(y, tmp_path, monkeypatch):
    monkeypatch.setattr("sojourn._data.readers._CHUNK_VALUES", 70)
    np.save(tmp_path / "y.npy", y)
    return np.load(tmp_path / "y.npy", mmap_mode="r+")


def test_all_that_rows_carry_survives_cutting_and_joining():
    carried = {name: np.arange(9 if name in BY_ROW else 3) for name in (*BY_ROW, *BY_SEQUENCE)}
    rows = Sequences(np.zeros((9, 1)), np.array([0, 4, 5, 9]), covariate_names=("a",), **carried)
    assert_array_equal(rows.cut(4, 7).weights, [1, 2])
    again = join([rows.cut(start, stop).copy() for start, stop in [(0, 2), (2, 5), (5, 6), (6, 9)]])
    assert again.covariate_names == ("a",)
    for name in ("bounds", *carried):
        assert_array_equal(getattr(again, name), getattr(rows, name))


@pytest.mark.parametrize("size", [64, 1000])
def test_an_excerpt_is_the_same_from_every_source(y, mapped, size):
    labels = np.where(np.arange(600) % 211 == 100, np.arange(600) % 2, -1)
    given = {"lengths": [250, 50, 300], "labels": labels, "timestamps": np.arange(600.0), "weights": [1, 2, 3]}
    sources = (y, mapped, da.from_array(y, 35), da.from_array(y, 250))
    first, *others = (open_dataset(Inputs(source, **given), Layout(timed=True)).excerpt(size) for source in sources)
    for other in others:
        for name in ("values", "bounds", "labels", "timestamps", "weights"):
            assert_array_equal(getattr(other, name), getattr(first, name))


def test_a_search_does_not_depend_on_the_partitions(y):
    first, second = (sj.fit(da.from_array(y, size), 2, model="hmm", starts=1, tol=1e-2) for size in (250, 600))
    assert_allclose(first.history, second.history, rtol=1e-9)


@pytest.mark.parametrize("count", [1, 2, 3, 6])
def test_a_sequence_that_comes_back_is_refused_in_any_partitioning(count):
    frame = pd.DataFrame({"id": list("abcdbe"), "x": np.zeros(6)})
    with pytest.raises(sj.SojournError, match="'b' comes back"):
        MODEL.log_likelihood(Partitioned(dd.from_pandas(frame, count), sequence="id"))


def test_a_bad_covariate_has_its_row_in_the_whole_data(y, mapped):
    model = sj.HMM([1.0], [[1.0]], sj.emissions.Regression([0], [[1]], 1))
    for source in (y, mapped, da.from_array(y, 100)):
        with pytest.raises(sj.SojournError, match="infinite at row 333"):
            model.log_likelihood(source, covariates=np.where(np.arange(600) == 333, np.inf, 0))


@pytest.mark.parametrize(
    "fitted",
    [MODEL.fit, lambda y: sj.fit(y, 2, model="hmm", starts=1), lambda y: sj.select(y, 2, models="hmm", starts=1).best],
)
def test_a_fit_keeps_its_own_data(y, fitted):
    fit = fitted(y)
    before = fit.uncertainty().to_pandas()
    y[:300] = 0
    pd.testing.assert_frame_equal(fit.uncertainty().to_pandas(), before)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).uncertainty().to_pandas(), before)


@pytest.mark.parametrize("kind", ["map", "chunks"])
def test_a_fit_out_of_core_notices_a_change_and_pickles(mapped, kind):
    fit = MODEL.fit(mapped if kind == "map" else lambda: np.split(mapped, 3), max_iter=1)
    back = pickle.loads(pickle.dumps(fit))
    assert (back.model, str(back)) == (fit.model, str(fit))
    with pytest.raises(sj.SojournError, match="pickled without its data"):
        back.uncertainty()
    mapped[[3, 4]] = mapped[[4, 3]]
    with pytest.raises(sj.SojournError, match="values have changed"):
        fit.uncertainty()


def test_fits_from_a_scan_and_from_dask_pickle(y, tmp_path):
    pd.DataFrame({"x": y}).to_csv(tmp_path / "y.csv", index=False)
    for source in (sj.scan(tmp_path / "y.csv"), da.from_array(y, 200)):
        fit = MODEL.fit(source, max_iter=1)
        assert pickle.loads(pickle.dumps(fit)).model == fit.model


@pytest.mark.parametrize("disk_is_full", [False, True])
def test_a_chain_that_does_not_forget_out_of_core(monkeypatch, disk_is_full):
    laws = [sj.durations.Table([0.2, 0.3, 0.5]), sj.durations.Geometric(4), sj.durations.Absorbing()]
    jumps = [[0, 0.999, 0.001], [1, 0, 0], [0, 0, 0]]
    model = sj.HSMM([1, 0, 0], jumps, laws, sj.emissions.Gaussian([0, 1, 0.5], 1))
    y, spools = model.sample(12_000, seed=0).observations, []
    expected, spool = model.statistics(y), sj._data.chunked.spool

    def counted(*arguments):
        spools.append(arguments)
        if disk_is_full:
            raise OSError
        return spool(*arguments)

    monkeypatch.setattr("sojourn._data.chunked.spool", counted)
    for module in ("forward_backward", "forward_only"):
        monkeypatch.setattr(f"sojourn._inference.{module}.piece_size", lambda model: 500)
    found = model.statistics(lambda: np.split(y, 12))
    assert len(spools) == 1
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-12)
    assert_allclose(found.jumps, expected.jumps, rtol=1e-9, atol=1e-12)
