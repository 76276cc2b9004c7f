"""Text that knows which of its words name an argument, a row, a state or a remedy.

A `Message` is a string in Python's terms. The command and the estimators word its fields in their own. Join the
pieces with `+`: an f-string keeps the text but drops the fields.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Self


class Field(NamedTuple):
    kind: Literal["argument", "name", "row", "state", "advice", "cause", "topic"]
    key: Any
    value: Any = None


Piece = tuple[str, Field | None]


class Message(str):
    pieces: tuple[Piece, ...]

    def __new__(cls, *pieces: Piece) -> Self:
        message = super().__new__(cls, "".join(text for text, _ in pieces))
        message.pieces = pieces
        return message

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.pieces

    def __add__(self, other: str) -> "Message":
        return Message(*self.pieces, *_pieces(other))

    def __radd__(self, other: str) -> "Message":
        return Message(*_pieces(other), *self.pieces)


def _pieces(text: str) -> tuple[Piece, ...]:
    return text.pieces if isinstance(text, Message) else ((text, None),)


def argument(name: str, value: Any = None) -> Message:
    """An argument to pass, as in `tied=` or `emission="poisson"`."""
    shown = "" if value is None else f'"{value}"' if isinstance(value, str) else str(value)
    return Message((f"{name}={shown}", Field("argument", name, value)))


def name_of(name: str) -> Message:
    """An argument or a parameter, by its bare name."""
    return Message((name, Field("name", name)))


def row_at(number: int, text: str) -> Message:
    return Message((text, Field("row", number)))


def state_at(number: Any) -> Message:
    """A state's number, which becomes its name once that is known."""
    return Message((str(number), Field("state", int(number))))


def advice(key: str, text: str) -> Message:
    """A remedy that suits only Python. A face that knows `key` puts its own in the place of `text`."""
    return Message((text, Field("advice", key)))


def cause(key: str, text: str) -> Message:
    """Words that say what went wrong, for code that acts on that: see `has_cause`."""
    return Message((text, Field("cause", key)))


def topic(key: str, text: str) -> Message:
    """Words for something that two layers may each notice. A face that shows both need say it only once."""
    return Message((text, Field("topic", key)))


def topics_of(text: str) -> set[str]:
    return {field.key for _, field in _pieces(text) if field and field.kind == "topic"}


def has_cause(text: str, key: str) -> bool:
    return any(field == Field("cause", key) for _, field in _pieces(text))


def worded(text: str, spell: Callable[[Field], str | None]) -> Message:
    """With each field as `spell` gives it, unless that is None."""
    pieces: list[Piece] = []
    for own, field in _pieces(text):
        other = None if field is None else spell(field)
        pieces += [(own, field)] if other is None else _pieces(other)
    return Message(*pieces)


def text_of(problem: object) -> str:
    """The message of an error or a warning, with its fields."""
    [text] = problem.args if isinstance(problem, Exception) and len(problem.args) == 1 else [problem]
    return text if isinstance(text, str) else str(problem)
