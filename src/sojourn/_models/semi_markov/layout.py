"""Lay a model's laws out over the cells of a state × age chain."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sojourn._core.limits import MAX_EDGES, check_limit
from sojourn._core.types import Array, Sums
from sojourn._inference.aged.chain import AgedChain
from sojourn._inference.chain import log
from sojourn.durations._base import AgeCounts, Duration


def _stationary_ages(log_leave: Array, log_stay: Array) -> Array:
    """The log of the law of the age at a random moment: S(age) / mean, with the last age for all later."""
    weights = np.concatenate([[0.0], np.cumsum(log_stay[:-1])])
    if weights[-1] > -np.inf:
        if log_leave[-1] == -np.inf:
            return np.append(np.full(len(weights) - 1, -np.inf), 0.0)
        weights[-1] -= log_leave[-1]
    return np.asarray(weights - np.logaddexp.reduce(weights))


def lay_out(
    initial: Array,
    jumps: Array,
    laws: Sequence[Duration],
    jump_bands: Array,
    emission_bands: Array,
    censor_first: bool,
    least_ages: int = 2,
) -> AgedChain:
    """`jumps` has a matrix for each of `jump_bands`. A band is known by its least age."""
    hazards = [law._hazards() for law in laws]
    # The fast route needs an age before the looping one.
    sizes = [
        max(len(table.log_leave), int(jump_bands[-1]), int(emission_bands[-1]), least_ages, 2) for table in hazards
    ]
    check_limit(2 * sum(sizes), MAX_EDGES, "transitions", "Use fewer states, or longer time steps.")
    offsets = np.cumsum([0, *sizes])
    log_initial, log_leave, log_stay = np.full((3, offsets[-1]), -np.inf)
    bands, columns = np.empty((2, offsets[-1]), np.int64)
    for state, (table, first, size) in enumerate(zip(hazards, offsets, sizes, strict=False)):
        cells, ages = slice(first, first + size), np.arange(1, size + 1)
        entries = np.minimum(ages, len(table.log_leave)) - 1
        log_leave[cells], log_stay[cells] = table.log_leave[entries], table.log_stay[entries]
        bands[cells] = jump_bands.searchsorted(ages, "right") - 1
        columns[cells] = state * len(emission_bands) + emission_bands.searchsorted(ages, "right") - 1
        log_initial[first] = 0.0
        if censor_first:
            log_initial[cells] = _stationary_ages(log_leave[cells], log_stay[cells])
        log_initial[cells] += log(initial[state])
    return AgedChain(offsets, log_initial, log_leave, log_stay, jumps[None], bands, columns)


def tallies_of(offsets: Any, sums: Sums, censor_first: bool) -> list[AgeCounts]:
    tallies = []
    parts = (np.split(sums[name], offsets[1:-1]) for name in ("ends", "stays", "first"))
    for ends, stays, first in zip(*parts, strict=True):
        # The data say how far past the horizon the stays went. The old hazard may be far from that.
        entered = stays[-2] + first[-1] if len(stays) > 1 else 0.0
        tail_stay = float(stays[-1] / (stays[-1] + entered)) if entered > 0 else None
        tallies.append(AgeCounts(ends, stays, first if censor_first else None, tail_stay=tail_stay))
    return tallies


def same_cells(old: AgedChain, new: AgedChain) -> Array:
    """Each cell's place in a chain with other horizons. Its last ages gather all later ones."""
    return np.asarray(np.minimum(new.offsets[old.states] + old.ages - 1, new.tails[old.states]))


def matrix_at(chain: AgedChain, ages: Array) -> Array:
    cells = np.minimum(chain.offsets[:-1] + np.minimum(ages, chain.longest).astype(np.int64) - 1, chain.tails)
    leaving = np.exp(chain.log_leave[cells])[:, None] * chain.jumps[0, chain.bands[cells], np.arange(chain.n_states)]
    return np.asarray(leaving + np.diag(np.exp(chain.log_stay[cells])))


def sparse_matrix(chain: AgedChain) -> Any:
    from scipy.sparse import csr_array

    check_limit(chain.n_cells * chain.n_states, MAX_EDGES, "transitions", "Use fewer states, or longer time steps.")
    cells = np.arange(chain.n_cells)
    # A state does not jump to itself, so its own column is free to hold the stay.
    chances = np.exp(chain.log_leave)[:, None] * chain.jumps[0, chain.bands, chain.states]
    targets = np.tile(chain.offsets[:-1], (chain.n_cells, 1))
    chances[cells, chain.states] = np.exp(chain.log_stay)
    targets[cells, chain.states] = np.minimum(cells + 1, chain.tails[chain.states])
    kept = np.nonzero(chances)
    return csr_array((chances[kept], (kept[0], targets[kept])), shape=(chain.n_cells, chain.n_cells))
