"""Ctrl-C in the `sojourn` command.

The package is imported before the command's first line runs, so importing this module, ahead of all that is slow,
is what keeps Ctrl-C quiet meanwhile. In any other program it does nothing.
"""

import _thread
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

INTERRUPTED = 130
_RETRY_SECONDS = 0.02


def _is_the_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":
        # Python is still looking for the module, which is named just before its arguments.
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == "sojourn"
    return os.path.basename(program).lower() in ("sojourn", "sojourn.exe")


def _leave(*_: object) -> None:
    """No work is under way, and an exception would come out of an import as any kind of error."""
    os._exit(INTERRUPTED)


def _is_ours_to_handle() -> bool:
    """Not so where Ctrl-C is ignored, as in a shell's background job."""
    return threading.current_thread() is threading.main_thread() and callable(signal.getsignal(signal.SIGINT))


@contextmanager
def _handled_by(handler: Callable[..., None]) -> Iterator[None]:
    if not _is_ours_to_handle():
        yield
        return
    before = signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def interruptible() -> Iterator[None]:
    """Within this, Ctrl-C is a KeyboardInterrupt, even if it lands in a library that would disguise or drop that."""
    pressed, report = False, sys.unraisablehook

    def interrupt(*_: object) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def dropped(event: "sys.UnraisableHookArgs") -> None:
        # The compiler's callbacks and destructors cannot raise, so press again once they are over.
        if isinstance(event.exc_value, KeyboardInterrupt):
            threading.Timer(_RETRY_SECONDS, _thread.interrupt_main).start()
        elif not pressed:
            report(event)

    sys.unraisablehook = dropped
    try:
        with _handled_by(interrupt):
            yield
    except BaseException as error:
        if pressed and not isinstance(error, SystemExit):
            raise KeyboardInterrupt from None
        raise
    finally:
        sys.unraisablehook = report


@contextmanager
def finishing_first() -> Iterator[None]:
    """Put off one Ctrl-C until the block ends. A second one is not put off."""
    pressed = False

    def put_off(*_: object) -> None:
        nonlocal pressed
        if pressed:
            raise KeyboardInterrupt
        pressed = True

    with _handled_by(put_off):
        yield
    if pressed:
        raise KeyboardInterrupt


def break_into_waits() -> None:
    """Polars, once imported, has the system resume a call that Ctrl-C broke into, such as a wait for input."""
    if hasattr(signal, "siginterrupt"):
        signal.siginterrupt(signal.SIGINT, True)


if _is_the_command() and _is_ours_to_handle():
    signal.signal(signal.SIGINT, _leave)
