"""The columns that one atom of a formula spreads its covariate over, and what it must learn from data for that."""

from functools import lru_cache
from typing import Any

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.formulas.codes import NEW_YEAR
from sojourn._core.formulas.grammar import Atom
from sojourn._core.types import Array

Knots = tuple[float, ...]

PERIODS = {"daily": 1.0, "yearly": 365.2425}


def period_of(atom: Atom) -> float:
    """In days for dates, and 0 if it is no cycle."""
    return atom.numbers[0] if atom.basis == "cycle" else PERIODS.get(atom.basis, 0.0)


def n_knots(atom: Atom) -> int:
    """A polynomial's one knot is the point that its powers are taken about."""
    return int(atom.numbers[0]) + 1 if atom.basis == "spline" else int(atom.basis == "poly")


def knots_for(atom: Atom, values: Array) -> Knots:
    """`values` are those that are not missing."""
    if atom.basis == "poly":
        # The powers of a number that stays far from 0, such as a year, are all but collinear.
        mean, spread = values.mean(), values.std()
        return (round(float(mean), -int(np.floor(np.log10(spread)))) if 0 < 3 * spread < abs(mean) else 0.0,)
    for pool in (values, np.unique(values)):
        knots = np.quantile(pool, np.linspace(0, 1, n_knots(atom)))
        if (np.diff(knots) > 0).all():
            return tuple(knots.tolist())
    raise SojournError(f"{atom} needs a covariate that varies, but {atom.source} is constant. Leave it out.")


def names_of(atom: Atom, knots: Knots) -> list[str]:
    if atom.basis == "poly":
        base = f"({atom.source} {'-+'[knots[0] < 0]} {abs(knots[0]):.12g})" if knots[0] else str(atom.source)
        return [base + f"^{power}" * (power > 1) for power in range(1, int(atom.numbers[0]) + 1)]
    if atom.basis == "spline":
        return [f"spline({atom.source})[{k}]" for k in range(1, len(knots))]
    if atom.basis:
        cycle = atom._replace(numbers=atom.numbers[:-1])
        return [f"{cycle}[{wave}{k + 1 if k else ''}]" for k in range(int(atom.numbers[-1])) for wave in ("sin", "cos")]
    return [str(atom.source)]


def columns_of(atom: Atom, values: Array, knots: Knots) -> Array:
    if atom.basis == "poly":
        return np.cumprod(np.tile(values[:, None] - knots[0], int(atom.numbers[0])), axis=1)
    if atom.basis == "spline":
        spline, inside = _cardinal(knots), values.clip(knots[0], knots[-1])
        columns, outside = spline(inside), np.flatnonzero(values != inside)
        columns[outside] += spline(inside[outside], 1) * (values - inside)[outside, None]
        return np.asarray(columns)
    if atom.basis:
        turns = (values - NEW_YEAR) / PERIODS[atom.basis] if atom.basis in PERIODS else values / atom.numbers[0]
        angles = 2 * np.pi * (turns % 1)[:, None] * np.arange(1, atom.numbers[-1] + 1)
        # Rounded, so that a wave which is 0 at every row is seen to be.
        return np.asarray(np.dstack([np.sin(angles), np.cos(angles)]).reshape(len(values), -1).round(13))
    return values[:, None]


@lru_cache(maxsize=64)
def _cardinal(knots: Knots) -> Any:
    """The natural cubic splines that are each 1 at one knot after the first, and 0 at the others."""
    from scipy.interpolate import CubicSpline  # which is slow to import

    return CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
