"""Data on a Dask cluster. The verbs take a Dask array, frame or bag as it is, or `Partitioned` for more say."""

from sojourn._core.publishing import publish as _publish
from sojourn._data.partitioned import Partitioned

__all__ = ["Partitioned"]

_publish(__name__)
