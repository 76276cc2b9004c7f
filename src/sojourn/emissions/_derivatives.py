"""The derivatives of any family's log-density by its parameters' links, row by row, from differences."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sojourn._core.formulas.formula import Formula, inverse_link
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn.emissions._base import Emission
from sojourn.emissions._pointwise import Values, log_density

# It leaves errors near 1e-9. Steps are powers of 2, so that adding one to a large value does not round.
_STEP = 2.0**-14
# With more entries than this in a state, products of slopes stand for the mixed derivatives.
_MOST_FOR_PAIRS = 5


class _Nudge(NamedTuple):
    path: str
    entry: int
    step: Array  # (T or 1, N)


def derivatives(
    family: Emission, rows: Sequences, formulas: Mapping[str, Formula], predictors: Values, spread: Array
) -> tuple[Array, Array]:
    """The first (M, T, N), and minus the second (M, M, T, N) in its lower triangle, by the M entries of a state.

    `spread` (T or 1, N, features or 1) is the scale of a parameter whose link is the identity.
    """
    n, nudges, size = family.n_states, dict[int, _Nudge](), 0
    values = {path: inverse_link(str(f.link), predictors[path], f.allowed) for path, f in formulas.items()}
    for path, formula in formulas.items():
        for entry, moves in enumerate(formula._moving.reshape(n, -1).T):
            unit = spread[..., entry % spread.shape[-1]] if formula.link == "identity" else np.ones((1, n))
            if moves.any():
                nudges[size] = _Nudge(path, entry, _STEP * 2.0 ** np.round(np.log2(unit)))
            size += 1

    def height(sign: int, *moves: _Nudge) -> Array:
        moved: dict[str, Array] = {}
        for path, entry, step in moves:
            predictor = moved.setdefault(path, predictors[path].copy())
            if len(step) > len(predictor):
                predictor = moved[path] = predictor.repeat(len(step), axis=0)
            predictor.reshape(len(predictor), n, -1)[..., entry] += sign * step
        changed = {path: inverse_link(str(formulas[path].link), p, formulas[path].allowed) for path, p in moved.items()}
        return log_density(family, rows, values | changed)

    slope, bend = np.zeros((size, len(rows), n)), np.zeros((size, size, len(rows), n))
    here, rises = height(0), dict[int, Array]()
    for a, nudge in nudges.items():
        rises[a], fall = height(1, nudge) - here, height(-1, nudge) - here
        slope[a], bend[a, a] = (rises[a] - fall) / (2 * nudge.step), -(rises[a] + fall) / nudge.step**2
        for b in list(rises)[:-1]:
            if len(nudges) > _MOST_FOR_PAIRS:
                bend[a, b] = slope[a] * slope[b]
            else:
                bend[a, b] = (rises[a] + rises[b] + here - height(1, nudge, nudges[b])) / (nudge.step * nudges[b].step)
    return slope, bend
