"""The file in which `sojourn stream` keeps its state."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sojourn._api.loading import load
from sojourn._cli.files import AnyModel, regimes_of
from sojourn._core.errors import SojournError
from sojourn._core.model_files import to_plain
from sojourn.stream import Filter, FixedLag, Viterbi
from sojourn.stream._base import Stream

_OR_AFRESH = "or give --checkpoint another file to start afresh"


class Checkpoint:
    """`stream` is the saved one, if there is one. It must run `model`, and answer as `wanted` would."""

    def __init__(self, path: str | None, model: AnyModel, wanted: Stream | None) -> None:
        self._path = path
        self.stream: Stream | None = None
        self.memo: Mapping[str, Any] = {}
        # An empty file is what mktemp leaves; a checkpoint is replaced whole, and is never empty.
        if path is None or not Path(path).exists() or not Path(path).stat().st_size:
            return
        saved = load(path)
        if not isinstance(saved, Filter | FixedLag | Viterbi) or "waiting" not in saved._memo:
            raise SojournError(f"{path} is not a checkpoint of `sojourn stream`. Name one, {_OR_AFRESH}.")
        running = model if isinstance(saved, Filter) else regimes_of(model)
        if _identity(saved.model) != _identity(running):
            raise SojournError(f"{path} is the checkpoint of another model. Give that model, {_OR_AFRESH}.")
        if wanted is not None and _flags(saved) != _flags(wanted):
            raise SojournError(
                f"{path} was made with {_flags(saved)}, but this run has {_flags(wanted)}. Use the same, {_OR_AFRESH}."
            )
        self.stream, self.memo = saved, saved._memo

    def check_transform(self, transform: str | None) -> None:
        if self.stream is not None and (earlier := self.memo.get("transform")) != transform:
            raise SojournError(
                f"{self._path} was made with --transform {earlier or 'none'}, but this run has {transform or 'none'}. "
                f"Use the same, {_OR_AFRESH}."
            )

    def status(self) -> dict[str, Any]:
        rows = self.stream.rows if self.stream else 0
        return {
            "rows": rows,
            "answered": rows - len(self.memo.get("waiting", ())),
            "last_time": self.memo.get("last_time"),
            "log_likelihood": self.stream.log_likelihood if self.stream else 0.0,
        }

    def save(self, stream: Stream, memo: Mapping[str, Any]) -> None:
        assert self._path is not None
        stream._memo = memo
        stream.save(self._path)


def _identity(model: AnyModel) -> tuple[Any, str | None]:
    return to_plain(model), model._about.get("transform")


def _flags(stream: Stream) -> str:
    if isinstance(stream, Viterbi):
        return "--path" + f" --max-delay {stream.max_delay}" * (stream.max_delay is not None)
    return f"--lag {stream.lag}" if isinstance(stream, FixedLag) else "no --lag or --path"
