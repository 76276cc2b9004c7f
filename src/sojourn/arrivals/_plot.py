"""A D-BMAP's traffic figures beside the data's."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn._api.symbolic import DBMAP
from sojourn._core import arguments as check
from sojourn._core.errors import SojournError
from sojourn._core.messages import argument
from sojourn._fit.result import Fit
from sojourn.arrivals._summaries import autocorrelation, dispersion, sequences_of, window_totals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The data's index of dispersion is drawn only where it rests on this many windows.
_FEWEST_WINDOWS = 10
_DATA: dict[str, Any] = {"label": "data", "color": "0.35", "marker": "o", "markersize": 3, "linestyle": "none"}
_MODEL: dict[str, Any] = {"label": "model", "color": "C0"}


def plot(model: DBMAP | Fit[DBMAP], counts: Any, *, lags: int = 100, axes: Any = None) -> "Figure":
    """Draw the law of a slot's count with its mean, the autocorrelation and the index of dispersion.

    Args:
        model: A D-BMAP or its fit, whose long-run figures are drawn as lines.
        counts: Slot counts, whose figures are drawn as dots.
        lags: The largest lag, if the data are long enough.
        axes: Three Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The Matplotlib figure.
    """
    process = model.model if isinstance(model, Fit) else model
    if not isinstance(process, DBMAP):
        raise SojournError(
            f"plot needs a DBMAP, not a {type(process).__name__}. Fit one with " + argument("model", "dbmap") + "."
        )
    if axes is not None and (np.size(axes) != 3 or not all(hasattr(ax, "plot") for ax in np.ravel(axes))):
        raise SojournError("axes must be three Matplotlib axes, as from plt.subplots(1, 3).")
    sequences = sequences_of(counts)
    seen, longest = window_totals(sequences, 1), max(map(len, sequences))
    apart = np.arange(1, min(check.whole("lags", lags, least=1), max(longest // 4, 1)) + 1)
    spans = np.unique(np.geomspace(1, longest, 50).astype(np.int64))
    spans = spans[[span == 1 or len(window_totals(sequences, span)) >= _FEWEST_WINDOWS for span in spans]]
    values, frequencies = np.unique(seen, return_counts=True)
    law = process.count_law(1, start="stationary")
    curves = [
        (values, frequencies / len(seen), np.arange(len(law)), law),
        (apart, autocorrelation(counts, apart), apart, process.autocorrelation(apart)),
        (spans, dispersion(counts, spans), spans, process.dispersion(spans)),
    ]
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")[1]
    panels = np.ravel(axes)
    for ax, (data_x, data_y, model_x, model_y) in zip(panels, curves, strict=True):
        ax.plot(data_x, data_y, **_DATA)
        ax.plot(model_x, model_y, **_MODEL)
    title = f"Mean rate: data {seen.mean():.4g}, model {process.rate():.4g}"
    panels[0].set(title=title, xlabel="arrivals in a slot", ylabel="share of slots")
    panels[1].set(title="Autocorrelation", xlabel="lag, in slots")
    panels[2].set(title="Index of dispersion", xlabel="window, in slots", xscale="log")
    if (np.concatenate(curves[2][1::2]) > 0).all():
        panels[2].set_yscale("log")
    panels[0].legend(frameon=False)
    figure: Figure = panels[0].figure
    return figure
