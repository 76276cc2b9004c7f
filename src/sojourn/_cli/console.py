"""What the command says on standard error, and how it ends."""

import errno
import io
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from functools import partial, wraps
from typing import Any, TextIO, cast

from sojourn._cli.wording import in_flags
from sojourn._core.atomic import WriteError
from sojourn._core.display import printable
from sojourn._core.errors import SojournError, SojournWarning
from sojourn._core.interrupts import INTERRUPTED, interruptible
from sojourn._core.messages import text_of, topics_of, worded

FAILED, BAD_INPUT = 1, 2

_said: set[str] = set()


def note(message: str) -> None:
    """Say something once, as plain text."""
    line = printable(in_flags(message))
    if not (subjects := topics_of(message) or {line}) <= _said:
        _said.update(subjects)
        with suppress(OSError):  # the work goes on though nobody reads the notes
            print(line, file=sys.stderr, flush=True)


def warn(message: object, *_: Any) -> None:
    note("Warning: " + text_of(message))


def complain(error: Exception) -> None:
    note("Error: " + ("There is not enough memory." if isinstance(error, MemoryError) else text_of(error)))


def wrote(out: str | None) -> None:
    if out not in (None, "-"):
        note(f"Wrote {out}.")


def placed(error: SojournError, place: str) -> SojournError:
    """The error, with `place` where it counts rows as Python does."""
    return SojournError(worded(text_of(error), lambda field: place if field.kind == "row" else None))


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with plain warnings and with no traceback for what is not a fault of ours."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        _said.clear()
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            with interruptible(), redirect_stdout(cast(TextIO, _Output(sys.stdout))), warnings.catch_warnings():
                warnings.simplefilter("always", SojournWarning)
                warnings.showwarning = warn  # type: ignore[assignment]
                command(**arguments)
                sys.stdout.flush()
        except BrokenPipeError:
            pass
        except KeyboardInterrupt:
            note("Interrupted.")
            sys.exit(INTERRUPTED)
        except (SojournError, OSError, MemoryError) as error:
            complain(error)
            sys.exit(FAILED if isinstance(error, WriteError | OSError | MemoryError) else BAD_INPUT)
        finally:
            _drop_output()

    return run


class _Output:
    """Standard output, on which a closed pipe is a BrokenPipeError. Windows reports it as an invalid argument."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._stream, name)
        if name in ("write", "flush"):
            return partial(self._call, found)
        return _Output(found) if name == "buffer" else found

    @staticmethod
    def _call(method: Callable[..., Any], *text: Any) -> Any:
        try:
            return method(*text)
        except OSError as error:
            if error.errno == errno.EINVAL:
                raise BrokenPipeError from error
            raise


def _drop_output() -> None:
    """Keep Python from failing again when it flushes at exit."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())
