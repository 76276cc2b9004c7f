"""Count a categorical HMM's moves by the symbol that came with them."""

from typing import Any

import numpy as np

from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._inference.chain import Smoothed, Steps
from sojourn._inference.simd.vectors import padded
from sojourn._models.markov.hmm import BaseHMM
from sojourn.emissions import Categorical


class JointCounting(BaseHMM):
    """Each symbol gets its own copy of the transitions, so the engine counts their moves apart."""

    emission: Categorical

    @property
    def _floats_per_row(self) -> int:
        return super()._floats_per_row + self._transitions.varies * 4 * (self.n_states + 1) * padded(self.n_states)

    def _copies(self, rows: Sequences) -> tuple[Array, Array, Array, Array]:
        """The matrices, the one and the symbol that each copy is for, and the copy that leads into each row."""
        (chain, choice), size = self._chain_for(rows), self.emission.probs.shape[1]
        codes = np.fmin(rows.values[:, 0], size).astype(np.int64)
        if len(chain.matrices) == 1:
            return chain.matrices, np.zeros(size + 1, np.int64), np.arange(size + 1), codes.astype(np.int32)
        used, copies = np.unique(choice.astype(np.int64) * (size + 1) + codes, return_inverse=True)
        return chain.matrices, used // (size + 1), used % (size + 1), copies.astype(np.int32)

    def _unlabelled_steps(self, rows: Sequences) -> Steps:
        matrices, originals, _, choice = self._copies(rows)
        return Steps(self._chain_of(matrices[originals]), self._evidence(rows), rows.bounds, choice)

    def _sums(self, rows: Sequences, steps: Steps, smoothed: Smoothed) -> Sums:
        (matrices, originals, symbols, _), probs = self._copies(rows), self.emission.probs
        moves, joint = np.zeros(matrices.shape), np.zeros((probs.shape[1] + 1, *matrices.shape[1:]))
        np.add.at(moves, originals, smoothed.counts["moves"])
        np.add.at(joint, symbols, smoothed.counts["moves"])
        sums = super()._sums(rows, steps, smoothed._replace(counts=smoothed.counts | {"moves": moves}))
        return sums | {"joint": joint[:-1] + joint[-1] * probs.T[:, None]}

    def _counts(self, sums: Sums) -> dict[str, Any]:
        return super()._counts(sums) | {"joint": sums["joint"]}
