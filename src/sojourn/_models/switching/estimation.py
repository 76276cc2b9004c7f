"""Weigh the moments by cell into the estimate of the hidden value."""

from typing import Any, NamedTuple

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.messages import argument
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._inference.graph.structured import Within
from sojourn._models.switching.dynamics import Dynamics, refuse_overflow
from sojourn._models.switching.moments import WholePast, Window
from sojourn._models.switching.results import Estimate
from sojourn._models.switching.tracing import Stretch, sequences, stretches

# Up to this many numbers of memory, the variance is cheap enough to come unasked.
_SHORT = 64
# Below this, a sum of probabilities may have lost its digits to underflow.
_TINY = 1e-280


class Weighed(NamedTuple):
    probs: Array  # (T, N)
    mean: Array  # (T, size)
    by_regime: Array  # (T, N, size)
    variance: Array  # (T, size, size), or with no last axis to speak of if it is not wanted


def wants_variance(dynamics: Dynamics, variance: bool | None) -> bool:
    if variance is None:
        return dynamics.noise is not None and (dynamics.lags or np.inf) * dynamics.size <= _SHORT
    if variance and dynamics.noise is None:
        raise SojournError("The variance needs the noise. Build the chain with noise=, or fit it to a target.")
    if variance and dynamics.lags is None:
        raise SojournError("The variance needs a finite memory. Give the memory " + argument("lags") + ".")
    return bool(variance)


def weigh(dynamics: Dynamics, stretch: Stretch, means: Array, covs: Array | None) -> Weighed:
    cells = stretch.regimes
    member = (cells[:, None] == np.arange(len(dynamics.start))).astype(float)
    law = stretch.probs / np.einsum("tc->t", stretch.probs)[:, None]
    probs = np.einsum("tc,cr->tr", law, member)
    refuse_overflow(means, stretch.rows)
    mean = np.einsum("tc,tca->ta", law, means)
    by_regime = np.empty((*probs.shape, dynamics.size))
    for regime, faint in enumerate((probs < _TINY).T):
        own = np.flatnonzero(cells == regime)
        weights = law[:, own]
        if faint.any():
            mantissas, exponents = stretch.history[:, faint][..., own]
            weights[faint] = mantissas * np.exp2(exponents - exponents.max(axis=1, keepdims=True, initial=-1e308))
        total = np.einsum("tc->t", weights)[:, None]
        sums = np.einsum("tc,tca->ta", weights, means[:, own])
        by_regime[:, regime] = np.divide(sums, total, out=mean.copy(), where=total > 0)
    variance = np.empty((*mean.shape, 0))
    if covs is not None:
        gaps = means - mean[:, None]
        with np.errstate(over="ignore", invalid="ignore"):
            variance = np.einsum("tc,tcab->tab", law, covs) + np.einsum("tc,tca,tcb->tab", law, gaps, gaps)
        refuse_overflow(variance, stretch.rows)
    return Weighed(probs, mean + dynamics.level, by_regime + dynamics.level, variance)


def as_estimate(dynamics: Dynamics, parts: list[Weighed], **more: Any) -> Estimate:
    probs, mean, by_regime, variance = map(np.concatenate, zip(*parts, strict=True))
    return Estimate(
        probs=probs,
        mean=mean.reshape(len(probs), *dynamics.shape),
        mean_by_regime=by_regime.reshape(*probs.shape, *dynamics.shape),
        variance=variance.reshape(len(probs), *dynamics.shape * 2) if variance.shape[2] else None,
        names=dynamics.regimes.names,
        **more,
    )


def estimate(dynamics: Dynamics, rows: Sequences, *, smooth: bool, variance: bool | None) -> Estimate:
    tracked, parts, total = wants_variance(dynamics, variance), [], 0.0
    regimes = Within(dynamics.regimes, int(rows.lengths.max()))
    for sequence in sequences(rows):
        lags = dynamics.reach(len(sequence))
        past = Window(dynamics, lags, True, regimes) if tracked else WholePast(dynamics, len(sequence), regimes)
        for stretch in stretches(regimes, sequence, smooth=smooth):
            parts.append(weigh(dynamics, stretch, *past.advance(stretch)))
            total += float(stretch.step_logs.sum())
    return as_estimate(dynamics, parts, log_likelihood=total, lengths=rows.lengths, _index=rows.index)
