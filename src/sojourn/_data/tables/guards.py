"""Polars hangs in a forked process, and aborts when memory runs out. These checks come first, and can explain."""

import mmap
import os

from sojourn._core.errors import SojournError
from sojourn._core.messages import advice

# More than Polars asks for while it works on one chunk.
_ROOM = 256 << 20
_readers: set[int] = set()


def check_process() -> None:
    """A forked child inherits Polars' pool of threads, but not the threads."""
    if _readers - {os.getpid()}:
        raise SojournError(
            "Files cannot be read in a process that was forked after one had been read: Polars would hang. Start the "
            'workers with multiprocessing.get_context("spawn"), or read the files first and pass the tables.'
        )
    _readers.add(os.getpid())


def check_room(name: str) -> None:
    """The pages are never touched, so they cost nothing."""
    try:
        mmap.mmap(-1, _ROOM).close()
    except OSError:
        raise out_of_memory(name) from None


def out_of_memory(name: object) -> SojournError:
    return SojournError(
        f"There is not enough memory to read {name}. Name fewer columns, or allow more memory"
        + advice("in-python", "; sj.scan needs less than sj.read")
        + "."
    )
