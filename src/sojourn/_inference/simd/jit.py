"""The JIT options, in one place."""

import gc
import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

from sojourn._inference.simd.pipeline import LeanCompiler

Function = TypeVar("Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parents[2]

# "contract" fuses multiply and add. No flag here assumes away NaN or infinity.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# Kernels hold no array expressions to fuse, and are never passed as pointers. Both take time to compile.
_OPTIONS |= {"no_rewrites": True, "no_cfunc_wrapper": True, "pipeline_class": LeanCompiler}


def is_kernel_source(path: Path) -> bool:
    """Compiled code is written only in `simd`, and in files and folders whose names end in "kernels"."""
    return path.parent.name == "simd" or path.stem.endswith("kernels") or path.parent.name.endswith("kernels")


@cache
def _fingerprint() -> str:
    """Numba stamps a kernel with its own file alone, and would run old code after a change to a helper elsewhere."""
    digest = hashlib.sha256()
    for path in sorted(filter(is_kernel_source, _PACKAGE.rglob("*.py"))):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _fingerprint()
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)


def kernel(function: Function) -> Function:
    """Compile on first use and keep the result on disk. It counts no references, so it can make no array."""
    return _cached(function, counts_references=False)


def allocating_kernel(function: Function) -> Function:
    """A kernel that makes or returns arrays. It is slower to compile, and to call."""
    return _cached(function, counts_references=True)


def _cached(function: Function, counts_references: bool) -> Function:
    compiled = numba.njit(**_OPTIONS, _nrt=counts_references)(function)
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:
        # Numba found no folder that it can write to.
        _Notice.prospect = "set NUMBA_CACHE_DIR to a folder that can be written to, and later runs start at once"
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """A helper that is compiled into the kernels that call it."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


class _Notice(event.Listener):  # type: ignore[misc]
    """Explains the wait, once. Numba raises the event only when the cache has no answer, and for one thread at a time.

    It also rests the garbage collector, whose searches through the compiler's objects add to that wait.
    """

    given = False
    prospect = "later runs start at once"

    def __init__(self) -> None:
        self._was_collecting: list[bool] = []

    def on_start(self, started: Any) -> None:
        self._was_collecting.append(gc.isenabled())
        if started.data["dispatcher"].py_func.__module__.startswith("sojourn."):
            gc.disable()
            if not self.given:
                self.given = True
                print(f"sojourn: compiling for this machine; {self.prospect}.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        if self._was_collecting and self._was_collecting.pop():
            gc.enable()


event.register("numba:compile", _Notice())
