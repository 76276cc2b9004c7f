"""A table of hazards from a user's `log_pmf`, which is checked on the way."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.limits import MAX_AGES
from sojourn._core.types import Array

# A law with no cap is tabulated until less than this is left.
TAIL_MASS = 1e-9
_SUM_TOLERANCE = 1e-5
# Past the limit on ages, the mass and the mean that remain are integrated over these lengths.
_FAR_LENGTHS = np.geomspace(MAX_AGES + 1, 1e15, 2000).astype(np.int64)

LogPmf = Callable[[Array], Any]


def _evaluated(log_pmf: LogPmf, lengths: Array, subject: Callable[[], str]) -> Array:
    with np.errstate(all="ignore"):
        given = log_pmf(lengths.copy())
    logs = np.asarray(given)
    if logs.shape != lengths.shape or logs.dtype.kind not in "fiu":
        got = "None" if given is None else f"{logs.dtype} of shape {logs.shape}"
        raise SojournError(f"{subject()} gave {got} for {len(lengths)} lengths. Return one real number for each.")
    return logs.astype(np.float64)


def _log_masses(log_pmf: LogPmf, size: int, subject: Callable[[], str]) -> Array:
    logs = _evaluated(log_pmf, np.arange(1, size + 1), subject)
    if (bad := ~(logs <= _SUM_TOLERANCE)).any():
        first = int(bad.argmax())
        # A formula may round to NaN where all the mass is spent.
        if not (np.isnan(logs[bad]).all() and np.exp(logs[:first]).sum() > 1 - TAIL_MASS):
            raise SojournError(
                f"{subject()} gave {logs[first]:g} for the length {first + 1}. Return the log of a probability: "
                "at most 0, and -inf for a length that cannot occur."
            )
        logs[first:] = -np.inf
    return logs


def _beyond(log_pmf: LogPmf, subject: Callable[[], str]) -> tuple[float, float]:
    """Roughly, the mass past the limit on ages, and its mean length."""
    logs = _evaluated(log_pmf, _FAR_LENGTHS, subject)
    density = np.exp(np.where(logs < 0, logs, -np.inf)) * _FAR_LENGTHS
    mass, moment = np.trapezoid([density, density * _FAR_LENGTHS], np.log(_FAR_LENGTHS))
    return float(mass), float(moment / mass) if mass > 0 else 0.0


def tabulate(log_pmf: LogPmf, subject: Callable[[], str]) -> Array:
    """Rows of log_leave and log_stay, to the horizon. The last hazard keeps the mean. Errors begin with `subject()`."""
    size, rest, rest_length = 128, 0.0, 0.0
    while True:
        logs = _log_masses(log_pmf, size, subject)
        masses = np.exp(logs)
        missing = 1 - masses.sum()
        if missing < _SUM_TOLERANCE and masses[-size // 4 :].sum() < 1e-6 * TAIL_MASS:
            break
        if size == MAX_AGES:
            rest, rest_length = _beyond(log_pmf, subject)
            break
        size = min(4 * size, MAX_AGES)
    if not rest / 2 - _SUM_TOLERANCE < missing < 2 * rest + _SUM_TOLERANCE:
        raise SojournError(
            f"{subject()} gives the lengths 1, 2, 3, … chances that add up to {1 - missing + rest:.6g}, not 1. "
            "Divide them by their sum; or, if the formula is for a count from 0, give it `lengths - 1`."
        )
    if rest > _SUM_TOLERANCE:
        rest = max(missing, rest / 2)
    with np.errstate(divide="ignore"):
        survival = np.logaddexp.accumulate(np.append(logs, np.log(rest))[::-1])[::-1]
        ages = int(np.count_nonzero(survival[:-1] >= math.log(TAIL_MASS)))
        # The smaller of the two chances holds the digits, and the odds keep them.
        log_odds = survival[1 : ages + 1] - logs[:ages]
        further = masses[ages:] @ np.arange(1.0, size - ages + 1) + rest * (rest_length - ages)
        log_odds[-1] = np.log(further) - survival[ages - 1]
    return np.asarray(-np.logaddexp(0, [log_odds, -log_odds]))
