"""From a trace of arrivals to slot counts, a fitted `DBMAP`, and the figures by which to compare the two."""

from sojourn._core.publishing import publish as _publish
from sojourn.arrivals._plot import plot
from sojourn.arrivals._slots import counts, fit
from sojourn.arrivals._summaries import autocorrelation, dispersion

__all__ = ["autocorrelation", "counts", "dispersion", "fit", "plot"]

_publish(__name__)
