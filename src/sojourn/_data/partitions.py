"""Turn a Dask collection into rows that stay on the workers."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import dask
import dask.array
import dask.bag
import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.messages import argument
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.arrays import Columns, matching
from sojourn._data.dataset import heading
from sojourn._data.frames import as_timestamps, column_names, is_temporal
from sojourn._data.inputs import Inputs, checked, collect
from sojourn._data.layout import Layout
from sojourn._data.partitioned import Partitioned, roles_in
from sojourn._data.spacing import Spacing, filled
from sojourn._data.weights import as_weights
from sojourn._inference.threads import serially


def _alone(function: Callable[..., Any], *parts: Any) -> Any:
    with serially():
        return function(*parts)


def task(function: Callable[..., Any], *parts: Any, **settings: Any) -> Any:
    """A lazy call. Only `parts` are looked into by Dask, which would take models and messages apart."""
    name = f"sojourn{function.__name__}"
    return dask.delayed(partial(_alone, partial(function, **settings)), name=name, pure=False)(*parts)


class Outline(NamedTuple):
    """What the client knows of a partition."""

    lengths: Array  # in steps
    callers_lengths: Array
    ids: Array | None
    offset: int
    about: dict[str, Any]
    last_time: Array | None  # if the rows have yet to be put on a grid


def _outline(rows: Sequences) -> Outline | None:
    if not len(rows):
        return None
    last_time = rows.timestamps[-1:].copy() if rows.off_grid and rows.timestamps is not None else None
    return Outline(rows.lengths, rows.callers_lengths(), rows.ids, rows.offset, heading(rows), last_time)


def _outlines(parts: Sequence[Any]) -> tuple[Any, ...]:
    return tuple(dask.compute(*(task(_outline, part) for part in parts)))


def _from_frame(frame: Any, *, roles: dict[str, Any], layout: Layout) -> Sequences:
    sequence, time, lengths, ids = roles["sequence"], roles["time"], None, None
    if sequence is not None and len(frame):
        if frame[sequence].isna().any():
            raise SojournError(f"Column {sequence!r} has an empty cell. Name the sequence of every row.")
        starts = np.flatnonzero(np.diff(frame[sequence].factorize()[0], prepend=-1))
        lengths, ids = np.diff(starts, append=len(frame)), frame[sequence].iloc[starts].to_numpy(object)
    extras = {name: frame[roles[name]] for name in ("covariates", "labels") if roles[name]}
    rows = collect(Inputs(frame[roles["columns"]], lengths, **extras), layout)
    if time is not None:
        read = as_timestamps if time and is_temporal(frame[time].dtype) else np.asarray
        rows.timestamps, rows.off_grid = read(frame[time]) if time else None, bool(time) and layout.on_grid
    return replace(rows, ids=ids, offset=int(sequence is None), index=None)


def _frames(table: Partitioned, layout: Layout) -> list[Any]:
    frame, used, time = table.data, roles_in(table), table.time
    if time and layout.on_grid and not is_temporal(frame[time].dtype):
        raise SojournError(f"Column {time!r} holds {frame[time].dtype}, not dates or time spans. Convert it first.")
    rest = [name for name in frame.columns if name not in used]
    if not table.columns and len(rest) > 1 and len(timed := [n for n in rest if is_temporal(frame[n].dtype)]) == 1:
        rest.remove(timed[0])
        if time is None and not is_temporal(frame.index.dtype):
            time, used = timed[0], [*used, *timed]
    known = list(layout.columns or ())
    columns = table.columns or (known if known and set(known) <= set(rest) else rest)
    roles: dict[str, Any] = {"columns": columns, "time": time} | {
        n: getattr(table, n) for n in ("sequence", "covariates", "labels")
    }
    # Names are matched here, so that any warning reaches the user, and comes once.
    for role, name, known_names in (("columns", "y", layout.columns), ("covariates", "covariates", layout.covariates)):
        if order := matching(name, tuple(map(str, roles[role])), known_names):
            roles[role] = [roles[role][k] for k in order]
    parts = frame[list(dict.fromkeys([*columns, *used]))].to_delayed()
    return [
        task(_from_frame, part, roles=roles, layout=Layout(layout.features, timed=layout.timed, events=layout.events))
        for part in parts
    ]


def _from_sequences(sequences: Any, *, layout: Layout) -> Sequences:
    parts = [np.asarray(part) if isinstance(part, list) else part for part in sequences]
    return replace(collect(Inputs(parts), layout), index=None)


def _from_blocks(*blocks: Any, names: list[str], frame: Sequences) -> Sequences:
    """`frame` has all that is known without the lazy `blocks`."""
    own = collect(Inputs(**dict(zip(names, blocks, strict=True))))
    return replace(frame, values=own.values, **own.arrays(*names[1:]))  # type: ignore[arg-type]


def _as_array(name: str, lazy: Any, known: Columns = None) -> tuple[Any, Columns]:
    """A Dask array of known shape, and the names of its columns."""
    if isinstance(lazy, dask.array.Array):
        return lazy.copy().compute_chunk_sizes() if np.isnan(lazy.shape).any() else lazy, None
    names = column_names(lazy)
    if (order := matching(name, names, known)) and lazy.ndim == 2:
        lazy, names = lazy.iloc[:, order], known
    return (lazy.astype(object) if name == "labels" else lazy).to_dask_array(lengths=True), names


def _blocks(given: Inputs, layout: Layout) -> list[Any]:
    y = _as_array("y", given.y)[0]
    if y.ndim not in (1, 2):
        raise SojournError(f"y must have shape (T,) or (T, features), but has shape {y.shape}.")
    extras = given.extras()
    lazy = {
        name: extras.pop(name)
        for name in ("covariates", "labels", "timestamps")
        if dask.is_dask_collection(extras.get(name))
    }
    whole, arrays = collect(Inputs(np.broadcast_to(0.0, y.shape), **extras), layout), [y]
    whole.values = whole.values[:, :0]
    for name, value in lazy.items():
        array, names = _as_array(name, value, layout.covariates if name == "covariates" else None)
        if len(array) != len(y):
            raise SojournError(f"{name} has {len(array):,} rows, but it needs {len(y):,}: one for each step.")
        if name == "covariates":
            whole.covariate_names = names
        arrays.append(array)
    blocks = zip(
        *(array.rechunk((y.chunks[0], *array.shape[1:])).to_delayed().ravel() for array in arrays), strict=True
    )
    return [
        task(_from_blocks, *block, names=["y", *lazy], frame=whole.cut(start, stop).copy())
        for (start, stop), block in zip(pairwise(np.cumsum([0, *y.chunks[0]]).tolist()), blocks, strict=True)
        if stop > start
    ]


def _parts(given: Inputs, layout: Layout) -> list[Any]:
    """Lazy rows. Those that carry on a sequence have an offset, unless their ids say so."""
    y = given.y
    if isinstance(y, dask.array.Array):
        return _blocks(given, layout)
    if given.extras():
        raise SojournError(
            "lengths=, times=, "
            + argument("covariates")
            + " and "
            + argument("labels")
            + " go with a Dask array. For a frame, name their columns in sojourn.distributed.Partitioned."
        )
    if isinstance(y, list | tuple):
        return [task(_from_sequences, [sequence], layout=layout) for sequence in y]
    if isinstance(y, dask.bag.Bag):
        return [task(_from_sequences, part, layout=layout) for part in y.to_delayed()]
    return _frames(y if isinstance(y, Partitioned) else Partitioned(y), layout)


def _continuing(outlines: Sequence[Outline]) -> list[bool]:
    """Whether each carries on the sequence before it."""
    continues, seen, last = [], set(), None
    for k, outline in enumerate(outlines):
        ids = [] if outline.ids is None else outline.ids.tolist()
        continues.append(k > 0 and bool(ids[0] == last if ids else outline.offset))
        for name in ids[continues[-1] :]:
            if name in seen:
                raise SojournError(
                    f"Sequence {name!r} comes back after another. Sort the rows by sequence and then by time."
                )
            seen.add(name)
        last = ids[-1] if ids else None
    return continues


def _place(rows: Sequences, *, offset: int, origin: int, weights: Array | None, layout: Layout) -> Sequences:
    return checked(layout.imposed_on(replace(rows, offset=offset, origin=origin, weights=weights)))


def _placed(
    parts: Sequence[Any], outlines: Sequence[Outline], continues: Sequence[bool], weights: Any, given: Layout
) -> list[Any]:
    # The sequences of a bag may each have their columns in an order of their own.
    layout = Layout.of(None, {"columns": outlines[0].about.get("columns")})._replace(for_formulas=given.for_formulas)
    lazy, offset, origin, count = [], 0, 0, 0
    if weights is not None:
        weights = as_weights(weights, sum(len(outline.lengths) for outline in outlines) - sum(continues))
    for part, outline, carried in zip(parts, outlines, continues, strict=True):
        offset *= carried
        count += len(outline.lengths) - carried
        own = None if weights is None else weights[count - len(outline.lengths) : count]
        lazy.append(task(_place, part, offset=offset, origin=origin, weights=own, layout=layout))
        offset = int(outline.lengths[-1]) + (offset if len(outline.lengths) == 1 else 0)
        origin += int(outline.lengths.sum())
    return lazy


def _surveyed(rows: Sequences, before: Spacing | None, *, layout: Layout) -> Spacing:
    return (deepcopy(before) if before else Spacing(layout)).add(rows)


def partitions(given: Inputs, layout: Layout) -> tuple[list[Any], Sequence[Outline], list[bool]]:
    """Lazy rows that know their place; their outlines; and whether each carries on the sequence before it."""
    parts = dask.persist(*_parts(given._replace(weights=None), layout))
    found = [(part, outline) for part, outline in zip(parts, _outlines(parts), strict=True) if outline]
    if not found:
        raise SojournError("The data have no rows. Give at least one.")
    parts, outlines = zip(*found, strict=True)
    continues = _continuing(outlines)
    lazy = _placed(parts, outlines, continues, given.weights, layout)
    if outlines[0].last_time is not None:
        spacing = None
        for rows in lazy:
            spacing = task(_surveyed, rows, spacing, layout=layout)
        grid, times = dask.compute(spacing)[0].grid(), [None, *(outline.last_time for outline in outlines)]
        parts = dask.persist(*(task(filled, rows, grid=grid, time_before=times[k]) for k, rows in enumerate(lazy)))
        outlines = _outlines(parts)
        lazy = _placed(parts, outlines, continues, given.weights, layout)
    return lazy, outlines, continues
