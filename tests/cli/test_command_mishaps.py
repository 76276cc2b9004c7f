"""Full disks, Ctrl-C, kills and closed pipes: the command is quiet, and what is done is kept."""

import errno
import io
import json
import os
import re
import shutil
import signal
import stat
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import sojourn as sj
from sojourn._cli import main
from sojourn._cli.outcome import Outcome
from sojourn._cli.training import Training
from sojourn._core.interrupts import finishing_first, interruptible
from sojourn._fit.em import EMRun
from sojourn._fit.switching.output_error import ErrorRegression
from sojourn._fit.switching.regression import MemoryRegression

FIT = "fit sunspots.csv --states 2 --model hmm --starts 1"
COMMANDS = [FIT, *(f"{verb} sun.json sunspots.csv" for verb in ("decode", "score", "forecast")), "simulate sun.json"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and devices")


def failing(code):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    return fail


def on_call(monkeypatch, owner, name, number, act):
    """Call `act` before that call of a function, counted from 0."""
    function, calls = getattr(owner, name), iter(range(10**9))

    def wrapped(*arguments, **keywords):
        if next(calls) == number:
            act()
        return function(*arguments, **keywords)

    monkeypatch.setattr(owner, name, wrapped)


@pytest.fixture
def press():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell ignores it in a background job
    yield lambda: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def plain_report(monkeypatch):
    def write(self, path):
        self.fit.model.save(path)

    monkeypatch.setattr(Outcome, "write_report", write)


def test_a_folder_that_is_removed_during_the_fit(run, monkeypatch, plain_report):
    Path("results").mkdir()
    on_call(monkeypatch, Training, "run", 0, lambda: shutil.rmtree("results"))
    ran = run(f"{FIT} --out results/m.json --report results/r.html", status=1)
    assert "typical stay" in ran.out
    model, report = re.findall(r"to (.*) instead", ran.err)
    assert sj.load(model).n_states == 2
    assert Path(report).is_file()


def test_when_every_disk_is_full_the_model_is_printed(run, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
    before = Path("sun.json").read_text()
    ran = run(f"{FIT} --out sun.json --json", status=1)
    assert "Free some space" in ran.err
    assert json.loads(ran.err[ran.err.index("{") :])["model"] == ran.json["model"]
    assert (Path("sun.json").read_text(), sorted(os.listdir())) == (before, ["sun.json", "sunspots.csv"])


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize(
    "command",
    [
        *(f"{command} --out full.csv" for command in (*COMMANDS[1:], "stream sun.json")),
        "decode sun.json sunspots.csv --out full.parquet",
    ],
)
def test_a_full_disk_is_not_bad_input(run, command):
    Path(command.split()[-1]).symlink_to("/dev/full")
    assert "Cannot write full." in run(command, stdin="5\n", status=1).err


@pytest.mark.parametrize("code", [errno.EPIPE, errno.EINVAL])
@pytest.mark.parametrize("command", [*COMMANDS, "stream sun.json"])
def test_a_closed_pipe_is_quiet(run, monkeypatch, capsys, command, code):
    class Closed(io.BytesIO):
        write = failing(code)

    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"5\n")))
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(Closed(), write_through=True))
    assert main(command.split()) == 0
    assert "Err" not in capsys.readouterr().err


def test_the_fit_outlives_the_reader_of_its_notes(run, monkeypatch):
    class Closed(io.StringIO):
        write = failing(errno.EPIPE)

    monkeypatch.setattr(sys, "stderr", Closed())
    assert main([*FIT.split(), "--out", "m.json"]) == 0
    assert sj.load("m.json").n_states == 2


@pytest.mark.parametrize("flags", ["", "--json"])
@pytest.mark.parametrize("during", [(sj.Model, "save"), (sj.Fit, "uncertainty"), (Outcome, "write_report")])
def test_ctrl_c_after_the_fit(run, monkeypatch, press, during, flags):
    on_call(monkeypatch, *during, 0, press)
    ran = run(f"{FIT} --out m.json --errors --report r.html {flags}", status=130)
    assert ran.json["converged"] if flags else "typical stay" in ran.out
    assert sj.load("m.json").n_states == 2


