"""`python -m benchmarks [NAME ...]` runs the named benchmarks, or all that concern speed and memory."""

import importlib
import os
import platform
import sys
import warnings
from importlib.metadata import version
from importlib.util import find_spec

# Before NumPy and JAX load: they size their thread pools then.
os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "SOJOURN_THREADS": "1", "JAX_ENABLE_X64": "1"}

DEFAULT = [
    "markov",
    "small",
    "semi_markov",
    "convergence",
    "scaling",
    "streams",
    "switching",
    "hamilton",
    "map_age",
    "arrivals",
    "start_up",
    "cliffs",
    "reading",
]

if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="dynamax|tensorflow_probability|jax|fastprogress")
    # A fit of many states to few rows is timed for its cost, not for its sense.
    warnings.filterwarnings("ignore", "State ")
    installed = filter(find_spec, ("sojourn", "numba", "hmmlearn", "dynamax"))
    versions = ", ".join(f"{name} {version(name)}" for name in installed)
    print(f"Python {platform.python_version()}, {versions}; {os.cpu_count()} cores, {platform.machine()}")
    for name in sys.argv[1:] or DEFAULT:
        importlib.import_module(f"benchmarks.{name}").run()
