"""What the command says on standard error, and how it ends."""

import io
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any

import typer

from sojourn._cli.wording import in_flags
from sojourn._core.display import printable
from sojourn._core.errors import SojournError, SojournWarning
from sojourn._core.messages import text_of, worded

BAD_INPUT, INTERRUPTED = 2, 130

_said: set[str] = set()


def note(message: str) -> None:
    """Say something once, as plain text."""
    line = printable(in_flags(message))
    if line not in _said:
        _said.add(line)
        print(line, file=sys.stderr, flush=True)


def warn(message: object, *_: Any) -> None:
    note("Warning: " + text_of(message))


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
            with warnings.catch_warnings():
                warnings.simplefilter("always", SojournWarning)
                warnings.showwarning = warn  # type: ignore[assignment]
                command(**arguments)
            sys.stdout.flush()
        except BrokenPipeError:
            _drop_output()
        except KeyboardInterrupt:
            note("Interrupted.")
            raise typer.Exit(INTERRUPTED) from None
        except SojournError as error:
            print(f"Error: {printable(in_flags(text_of(error)))}", file=sys.stderr)
            raise typer.Exit(BAD_INPUT) from None
        except (OSError, MemoryError) as error:
            note(f"Error: {'There is not enough memory.' if isinstance(error, MemoryError) else error}")
            _drop_output()
            raise typer.Exit(1) from None

    return run


def _drop_output() -> None:
    """Keep Python from failing again when it flushes standard output at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
