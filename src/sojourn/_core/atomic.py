"""Write a file so that a reader sees the old one or the new one, never a part."""

import errno
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from sojourn._core.errors import SojournError

# In seconds, about 2.5 in all.
_WAITS = tuple(0.005 * 2**k for k in range(9))


class WriteError(SojournError):
    """The system would not take a file, through no fault of the data."""


@contextmanager
def writing_to(path: str | os.PathLike[str]) -> Iterator[None]:
    """Within this, the system's errors name `path` and a remedy."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        if error.errno == errno.EINVAL and Path(path).is_fifo():
            raise BrokenPipeError from error  # as Windows reports it
        remedy = "Name a file in a folder that exists and can be written to"
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = "Free some space, or name a file on another disk"
        elif isinstance(error, PermissionError) and os.name == "nt":
            remedy = "Close any program that has it open, or name another file"
        raise WriteError(f"Cannot write {os.fspath(path)}: {error.strerror or error}. {remedy}.") from error


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a draft that takes the place of `path` when the block ends well."""
    with writing_to(path):
        if Path(path).exists() and not Path(path).is_file():
            # A pipe or a device must be written to, not replaced.
            with open(path, "wb") as stream:
                yield stream
            return
        target = Path(os.path.realpath(path))
        draft = target.with_name(f"{_draft_prefix(target)}{secrets.token_hex(4)}.tmp")
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            _replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
        sync_folder_of(target)


def _draft_prefix(target: Path) -> str:
    return f".{target.name[:100]}."


def _replace(draft: Path, target: Path) -> None:
    """Windows refuses for as long as another program, such as a reader or a virus scanner, holds either file."""
    for wait in _WAITS:
        with suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(wait)
    return os.replace(draft, target)


def sync_folder_of(path: str | os.PathLike[str]) -> None:
    """Make a file's name outlast a power cut, as fsync does its contents. Windows and some mounts cannot."""
    with suppress(OSError):
        folder = os.open(os.path.dirname(os.path.realpath(path)), os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def remove_drafts(path: str | os.PathLike[str]) -> None:
    """Delete what killed writers of `path` left behind. Only the one process that is to write it may do so."""
    with suppress(OSError):
        target = Path(os.path.realpath(path))
        pattern = re.compile(re.escape(_draft_prefix(target)) + r"[0-9a-f]{8}\.tmp")
        for name in filter(pattern.fullmatch, os.listdir(target.parent)):
            target.with_name(name).unlink()
