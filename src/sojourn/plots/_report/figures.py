"""Plots as SVG that can stand inside a page. No pyplot figure or backend is involved."""

import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from sojourn.plots._style import GREY, INK

Draw = Callable[[Axes], None]

# In inches. A plot along time is drawn at both widths, so that its text is as large on a phone.
_WIDE, _NARROW, _DPI = 9.6, 3.9, 150
_STYLE = {
    "svg.fonttype": "none",
    "svg.image_inline": True,
    "font.size": 9.5,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 7),
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "legend.fontsize": 9,
    "axes.prop_cycle": cycler(color=[INK]),
}
# Matplotlib's settings belong to the whole process, so one page at a time may borrow them.
_SETTINGS = threading.Lock()


@dataclass(frozen=True)
class Picture:
    svg: Markup
    description: str
    caption: str = ""
    narrow: Markup | None = None
    colour: str = ""
    rows: Markup | None = None  # packed, if it can be explored
    spare: bool = False  # it is needed only where the others cannot be explored


@contextmanager
def page_style() -> Iterator[None]:
    """The page looks the same whatever style the user has set, and that style is put back afterwards."""
    defaults: Any = matplotlib.rcParamsDefault
    settings: Any = {key: defaults[key] for key in defaults if "." in key or key == "timezone"} | _STYLE
    with _SETTINGS, matplotlib.rc_context(settings), warnings.catch_warnings():
        # The browser draws the text, with fonts of its own.
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        yield


class Easel:
    """Draws the pictures of one page, and keeps their ids apart."""

    def __init__(self, coarseness: int = 1) -> None:
        self._coarseness, self._count = coarseness, 0

    def small(self, draw: Draw, description: str, caption: str = "", colour: str = "", height: float = 2.7) -> Picture:
        return Picture(self._svg([(draw, height - 0.5)], _NARROW), description, caption, colour=colour)

    def along_time(self, panels: Sequence[tuple[Draw, float]], description: str, caption: str = "") -> Picture:
        """Panels, each with its height, one above the other on the same axis."""
        lower = [(draw, max(0.8 * height, 0.7)) for draw, height in panels]
        return Picture(self._svg(panels, _WIDE), description, caption, self._svg(lower, _NARROW))

    def side_by_side(self, draw: Callable[[list[Axes]], object], descriptions: Sequence[str]) -> list[Picture]:
        """Small pictures that are drawn by one call. Their titles become captions."""
        figures = [self._figure(_NARROW, 2.7) for _ in descriptions]
        draw(axes := [figure.subplots() for figure in figures])
        captions = [ax.get_title() for ax in axes]
        for ax in axes:
            ax.set_title("")
        return list(map(Picture, map(self._printed, figures), descriptions, captions))

    def _figure(self, width: float, height: float) -> Figure:
        return Figure((width, height), dpi=_DPI / self._coarseness)

    def _svg(self, panels: Sequence[tuple[Draw, float]], width: float) -> Markup:
        heights = [height for _, height in panels]
        figure = self._figure(width, sum(heights) + 0.6)
        axes = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
        for ax, (draw, _) in zip(axes, panels, strict=True):
            draw(ax)
        for ax in axes[:-1]:
            ax.set_xlabel("")
        for legend in (ax.get_legend() for ax in axes[1:]):
            if legend is not None:
                legend.remove()
        if len(axes) > 1:
            figure.align_ylabels()
            for mark in (mark for ax in axes for mark in (*ax.lines, *ax.collections) if self._coarseness > 1):
                mark.set_rasterized(True)
        return self._printed(figure)

    def _printed(self, figure: Figure) -> Markup:
        _set_margins(figure)
        self._count += 1
        matplotlib.rcParams["svg.hashsalt"] = str(self._count)
        canvas: Any = FigureCanvasSVG(figure)
        canvas.print_svg(text := io.StringIO(), metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
        return Markup(_inline(text.getvalue()))


def _set_margins(figure: Figure) -> None:
    """From the lengths of the labels. Matplotlib's own layout measures them, which doubles the time of a page."""
    axes, (width, height) = figure.axes, figure.get_size_inches()
    if axes[0].images:
        figure.set_layout_engine("constrained")
    elif not axes[0].axison:
        figure.subplots_adjust(0, 0, 1, 1)
    else:
        labels = [ax.yaxis.get_major_formatter().format_ticks(list(ax.get_yticks())) for ax in axes]
        letters = max(4 if "mathdefault" in label else len(label) for own in labels for label in [*own, "100%"])
        legend: Any = axes[0].get_legend()
        left, top = 0.33 + 0.08 * letters, 0.06 + 0.19 * -(-len(legend.texts) // legend._ncols) if legend else 0.15
        upright = max([len(tick.get_text()) for tick in axes[-1].get_xticklabels() if tick.get_rotation()], default=2)
        figure.subplots_adjust(
            left / width,
            (0.33 + 0.07 * upright) / height,
            1 - 0.12 / width,
            1 - top / height,
            0,
            0.17 * len(axes) / height,
        )


def _inline(document: str) -> str:
    """Without the prologue, the style sheet and the ids that would clash in a page, or needless digits."""
    box = re.findall(r'viewBox="[^"]*"', document)[0]
    body = document[document.index("</defs>") + len("</defs>") :]
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    body = re.sub(r'(<image [^>]*?) id="[^"]*"', r"\1", body)
    body = re.sub(
        r'(?<=<path )(id="\w+" )?d="[^"]*"', lambda path: re.sub(r"(\.\d\d)\d+|\s(?=\s)", r"\1", path[0]), body
    )
    return f'<svg {box} aria-hidden="true">{body}'
