"""Whole fits on several cores give what one core gives, whatever becomes of the helpers."""

import os
import threading
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import sojourn as sj
from sojourn._core import progress
from sojourn._fit import side_by_side as module
from sojourn._fit.side_by_side import side_by_side

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")

MODEL = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], sj.emissions.Gaussian([0, 3], 1))
Y = MODEL.sample(200, seed=0).observations


@pytest.fixture(params=["threads", "processes"])
def helped(request, monkeypatch):
    """Runs a call with one helper, which is given time to join in and must do so."""
    hire, work, taken = module._Crew.hire, module._Crew._work, threading.Event()

    def noting(crew, solve, *rest):
        work(crew, lambda items: (solve(items), taken.set())[0], *rest)

    def waiting(crew, size, helper):
        hire(crew, size, helper)
        assert not crew.size or taken.wait(120)

    def run(call):
        with monkeypatch.context() as patch:
            patch.setenv("SOJOURN_THREADS", "2")
            patch.setattr(module, "_WORTH_THREADS", 0 if request.param == "threads" else np.inf)
            patch.setattr(module, "_SECONDS_A_PROCESS", 1e-9)
            patch.setattr(module._Crew, "hire", waiting)
            patch.setattr(module._Crew, "_work", noting)
            result = call()
        assert taken.is_set()
        return result

    monkeypatch.setenv("SOJOURN_THREADS", "1")
    return run


def test_a_bootstrap_is_the_same_with_help(helped):
    call = partial(MODEL.fit(Y).bootstrap, 8)
    assert call().models == helped(call).models


def test_a_selection_is_the_same_with_help(helped):
    call = partial(sj.select, Y, [1, 2, 3, 4, 300], models="hmm", starts=2)
    alone, together = call(), helped(call)
    assert (str(alone), alone.warnings) == (str(together), together.warnings)
    for own, other in zip(alone.candidates[:-1], together.candidates, strict=False):
        assert (own.fit.model, own.held_out, own.fit.notes) == (other.fit.model, other.held_out, other.fit.notes)
        assert other.fit.source is together.best.source
        assert not other.fit.history.flags.writeable


def test_a_fault_in_a_helper_shows_in_the_caller(monkeypatch):
    monkeypatch.setenv("SOJOURN_THREADS", "3")
    with pytest.raises(ZeroDivisionError):
        list(side_by_side(lambda item: 1 / item, [3, 2, 1, 0, 4], 5, 10**5))
    with pytest.raises(ZeroDivisionError):
        list(side_by_side(abs, (1 / item for item in [3, 2, 1, 0, 4]), 5, 10**5))


def test_work_that_cannot_be_sent_is_done_here(monkeypatch):
    monkeypatch.setenv("SOJOURN_THREADS", "2")
    monkeypatch.setattr(module, "_SECONDS_A_PROCESS", 1e-9)
    assert dict(side_by_side(lambda item: (item, os.getpid()), "abcde", 5, 1)) == {
        k: (item, os.getpid()) for k, item in enumerate("abcde")
    }


@pytest.mark.skipif(not Path("/proc/self").exists(), reason="needs /proc")
def test_no_process_outlives_the_work(monkeypatch):
    monkeypatch.setenv("SOJOURN_THREADS", "2")
    monkeypatch.setattr(module, "_SECONDS_A_PROCESS", 1e-9)
    with closing(side_by_side(time.sleep, [0.01] * 10_000, 10_000, 1)) as work:
        for _ in work:
            if started := work.gi_frame.f_locals["crew"]._processes:
                break
    assert not Path(f"/proc/{started[0].pid}").exists()


def test_a_log_gets_an_occasional_line(monkeypatch, capsys):
    MODEL.fit(Y)
    assert "pass" not in capsys.readouterr().err
    clock = iter(range(10**6))
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": staticmethod(lambda: next(clock))}))
    MODEL.fit(Y, max_iter=100, tol=0)
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == 3
    assert all(line.startswith("sojourn: Fitting: pass ") and "\x1b" not in line for line in lines)
