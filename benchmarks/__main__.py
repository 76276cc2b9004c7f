"""`python -m benchmarks [NAME ...]` runs the named benchmarks, or all that concern speed and memory.

On a processor with AVX-512, the main ones are run again as on one without. `AVX2=1` runs only that way.
"""

import importlib
import os
import platform
import subprocess
import sys
import warnings
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

MAIN = ["markov", "small", "short", "semi_markov", "first_fit", "scaling"]
OTHERS = [
    "convergence",
    "streams",
    "errors",
    "hamilton",
    "continuous",
    "mixtures",
    "switching",
    "map_age",
    "arrivals",
    "start_up",
    "cliffs",
    "reading",
]

# Before NumPy and JAX load: they size their thread pools and choose their instructions then.
os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "SOJOURN_THREADS": "1", "JAX_ENABLE_X64": "1"}
if AVX2 := bool(os.environ.get("AVX2")):
    os.environ |= {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "+avx2,+fma",
        "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
        "OPENBLAS_CORETYPE": "Haswell",
        "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
    }

if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="dynamax|tensorflow_probability|jax|fastprogress")
    # A fit of many states to few rows is timed for its cost, not for its sense.
    warnings.filterwarnings("ignore", "State ")
    installed = filter(find_spec, ("sojourn", "numba", "hmmlearn", "dynamax", "mixle", "rustling"))
    versions = ", ".join(f"{name} {version(name)}" for name in installed)
    wide = not AVX2 and "avx512f" in Path("/proc/cpuinfo").read_text(encoding="utf-8")
    processor = platform.machine() + (", held to AVX2" if AVX2 else ", AVX-512" if wide else "")
    print(f"\n## Python {platform.python_version()}, {versions}; {os.cpu_count()} cores, {processor}", flush=True)
    names = sys.argv[1:] or MAIN + OTHERS
    for name in names:
        importlib.import_module(f"benchmarks.{name}").run()
    if wide and (again := [name for name in names if name in MAIN]):
        subprocess.run([sys.executable, "-m", "benchmarks", *again], env=os.environ | {"AVX2": "1"}, check=True)
