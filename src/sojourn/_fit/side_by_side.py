"""Whole fits on all cores, with the results that one core would give.

Fits to large data spend their time in kernels, so threads serve. Those to few data spend it in the interpreter, which
threads cannot share. For them, once the work has proved long, other interpreters are started while this one carries on.

Not `multiprocessing`: forking is unsafe beside threads, and spawning runs the user's script again.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from sojourn._core.errors import SojournError
from sojourn._inference.threads import serially, spare_threads

# In values times states: from the first a pass is mostly spent in kernels, and from the second one fit fills the cores.
_WORTH_THREADS, _FILLS_CORES = 2**18, 2**20
# About twice what an interpreter takes to start. One is started for each such stretch of the work that is left.
_SECONDS_A_PROCESS = 2.0
# Each exchange with one must wait for this interpreter's lock.
_SECONDS_A_BATCH = 0.05


def side_by_side(
    function: Callable[[Any], Any], items: Iterable[Any], count: int, size: int | None
) -> Generator[tuple[int, Any]]:
    """The place of each of `count` items and `function` of it, or its `SojournError`, as soon as that is known.

    `size` is the values times states of a fit, or None to take the items in turn. They are always drawn in order.
    Close the generator to stop the work.
    """
    crew = _Crew(function, items)
    began = asked = time.monotonic()
    spare = 0 if size is None or size >= _FILLS_CORES else min(spare_threads(), count - 1)
    threaded = size is not None and size >= _WORTH_THREADS
    try:
        crew.hire(spare if threaded else 0, crew.help_here)
        for done in range(count):
            if done and not threaded and crew.size < spare and _can_start_python():
                # The fits of a selection grow, so the last says more than their mean.
                spent, latest = time.monotonic() - began, time.monotonic() - asked
                each = max(spent / done, latest if latest > _SECONDS_A_PROCESS / 8 else 0.0)
                left = each * (count - done) if done > 1 and spent > _SECONDS_A_PROCESS / 8 else 0.0
                crew.hire(min(spare, int(left / _SECONDS_A_PROCESS), count - done - 1), crew.help_from_outside)
            asked = time.monotonic()
            yield crew.next_outcome(alone=not (threaded and spare))
    finally:
        crew.dismiss()


def _can_start_python() -> bool:
    """Where Python is embedded or frozen, the executable is some other program."""
    return Path(sys.executable or "").name.lower().startswith("python") and not hasattr(sys, "frozen")


def _outcome(function: Callable[[Any], Any], item: Any) -> Any:
    try:
        return function(item)
    except SojournError as error:
        return error


class _Crew:
    """A helper that fails in any way gives its items back and leaves, so that every fault shows in the caller."""

    def __init__(self, function: Callable[[Any], Any], items: Iterable[Any]) -> None:
        self.size, self._function, self._items = 0, function, enumerate(items)
        self._lock, self._stop = threading.Lock(), threading.Event()
        self._finished: SimpleQueue[tuple[int, Any] | None] = SimpleQueue()
        self._returned: deque[tuple[int, Any]] = deque()
        self._processes: list[subprocess.Popen[bytes]] = []
        self._fault: Exception | None = None

    def hire(self, size: int, helper: Callable[[], None]) -> None:
        for _ in range(self.size, size):
            self.size += 1
            threading.Thread(target=helper, name="sojourn", daemon=True).start()

    def dismiss(self) -> None:
        self._stop.set()
        for process in self._processes:
            process.kill()
            process.wait()

    def next_outcome(self, alone: bool) -> tuple[int, Any]:
        """Unless it is `alone` in this process, the caller's own fits start no threads."""
        while True:
            if self._finished.empty() and (task := self._take()):
                if alone:
                    return task[0], _outcome(self._function, task[1])
                with serially():
                    return task[0], _outcome(self._function, task[1])
            if finished := self._finished.get():
                return finished

    def _take(self) -> tuple[int, Any] | None:
        with self._lock:
            if self._fault:
                raise self._fault
            try:
                return self._returned.popleft() if self._returned else next(self._items, None)
            except Exception as fault:
                self._fault = fault
                raise

    def _work(self, solve: Callable[[list[Any]], list[Any]], least_seconds: float = 0.0) -> None:
        """Quick items go in batches, which grow until one takes `least_seconds`."""
        tasks: dict[int, Any] = {}
        size = 1
        try:
            while not self._stop.is_set():
                tasks.update(islice(iter(self._take, None), size))
                if not tasks:
                    return
                began = time.monotonic()
                for finished in list(zip(tasks, solve(list(tasks.values())), strict=True)):
                    self._finished.put(finished)
                tasks.clear()
                size *= 2 if time.monotonic() - began < least_seconds else 1
        except BaseException:
            self._returned.extend(tasks.items())
            self._finished.put(None)

    def help_here(self) -> None:
        with serially(self._stop):
            self._work(lambda items: [_outcome(self._function, item) for item in items])

    def help_from_outside(self) -> None:
        settings = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)), "SOJOURN_THREADS": "1"}
        command, pipe = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"], subprocess.PIPE
        with (
            suppress(Exception),
            subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=os.environ | settings
            ) as other,
        ):
            self._processes.append(other)

            def ask(question: Any) -> Any:
                assert other.stdin
                assert other.stdout
                other.stdin.write(pickle.dumps(question, 5))
                other.stdin.flush()
                return pickle.load(other.stdout)

            ask(self._function)
            self._work(ask, _SECONDS_A_BATCH)


def serve() -> None:
    """Take a function and then lists of its items from standard input, and answer each, until that closes."""
    questions, answers, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
    function, answer = pickle.load(questions), None
    with suppress(EOFError):
        while True:
            answers.write(pickle.dumps(answer, 5))
            answers.flush()
            answer = [_outcome(function, item) for item in pickle.load(questions)]
