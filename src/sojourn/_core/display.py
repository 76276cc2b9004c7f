"""Lines and tables, shown in a terminal or a notebook. Whatever a user named stays text in both."""

import html
import unicodedata
from abc import ABC, abstractmethod

from sojourn._core.messages import Message

#: A line, or a table whose first row holds the headings.
Block = str | list[list[str]]

_CONTROLS = ("Cc", "Cs", "Zl", "Zp")
_REORDERING = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")


def printable(text: str) -> str:
    """With escapes for the characters that would steer a terminal."""
    if text.isprintable():
        return text
    if isinstance(text, Message):
        return Message(*((printable(piece), field) for piece, field in text.pieces))
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in _CONTROLS or unicodedata.bidirectional(c) in _REORDERING else c
        for c in text
    )


def counted(count: float, noun: str) -> str:
    return f"{round(count, 1):,} {noun}{'s' * (count != 1)}"


def _as_text(block: Block) -> str:
    if isinstance(block, str):
        return printable(block)
    # Rich knows how wide text shows. Its own tables would take 40 times as long to give the same lines.
    from rich.cells import cell_len

    table = [[printable(cell) for cell in row] for row in block]
    widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
    lines = ("".join(" " * (2 + w - cell_len(c)) + c for c, w in zip(row, widths, strict=True)) for row in table)
    return "\n".join(line.rstrip() for line in lines)


def _tagged(tag: str, text: str) -> str:
    return f"<{tag}>{html.escape(printable(text))}</{tag}>"


def _as_html(block: Block) -> str:
    if isinstance(block, str):
        return _tagged("p", block)
    head, *body = ("".join(_tagged("td" if k else "th", cell) for cell in row) for k, row in enumerate(block))
    return f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(f'<tr>{row}</tr>' for row in body)}</tbody></table>"


class Shown(ABC):
    @abstractmethod
    def _blocks(self) -> list[Block]: ...

    def __repr__(self) -> str:
        return "\n".join(map(_as_text, self._blocks()))

    def _repr_html_(self) -> str:
        # The classes keep a notebook from reading dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(_as_html, self._blocks()))}</div>'
