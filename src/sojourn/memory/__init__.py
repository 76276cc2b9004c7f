"""Kinds of memory and drift for a `SwitchingChain`, beyond plain tables."""

from sojourn._core.publishing import publish as _publish
from sojourn.memory._drift import LinearDrift
from sojourn.memory._lags import Fractional, Function

__all__ = ["Fractional", "Function", "LinearDrift"]

_publish(__name__)
