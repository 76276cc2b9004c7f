"""The mathematics of counted arrivals. A *series* is an array whose entry k is the matrix for k arrivals."""

import math
from typing import Any, Self

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.errors import SojournError
from sojourn._core.limits import MAX_SYMBOLS, check_limit
from sojourn._core.types import Array

# A slot's count may pass the largest that has a matrix with at most this chance.
LEFT_OUT = 1e-12
# Rates printed to six digits still add up to 0 within this share of the largest in their row.
_RATE_TOLERANCE = 1e-5
# With at most one event expected, the chance of more events than this underflows.
_EVENTS = 170


def product(left: Array, right: Array, size: int) -> Array:
    """The first `size` entries of the series for one stretch of time and then another, less trailing zeros.

    Direct sums of positive terms keep the far tail, which a Fourier transform would drown in rounding.
    """
    result = np.zeros((len(left) + len(right) - 1, left.shape[1], right.shape[2]))
    for i, k, j in np.ndindex(left.shape[1], *right.shape[1:]):
        result[:, i, j] += np.convolve(left[:, i, k], right[:, k, j])
    return _trimmed(result[:size])


def _trimmed(series: Array) -> Array:
    return series[: np.flatnonzero(series.any(axis=(1, 2))).max(initial=0) + 1]


def after_slots(start: Array, series: Array, slots: int, size: int) -> Array:
    """`start` times the series to the power `slots`, by squaring."""
    while slots:
        slots, odd = divmod(slots, 2)
        start = product(start, series, size) if odd else start
        series = product(series, series, size) if slots else series
    return start


def checked_rates(silent: object, arriving: object, names: tuple[str, str] = ("d0", "d1")) -> Array:
    """The series of rates of a continuous-time process. The diagonal of `silent` is mended, or filled in if all 0."""
    d0, d1 = names
    hidden = check.reals(d0, silent, (None, None))
    n = len(hidden)
    check.reals(d0, hidden, (n, n))
    batches = check.reals(d1, arriving, (n, n), (None, n, n))
    check.require(d0, hidden, (hidden >= 0) | np.eye(n, dtype=bool), "0 or more, as it is off the diagonal")
    check.require(d1, batches, batches >= 0, "0 or more")
    rates = np.concatenate([hidden[None], batches.reshape(-1, n, n)])
    totals = rates.sum(axis=(0, 2))
    wrong = np.abs(totals) > _RATE_TOLERANCE * np.abs(rates).max(axis=(0, 2))
    if wrong.any() and hidden.diagonal().any():
        row = int(wrong.argmax())
        raise SojournError(
            f"Row {row} of {d0} + {d1} sums to {totals[row]:.6g}, not 0. "
            f"Make {d0}[{row}, {row}] minus the sum of the other rates out of state {row}."
        )
    np.fill_diagonal(rates[0], 0.0)
    np.fill_diagonal(rates[0], -rates.sum(axis=(0, 2)))
    return rates


def law_at_start(model: Any, start: Any) -> Array:
    """A caller's law of the first state: None for the model's own, or "stationary"."""
    if isinstance(start, str):
        check.choice("start", start, ("stationary",))
        start = model.long_run()
    return check.probabilities("start", model.initial if start is None else start, (model.n_states,))


def slotted(rates: Array, slot: float) -> Array:
    """The series of one slot, until its entries underflow: uniformisation of a short time, then squaring."""
    n, pace = rates.shape[1], float(-rates[0].diagonal().min()) or 1.0
    check_limit(pace * slot, 10**15, "events in a slot", "Use a shorter slot.")
    halvings = max(math.ceil(math.log2(pace) + math.log2(slot)), 0)
    events, step = pace * slot / 2**halvings, rates / pace
    step[0] = np.maximum(step[0] + np.eye(n), 0.0)
    series = np.eye(n)[None]
    for count in range(_EVENTS, 0, -1):
        series = product(series, step * (events / count), MAX_SYMBOLS + 1)
        series[0] += np.eye(n)
    for remaining in range(halvings, -1, -1):
        series = series / series.sum(axis=(0, 2))[:, None]
        fewest = float((np.arange(len(series)) @ series.sum(axis=2)).min()) * 2**remaining
        check_limit(max(len(series), fewest), MAX_SYMBOLS, "arrivals in a slot", "Use a shorter slot.")
        if remaining:
            series = product(series, series, MAX_SYMBOLS + 1)
    return series


def largest_needed(series: Array) -> int:
    """The least count that is passed with a chance of under `LEFT_OUT`, from every state."""
    tails = series.sum(axis=2)[::-1].cumsum(axis=0)[::-1].max(axis=1)
    return int(np.count_nonzero(tails >= LEFT_OUT)) - 1


class Moments:
    """The first two moments of the values that come with the steps of a chain, whose state has the long-run `law`.

    `centred[i, j]` is the chance of that step times the mean of its value, less the overall `mean`.
    """

    def __init__(self, step: Array, law: Array, centred: Array, mean: float, variance: float) -> None:
        self.mean, self.variance = mean, float(variance)
        # The covariance at lag l is left @ fading^(l - 1) @ right.
        self._left, self._right, self._fading = law @ centred, centred.sum(axis=1), step - law

    @classmethod
    def of_counts(cls, matrices: Array, values: Array, law: Array) -> Self:
        shares = np.einsum("i,kij->k", law, matrices)
        mean = float(shares @ values)
        variance = float(shares @ (values - mean) ** 2) if np.count_nonzero(shares) > 1 else 0.0
        return cls(matrices.sum(axis=0), law, np.einsum("k,kij->ij", values - mean, matrices), mean, variance)

    def autocorrelation(self, lags: Array) -> Array:
        return np.reshape([self.covariance(int(lag)) / self.variance for lag in lags.flat], lags.shape)[()]

    def covariance(self, lag: int) -> float:
        if not lag:
            return self.variance
        return float(self._left @ np.linalg.matrix_power(self._fading, lag - 1) @ self._right)

    def variance_of_total(self, slots: int) -> float:
        # A corner of this matrix's power adds up (slots - l) fading^(l - 1) over the lags l.
        n = len(self._left)
        blocks = np.eye(3 * n) + np.eye(3 * n, k=n)
        blocks[:n, :n] = self._fading
        corner = np.linalg.matrix_power(blocks, slots)[:n, 2 * n :]
        return max(slots * self.variance + 2 * float(self._left @ corner @ self._right), 0.0)


def whole_numbers(name: str, value: object, least: int) -> Array:
    """One whole number, or a flat list of them."""
    array = check.reals(name, value, (), (None,))
    check.require(
        name, array, (array >= least) & (array <= 2**53) & (array % 1 == 0), f"a whole number from {least} up"
    )
    return array.astype(np.int64)
