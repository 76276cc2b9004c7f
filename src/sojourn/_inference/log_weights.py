"""What each of a chain's expected counts is a count of."""

from functools import singledispatch

import numpy as np

from sojourn._core.sums import prefixed
from sojourn._core.types import Sums
from sojourn._inference.aged.cells import AgedCells
from sojourn._inference.aged.shifted import ShiftedChain
from sojourn._inference.chain import Chain, log
from sojourn._inference.dense.chain import DenseChain
from sojourn._inference.graph.runs import RunChain
from sojourn._inference.mixed.chain import MixedChain
from sojourn._inference.symbols.chain import MemoryChain
from sojourn._inference.timed.chain import TimedChain


@singledispatch
def log_weights(chain: Chain) -> Sums:
    """The log of each factor in a path's probability, but for the evidence: named and shaped as `Smoothed.counts`."""
    raise NotImplementedError(type(chain))


@log_weights.register
def _(chain: DenseChain) -> Sums:
    return {"first": log(chain.initial[: chain.n_cells]), "moves": log(chain.matrices)}


@log_weights.register
def _(chain: TimedChain) -> Sums:
    flows = np.where(np.eye(chain.n_cells, dtype=bool), chain.generators, log(chain.rates))
    return {"first": log(chain.initial[: chain.n_cells]), "flows": flows}


@log_weights.register
def _(chain: RunChain) -> Sums:
    return {"first": chain.log_initial, "moves": log(chain.matrices)}


@log_weights.register
def _(chain: AgedCells) -> Sums:
    return {"first": chain.log_initial, "ends": chain.log_leave, "stays": chain.log_stay, "jumps": log(chain.jumps)}


@log_weights.register
def _(chain: ShiftedChain) -> Sums:
    """To first order, and with the shifts held."""
    laws = {"law_ends": chain.log_leave, "law_stays": chain.log_stay}
    return {"first": chain.log_initial, "jumps": log(chain.jumps)} | laws


@log_weights.register
def _(chain: MemoryChain) -> Sums:
    opening = np.pad(chain.opening, ((0, 0), (0, chain.memories - chain.n_symbols)))
    return {"first": log(opening).ravel(), "moves": log(chain.kernels)}


@log_weights.register
def _(chain: MixedChain) -> Sums:
    logs = {"memberships": chain.log_shares[:, None] + chain.log_odds}
    for k, part in enumerate(chain.parts):
        logs |= prefixed(log_weights(part.chain) | {"probs": part.evidence}, f"{k}.")
    return logs
