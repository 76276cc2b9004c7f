"""hmmlearn's own tests pass on our estimators, but for the differences that the manual lists."""

import os
import re
import subprocess
import sys
from pathlib import Path

import hmmlearn

from kit.data import EXAMPLES

FILES = ("base", "categorical_hmm", "gaussian_hmm", "gmm_hmm", "gmm_hmm_multisequence", "gmm_hmm_new")
FILES += ("multinomial_hmm", "poisson_hmm")
# Each test that may fail, and its subject in the manual's table of differences.
DIFFERENCES = {
    "test_fit_with_priors": "starts",  # it wants EM to gain, and our start is at the peak already
    "test_score_samples_and_decode": "`sample`",  # it wants every state of one seed's draw decoded rightly
    "test__check_and_set_categorical_n_features": "a row of symbols, shape (1, T)",
    "test__check_and_set_multinomial_n_features_n_trials": "`n_trials=None`",
}


def test_they_pass_or_the_difference_is_listed(tmp_path):
    paths = [Path(hmmlearn.__file__).parent / "tests" / f"test_{name}.py" for name in FILES]
    # Their "scaling" cases repeat the "log" ones, on what is here the same engine.
    options = ["-q", "-c", os.devnull, "-p", "kit.as_hmmlearn", "-p", "no:cacheprovider", "-k", "not scaling", "-rfE"]
    search = os.pathsep.join([str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])])
    out = subprocess.run(
        [sys.executable, "-m", "pytest", *options, "--tb=no", *paths],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": search},
        capture_output=True,
        text=True,
    ).stdout
    assert "ERROR" not in out
    assert set(re.findall(r"^FAILED \S*::(test\w+)", out, re.MULTILINE)) <= set(DIFFERENCES), out
    assert int(re.search(r"(\d+) passed", out)[1]) >= 110, out
    manual = (EXAMPLES.parent / "docs" / "hmmlearn.md").read_text(encoding="utf-8")
    assert all(f"| {subject} |" in manual for subject in DIFFERENCES.values())
