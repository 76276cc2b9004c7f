"""A model's traffic figures beside the data's."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sojourn._api.arrival_process import ArrivalProcess
from sojourn._api.symbolic import DBMAP
from sojourn._core import arguments as check
from sojourn._core.errors import SojournError
from sojourn._core.messages import argument
from sojourn._core.types import Array
from sojourn._data.inputs import Inputs
from sojourn._fit.result import Fit
from sojourn.arrivals._summaries import autocorrelation, dispersion, sequences_of, window_totals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The data's index of dispersion is drawn only where it rests on this many windows.
_FEWEST_WINDOWS = 10
_DATA: dict[str, Any] = {"label": "data", "color": "0.35", "marker": "o", "markersize": 3, "linestyle": "none"}
_MODEL: dict[str, Any] = {"label": "model", "color": "C0"}


class _Panel(NamedTuple):
    data: tuple[Array, Array]
    model: tuple[Array, Array]
    labels: dict[str, str]


def _of_counts(process: DBMAP, counts: Any, apart: Array) -> list[_Panel]:
    sequences = sequences_of(counts)
    seen, spans = window_totals(sequences, 1), np.unique(np.geomspace(1, max(map(len, sequences)), 50).astype(np.int64))
    spans = spans[[span == 1 or len(window_totals(sequences, span)) >= _FEWEST_WINDOWS for span in spans]]
    values, frequencies = np.unique(seen, return_counts=True)
    law, title = (
        process.count_law(1, start="stationary"),
        f"Mean rate: data {seen.mean():.4g}, model {process.rate():.4g}",
    )
    labels = {"title": title, "xlabel": "arrivals in a slot", "ylabel": "share of slots"}
    return [
        _Panel((values, frequencies / len(seen)), (np.arange(len(law)), law), labels),
        _Panel(
            (apart, autocorrelation(counts, apart)),
            (apart, process.autocorrelation(apart)),
            {"xlabel": "lag, in slots"},
        ),
        _Panel((spans, dispersion(counts, spans)), (spans, process.dispersion(spans)), {"xlabel": "window, in slots"}),
    ]


def _of_gaps(process: ArrivalProcess, gaps: list[Array], apart: Array) -> list[_Panel]:
    pooled = np.concatenate(gaps)
    seen = np.sort(pooled[~np.isnan(pooled)])
    if not seen.any():
        raise SojournError("Every gap is 0 or missing, so there is nothing to draw.")
    lengths = np.unique(np.quantile(seen, 1 - np.geomspace(1, 1 / len(seen), 60), method="lower"))
    longer = 1 - seen.searchsorted(lengths) / len(seen), process._transitions.gap_survival(lengths)
    title = f"Mean rate: data {1 / seen.mean():.4g}, model {process.rate():.4g}"
    labels = {"title": title, "xlabel": "gap", "ylabel": "share at least this long", "yscale": "log"}
    # A missing gap loses the time, so the arrivals after it are counted afresh.
    runs = [run[~np.isnan(run)].cumsum() for part in gaps for run in np.split(part, np.flatnonzero(np.isnan(part)))]
    windows, indexes = [], []
    for window in seen.mean() * np.geomspace(0.5, len(seen), 40):
        totals = np.concatenate([np.diff(run.searchsorted(np.arange(0, run.max(initial=0), window))) for run in runs])
        if len(totals) >= _FEWEST_WINDOWS and totals.any():
            windows.append(window)
            indexes.append(totals.var(ddof=1) / totals.mean())
    spans = np.array(windows or [seen.mean()])
    return [
        _Panel((lengths, longer[0]), (lengths, longer[1]), labels),
        _Panel(
            (apart, autocorrelation(gaps, apart)), (apart, process.autocorrelation(apart)), {"xlabel": "lag, in gaps"}
        ),
        _Panel(
            (np.array(windows), np.array(indexes)), (spans, process.dispersion(spans)), {"xlabel": "window of time"}
        ),
    ]


def plot(model: DBMAP | ArrivalProcess | Fit[Any], counts: Any, *, lags: int = 100, axes: Any = None) -> "Figure":
    """Draw the law of a slot's count or of a gap, the autocorrelation and the index of dispersion.

    Args:
        model: A D-BMAP, an `ArrivalProcess` or the fit of one, whose long-run figures are drawn as lines.
        counts: Its data, whose figures are drawn as dots: slot counts or, for an `ArrivalProcess`, gaps.
        lags: The largest lag, if the data are long enough.
        axes: Three Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The Matplotlib figure.
    """
    process = model.model if isinstance(model, Fit) else model
    if not isinstance(process, DBMAP | ArrivalProcess):
        raise SojournError(
            f"plot needs a DBMAP or an ArrivalProcess, not a {type(process).__name__}. Fit one with "
            + argument("model", "dbmap")
            + "."
        )
    if axes is not None and (np.size(axes) != 3 or not all(hasattr(ax, "plot") for ax in np.ravel(axes))):
        raise SojournError("axes must be three Matplotlib axes, as from plt.subplots(1, 3).")
    if isinstance(process, ArrivalProcess):
        rows = process._rows(Inputs(counts))
        counts = np.split(rows.values[:, 0], rows.bounds[1:-1])
    longest = max(map(len, sequences_of(counts)))
    apart = np.arange(1, min(check.whole("lags", lags, least=1), max(longest // 4, 1)) + 1)
    curves = _of_counts(process, counts, apart) if isinstance(process, DBMAP) else _of_gaps(process, counts, apart)
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")[1]
    panels = np.ravel(axes)
    for ax, curve in zip(panels, curves, strict=True):
        ax.plot(*curve.data, **_DATA)
        ax.plot(*curve.model, **_MODEL)
        ax.set(**curve.labels)
    panels[1].set(title="Autocorrelation")
    panels[2].set(title="Index of dispersion", xscale="log")
    if (curves[2].data[1] > 0).all() and (curves[2].model[1] > 0).all():
        panels[2].set_yscale("log")
    panels[0].legend(frameon=False)
    figure: Figure = panels[0].figure
    return figure
