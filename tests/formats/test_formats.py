"""Files that earlier releases wrote still open, whole. The samples are never made again."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sojourn as sj
from sojourn._core.component import REGISTRY

from kit.checks import close
from kit.data import EXAMPLES

V1 = Path(__file__).parent / "v1"
# A model's sample is NAME.json. What it gives is in its folder's expected.json, or in NAME.expected.json.
EXPECTED = {V1 / f"{name}.json": known for name, known in json.loads((V1 / "expected.json").read_text()).items()}
EXPECTED |= {
    path.with_name(path.name.replace(".expected", "")): json.loads(path.read_text())
    for path in sorted(V1.parent.glob("*/*.expected.json"))
}

# Each sample stream has taken the first TAKEN of these rows.
ROWS, TAKEN = np.arange(4_300) ** 2 // 7 % 4, 4_200
STREAMS = {
    "filter": sj.stream.Filter,
    "map-age": lambda model: sj.stream.Filter(model, method="map-age"),
    "lag": lambda model: sj.stream.FixedLag(model, 5),
    "double": lambda model: sj.stream.FixedLag(model, 5),
    "point": lambda model: sj.stream.FixedPoint(model, TAKEN - 2),
    "viterbi": sj.stream.Viterbi,
    "statistics": sj.stream.Statistics,
    "never-forgets": sj.stream.Statistics,
    "online": lambda model: sj.stream.OnlineEM(model, fixed="durations"),
    "switching": sj.stream.Filter,
}


@pytest.mark.parametrize("path", EXPECTED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_models(path, tmp_path):
    model, known = sj.load(path), dict(EXPECTED[path])
    y, score, mean = np.array(known.pop("y")), known.pop("log_likelihood"), known.pop("mean", None)
    close(model.log_likelihood(y, **known), score)
    if mean is not None:
        close(model.smooth(y).mean[-1], mean)
    model.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())


def test_there_is_a_sample_of_every_type():
    text = "".join(path.read_text() for path in V1.parent.glob("*/*.json"))
    public = [
        getattr(module, name) for module in (sj, sj.emissions, sj.durations, sj.memory) for name in module.__all__
    ]
    unsaved = (sj.Model, sj.emissions.Emission, sj.durations.Duration, sj.memory.Function)
    assert not [
        name for name, kind in REGISTRY.items() if kind in public and kind not in unsaved and f'"{name}"' not in text
    ]


@pytest.mark.parametrize("name", STREAMS)
def test_checkpoints_carry_on_as_if_never_stopped(name):
    loaded = sj.load(V1 / f"stream-{name}.json")
    whole = STREAMS[name](sj.load(V1 / "started-online.json") if name == "online" else loaded.model)
    whole.update(ROWS[:TAKEN])
    assert loaded.rows == TAKEN
    close(loaded.update(ROWS[TAKEN:]), whole.update(ROWS[TAKEN:]))
    close(loaded.finish(), whole.finish())
    close(loaded.log_likelihood, whole.log_likelihood)
    if hasattr(loaded, "result"):
        close(loaded.result().jumps, whole.result().jumps)
    if name == "switching":
        close(loaded.estimate.mean, whole.estimate.mean)


def test_the_command_resumes_its_checkpoint(tmp_path):
    checkpoint = shutil.copy(V1 / "command-stream.json", tmp_path)
    command = [sys.executable, "-m", "sojourn", "stream", V1 / "command.json", "--lag", "3", "--checkpoint", checkpoint]
    done = subprocess.run(command, input=(EXAMPLES / "sunspots.csv").read_bytes(), capture_output=True, check=True)
    assert done.stdout.splitlines()[1].startswith(b"98,1797,")
    close(
        sj.load(checkpoint).log_likelihood,
        sj.load(V1 / "command.json").log_likelihood(sj.read(EXAMPLES / "sunspots.csv")),
    )
