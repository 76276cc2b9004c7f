"""Bytes to UTF-8 text: compression, byte-order marks, code pages and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, cast

from sojourn._core.errors import SojournError
from sojourn._data.tables.spellings import flag

Opener = Callable[[], IO[bytes]]
Blocks = Callable[[], Iterator[bytes]]
BLOCK_BYTES = 1 << 22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


@contextmanager
def unpacked(opener: Opener, name: str) -> Iterator[IO[bytes]]:
    """Open a file, through its compression if it has any."""
    try:
        with opener() as file:
            start = file.read(10)
            file.seek(0)
            if start.startswith(b"\x1f\x8b"):
                yield cast(IO[bytes], gzip.GzipFile(fileobj=file))
            elif start.startswith(b"BZh") and start.endswith(b"1AY&SY"):
                yield bz2.BZ2File(file)
            elif start.startswith(b"\xfd7zXZ\0"):
                with lzma.LZMAFile(file) as inner:
                    yield inner
            else:
                yield file
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise SojournError(f"Cannot read {name}: {getattr(error, 'strerror', None) or error}.") from error


def marked_encoding(start: bytes) -> str | None:
    """The encoding that the first bytes give away."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 have a zero for every other byte.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def text_blocks(opener: Opener, name: str, encoding: str | None, warnings: dict[str, str]) -> Iterator[bytes]:
    """The file as UTF-8 with "\\n" line ends, in blocks of whole rows."""
    with unpacked(opener, name) as file:
        start = file.read(4096)
        file.seek(0)
        encoding = encoding or marked_encoding(start)
        if encoding is None and b"\0" in start:
            raise SojournError(
                f"{name} is not a table in CSV, TSV, JSON Lines, Parquet, Excel or .npy form. If it is text, "
                "give its " + flag("encoding") + "."
            )
        # Latin-1 passes bytes through unchanged, while the wrapper mends the line ends.
        with io.TextIOWrapper(file, encoding or "latin-1", newline=None) as text:
            try:
                for block in _whole_rows(text):
                    utf8 = block.encode() if encoding else _guessed(block.encode("latin-1"), name, warnings)
                    yield utf8.removeprefix(codecs.BOM_UTF8)
            except UnicodeError as error:
                raise SojournError(
                    f"{name} is not {encoding} text ({error}). Give its " + flag("encoding") + "."
                ) from error


def _whole_rows(text: IO[str]) -> Iterator[str]:
    while block := text.read(BLOCK_BYTES):
        block += text.readline()
        # An odd count of quotes means that a quoted cell runs on. The limit is for a stray quote.
        more: list[str] = []
        quotes = block.count('"')
        while quotes % 2 and len(more) < 1000 and (line := text.readline()):
            more.append(line)
            quotes += line.count('"')
        block = (block + "".join(more)).removesuffix("\x1a")
        yield block if block.endswith("\n") else block + "\n"


def _guessed(block: bytes, name: str, warnings: dict[str, str]) -> bytes:
    try:
        block.decode()
    except UnicodeDecodeError:
        warnings["encoding"] = (
            f"{name} is not UTF-8, and was read as Windows-1252. If names or symbols look wrong, give its "
            + flag("encoding")
            + "."
        )
        try:
            return b"\n".join(map(_line_in_utf8, block.split(b"\n")))
        except UnicodeDecodeError:
            raise SojournError(
                f"{name} is neither UTF-8 nor Windows-1252. Give its " + flag("encoding") + "."
            ) from None
    return block


def _line_in_utf8(line: bytes) -> bytes:
    """Judged line by line, so that one stray byte does not garble every accent in the file."""
    try:
        return line.decode().encode()
    except UnicodeDecodeError:
        return line.decode("cp1252").encode()
