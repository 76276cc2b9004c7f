"""The first fit of the sunspots, beside that of the first release, which is taken from the clone's history."""

import compileall
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.start_up import FITS, ROOT, launch
from benchmarks.timing import laps, table

RELEASE = "b6d97de"


def from_empty_cache(arguments, source):
    with tempfile.TemporaryDirectory() as folder:
        launch(arguments, folder, PYTHONPATH=str(source))


def measure(name, sources):
    own, old = np.array(laps(*(partial(from_empty_cache, FITS[name], source) for source in sources), rounds=5))
    return [name, f"{np.median(own):.1f}", f"{np.median(old):.1f}", f"{np.median(own / old):.2f}"]


def run():
    archive = subprocess.run(["git", "archive", RELEASE, "src"], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        print(f"\nThe first fit is not measured: it needs a clone that has commit {RELEASE}.")
        return
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "x"], cwd=folder, input=archive.stdout, check=True)
        sources = ROOT / "src", Path(folder, "src")
        # As pip does when it installs.
        for source in sources:
            compileall.compile_dir(source, quiet=1)
        headings = ["case", "today", RELEASE, "ratio"]
        table("The first fit, in seconds", headings, (measure(name, sources) for name in FITS))
