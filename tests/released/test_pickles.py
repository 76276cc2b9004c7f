"""Models and estimators that the release pickled still load. The samples are never made again."""

import pickle
import pickletools
from pathlib import Path

import joblib
import numpy as np

import sojourn as sj

from kit.checks import close

PICKLES, V1 = Path(__file__).parent / "pickles", Path(__file__).parent.parent / "formats" / "v1"
X = np.arange(200)[:, None] ** 2 // 7 % 4 + np.arange(200)[:, None] // 25 % 2 * 5


def test_released_models_load_whole(tmp_path):
    for name, model in pickle.loads((PICKLES / "models.pickle").read_bytes()).items():
        assert model == sj.load(V1 / f"{name}.json")
        model.save(tmp_path / "pickled.json")
        sj.load(V1 / f"{name}.json").save(tmp_path / "loaded.json")
        assert (tmp_path / "pickled.json").read_text() == (tmp_path / "loaded.json").read_text()


def test_released_estimators_score_and_fit_again():
    for estimator, score in joblib.load(PICKLES / "estimators.joblib").values():
        close(estimator.score(X), score)
        assert estimator.monitor_.iter == 3
        assert estimator.set_params(init_params="").fit(X).score(X) >= score


def test_new_pickles_name_only_public_paths():
    things = [pickle.loads((PICKLES / "models.pickle").read_bytes()), joblib.load(PICKLES / "estimators.joblib")]
    words = {word for _, word, _ in pickletools.genops(pickle.dumps(things)) if isinstance(word, str)}
    assert {"sojourn", "sojourn.emissions", "sojourn.estimators"} <= words
    assert not [word for word in words if word.startswith("sojourn") and "._" in word]
