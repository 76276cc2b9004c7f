"""A line of progress on standard error, for long work in a terminal."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 1.0


class _Line:
    def __init__(self) -> None:
        self.due = time.monotonic() + _QUIET_SECONDS
        self.stages: list[str] = []
        self.status: Any = None

    def show(self, detail: str) -> None:
        if time.monotonic() < self.due:
            return
        from rich.console import Console
        from rich.text import Text

        self.due = time.monotonic() + 0.1
        text = Text(": ".join([*self.stages, detail]))
        if self.status is None:
            self.status = Console(stderr=True).status(text)
            self.status.start()
        self.status.update(text)


_lock = threading.Lock()
_line: _Line | None = None


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Within this, `report` shows. Stages nest, and the outermost clears the line when it ends."""
    global _line
    if threading.current_thread() is not threading.main_thread() or not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    line = _line = _line or _Line()
    line.stages.append(name)
    try:
        yield
    finally:
        with _lock:
            line.stages.pop()
            if not line.stages:
                _line = None
                if line.status is not None:
                    line.status.stop()


def report(detail: str) -> None:
    with _lock:
        if _line is not None:
            _line.show(detail)
