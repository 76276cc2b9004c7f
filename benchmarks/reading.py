"""The memory and the time that it takes to read a long CSV. SOJOURN_ROWS sets its length."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.timing import table

ROWS = int(float(os.environ.get("SOJOURN_ROWS", "1e7")))
# A process of its own for each case, since the peak never falls.
READ = """
import resource, sys, time
from pathlib import Path
if cap := int(sys.argv[2]):
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
import sojourn as sj
def megabytes(field):
    return int(Path("/proc/self/status").read_text().split(field + ":")[1].split()[0]) / 1e3
read = sj.read
before, began = megabytes("VmRSS"), time.process_time()
try:
    table = read(sys.argv[1])
except sj.SojournError:
    print("refused,,")
else:
    kept = (table.values.nbytes + table.time.nbytes + table.lines.nbytes) / 1e6
    print(f"{kept:.0f},{megabytes('VmHWM') - before:.0f},{time.process_time() - began:.1f}")
"""


def measure():
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.csv")
        for name, gaps, caps in (("regular times", 0, (0, 2.5, 1.5)), ("1% of steps missing", 0.01, (0,))):
            times = np.datetime64("2020-01-01", "ms") + 1000 * np.cumsum(1 + (rng.random(ROWS) < gaps))
            frame = pl.DataFrame({"time": times, "value": rng.normal(10, 2, ROWS).round(4)})
            frame.write_csv(path, datetime_format="%F %T")
            for cap in caps:
                command = [sys.executable, "-c", READ, path, str(int(cap * 1e9))]
                ran = subprocess.run(command, capture_output=True, text=True, check=False)
                figures = ran.stdout.strip().split(",") if ran.returncode == 0 else ["crashed", "", ""]
                yield [name, f"{cap} GB" if cap else "none", f"{path.stat().st_size / 1e6:.0f}", *figures]


def run():
    headings = ["case", "address cap", "file, MB", "arrays, MB", "peak above start, MB", "CPU seconds"]
    table(f"Reading {ROWS:,} rows of a time and a value", headings, measure())
