"""The route for one matrix whose moves lie on a few diagonals."""

from dataclasses import dataclass

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.chain import NO_FLOATS, ForwardPass, Smoothed, Steps, log
from sojourn._inference.dense import banded_kernels as kernel
from sojourn._inference.graph.chain import split_evidence, with_exponents
from sojourn._inference.simd.exponents import LOG_2
from sojourn._inference.simd.vectors import WIDTH, aligned, padded


class Diagonals:
    def __init__(self, initial: Array, matrix: Array) -> None:
        self.n, width = len(matrix), padded(len(matrix))
        self.sources, self.targets = np.nonzero(matrix)
        self.offsets, self.diagonals = np.unique(self.targets - self.sources, return_inverse=True)
        self.initial = with_exponents(log(initial))

        def by(states: Array) -> Array:
            logs, blocks = (
                np.full((len(self.offsets), width), -np.inf),
                aligned(len(self.offsets) * width // WIDTH, 2, WIDTH),
            )
            logs[self.diagonals, states] = np.log(matrix[self.sources, self.targets])
            blocks[:] = with_exponents(logs).reshape(2, -1, WIDTH).swapaxes(0, 1)
            return blocks

        self.weights, self.weights_out = by(self.targets), by(self.sources)

    def forward(self, steps: Steps, start: Array | None, each_step: bool) -> ForwardPass:
        (evidence, shifts, _), size, n = split_evidence(steps.evidence), len(steps.evidence), self.n
        opens, history, step_logs = np.zeros(size, bool), aligned(2, size + 3, padded(n), zeros=True), np.empty(size)
        opens[steps.bounds[int(start is not None) : -1]] = True
        if start is not None:
            history[:, 1:2, :n] = with_exponents(start)
        kernel.forward(evidence, shifts, opens, self.offsets, self.weights, self.initial, history, step_logs)
        last, dead = log(history[0, -2, :n]) + history[1, -2, :n] * LOG_2, step_logs == -np.inf
        filtered = history[0, 2:-1, :n] * np.exp2(history[1, 2:-1, :n]) if each_step else NO_FLOATS
        totals, impossible = np.add.reduceat(step_logs, steps.bounds[:-1]), int(dead.argmax()) if dead.any() else None
        return _BandedPass(totals, last, step_logs, filtered, impossible, self, opens, history)


@dataclass
class _BandedPass(ForwardPass):
    band: Diagonals
    opens: Array
    history: Array

    def _closings(self) -> tuple[Array, Array]:
        rows = np.flatnonzero(self.opens[1:]) + 2
        return self.history, rows * self.history.shape[2] + np.arange(self.band.n)[:, None]

    def backward(self, end: Array | None = None) -> Smoothed:
        band, n, width = self.band, self.band.n, self.history.shape[2]
        law, probs, moves = (
            np.zeros(width),
            np.empty((len(self.opens), n)),
            aligned(len(band.offsets), width, zeros=True),
        )
        law[:n] = np.exp(self.last) if end is None else end
        ratios = aligned(2, 3 * width, zeros=True)
        kernel.backward(
            self.opens, band.offsets, band.weights, band.weights_out, self.history, law, ratios, probs, moves
        )
        matrix = np.zeros((1, n, n))
        matrix[0, band.sources, band.targets] = moves[band.diagonals, band.sources]
        return Smoothed(probs, {"first": probs[self.opens].sum(axis=0), "moves": matrix}, law[:n])
