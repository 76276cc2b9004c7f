"""Run independent calls on all cores."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from typing import TypeVar

import numpy as np

from sojourn._core.errors import SojournError

Item = TypeVar("Item")
Result = TypeVar("Result")

# Freeing one large block raises glibc's thresholds for handing memory back to the system. Without that,
# the work arrays of every piece are paged in anew, which costs more than the arithmetic done in them.
np.empty(31 * 2**20, np.uint8)

_worker = threading.local()


def thread_count() -> int:
    for name in ("SOJOURN_THREADS", "NUMBA_NUM_THREADS"):
        if setting := os.environ.get(name):
            if not setting.isdecimal() or int(setting) < 1:
                raise SojournError(f"{name} is {setting!r}; set it to a whole number from 1 up, or unset it.")
            return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@lru_cache(maxsize=1)
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    """A forked child has no threads, so it gets a pool of its own."""
    return ThreadPoolExecutor(size, "sojourn", initializer=setattr, initargs=(_worker, "busy", True))


@contextmanager
def serially(stop: threading.Event | None = None) -> Iterator[None]:
    """For a thread that is one of many already, such as a cluster's. Once `stop` is set, its work is not wanted."""
    before, _worker.busy = getattr(_worker, "busy", False), True
    if stop:
        _worker.stop = stop
    try:
        yield
    finally:
        _worker.busy = before


def stop_signal() -> threading.Event | None:
    """What `serially` was given for this thread. Only the main thread hears Ctrl-C by itself."""
    return getattr(_worker, "stop", None)


def spare_threads() -> int:
    """How many more threads this one may set to work."""
    return 0 if getattr(_worker, "busy", False) else thread_count() - 1


def in_parallel(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`function` of each item, in order. Calls made from within one run on its thread."""
    if len(items) < 2 or not (spare := spare_threads()):
        return [function(item) for item in items]
    waiting = deque(enumerate(items))
    results: dict[int, Result] = {}
    errors: dict[int, Exception] = {}

    # The caller works too, and each thread helps itself to the next item: waking a thread costs as much as a piece.
    def work() -> None:
        while not errors:
            try:
                k, item = waiting.popleft()
            except IndexError:
                return
            try:
                results[k] = function(item)
            except Exception as error:
                errors[k] = error

    helpers = [_pool(spare, os.getpid()).submit(work) for _ in range(min(spare, len(items) - 1))]
    try:
        with serially():
            work()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    finally:
        waiting.clear()
    if errors:
        raise errors[min(errors)]
    return [results[k] for k in range(len(items))]
