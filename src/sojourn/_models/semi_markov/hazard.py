"""A `Formula` in its place on an HSMM's stays: it shifts the log-odds that a stay ends, at every age alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sojourn._core.constraints import NO_DATA, Constraints
from sojourn._core.errors import SojournError
from sojourn._core.formulas import newton
from sojourn._core.formulas.formula import Formula
from sojourn._core.messages import name_of
from sojourn._core.sequences import Sequences
from sojourn._core.sums import part_of, prefixed
from sojourn._core.types import Array, Sums
from sojourn._inference.aged.cells import AgedCells
from sojourn._inference.aged.shifted import LARGEST_SHIFT
from sojourn.durations import Duration
from sojourn.durations._parametric import Parametric
from sojourn.durations._special import with_odds

#: The start of its parameters' paths, which it shares with the laws.
PATH = "durations."
_PREFIX = "hazard."


def _is_open(law: Duration) -> bool:
    """False if the length of a stay is certain, or it never ends."""
    return isinstance(getattr(law, "law", law), Parametric) or bool(np.isfinite(law._table).all(axis=0).any())


def as_hazard(given: Any, laws: Sequence[Duration]) -> Formula | None:
    if given is None:
        return None
    if not isinstance(given, Formula) or given.intercept.shape != (len(laws),) or given.intercept.any():
        raise SojournError(
            name_of("hazard") + " must be a Formula whose intercept is 0 for each state, since the laws take its "
            f'place: sojourn.Formula("temp", {[0] * len(laws)}, coefficients).'
        )
    allowed = given._moving & list(map(_is_open, laws))
    if given.link == "hazard" and (allowed == given._moving).all() and not given.coefficients[~allowed].any():
        return given
    slopes = given.coefficients * allowed[:, None]
    return given._replace(link="hazard", coefficients=slopes, allowed=None if allowed.all() else allowed)


def _table(formula: Formula, rows: Sequences) -> Array:
    return formula._needed(rows, rows.times() > 0, "whether a stay ends before that row")


def shifts_of(formula: Formula, rows: Sequences) -> Array:
    """(T, N) for the step into each row."""
    return formula._predictor(_table(formula, rows)).clip(-LARGEST_SHIFT, LARGEST_SHIFT)


def shifted_laws(laws: Sequence[Duration], shifts: Array) -> list[Duration]:
    """Those that hold while each state's shift stays as it is."""
    pairs = zip(laws, shifts.clip(-LARGEST_SHIFT, LARGEST_SHIFT).tolist(), strict=True)
    return [with_odds(law, shift) if shift else law for law, shift in pairs]


def sums_of(formula: Formula, rows: Sequences, by_row: Array) -> Sums:
    """From a `ShiftedChain`'s count "shifts"."""
    at_risk, slope, bend = by_row
    return prefixed(
        newton.derivative_sums([_table(formula, rows)], [1], at_risk, slope[None], bend[None, None]), _PREFIX
    )


def gradient(formula: Formula, sums: Sums) -> Sums:
    return newton.gradient({PATH: formula}, part_of(sums, _PREFIX))


def climbed(formula: Formula, sums: Sums, rules: Constraints) -> Formula:
    """A step of Newton's method, with the laws held."""
    return newton.climb({PATH: formula}, part_of(sums, _PREFIX), rules)[PATH]


def left_to_laws(old: Formula, new: Formula, sums: Sums, chain: AgedCells) -> Sums:
    """The laws' counts, less the change in the level of the hazard that the `new` coefficients have made already."""
    curvature = sums[_PREFIX + "curvature"][:, 0]
    lift = (curvature * (new._lines - old._lines)).sum(axis=1) / np.maximum(curvature[:, 0], NO_DATA)
    factor = np.exp(lift.clip(-20, 20) / 2)[chain.states]
    return {"law_ends": sums["law_ends"] / factor, "law_stays": sums["law_stays"] * factor}


def restated(old: Formula, new: Formula, sums: Sums, chain: AgedCells, log_odds: Array) -> Sums:
    """To first order, for `new` coefficients and laws that give the cells of `chain` these `log_odds` of leaving."""
    own, before = newton.restated({PATH: old}, {PATH: new}, part_of(sums, _PREFIX)), chain.log_leave - chain.log_stay
    known = np.isfinite(before) & np.isfinite(log_odds)
    change = np.subtract(log_odds, before, out=np.zeros(len(known)), where=known)
    weights = sums["law_ends"] * np.exp(chain.log_stay) * known
    total, weight = np.add.reduceat([weights * change, weights], chain.offsets[:-1], axis=1)
    own["slope"] = own["slope"] - own["curvature"][:, 0] * (total / np.maximum(weight, NO_DATA))[:, None]
    return prefixed(own, _PREFIX) | left_to_laws(old, new, sums, chain)
