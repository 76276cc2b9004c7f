"""Progress on standard error, for long work: one live line in a terminal, and an occasional line elsewhere."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 1.0
# In a log, the wait before the first line. It doubles after each, up to the longest.
_FIRST_WAIT, _LONGEST_WAIT = 10.0, 60.0


class _Line:
    def __init__(self) -> None:
        self.live, self.wait = sys.stderr.isatty(), _FIRST_WAIT
        self.due = time.monotonic() + (_QUIET_SECONDS if self.live else self.wait)
        self.stages: list[str] = []
        self.status: Any = None

    def show(self, detail: str) -> None:
        text = ": ".join([*dict.fromkeys(self.stages), detail])
        if not self.live:
            self.wait = min(2 * self.wait, _LONGEST_WAIT)
            self.due = time.monotonic() + self.wait
            print(f"sojourn: {text}", file=sys.stderr, flush=True)
            return
        from rich.console import Console
        from rich.text import Text

        self.due = time.monotonic() + 0.1
        if self.status is None:
            self.status = Console(stderr=True).status(Text(text))
            self.status.start()
        self.status.update(Text(text))


_lock = threading.Lock()
_line: _Line | None = None


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Within this, `report` shows. Stages nest, and the outermost clears the line when it ends."""
    global _line
    if threading.current_thread() is not threading.main_thread() or not sys.stderr:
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


def report(detail: str, *fields: Any) -> None:
    """Any `fields` are put into `detail` only if it is shown, which is seldom."""
    if (line := _line) is not None and time.monotonic() >= line.due:
        with _lock:
            if line is _line and time.monotonic() >= line.due:
                line.show(detail.format(*fields) if fields else detail)
