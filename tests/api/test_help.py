"""`help()` serves: the examples in docstrings run, and classes show their arguments."""

import doctest
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pytest

import sojourn as sj

from kit.surface import public_objects


def documented():
    for path, value in public_objects():
        yield path, value
        for name in dir(value) if inspect.isclass(value) else ():
            member = getattr(value, name)
            home = getattr(getattr(member, "fget", member), "__module__", None) or ""
            if not name.startswith("_") and home.startswith("sojourn"):
                yield f"{path}.{name}", member


EXAMPLES = {inspect.getdoc(value): path for path, value in documented() if ">>>" in (inspect.getdoc(value) or "")}


@pytest.mark.parametrize("text", EXAMPLES, ids=EXAMPLES.values())
def test_the_example_runs_and_prints_what_it_says(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {"sj": sj, "np": np}, EXAMPLES[text], None, None)
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS).run(example)
    plt.close("all")
    assert not outcome.failed


def test_classes_show_their_arguments():
    assert list(inspect.signature(sj.HMM).parameters) == ["initial", "transitions", "emission", "names"]
    assert list(inspect.signature(sj.emissions.Gaussian).parameters) == ["mean", "sd"]
