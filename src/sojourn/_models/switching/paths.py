"""Run the equation of the hidden value forward, along known regimes or known chances of them."""

import numpy as np

from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._models.switching.dynamics import Dynamics, refuse_overflow
from sojourn._models.switching.far_past import LEAF, FarPast, oldest_first
from sojourn._models.switching.long_memory_kernels import unroll
from sojourn._models.switching.tracing import sequences

_BATCH_FLOATS = 2**22


def unrolled(dynamics: Dynamics, rows: Sequences, probs: Array, inputs: Array, known: Array) -> Array:
    """`known` (paths, T, size) of one sequence, with each NaN replaced by its memory plus its entry of `inputs`."""
    lags, values = dynamics.reach(len(rows)), np.array(known.mT, order="C")
    table = dynamics.table(lags)
    steady = np.empty(0) if table is None else oldest_first(table)
    probs, inputs = np.array(probs, order="C"), np.array(inputs, order="C")
    pasts = [FarPast(table, probs.shape[2], path) for path in values]
    for span, varying in dynamics.spans(rows, lags, LEAF):
        weights = steady if varying is None else oldest_first(varying)
        for k, far in enumerate(pasts):
            far.reach(span.start, span.start)
            unroll(probs[k, span], weights, inputs[k, span], far.sums[span], span.start, far.done, far.values)
    refuse_overflow(values.T.swapaxes(1, 2), rows)
    return values.mT


def draw(dynamics: Dynamics, rows: Sequences, states: Array, rng: np.random.Generator) -> Array:
    """Hidden values (paths, T, size) with normal noise, along each path of regimes in `states` (paths, T)."""
    hidden = np.empty((*states.shape, dynamics.size))
    for first, sequence in zip(rows.bounds, sequences(rows), strict=False):
        here, steps = slice(first, first + len(sequence)), np.arange(len(sequence))
        drifts = dynamics.drifts(sequence)
        # Unlike Cholesky's factor, this root exists for a singular covariance.
        variances, axes = np.linalg.eigh(dynamics.noises(sequence))
        roots = axes * np.sqrt(np.maximum(variances, 0))[..., None, :]
        batch = max(_BATCH_FLOATS // roots.size, 1)
        for k in range(0, len(states), batch):
            paths = states[k : k + batch, here]
            inputs = drifts[steps, paths]
            if dynamics.noise is not None:
                inputs += np.einsum("ptab,ptb->pta", roots[steps, paths], rng.standard_normal(inputs.shape))
            probs, unknown = np.eye(len(dynamics.start))[paths], np.full(inputs.shape, np.nan)
            hidden[k : k + batch, here] = unrolled(dynamics, sequence, probs, inputs, unknown) + dynamics.level
    return hidden
