"""Data that are read in chunks give the answers of data in memory."""

import numpy as np
import polars as pl
import pytest

import sojourn as sj

from kit.cases import hmm_case, hsmm_case
from kit.checks import close
from kit.fits import same_fit
from kit.symbol_cases import dbmap_case, double_case, pairwise_case

MODEL = sj.HMM([0.5, 0.5], [[0.95, 0.05], [0.1, 0.9]], sj.emissions.Gaussian([0, 4], [1, 2]))


class Chunks:
    def __init__(self, y, size):
        self.y, self.size = y, size

    def __iter__(self):
        buffer = np.empty(self.size, self.y.dtype)
        for start in range(0, len(self.y), self.size):
            part = self.y[start : start + self.size]
            buffer[: len(part)] = part
            yield buffer[: len(part)]


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr("sojourn._data.readers._CHUNK_VALUES", 1_000)
    monkeypatch.setattr("sojourn._inference.forward_only.piece_size", lambda model: 1_200)


@pytest.mark.filterwarnings("ignore:The sojourn table", "ignore:State . gets no data")
@pytest.mark.parametrize("make", [hmm_case, hsmm_case, double_case, pairwise_case, dbmap_case])
@pytest.mark.parametrize("seed", range(4))
def test_a_chunk_edge_is_not_a_new_sequence(make, seed):
    model, y, *_ = make(seed, size=10_000)
    expected = model.fit(y, max_iter=2, tol=0)
    same_fit(model.fit(Chunks(y, 777), max_iter=2, tol=0), expected)
    close(model.log_likelihood(lambda: iter(np.array_split(y, 9))), expected.history[0])


@pytest.mark.parametrize("mode", ["r", "r+", "c"])
def test_memory_maps_with_lengths_labels_and_covariates(mode, tmp_path):
    rng, lengths = np.random.default_rng(0), [1_000, 1, 7_500, 499, 3_000]
    emission = sj.emissions.Autoregression([0, 3], [[0.5, 0.1], [0.2, 0.0]], 1)
    model = sj.HMM([0.5, 0.5], sj.Logit(MODEL.transitions, [[0, 1], [-1, 0]]), emission)
    x = rng.normal(size=12_000)
    sample = model.sample(12_000, seed=1, covariates=x)
    given = {"lengths": lengths, "covariates": x, "labels": np.where(rng.random(12_000) < 0.01, sample.states, -1)}
    np.save(tmp_path / "y.npy", sample.observations.astype(np.float32))
    y = np.load(tmp_path / "y.npy", mmap_mode=mode)
    if mode != "r":
        y[7_000:7_100] = np.nan
    held = np.array(y)
    same_fit(model.fit(y, max_iter=2, tol=0, **given), model.fit(held, max_iter=2, tol=0, **given))
    close(model.log_likelihood(y, by="sequence", **given), model.log_likelihood(held, by="sequence", **given))


@pytest.mark.parametrize("kind", ["hmm", "hsmm"])
def test_fits_from_data_alone(kind, monkeypatch):
    monkeypatch.setattr("sojourn._fit.from_data._EXCERPT", 4_000)
    y = MODEL.sample(20_000, seed=0).observations
    fit = sj.fit(Chunks(y, 3_000), 2, model=kind, starts=3)
    assert fit.converged
    close(fit.log_likelihood, fit.model.log_likelihood(y))
    assert fit.log_likelihood > MODEL.log_likelihood(y)


def test_a_rare_symbol_is_in_the_alphabet():
    y = np.random.default_rng(0).choice(["a", "b"], 150_000).astype(object)
    y[123_457] = "c"
    with pytest.warns(sj.SojournWarning):
        fit = sj.fit(Chunks(y, 50_000), 2, model="hmm", emission="categorical", starts=1, max_iter=2)
    assert fit.model.emission.symbols == ("a", "b", "c")
    assert np.isfinite(fit.log_likelihood)


def test_a_scanned_file_keeps_its_sequences(tmp_path):
    parts = [MODEL.sample(size, seed=size).observations for size in (300_000, 20, 5_000)]
    names = np.repeat(["a", "b", "c"], [len(part) for part in parts])
    pl.DataFrame({"id": names, "level": np.concatenate(parts)}).write_parquet(tmp_path / "big.parquet")
    chunks = sj.scan(tmp_path / "big.parquet", sequence="id")
    same_fit(MODEL.fit(chunks, max_iter=1), MODEL.fit(parts, max_iter=1))
    close(MODEL.log_likelihood(chunks, by="sequence"), MODEL.log_likelihood(parts, by="sequence"))


def test_sources_that_cannot_be_read_again_are_refused():
    once = iter([np.zeros(5), np.ones(5)])
    with pytest.raises(sj.SojournError, match="only once"):
        MODEL.fit(once)
    with pytest.raises(sj.SojournError, match="10 rows when first read, and 0 now"):
        MODEL.fit(lambda: once)


def test_an_error_counts_rows_from_the_start():
    y = np.zeros(50)
    y[42] = np.inf
    with pytest.raises(sj.SojournError, match="row 42"):
        MODEL.fit(Chunks(y, 10))


@pytest.mark.parametrize("chunked", [False, True])
def test_an_error_found_in_the_excerpt_names_the_true_row(chunked):
    y = MODEL.sample(300_000, seed=0).observations
    y[150_000:] = np.inf
    with pytest.raises(sj.SojournError, match=r"at row 1[56]\d{4}\."):
        sj.fit(Chunks(y, 7_000) if chunked else y, 2)


def test_the_values_of_a_dictionary_are_separate_sequences():
    parts = {"first": np.array([0.0, 4.0, 5.0]), "second": np.array([0.5, 0.0])}
    close(MODEL.log_likelihood(parts.values(), by="sequence"), [MODEL.log_likelihood(y) for y in parts.values()])
    close(MODEL.smooth(parts.values()).probs, MODEL.smooth(list(parts.values())).probs)


@pytest.mark.parametrize(("made", "message"), [(None, "must return or yield"), (np.zeros(5), "single values")])
def test_a_function_must_give_chunks(made, message):
    with pytest.raises(sj.SojournError, match=message):
        MODEL.log_likelihood(lambda: made)


@pytest.mark.parametrize("verb", [lambda y: MODEL.forecast(y, 1), MODEL.residuals, MODEL.stays])
def test_verbs_that_need_all_rows_say_so(verb):
    with pytest.raises(sj.SojournError, match="held in memory"):
        verb(Chunks(np.zeros(10), 5))


def test_a_memory_map_takes_labels_in_any_form(tmp_path):
    model = sj.HMM(MODEL.initial, MODEL.transitions, MODEL.emission, names=["low", "high"])
    y, labels = model.sample(1_500, seed=0).observations, ["high", np.nan, "low"] * 500
    np.save(tmp_path / "y.npy", y)
    mapped, expected = (
        np.load(tmp_path / "y.npy", mmap_mode="r"),
        model.log_likelihood(y, labels=labels, lengths=[9, 1_491]),
    )
    for form in (labels, [labels[:9], labels[9:]]):
        close(model.log_likelihood(mapped, labels=form, lengths=[9, 1_491]), expected)
