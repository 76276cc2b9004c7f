"""Run the equation of the hidden value forward, along known regimes or known chances of them."""

import numpy as np

from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._models.switching.dynamics import Dynamics, refuse_overflow
from sojourn._models.switching.far_past import LEAF, FarPast, oldest_first
from sojourn._models.switching.long_memory_kernels import unroll


def unrolled(dynamics: Dynamics, rows: Sequences, probs: Array, inputs: Array, known: Array) -> Array:
    """`known` (T, size) of one sequence, with each NaN replaced by its memory plus its entry of `inputs`."""
    lags, values = dynamics.reach(len(rows)), np.array(known.T, order="C")
    table = dynamics.table(lags)
    far, steady = FarPast(table, probs.shape[1], values), np.empty(0) if table is None else oldest_first(table)
    probs, inputs = np.array(probs, order="C"), np.array(inputs, order="C")
    for span, varying in dynamics.spans(rows, lags, LEAF):
        far.reach(span.start, span.start)
        weights = steady if varying is None else oldest_first(varying)
        unroll(probs[span], weights, inputs[span], far.sums[span], span.start, far.done, values)
    refuse_overflow(values.T, rows)
    return values.T


def draw(dynamics: Dynamics, rows: Sequences, states: Array, rng: np.random.Generator) -> Array:
    """Hidden values (T, size) with normal noise, for the regimes and observations of one sequence."""
    inputs = dynamics.drifts(rows)[np.arange(len(rows)), states]
    if dynamics.noise is not None and dynamics.start_noise is not None:
        # Unlike Cholesky's factor, this root exists for a singular covariance.
        variances, axes = np.linalg.eigh(np.concatenate([dynamics.noise, dynamics.start_noise[states[:1]]]))
        roots = axes * np.sqrt(np.maximum(variances, 0))[:, None]
        inputs += np.einsum("tab,tb->ta", roots[np.append(-1, states[1:])], rng.standard_normal(inputs.shape))
    probs = np.eye(len(dynamics.start))[states]
    return np.asarray(unrolled(dynamics, rows, probs, inputs, np.full(inputs.shape, np.nan)) + dynamics.level)
