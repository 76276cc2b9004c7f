"""The order in which a fit from data alone gives its states."""

import numpy as np

from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._models.arrivals.process import BaseArrivalProcess
from sojourn._models.base import BaseModel
from sojourn._models.emission_model import EmissionModel
from sojourn._models.symbolic.base import SymbolModel
from sojourn.emissions import ByAge, Emission, Independent

# Two levels are alike within this share of the wider spread, or within this many standard errors.
_SMALL_GAP, _ERRORS = 0.25, 3.0


def state_order(model: BaseModel, rows: Sequences) -> Array:
    """By level, but the narrower of two states comes first if their levels are alike. `rows` are encoded."""
    levels = model._levels()
    order = levels.argsort(kind="stable")
    if model.n_states == 1 or (found := _spreads(model, rows)) is None:
        return order
    spread, size = found

    def gives_way(first: int, second: int) -> bool:
        if not spread[first] > spread[second] > 0:
            return False
        gap, wider = abs(levels[first] - levels[second]) / spread[first], np.log(spread[first] / spread[second])
        error = np.hypot(size[first] ** -0.5, size[second] ** -0.5 * spread[second] / spread[first])
        chance = np.hypot(size[first] ** -0.5, size[second] ** -0.5)
        return bool(gap < max(_SMALL_GAP, _ERRORS * error) and wider > max(gap, chance))

    # Being alike is not transitive, so only neighbours trade places.
    for end in range(1, len(order)):
        for k in range(end, 0, -1):
            if not gives_way(order[k - 1], order[k]):
                break
            order[[k - 1, k]] = order[[k, k - 1]]
    return order


def _first_family(family: Emission) -> Emission:
    if isinstance(family, ByAge):
        return _first_family(family.family)
    return _first_family(family.families[0]) if isinstance(family, Independent) else family


def _spreads(model: BaseModel, rows: Sequences) -> tuple[Array, Array] | None:
    """The first column's spread in each state, and its number of rows; None if the level implies the spread."""
    if isinstance(model, SymbolModel | BaseArrivalProcess):
        return None
    family = _first_family(model.emission) if isinstance(model, EmissionModel) else None
    kinds = [] if family is None else [parameter.kind for parameter in family._parameters().values()]
    if family is not None and len(kinds) < 2:
        return None
    seen = ~np.isnan(rows.values[:, 0])
    y, weights = rows.values[seen, :1], model._state_weights(rows)[seen]
    weights = weights * rows.row_weights()[seen, None]
    size = np.maximum(weights.sum(axis=0), 1e-9)
    if family is not None and family.n_states == model.n_states and (line := family._linear()):
        return line.sd, size
    deviations = y - model._levels()
    if "angle" in kinds:
        deviations = (deviations + np.pi) % (2 * np.pi) - np.pi
    # The mean distance, which heavy tails sway less than they do the standard deviation, on the scale of that.
    return np.sqrt(np.pi / 2) * (weights * np.abs(deviations)).sum(axis=0) / size, size
