"""The first fit of the sunspots, and later ones, with compiled code at hand."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.timing import table

SUNSPOTS = str(Path(__file__).parents[1] / "examples" / "sunspots.csv")
COMMAND = str(Path(sys.executable).with_name("sojourn"))
CASES = {
    "`import sojourn`": [sys.executable, "-c", "import sojourn"],
    "`sj.fit`, two states": [sys.executable, "-c", f"import sojourn as sj; sj.fit(sj.read({SUNSPOTS!r}), 2)"],
    "`sojourn fit`, with a report": [COMMAND, "fit", SUNSPOTS, "--states", "2", "--report", "report.html"],
    "`sojourn compile`": [COMMAND, "compile"],
}


def measure(name, command):
    times = []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(2):
            began, settings = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": folder}
            subprocess.run(command, cwd=folder, env=settings, check=True, capture_output=True)
            times.append(f"{time.perf_counter() - began:.1f}")
    return [name, *times]


def run():
    table("Start-up, in seconds", ["case", "first run", "later runs"], map(measure, CASES, CASES.values()))
