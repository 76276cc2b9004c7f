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

    def __init__(self) -> None:
        self._count = 0

    def small(self, draw: Draw, description: str, caption: str = "", colour: str = "", height: float = 2.7) -> Picture:
        return Picture(self._svg([(draw, height - 0.5)], _NARROW), description, caption, colour=colour)

    def along_time(self, panels: Sequence[tuple[Draw, float]], description: str, caption: str = "") -> Picture:
        """Panels, each with its height, one above the other on the same axis."""
        lower = [(draw, max(0.8 * height, 0.7)) for draw, height in panels]
        return Picture(self._svg(panels, _WIDE), description, caption, self._svg(lower, _NARROW))

    def _svg(self, panels: Sequence[tuple[Draw, float]], width: float) -> Markup:
        heights = [height for _, height in panels]
        figure = Figure((width, sum(heights) + 0.5), dpi=_DPI, layout="constrained")
        axes = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
        for ax, (draw, _) in zip(axes, panels, strict=True):
            draw(ax)
        for ax in axes[:-1]:
            ax.set_xlabel("")
        figure.align_ylabels()
        self._count += 1
        matplotlib.rcParams["svg.hashsalt"] = str(self._count)
        canvas: Any = FigureCanvasSVG(figure)
        canvas.print_svg(text := io.StringIO(), metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
        return Markup(_inline(text.getvalue()))


def _inline(document: str) -> str:
    """Without the prologue, the style sheet and the ids that would clash in a page, or needless digits."""
    box = re.findall(r'viewBox="[^"]*"', document)[0]
    body = document[document.index("</defs>") + len("</defs>") :]
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    body = re.sub(
        r'(?<=<path )(id="\w+" )?d="[^"]*"', lambda path: re.sub(r"(\.\d\d)\d+|\s(?=\s)", r"\1", path[0]), body
    )
    return f'<svg {box} aria-hidden="true">{body}'
