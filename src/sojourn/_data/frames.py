"""What pandas and Polars objects say of themselves. Neither library is imported for it."""

import sys
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from sojourn._core.types import Array


def is_a(value: Any, library: str, *classes: str) -> bool:
    """`isinstance` for an optional library: one that was never imported has no instances."""
    module = sys.modules.get(library)
    return module is not None and any(isinstance(value, getattr(module, name, ())) for name in classes)


def is_pandas(value: Any) -> bool:
    return is_a(value, "pandas", "DataFrame", "Series")


def is_frame(value: Any) -> bool:
    """A frame or a series, in memory."""
    return type(value) is not np.ndarray and (is_pandas(value) or is_a(value, "polars", "DataFrame", "Series"))


def column_names(frame: Any) -> tuple[str, ...] | None:
    if len(frame.shape) == 2:
        return tuple(map(str, frame.columns))
    return (str(frame.name),) if frame.name not in (None, "") else None


def is_temporal(dtype: Any) -> bool:
    if is_a(dtype, "polars", "DataType"):
        return is_a(dtype, "polars", "Date", "Datetime", "Duration")
    return getattr(dtype, "kind", None) in ("M", "m") or is_a(dtype, "pandas", "PeriodDtype")


def without_time(part: Any) -> tuple[Any, Any]:
    """The values; and the index or else the one column that holds their times, if there is one."""
    if not is_frame(part):
        return part, None
    if is_pandas(part):
        levels = [part.index.get_level_values(k) for k in range(part.index.nlevels)]
        if len(timed := [level for level in levels if is_temporal(level.dtype)]) == 1:
            return part, timed[0]
    if len(part.shape) == 2 and part.shape[1] > 1:
        names = [name for name, dtype in zip(part.columns, part.dtypes, strict=True) if is_temporal(dtype)]
        if len(names) == 1:
            return part.drop(columns=names) if is_pandas(part) else part.drop(names), part[names[0]]
    return part, None


def as_timestamps(time: Any) -> Array:
    """As `datetime64` or `timedelta64`. A zone keeps its summer offset all year, so no hour comes twice."""
    if is_a(time, "polars", "Series"):
        times, zone = time.to_numpy(), getattr(time.dtype, "time_zone", None)
        zone = zone and getattr(time.drop_nulls().first(), "tzinfo", None)
    else:
        index = sys.modules["pandas"].Index(time)
        if is_a(index, "pandas", "PeriodIndex"):
            index = index.to_timestamp()
        zone = getattr(index, "tz", None)
        times = index.to_numpy(f"{index.dtype.kind}8[us]")
    times = times.astype(f"{times.dtype.kind}8[us]", copy=False)
    if zone:
        summer = max(zone.utcoffset(datetime(2020, month, 1)) or timedelta() for month in (1, 7))
        times = times + np.timedelta64(summer)
    return np.asarray(times)


def aligned(part: Any, index: Any) -> Any:
    """In the order of `index`, if it is a pandas object that has just those labels. Otherwise it is as it was."""
    if not is_pandas(part) or not is_a(index, "pandas", "Index") or len(part) != len(index):
        return part
    if (
        part.index.equals(index)
        or part.index.nlevels != index.nlevels
        or not (part.index.is_unique and index.is_unique)
    ):
        return part
    order = part.index.get_indexer(index)
    return part if (order < 0).any() else part.iloc[order]
