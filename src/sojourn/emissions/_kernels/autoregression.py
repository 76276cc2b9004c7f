"""The recursion of a switching autoregression."""

from sojourn._core.types import Array
from sojourn._inference.simd.jit import kernel


@kernel
def add_lags(series: Array, states: Array, lags: Array) -> None:
    """`series` holds the values before the first step, and then each step's value without its lags."""
    order = lags.shape[1]
    for t in range(len(states)):
        for k in range(order):
            series[order + t] += lags[states[t], k] * series[order + t - 1 - k]
