"""The first fit of the sunspots, and later ones, with compiled code at hand."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.timing import table

ROOT = Path(__file__).parents[1]
SUNSPOTS = str(ROOT / "examples" / "sunspots.csv")
FITS = {
    "`sj.fit`, two states": ["-c", f"import sojourn as sj; sj.fit(sj.read({SUNSPOTS!r}), 2)"],
    "`sojourn fit`, with a report": ["-m", "sojourn", "fit", SUNSPOTS, "--states", "2", "--report", "report.html"],
}
CASES = {"`import sojourn`": ["-c", "import sojourn"], **FITS, "`sojourn compile`": ["-m", "sojourn", "compile"]}


def launch(arguments, folder, **settings):
    """Run Python in `folder`, which also keeps its compiled code."""
    settings = os.environ | {"NUMBA_CACHE_DIR": folder} | settings
    subprocess.run([sys.executable, *arguments], cwd=folder, env=settings, check=True, capture_output=True)


def measure(name, arguments):
    times = []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(2):
            began = time.perf_counter()
            launch(arguments, folder)
            times.append(f"{time.perf_counter() - began:.1f}")
    return [name, *times]


def run():
    table("Start-up, in seconds", ["case", "first run", "later runs"], map(measure, CASES, CASES.values()))
