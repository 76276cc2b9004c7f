"""The JIT options, in one place."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# "contract" fuses multiply and add. No flag here assumes away NaN or infinity.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Function) -> Function:
    """Compile on first use and keep the result on disk."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        # Numba found no folder that it can write to.
        _Notice.outlook = "set NUMBA_CACHE_DIR to a folder that can be written to, and later runs start at once"
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """A helper that is compiled into the kernels that call it.

    A cached kernel is not refreshed when a helper in another file changes: delete `__pycache__`.
    """
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


class _Notice(event.Listener):  # type: ignore[misc]
    """Explains the wait, once. Numba raises the event only when the cache has no answer."""

    given = False
    outlook = "later runs start at once"

    def on_start(self, started: Any) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("sojourn."):
            self.given = True
            print(f"sojourn: compiling for this machine; {self.outlook}.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
