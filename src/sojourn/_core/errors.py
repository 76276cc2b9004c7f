"""What Sojourn raises and warns."""

import contextlib
import os
import sys
import warnings
from pathlib import Path


class SojournError(ValueError):
    """Bad input. The message says what is wrong, where, and how to mend it."""


class SojournWarning(UserWarning):
    """A result that is valid, but that should be read with care."""


def warn(message: str) -> None:
    """Warn at the first line of the call stack that is the user's own."""
    ours = str(Path(__file__).parents[1]) + os.sep, contextlib.__file__  # which holds the decorators that we use
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(SojournWarning(message), stacklevel=level)
