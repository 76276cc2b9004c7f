"""What the caller may say about a file."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypedDict

from sojourn._core.errors import SojournError
from sojourn._core.transforms import transform_named
from sojourn._data.tables.spellings import flag, is_default_name, listed, matches

PathLike = str | os.PathLike[str]
Names = str | Sequence[str]
BlankLines = Literal["missing", "skip"]


class Keywords(TypedDict, total=False):
    """The keywords of `read` and `scan`, other than the roles of columns."""

    symbols: bool | Names
    missing: Names
    fill_gaps: bool
    encoding: str | None
    separator: str | None
    decimal: str | None
    date_format: str | None
    sheet: str | int | None
    header: bool | None
    skip_lines: int
    blank_lines: BlankLines | None
    transform: str | None


@dataclass(frozen=True)
class Options:
    """Every choice of `read`, checked. None leaves the choice to the reader."""

    columns: Names | None = None
    time: str | Literal[False] | None = None
    sequence: str | None = None
    labels: str | None = None
    covariates: Names | None = None
    symbols: bool | Names = False
    missing: Names = ()
    fill_gaps: bool = True
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    sheet: str | int | None = None
    header: bool | None = None
    skip_lines: int = 0
    blank_lines: BlankLines | None = None
    transform: str | None = None
    #: Which of "columns", "time" and "sequence" a model remembers, and the user has not asked for.
    if_present: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        named = {"tab": "\t", "\\t": "\t", "space": " "}
        object.__setattr__(self, "separator", named.get(self.separator or "", self.separator))
        if (mark := self.separator) is not None and (len(mark.encode()) != 1 or mark in '"\r\n'):
            raise SojournError(flag("separator") + f" takes one character, 'tab' or 'space', not {mark!r}.")
        if self.decimal not in (None, ".", ","):
            raise SojournError(flag("decimal") + f" takes '.' or ',', not {self.decimal!r}.")
        if self.blank_lines not in (None, "missing", "skip"):
            raise SojournError(flag("blank_lines") + f" takes 'missing' or 'skip', not {self.blank_lines!r}.")
        if not isinstance(self.header, bool | None):
            raise SojournError(
                f"header= takes True or False, not {self.header!r}. To pass over lines above the table, use "
                + flag("skip_lines")
                + "."
            )
        if not isinstance(self.skip_lines, int) or self.skip_lines < 0:
            raise SojournError(flag("skip_lines") + f" takes a count of lines, not {self.skip_lines!r}.")
        if self.transform is not None:
            transform_named(self.transform)
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except LookupError:
                raise SojournError(
                    flag("encoding") + f" takes a name such as utf-8 or cp1252, not {self.encoding!r}."
                ) from None

    def settled(self, names: Sequence[str]) -> "Options":
        """Without the remembered names that do not apply to a table with these columns."""
        changes: dict[str, Any] = {"if_present": frozenset()}
        for role in self.if_present:
            wanted = as_list(getattr(self, role))
            if all(matches(name, names) for name in wanted):
                continue
            if role != "columns" or all(map(is_default_name, wanted)):
                changes[role] = None
            elif all(map(is_default_name, names)):
                changes[role] = list(names) if len(names) == len(wanted) else None
            else:
                lacking = [name for name in wanted if not matches(name, names)]
                raise SojournError(
                    f"The model reads {listed(lacking)}, but the data have only {listed(names)}. Name the columns to "
                    "use in its place with " + flag("columns") + "."
                )
        if "columns" in changes and not isinstance(self.symbols, bool):
            changes["symbols"] = False
        return replace(self, **changes)

    @property
    def named_columns(self) -> list[str]:
        """Every column that the caller named, in any role."""
        roles = (self.columns, self.time, self.sequence, self.labels, self.covariates)
        return [name for role in roles for name in as_list(role)]

    @property
    def missing_words(self) -> list[str]:
        return [word.strip().lower() for word in as_list(self.missing)]


def as_list(names: Names | bool | None) -> list[str]:
    """One name, several, or none, as a list."""
    if names is None or isinstance(names, bool):
        return []
    return [str(names)] if isinstance(names, str | int | float) else [str(name) for name in names]
