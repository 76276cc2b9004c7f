"""What all streams share: taking rows, keeping the filter, and leaving no trace of a refused chunk."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, ClassVar

import numpy as np

from sojourn._core.atomic import remove_drafts
from sojourn._core.encoding import RowError
from sojourn._core.errors import SojournError
from sojourn._core.model_files import Location, to_plain
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.inputs import Inputs, checked, collect
from sojourn._data.spacing import Spacing
from sojourn._data.times import check_use
from sojourn._inference.e_step import function_terms
from sojourn._inference.forward_backward import Job, LocalPieces, forward_backward, impossible_row
from sojourn._inference.position import Position
from sojourn._models.base import BaseModel
from sojourn.stream._checkpoints import save_checkpoint, state_in
from sojourn.stream._chunks import as_chunk, for_one_row
from sojourn.stream._gaps import Gaps

# Every kind of stream by the name it has in a checkpoint.
KINDS: dict[str, type["Stream"]] = {}

_ONE_ROW = np.array([0, 1])
_EACH_STEP = Job(lambda model, rows, steps, run, smoothed: (run.filtered, run.step_logs), each_step=True)


class Stream(ABC):
    """Takes the rows of a sequence, in chunks of any size.

    Attributes:
        rows: How many rows it has taken in all. After loading a checkpoint, go on from this row.
        log_likelihood: That of those rows.
    """

    # State changes only by setting an attribute to a new value, so that a refused chunk can be undone.

    #: The attributes that a checkpoint holds besides those below: arrays, sums, rows and plain values.
    _kept: ClassVar[tuple[str, ...]] = ()
    #: What the command notes in a checkpoint.
    _memo: Mapping[str, Any] = {}
    _saved_to: Location | None = None
    #: None until a frame with a time comes.
    _gaps: Gaps | None = None

    def __init_subclass__(cls) -> None:
        KINDS[cls.__name__] = cls

    def __init__(self, model: BaseModel, method: str = "exact") -> None:
        if not isinstance(model, BaseModel):
            advice = " Pass fit.model." if hasattr(model, "model") else ""
            if isinstance(getattr(model, "regimes", None), BaseModel):
                advice = " Pass its regimes, or use Filter to follow its hidden value."
            raise SojournError(f"{type(self).__name__} cannot run a {type(model).__name__}.{advice}")
        self._model, self._method, self._runner = model, method, model._using(method)
        self._position, self._ended = Position(), False
        self._width, self._layout = model._n_features, model._layout
        self._plain = not model._n_covariates and not self._layout.timed
        self._looks_back = model._lookback > 0 or self._layout.timed
        self.log_likelihood = 0.0

    @property
    def model(self) -> Any:
        """The model that it runs."""
        return self._model

    @property
    def rows(self) -> int:
        """How many rows it has been given in all."""
        return self._position.origin - (self._gaps.count if self._gaps else 0)

    def update(self, chunk: Any, *, covariates: Any = None, labels: Any = None, times: Any = None) -> Any:
        """Take the next rows. A chunk that is refused leaves the stream as it was.

        Args:
            chunk: One row, or many: shape (rows,) or (rows, features). None is a row that is wholly missing.
            covariates: (rows, covariates), if the model reads any. Named columns are matched by name.
            labels: (rows,) the known state of each row, or None where it is unknown.
            times: (rows,) the time of each, for a `ContinuousHMM`, unless the chunk is a frame that has them.

        Returns:
            The output that has just become final: probabilities (rows, N), or states (rows,) from `Viterbi`.
        """
        before = self.__dict__.copy()
        try:
            if self._ended:
                self._position, self._ended = Position(origin=self._position.origin), False
            rows = self._next_rows(chunk, covariates, labels, times)
            if len(rows.values):
                return self._for_caller(self._take(rows)) if self._gaps else self._take(rows)
        except BaseException:
            self.__dict__ = before
            raise
        self.__dict__ = before
        return self._take_none()

    def finish(self) -> Any:
        """End the sequence. A later `update` begins a new one.

        Returns:
            The remaining rows of output, in the form that `update` gives them.
        """
        before = self.__dict__.copy()
        try:
            rest = self._nothing() if self._ended or not self._position.time else self._for_caller(self._flush())
        except BaseException:
            self.__dict__ = before
            raise
        self._ended = True
        return rest

    def save(self, path: Location) -> None:
        """Write a checkpoint. `sojourn.load` gives back a stream that carries on from here.

        Args:
            path: The file. One that is there already is replaced atomically.
        """
        if path != self._saved_to:
            remove_drafts(path)
            self._saved_to = path
        entries = {"kind": type(self).__name__, "rows": self.rows, "settings": to_plain(self._settings())}
        save_checkpoint(path, self._saved_model(), entries | {"memo": dict(self._memo)}, self._state())

    def __repr__(self) -> str:
        return f"<{type(self).__name__} after {self.rows:,} rows, log-likelihood {self.log_likelihood:.4f}>"

    @abstractmethod
    def _take(self, rows: Sequences) -> Any:
        """The output for the next encoded rows, which may view the caller's array. It must move `_position` on."""

    @property
    def _held_back(self) -> int:
        """How many of the last steps have had no answer yet."""
        return 0

    def _for_caller(self, output: Array) -> Array:
        if self._gaps is None:
            return output
        self._gaps, own = self._gaps.answered(output, self._position.origin - self._held_back)
        return own

    def _take_none(self) -> Any:
        """The output for a chunk of no rows."""
        return self._nothing()

    def _flush(self) -> Any:
        return self._nothing()

    def _nothing(self) -> Any:
        return np.empty((0, self._runner.n_states))

    def _settings(self) -> dict[str, Any]:
        """The arguments, after the model, that make a new stream like this one."""
        return {"method": self._method}

    def _saved_model(self) -> Any:
        return self._model

    def _state(self) -> dict[str, Any]:
        position = self._position._asdict().items()
        common: dict[str, Any] = {
            "position": {name: value for name, value in position if name != "latest" or value is not None},
            "ended": self._ended,
            "log_likelihood": self.log_likelihood,
        }
        common |= {"gaps": self._gaps.state()} if self._gaps else {}
        return common | {name.lstrip("_"): getattr(self, name) for name in self._kept}

    def _restore(self, state: dict[str, Any]) -> None:
        self._position, self._ended = Position(**state["position"]), state["ended"]
        self.log_likelihood = state["log_likelihood"]
        self._gaps = Gaps.restored(state["gaps"], self._layout) if "gaps" in state else None
        for name in self._kept:
            setattr(self, name, state[name.lstrip("_")])
        message = self._position.message
        if message is not None and message.shape != self._runner._chain.flat().shape:
            raise SojournError("Its filter does not fit its model. Start the stream again.")

    def _next_rows(self, chunk: Any, covariates: Any, labels: Any, times: Any = None) -> Sequences:
        model, (_, time, origin, past, _) = self._runner, self._position
        width = self._width
        if covariates is None and labels is None and times is None and self._plain and not self._gaps:
            # One row of numbers is the commonest chunk, and the general way would take most of its time.
            single = chunk[0] if type(chunk) is list and len(chunk) == 1 else chunk
            if width == 1 and (isinstance(single, float) or (isinstance(single, int) and abs(single) < 2**63)):
                chunk = np.array([single])
            if type(chunk) is np.ndarray and chunk.shape in ((width,), (1, width)):
                rows = Sequences(chunk.reshape(1, width), _ONE_ROW, time, origin, past)
                rows.values = model._encode(rows)
                return rows
        if isinstance(chunk, str) and len(chunk) != 1:
            # Text is one symbol if the model knows it, and otherwise a symbol for each character.
            with suppress(RowError):
                return self._next_rows([chunk], covariates, labels, times)
        chunk = as_chunk(chunk, width, self._layout.columns)
        if hasattr(chunk, "__len__") and len(chunk) == 1:
            covariates, labels = for_one_row(covariates, (1, -1)), for_one_row(labels, (-1,))
            times = for_one_row(times, (-1,))
        check_use(times, self._layout)
        rows = collect(Inputs(chunk, None, covariates, labels, times), self._layout)
        if len(rows.bounds) > 2:
            raise SojournError("A chunk must be rows of one sequence. Call finish() between sequences.")
        if not len(rows):
            return rows
        rows, self._layout = self._position.place(rows), self._layout.after(rows)
        if rows.off_grid or self._gaps:
            self._gaps, rows = (self._gaps or Gaps(Spacing(self._layout))).fill(rows)
        return model._encoded(checked(rows))

    def _advance(self, rows: Sequences, *, each_step: bool = False) -> tuple[Array, Array]:
        """Move the filter on. If `each_step`, returns its rows by state and each row's predictive log-density."""
        model, start = self._runner, self._position.message
        if len(rows.values) == 1:
            steps = model._steps(rows)
            message, probs, gain = steps.chain.step(steps, start)
            if gain == -np.inf:
                raise impossible_row(rows, 0, steps)
            step_logs = np.array([gain])
        else:
            visits = forward_backward(model, LocalPieces(model, rows), _EACH_STEP if each_step else Job(), start=start)
            message, gain = visits[-1].last, sum(float(piece.log_likelihoods[0]) for piece in visits)
            parts = [piece.taken for piece in visits] if each_step else [(np.empty((0, model.n_states)), np.empty(0))]
            probs, step_logs = map(np.concatenate, zip(*parts, strict=True))
        if self._looks_back:
            self._position = Position.after(rows, message, model._lookback)
        else:
            self._position = Position(message, rows.offset + len(rows.values), rows.origin + len(rows.values))
        self.log_likelihood += gain
        return model._by_state(probs), step_logs


class SummingStream(Stream, ABC):
    """A stream that can add up a user's `function` of the rows by state."""

    function: Callable[[Array], Any] | None = None
    _has_function = False

    def _set_function(self, function: Callable[[Array], Any] | None) -> None:
        if function is not None and not callable(function):
            raise SojournError(f"function must be a function of an array of rows, not {function!r}.")
        self.function, self._has_function = function, function is not None

    def _terms(self, rows: Sequences) -> Array | None:
        if not self._has_function:
            return None
        if self.function is None:
            raise SojournError("This stream sums a function, which a file cannot hold. Set stream.function again.")
        return function_terms(self.function, self._runner._as_written(rows), rows)


def stream_in(model: Any, document: dict[str, Any]) -> Stream:
    """The stream that a checkpoint holds."""
    state, entries = state_in(document), document["stream"]
    stream = KINDS[entries["kind"]](model, **entries["settings"])
    stream._restore(state)
    stream._memo = entries["memo"]
    return stream
