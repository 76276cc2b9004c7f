"""The demo's command, with and without compiled code at hand."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.timing import table

SUNSPOTS = Path(__file__).parents[1] / "examples" / "sunspots.csv"


def measure():
    fit = [
        Path(sys.executable).with_name("sojourn"),
        "fit",
        SUNSPOTS,
        "--states",
        "2",
        "--out",
        "m.json",
        "--report",
        "r.html",
    ]
    with tempfile.TemporaryDirectory() as folder:
        runs = (
            ("first run, compiling", fit),
            ("later runs", fit),
            ("`import sojourn`", [sys.executable, "-c", "import sojourn"]),
        )
        for name, command in runs:
            began = time.perf_counter()
            subprocess.run(
                command, cwd=folder, env=os.environ | {"NUMBA_CACHE_DIR": folder}, check=True, capture_output=True
            )
            yield [name, f"{time.perf_counter() - began:.1f}"]


def run():
    table("The demo's fit, with its report", ["case", "seconds"], measure())
