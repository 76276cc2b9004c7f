"""Colours and text that are the same in every plot."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.patches import Patch

from sojourn._api.model import Model
from sojourn._core.display import printable
from sojourn._core.errors import SojournError
from sojourn._models.base import BaseModel
from sojourn._models.mixture.mixture import BaseMixture

INK, GREY, PALE = "#24292f", "#6e7781", "#d0d7de"
# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
_DISTINCT = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#3b3b3b", "#f0e442")
_LONGEST_LEGEND = 12


def colours(n_states: int) -> list[str]:
    """More states than there are distinct colours go from dark to light, as their levels go from low to high."""
    if n_states <= len(_DISTINCT):
        return list(_DISTINCT[:n_states])
    return [to_hex(colormaps["viridis"](share)) for share in np.linspace(0, 0.95, n_states)]


def state_colours(model: BaseModel) -> list[str]:
    """Clusters that share their states share their colours. The states of others are on no one scale."""
    if not isinstance(model, BaseMixture):
        return colours(model.n_states)
    if "emission" in (model.shared or ()):
        return colours(model.models[0].n_states) * model.n_clusters
    if len(_DISTINCT) < model.n_states <= 20:
        return [to_hex(colormaps["tab20"](2 * k % 20 + k // 10)) for k in range(model.n_states)]
    return colours(model.n_states)


def state_labels(model: Model) -> list[str]:
    return [f"state {name}" if name.isdecimal() else name for name in model._state_names]


def literal(text: object, longest: int = 40) -> str:
    """Text that Matplotlib shows as it is, and that leaves room for the plot."""
    shown = printable(str(text))
    return (shown if len(shown) <= longest else shown[: longest - 1] + "…").replace("$", r"\$")


def percent(share: float) -> str:
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{share:.0%}" if 0.095 <= share <= 0.99 or share in (0, 1) else f"{share:.1%}"


def axes_or_new(ax: Any, size: tuple[float, float]) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    if not isinstance(ax, Axes):
        raise SojournError(f"ax must be one Matplotlib axes, as from plt.subplots()[1], not {type(ax).__name__}.")
    return ax


def legend_above(ax: Axes, handles: Sequence[Any] | None = None, labels: Sequence[str] = (), room: int = 0) -> None:
    """`room` is how many letters fit in a line, if that may be too few for six labels."""
    columns = int(np.clip(room // (max(map(len, labels)) + 5), 1, 6)) if room else 6
    legend = ax.legend(
        handles=handles, loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, frameon=False,
        borderaxespad=0.1, borderpad=0.1, handlelength=1.3, handletextpad=0.5, columnspacing=1.2,
    )  # fmt: skip
    # Given as a label, a name that starts with an underscore would be left out.
    for text, label in zip(legend.get_texts(), labels, strict=False):
        text.set_text(label)


def state_legend(ax: Axes, model: Model, states: slice = slice(None)) -> None:
    """Of very many states it shows a few along the scale of colours."""
    labels, palette = state_labels(model)[states], state_colours(model)[states]
    n = len(labels)
    shown = (
        range(n)
        if n <= _LONGEST_LEGEND + 8 * isinstance(model, BaseMixture)
        else np.linspace(0, n - 1, 6).round().astype(int)
    )
    patches = [Patch(color=palette[state], label="state") for state in shown]
    legend_above(ax, patches, [literal(labels[state], 20) for state in shown])
