"""Data on a Dask cluster. The verbs take a Dask array, frame or bag as it is, or `Partitioned` for more say."""

from sojourn._core.publishing import publish as _publish
from sojourn._data.partitioned import Partitioned
from sojourn._data.partitioned import dask_frames as _dask_frames

__all__ = ["Partitioned"]

_dask_frames()  # says at once if the extra is not installed
_publish(__name__)
