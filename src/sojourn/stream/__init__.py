"""Recursive estimation: feed rows as they come, in constant memory, and get the batch answers."""

from sojourn._core.publishing import publish as _publish
from sojourn.stream._base import Stream
from sojourn.stream._filter import Filter
from sojourn.stream._fixed_lag import FixedLag
from sojourn.stream._online_em import OnlineEM
from sojourn.stream._statistics import FixedPoint, Statistics
from sojourn.stream._viterbi import Viterbi

__all__ = ["Filter", "FixedLag", "FixedPoint", "OnlineEM", "Statistics", "Stream", "Viterbi"]

_publish(__name__)
