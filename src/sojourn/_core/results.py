"""What the verbs return. The rows of several sequences follow one another, and `lengths` says how many."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from sojourn._core.labels import Names, state_names
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums


@dataclass(frozen=True, eq=False, kw_only=True)
class ByRow:
    """A result whose arrays, apart from `lengths`, all have an entry for each row."""

    lengths: Array
    names: Names = None
    _index: Any = field(default=None, repr=False)
    _row_axis: ClassVar[int] = 0

    def split(self, values: Array) -> list[Array]:
        """Cut one of this result's arrays at the ends of the sequences.

        Returns:
            A list with an array for each sequence.
        """
        return np.split(values, np.cumsum(self.lengths)[:-1], axis=self._row_axis)

    def _with(self, **changes: Any) -> Self:
        return replace(self, **changes)


R = TypeVar("R", bound=ByRow)


def for_caller(result: R, rows: Sequences) -> R:
    """Without the steps that fill the gaps in a frame's time, and in the order of its rows."""
    if (own := rows.callers_rows()) is None:
        return result
    values = {entry.name: getattr(result, entry.name) for entry in fields(result) if entry.name != "lengths"}
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    taken = {name: array.take(own, result._row_axis) for name, array in arrays.items()}
    return result._with(**taken, lengths=rows.callers_lengths())


@dataclass(frozen=True, eq=False, kw_only=True)
class Probabilities(ByRow):
    """The chance of each state: from the past alone if filtered, else from all the data.

    Attributes:
        probs: (T, N), where `probs[t, i]` is the chance of state i at row t.
        log_likelihood: That of all the data.
        lengths: (sequences,) how many rows each has.
        names: The states' names, if the model has any.
    """

    probs: Array
    log_likelihood: float
    _kind: str | None = field(default=None, repr=False)

    def to_pandas(self) -> Any:
        """As a pandas frame.

        Returns:
            A frame with a column for each state, and the index of the data.
        """
        import pandas as pd

        columns = pd.Index(state_names(self.names, self.probs.shape[1]), name=self._kind)
        return pd.DataFrame(self.probs, self._index, columns)


@dataclass(frozen=True, eq=False, kw_only=True)
class Segments:
    """The stays along a path. Each array has shape (stays,).

    Attributes:
        sequence: The number of the sequence that the stay is in.
        state: Its state.
        start: Its first row, counted over all the data.
        length: How many rows it has.
        censored: Whether it touches an end of its sequence, and so may have been longer.
        names: The states' names, if the model has any.
    """

    sequence: Array
    state: Array
    start: Array
    length: Array
    censored: Array
    names: Names = None

    def __len__(self) -> int:
        return len(self.state)

    def to_pandas(self) -> Any:
        """As a pandas frame.

        Returns:
            A frame with a row for each stay, and states by name if they have names.
        """
        import pandas as pd

        columns = {entry.name: getattr(self, entry.name) for entry in fields(self) if entry.name != "names"}
        return pd.DataFrame(columns | {"state": _named(self.state, self.names)})


def _named(states: Array, names: Names) -> Array:
    return states if names is None else np.array(names, object)[np.asarray(states)]


@dataclass(frozen=True, eq=False, kw_only=True)
class Path(ByRow):
    """The likeliest path.

    Attributes:
        states: (T,) the number of each row's state.
        log_prob: The log of their joint probability with the data.
        lengths: (sequences,) how many rows each has.
        names: The states' names, if the model has any.
    """

    states: Array
    log_prob: float

    @property
    def labels(self) -> Array:
        """The states by name, if the model has names."""
        return _named(self.states, self.names)

    def segments(self) -> Segments:
        """The path as stays.

        Returns:
            `Segments`, with an entry for each stay.

        >>> model = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], sj.emissions.Gaussian([0, 5], 1))
        >>> model.viterbi([0.1, -0.3, 5.2, 4.4, 5.0]).segments().length
        array([2, 3])
        """
        bounds = np.concatenate([[0], np.cumsum(self.lengths)])
        states = np.asarray(self.states)  # they may be a lazy Dask array
        begins = np.concatenate([[True], states[1:] != states[:-1]])
        begins[bounds[:-1]] = True
        start = np.flatnonzero(begins)
        stop = np.append(start[1:], len(states))
        sequence = bounds.searchsorted(start, "right") - 1
        return Segments(
            sequence=sequence,
            state=states[start],
            start=start,
            length=stop - start,
            censored=(start == bounds[sequence]) | (stop == bounds[sequence + 1]),
            names=self.names,
        )

    def to_pandas(self) -> Any:
        """As a pandas series.

        Returns:
            A series of the states, by name if they have names, with the index of the data.
        """
        import pandas as pd

        return pd.Series(self.labels, self._index, name="path")


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledPaths(ByRow):
    """Whole paths, each drawn with the chance that it has given the data.

    Attributes:
        states: (paths, T) the number of each row's state.
        lengths: (sequences,) how many rows each has.
        names: The states' names, if the model has any.
    """

    states: Array
    _row_axis: ClassVar[int] = -1

    @property
    def labels(self) -> Array:
        """The states by name, if the model has names."""
        return _named(self.states, self.names)


@dataclass(frozen=True, eq=False, kw_only=True)
class Statistics:
    """Expected counts, given the data.

    Attributes:
        jumps: (N, N) steps from i to j. The diagonal counts stays. In continuous time: all jumps, seen or not.
        occupation: (N,) steps spent in each state.
        first: (N,) sequences that began in each state.
        symbol_counts: (N, symbols) how often each state gave each symbol, if the data are symbols.
        joint: (symbols, N, N) steps from i to j that gave each symbol, if the data are symbols.
        emission: The emission family's own sums, from which its M-step follows.
        sums: (N, ...) the sums by state of the `function` that was given, if one was.
        occupation_by_age: (N, max_age) steps spent in each state at each age, if asked for. The last age gathers all
            older ones.
        ends_by_age: (N, max_age) stays that ended at each age, which is their length. One that is cut off has not.
        time: (N,) the time spent in each state, in continuous time.
        silent, arriving: (N, N) an `ArrivalProcess`'s moves without an arrival, and with one.
        with_state: If asked for, the same counts jointly with the state at the last row. Each array gains a first
            axis, whose entry j is E[count × 1{state j} | data], and adds up over it to the plain count. With
            `with_age` it gains two, for the state and its age.
        probs: (N,) in `with_state` alone, the chance of each such state. Divide by it for the counts given the state.
    """

    jumps: Array
    occupation: Array
    first: Array
    log_likelihood: float
    symbol_counts: Array | None = None
    joint: Array | None = None
    emission: Sums = field(default_factory=dict)
    sums: Array | None = None
    names: Names = None
    occupation_by_age: Array | None = None
    ends_by_age: Array | None = None
    time: Array | None = None
    silent: Array | None = None
    arriving: Array | None = None
    with_state: "Statistics | None" = None
    probs: Array | None = None

    @property
    def visits(self) -> Array:
        """(N,) steps that set out from each state."""
        return np.asarray(self.jumps.sum(axis=-1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """One simulated sequence.

    Attributes:
        states: (T,) the number of each row's state.
        observations: (T,) or (T, features).
        names: The states' names, if the model has any.
        times: (T,) in continuous time. A row that enters an `exact` state is moved back to the moment of entry.
    """

    states: Array
    observations: Array
    names: Names = None
    times: Array | None = None

    @property
    def labels(self) -> Array:
        """The states by name, if the model has names."""
        return _named(self.states, self.names)
