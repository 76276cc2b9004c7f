"""The files that a command is given: checked before any long work."""

import json
import os
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sojourn._api.loading import load
from sojourn._api.model import Model
from sojourn._api.switching import SwitchingChain
from sojourn._core.atomic import remove_drafts
from sojourn._core.errors import SojournError
from sojourn._core.messages import text_of

AnyModel = Model | SwitchingChain
_DATA_SUFFIXES = (".csv", ".tsv", ".gz", ".parquet", ".xlsx", ".jsonl", ".npy")


def load_model(path: str) -> AnyModel:
    try:
        found = load(path)
    except SojournError as error:
        if Path(path).suffix.lower() not in _DATA_SUFFIXES:
            raise
        raise SojournError(text_of(error) + " Name the model first, then the data.") from None
    if not isinstance(found, Model | SwitchingChain):
        raise SojournError(f"{path} is a stream's checkpoint. Give a model file that `sojourn fit --out` wrote.")
    return found


def regimes_of(model: AnyModel) -> Model:
    return model.regimes if isinstance(model, SwitchingChain) else model


def check_outputs(outputs: Mapping[str, str | None], *inputs: str | None) -> None:
    """Refuse outputs, given by flag, that cannot be written or that would replace an input or each other.

    The drafts that a killed run left for them are removed.
    """
    named = {flag: path for flag, path in outputs.items() if path is not None}
    for flag, path in named.items():
        if path in ("", "-"):
            raise SojournError(f"{flag} takes the name of a file, not {path!r}.")
        if Path(path).is_dir():
            raise SojournError(f"{flag} names the folder {path}. Give the name of a file.")
        if Path(path).exists() and not Path(path).is_file():
            continue
        if any(_is_part_of(path, source) for source in inputs if source is not None):
            raise SojournError(f"{flag} {path} would overwrite an input. Choose another name.")
        if twins := [other for other in named if other != flag and _is_part_of(path, named[other])]:
            raise SojournError(f"{flag} and {twins[0]} both name {path}. Give each its own file.")
        try:
            tempfile.TemporaryFile(dir=Path(os.path.realpath(path)).parent).close()
        except OSError as error:
            raise SojournError(
                f"Cannot write {path}: {error.strerror}. Give {flag} a file in a folder that exists and is writable."
            ) from None
        remove_drafts(path)


def check_table_output(out: str | None, *inputs: str | None) -> None:
    from sojourn._data.tables.writing import check_suffix

    if out not in (None, "-"):
        check_outputs({"--out": out}, *inputs)
        check_suffix(out)


def _is_part_of(path: str, source: str) -> bool:
    """Whether `path` is the file `source` by any name, or would count as a part of that Parquet folder."""
    target = Path(os.path.realpath(path))
    try:
        if source == "-":
            return os.path.samestat(os.fstat(sys.stdin.fileno()), target.stat())
        origin = Path(os.path.realpath(os.path.expanduser(source)))
        if origin.is_dir():
            return origin in target.parents and target.suffix.lower() in (".parquet", ".pq", ".parq")
        return target == origin or target.samefile(origin)
    except (OSError, ValueError):
        return False


def print_json(document: Any) -> None:
    """JSON has no infinity or NaN, so those are null."""
    finite = json.loads(json.dumps(document, default=lambda array: array.tolist()), parse_constant=lambda _: None)
    print(json.dumps(finite, indent=2))