@pytest.mark.parametrize(
    ("during", "rounds"),
    [((EMRun, "_accept", 3), 1), ((MemoryRegression, "round", 0), 1), ((ErrorRegression, "chain", 1), 1)],
)
def test_ctrl_c_while_a_target_is_learnt(run, monkeypatch, press, during, rounds):
    y = sj.read("sunspots.csv").values
    target = np.convolve(y, [0.5, 0.3, 0.2])[:-2] + np.sin(np.arange(len(y)) ** 2)
    pl.DataFrame({"y": y, "x": target}).write_csv("both.csv")
    on_call(monkeypatch, *during, press)
    ran = run("fit both.csv --target x --states 2 --lags 2 --starts 1 --out m.json", status=130)
    assert "typical stay" in ran.out
    on_call(monkeypatch, *during, press)
    with pytest.warns(sj.SojournWarning, match="interrupted"):
        fit = sj.SwitchingChain.learn(y, target, 2, lags=2, starts=1)
    assert (fit.interrupted, fit.converged, len(fit.history)) == (True, False, rounds)
    np.testing.assert_allclose(sj.load("m.json").smooth(y).mean, fit.model.smooth(y).mean)


def test_ctrl_c_is_not_disguised_dropped_or_put_off_twice(press):
    class Dropping:
        def __del__(self):
            press()

    def disguised():
        try:
            press()
        except KeyboardInterrupt:
            raise ImportError from None

    def dropped():
        Dropping()
        for _ in range(1000):
            time.sleep(0.01)

    def twice():
        with finishing_first():
            press()
            press()
            done.append(twice)

    done = []
    for work in (disguised, dropped, twice):
        with pytest.raises(KeyboardInterrupt), interruptible():
            work()
    assert not done


@posix
@pytest.mark.parametrize(("start", "quiet"), [("-m sojourn", True), ("bin/sojourn", True), ("bin/own", False)])
def test_ctrl_c_during_the_imports(tmp_path, start, quiet):
    (tmp_path / "numpy.py").write_text("import signal\nsignal.raise_signal(signal.SIGINT)\n")
    (tmp_path / "bin").mkdir()
    for name in ("sojourn", "own"):
        (tmp_path / "bin" / name).write_text("from sojourn._cli import main\nmain()\n")
    done = subprocess.run(
        [sys.executable, *start.split(), "fit", "data.csv"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        capture_output=True,
    )
    assert (done.returncode, done.stderr) == (130, b"") if quiet else b"KeyboardInterrupt" in done.stderr


@posix
def test_ctrl_c_ends_the_wait_for_standard_input():
    keyboard, terminal = os.openpty()
    with subprocess.Popen(
        [sys.executable, "-m", "sojourn", "fit", "-"],
        stdin=terminal,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert b"Reading standard input" in process.stderr.readline()
            time.sleep(0.2)
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 130
        finally:
            process.kill()
            os.close(keyboard)
            os.close(terminal)


def test_the_drafts_of_a_killed_writer_are_removed(run):
    drafts = [Path(f".{name}.0123abcd.tmp") for name in ("state.json", "out.csv", "python.json", "other.json")]
    for draft in drafts:
        draft.touch()
    run("stream sun.json --checkpoint state.json --status")
    assert drafts[0].exists()
    run("stream sun.json --checkpoint state.json", stdin="5\n")
    run("simulate sun.json --out out.csv")
    sj.stream.Filter(sj.load("sun.json")).save("python.json")
    assert list(Path().glob(".*.tmp")) == drafts[-1:]


@posix
def test_the_folder_is_synced_once_the_file_has_its_name(run, monkeypatch):
    synced = []
    monkeypatch.setattr(
        os, "fsync", lambda fd: synced.append((stat.S_ISDIR(os.fstat(fd).st_mode), os.path.exists("m")))
    )
    sj.load("sun.json").save("m")
    assert synced == [(False, False), (True, True)]


def test_a_file_that_a_reader_holds_is_tried_again(run, monkeypatch):
    model = sj.load("sun.json")
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    for _ in range(3):
        on_call(monkeypatch, os, "replace", 0, failing(errno.EACCES))
    model.save("m.json")
    assert sj.load("m.json") == model
    monkeypatch.setattr(os, "replace", failing(errno.EACCES))
    with pytest.raises(sj.SojournError, match="Cannot write"):
        model.save("m.json")
    assert not list(Path().glob(".*.tmp"))
