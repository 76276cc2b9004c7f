"""The arguments and flags that several commands share."""

import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, is_dataclass
from enum import StrEnum
from functools import wraps
from typing import Annotated, Any

import typer

from sojourn._core.errors import SojournError
from sojourn._core.transforms import TRANSFORMS


def option(name: str, metavar: str | None, text: str, panel: str | None = None, **more: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, **more)


ModelFile = Annotated[str, typer.Argument(metavar="MODEL", help="A model file from `sojourn fit --out`.")]
DATA_HELP = "CSV, TSV, Parquet, Excel, JSON Lines, FASTA or .npy; - is standard input."
DataFile = Annotated[str, typer.Argument(metavar="FILE", help=DATA_HELP)]
TableOut = Annotated[
    str | None, option("--out", "FILE", "Write a .csv, .tsv, .jsonl or .parquet file, not CSV on standard output.")
]
Scenario = Annotated[
    str | None, option("--scenario", "FILE", "The covariates of each step to come, if the model has covariates.")
]
At = Annotated[
    str | None,
    option("--at", "T,T,...", "In continuous time: when, from the last row or the start. Else a unit apart."),
]
KeepGaps = Annotated[bool, option("--keep-gaps", " ", "Also give a row for each step that fills a gap in time.")]

_ROLES, _FORMAT = "Columns", "Reading"


class BlankLines(StrEnum):
    missing = "missing"
    skip = "skip"


@dataclass(frozen=True)
class LineReading:
    """How to read rows. Each field is the reader's option of that name."""

    columns: Annotated[
        list[str] | None,
        option("--column", "NAME", "The values: a column, several as a,b, or all for every numeric one.", _ROLES),
    ] = None
    time: Annotated[str | None, option("--time", "NAME", "The column of times.", _ROLES)] = None
    no_time: Annotated[bool, option("--no-time", " ", "Take the rows as they come.", _ROLES)] = False
    sequence: Annotated[str | None, option("--sequence", "NAME", "The column that tells series apart.", _ROLES)] = None
    labels: Annotated[str | None, option("--labels", "NAME", "Known states, empty where unknown.", _ROLES)] = None
    covariates: Annotated[
        list[str] | None, option("--covariate", "NAME", "A column that explains the values or the switches.", _ROLES)
    ] = None
    symbols: Annotated[bool, option("--symbols", " ", "The values are symbols, even if numbers.", _ROLES)] = False
    transform: Annotated[
        str | None,
        option("--transform", "NAME", f"{', '.join(TRANSFORMS)} or none. The model remembers it.", _ROLES),
    ] = None
    missing: Annotated[
        list[str] | None,
        option("--missing", "TEXT", "Another spelling of a missing value: -999, or COLUMN=0 for one column.", _FORMAT),
    ] = None
    blank_lines: Annotated[BlankLines | None, option("--blank-lines", None, "What an empty row is.", _FORMAT)] = None
    decimal: Annotated[str | None, option("--decimal", "MARK", "The decimal mark: . or ,", _FORMAT)] = None
    separator: Annotated[str | None, option("--separator", "MARK", "One character, tab or space.", _FORMAT)] = None
    encoding: Annotated[str | None, option("--encoding", "NAME", "Such as cp1251.", _FORMAT)] = None
    header: Annotated[
        bool | None, option("--header/--no-header", " ", "Whether the first line names the columns.", _FORMAT)
    ] = None
    skip_lines: Annotated[
        int, option("--skip-lines", "N", "Lines to pass over at the top.", _FORMAT, show_default=False)
    ] = 0


@dataclass(frozen=True)
class Reading(LineReading):
    """How to read a whole file."""

    fill_gaps: Annotated[
        bool | None,
        option("--fill-gaps/--no-fill-gaps", " ", "Whether gaps in regular times are missing steps.", _FORMAT),
    ] = None
    date_format: Annotated[str | None, option("--date-format", "FORMAT", "Such as %d/%m/%Y.", _FORMAT)] = None
    sheet: Annotated[str | None, option("--sheet", "NAME", "An Excel sheet's name, or its number.", _FORMAT)] = None


def spans_in(at: str | None, timed: bool) -> list[float] | None:
    """What --at says, for a model that is `timed` or not."""
    if at is None:
        return None
    if not timed:
        raise SojournError("--at is for a model in continuous time. Use --steps.")
    with suppress(ValueError):
        spans = [float(part) for part in at.split(",")]
        if spans == sorted(spans) and all(0 <= span < math.inf for span in spans):
            return spans
    raise SojournError(f"--at takes rising numbers from 0 up, in the unit of the model's time: 1,5,10; not {at!r}.")


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass argument as flags of their own."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @wraps(command)
    def run(**given: Any) -> None:
        built = {name: groups[name](**{field: given.pop(field) for field in members[name]}) for name in groups}
        command(**given, **built)

    flat = [each for name in own for each in (members[name].values() if name in groups else [own[name]])]
    run.__dict__["__signature__"] = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in flat])
    run.__annotations__ = {each.name: each.annotation for each in flat}
    return run
