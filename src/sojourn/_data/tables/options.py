"""What the caller may say about a file."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal

from sojourn._core.errors import SojournError
from sojourn._core.transforms import transform_named
from sojourn._data.tables.spellings import flag, is_default_name, listed, matches, parted, quoted

PathLike = str | os.PathLike[str]
Names = str | Sequence[str]
Missing = Names | float | Mapping[str, Names | float | Sequence[float]]
ALL = "all"
BlankLines = Literal["missing", "skip"]


@dataclass(frozen=True)
class Options:
    """Every choice of `read`, checked. None leaves the choice to the reader."""

    columns: Names | None = None
    time: str | Literal[False] | None = None
    sequence: str | None = None
    labels: str | None = None
    covariates: Names | None = None
    symbols: bool | Names = False
    missing: Missing = ()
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
    #: For a model in continuous time: the times go on no grid, and their spacing needs no remark.
    timed: bool = False
    #: Which of "columns", "time", "sequence" and "missing" a model remembers, and the user has not asked for.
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

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        """From a function's arguments, of which some have the names of options."""
        return cls(**{each.name: arguments[each.name] for each in fields(cls) if each.name in arguments})

    def settled(self, names: Sequence[str], source: str) -> "Options":
        """For a table with these columns: lists of names parted, and remembered names that do not apply left out."""
        changes: dict[str, Any] = {"if_present": frozenset()}
        for role in ("columns", "covariates", "symbols"):
            if wanted := as_list(getattr(self, role)):
                changes[role] = parted(wanted, names)
        missing = self.missing_by_column
        for role in self.if_present - {"missing"}:
            wanted = as_list(getattr(self, role))
            if all(matches(name, names) for name in wanted):
                continue
            if role != "columns" or all(map(is_default_name, wanted)):
                changes[role] = None
            elif all(map(is_default_name, names)):
                changes[role] = list(names) if len(names) == len(wanted) else None
                for old, new in zip(wanted, names[-len(wanted) :], strict=False):
                    missing[new] = self.missing_in(old)
            else:
                lacking = [name for name in wanted if not matches(name, names)]
                raise SojournError(
                    f"The model reads {listed(lacking)}, but the data have only {listed(names)}. Name the columns to "
                    "use in its place with " + flag("columns") + "."
                )
            if role == "columns" and not isinstance(self.symbols, bool):
                changes["symbols"] = False
        for column in missing if "missing" not in self.if_present else ():
            if column and not matches(column, names):
                raise SojournError(flag("missing") + f" names {quoted(column)}, but {source} has only {listed(names)}.")
        return replace(self, **changes, missing=missing)

    @property
    def named_columns(self) -> list[str]:
        """Every column that the caller named, in any role."""
        roles = (self.columns, self.time, self.sequence, self.labels, self.covariates)
        return [name for role in roles for name in as_list(role)]

    def wants_all(self, names: Sequence[str]) -> bool:
        """Whether the values are every numeric column that has no other role."""
        return as_list(self.columns) == [ALL] and not matches(ALL, names)

    def fits(self, names: Sequence[str]) -> bool:
        """Whether a table with these columns has all that were asked for, by name or by number."""
        return all(matches(name, names) or name.isdecimal() for name in self._sought(names))

    def is_named_by(self, cells: Sequence[str]) -> bool:
        """Whether a row spells out the names of the columns asked for."""
        sought = self._sought(cells)
        return bool(sought) and all(matches(name, cells) for name in sought)

    def _sought(self, names: Sequence[str]) -> list[str]:
        roles = {"columns", "time", "sequence", "labels", "covariates"} - (self.if_present - {"columns"})
        roles -= {"columns"} if self.wants_all(names) else set()
        return parted([name for role in roles for name in as_list(getattr(self, role))], names)

    @property
    def missing_by_column(self) -> dict[str, list[str]]:
        """The caller's spellings of a missing value. Those under "" hold for every column."""
        if isinstance(self.missing, Mapping):
            return {str(column): as_list(words) for column, words in self.missing.items()}
        found: dict[str, list[str]] = {}
        for each in as_list(self.missing):
            column, _, word = each.rpartition("=")
            # "<=0" and "=NA()" name no column.
            column, word = (column, word) if any(map(str.isalnum, column)) else ("", each)
            found.setdefault(column.strip(), []).append(word)
        return found

    def missing_in(self, name: str) -> list[str]:
        """The caller's spellings of a missing value in one column, in lower case."""
        applying = (words for column, words in self.missing_by_column.items() if not column or matches(column, [name]))
        return [word.strip().lower() for words in applying for word in words]


def as_list(names: object) -> list[str]:
    """One name, several, or none, as a list."""
    if names is None or isinstance(names, bool):
        return []
    return [str(name) for name in names] if isinstance(names, Iterable) and not isinstance(names, str) else [str(names)]
