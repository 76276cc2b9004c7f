import json
import pickle

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn import durations, emissions
from sojourn._core.limits import MAX_FILE_BYTES

MOVES = [[0.9, 0.1], [1 / 3, 2 / 3]]
MIXED = emissions.Independent([emissions.Poisson([1, np.pi]), emissions.Autoregression([0, 1], [0.5, 0.1], 1e-9)])
MODELS = [
    sj.HMM("stationary", MOVES, emissions.Gaussian([0.1, 1e9], [1e-9, 3]), names=['"[{', "é\\"]),
    sj.HMM([1, 0], sj.Logit(MOVES, [[0, 1], [2, 0]]), emissions.Categorical([[0.5, 0.5], [0, 1]], ["a", 2])),
    sj.HMM([1, 0], MOVES, emissions.MultivariateGaussian(np.eye(2), [[2, 1], [1, 2]], "tied")),
    sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], [durations.Table([0.2, 0.8], 0.5), durations.NegativeBinomial(4, 2)], MIXED),
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


def document(model, path):
    model.save(path)
    return json.loads(path.read_text())


@pytest.mark.parametrize("model", MODELS)
def test_the_round_trip_is_exact(model, path):
    model.save(path)
    first = path.read_bytes()
    assert sj.load(path) == model == pickle.loads(pickle.dumps(model))
    sj.load(str(path)).save(path)
    assert path.read_bytes() == first


def test_column_names_are_kept(path):
    frame = pd.DataFrame(MODELS[2].sample(50, seed=0).observations, columns=["a", "b"])
    model = MODELS[2].fit(frame, max_iter=1).model
    model.save(path)
    assert sj.load(path).log_likelihood(frame[["b", "a"]]) == model.log_likelihood(frame)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved(encoding, path):
    path.write_text(json.dumps(document(MODELS[0], path)), encoding)
    assert sj.load(path) == MODELS[0]


def test_a_failed_save_leaves_the_old_file(path):
    MODELS[0].save(path)
    with pytest.raises(sj.SojournError, match="function"):
        sj.HMM([1, 0], lambda t: MOVES, emissions.Poisson([1, 2])).save(path)
    assert sj.load(path) == MODELS[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "Upgrade Sojourn"),
        ({"version": "1"}, "damaged"),
        ({"format": "other"}, "not a Sojourn file"),
        ({"model": {"type": "collections.Counter"}}, "not known here"),
        ({"model": {"type": "user.Missing"}}, "Define or import the class Missing"),
        ({"model": {"type": "emissions.Precomputed"}}, "holds no model"),
        ({"data": {"columns": 3}}, "damaged"),
        ({"data": {"columns": ["a", "b", "c"]}}, "damaged"),
    ],
)
def test_refusals_say_why(change, message, path):
    path.write_text(json.dumps(document(MODELS[0], path) | change))
    with pytest.raises(sj.SojournError, match=message):
        sj.load(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "not whole JSON"), (pickle.dumps([1]), "not whole JSON"), (b"[" * 10**5, "nests")],
    ids=["empty", "pickle", "deep"],
)
def test_other_files(content, message, path):
    path.write_bytes(content)
    with pytest.raises(sj.SojournError, match=message):
        sj.load(path)


def test_missing_and_oversized_files(path):
    for name in (path, path.parent):
        with pytest.raises(sj.SojournError, match="Cannot load"):
            sj.load(name)
    with path.open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(sj.SojournError, match="larger than the limit"):
        sj.load(path)


JUNK = [None, True, -1, 0, 1e-320, 1e308, 10**400, np.nan, np.inf, "", "stationary", [], [[]], {}, [1, "a"], [{}]]


def places(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places(value[key])


def damaged(plain, rng):
    if rng.random() < 0.25:
        text = bytearray(json.dumps(plain).encode())
        text[rng.integers(len(text))] = rng.integers(256)
        return text[: rng.integers(len(text))] if rng.random() < 0.2 else text
    spots = list(places(plain))
    (holder, key), (other, its_key) = (spots[k] for k in rng.integers(len(spots), size=2))
    choices = [*JUNK, json.loads(json.dumps(other[its_key]))]
    holder[key] = choices[rng.integers(len(choices))]
    if rng.random() < 0.15:
        del holder[key]
    return json.dumps(plain).encode()


@pytest.mark.parametrize("model", MODELS)
def test_damaged_files_give_a_valid_model_or_a_clear_error(model, path):
    rng, text = np.random.default_rng(0), json.dumps(document(model, path))
    given = {"covariates": np.ones(5)} if model._n_covariates else {}
    y = model.sample(5, seed=0, **given).observations
    for _ in range(500):
        path.write_bytes(damaged(json.loads(text), rng))
        try:
            probs = sj.load(path).smooth(y, **given).probs
        except sj.SojournError:
            continue
        assert probs.sum(axis=1) == pytest.approx(1)
