"""The fastest route for a long sequence on a state × age chain with short laws: eight stretches side by side.

As between the pieces of a forward-backward pass, the messages at their seams are guessed and then checked.
"""

from dataclasses import dataclass

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.aged import lane_filter_kernels as kernel
from sojourn._inference.aged import lane_smoother_kernels as smoother
from sojourn._inference.aged.cells import AgedCells
from sojourn._inference.aged.filter_kernels import PMF, STAY, SURVIVAL
from sojourn._inference.chain import NO_FLOATS, ForwardPass, Smoothed, Steps, log
from sojourn._inference.forward_backward import add_sums, same_filter, same_law
from sojourn._inference.graph.chain import with_exponents
from sojourn._inference.simd.exponents import LOG_2
from sojourn._inference.simd.vectors import WIDTH, aligned, padded


class Lanes:
    """A chain's tables for the kernels. Arrays by cell have a last axis for the lanes."""

    def __init__(self, chain: AgedCells) -> None:
        n, logs = chain.n_states, chain.log_laws
        self.chain, self.lead = chain, padded(chain.longest)
        self.inner = np.delete(np.arange(chain.n_cells), chain.tails)
        self.states, self.ages = chain.states[self.inner], chain.ages[self.inner]
        pmf = np.full((n, self.lead + 2 * WIDTH), -np.inf)
        pmf[self.states, self.ages] = logs[PMF, self.inner]
        self.tables: tuple[int, Array, Array, Array, Array] = (
            self.lead,
            chain.tails - chain.offsets[:-1],
            np.concatenate([np.exp(pmf)[None], with_exponents(pmf)]),
            with_exponents(logs[[PMF, STAY]][:, chain.tails]).T.copy(),
            with_exponents(log(chain.jumps[0, 0])).transpose(1, 2, 0).copy(),
        )

    def forward(self, steps: Steps, head: ForwardPass) -> ForwardPass | None:
        """All but the first rows, which `head` has filtered. None if the chain does not forget at a seam."""
        overlap, (length, first) = self.chain.warm_up, divmod(len(steps.evidence) - 1, WIDTH)
        flat = np.tile(self.chain.flat()[:, None], WIDTH)
        guesses = _Stretches(self, steps.evidence, first + 1 + length - overlap, length, overlap, flat).closing(
            overlap
        )[0]
        starts = np.column_stack([head.last, guesses[:, :-1]])
        stretches = _Stretches(self, steps.evidence, first + 1, length, length, starts)
        lasts, totals = stretches.closing(length)
        if not np.isfinite(totals).all() or not same_filter(starts[:, 1:], lasts[:, :-1]):
            return None
        score = head.log_likelihoods + totals.sum()
        return _LanePass(score, lasts[:, -1].copy(), NO_FLOATS, NO_FLOATS, None, head, stretches)


class _Stretches:
    """A forward pass over `count` rows in each lane."""

    def __init__(self, lanes: Lanes, evidence: Array, first: int, spacing: int, count: int, starts: Array) -> None:
        chain, n, lead = lanes.chain, lanes.chain.n_states, lanes.lead
        self.lanes, self.shape, self.first, self.spacing = lanes, evidence.shape, first, spacing
        entries, positions = with_exponents(chain.entries(starts.T).T).swapaxes(0, 1), padded(lead + count)
        self.entered, self.records = aligned(n, positions, 2, WIDTH), aligned(lead + count, n, kernel.FIELDS, 2, WIDTH)
        self.entered[:, :lead] = [[1.0], [-np.inf]]
        self.entered[lanes.states, lead - lanes.ages] = entries[lanes.inner]
        self.records[lead - 1, :, kernel.SCALE] = [[1.0], [0.0]]
        self.records[lead - 1, :, kernel.TAIL] = entries[chain.tails]
        self.blocks, self.exact = (
            (aligned(n, positions, WIDTH), aligned(n, positions)),
            np.empty((lead + count, n), bool),
        )
        kernel.forward(evidence, first, spacing, *lanes.tables, self.entered, *self.blocks, self.records, self.exact)

    def closing(self, count: int) -> tuple[Array, Array]:
        """The log filter after `count` rows, and their log-likelihood."""
        lanes, chain, now = self.lanes, self.lanes.chain, self.lanes.lead + count - 1
        entries, scales = np.empty((chain.n_cells, 2, WIDTH)), self.records[now, chain.states, kernel.SCALE]
        entries[lanes.inner] = self.entered[lanes.states, now + 1 - lanes.ages]
        entries[chain.tails] = self.records[now, :, kernel.TAIL]
        # The exponents are whole numbers, so nothing is lost while they are still large.
        exponents = entries[:, 1] + scales[:, 1]
        unit = np.maximum(exponents.max(axis=0), -1e300)
        logs = log(entries[:, 0] * scales[:, 0]) + (exponents - unit) * LOG_2 + chain.log_laws[SURVIVAL, :, None]
        with np.errstate(invalid="ignore"):  # a lane is NaN if its data are impossible
            top = logs.max(axis=0)
            total = top + np.log(np.exp(logs - top).sum(axis=0))
            return logs - total, total + unit * LOG_2

    def backward(self, count: int, laws: Array, probs: Array) -> tuple[Array, Array, Array, Array]:
        """From `laws` after `count` rows: the laws before the first; the ends and the tails' stays; and the jumps."""
        lanes, chain, n, stop = self.lanes, self.lanes.chain, self.lanes.chain.n_states, self.lanes.lead + count
        open_mass, running = aligned(*self.blocks[0].shape), aligned(n, smoother.RUNNING_FIELDS, WIDTH, zeros=True)
        by_age, jumps = aligned(n, lanes.lead + 2 * WIDTH, WIDTH, zeros=True), aligned(n, n, WIDTH, zeros=True)
        open_mass[:, :stop] = 0.0
        open_mass[lanes.states, stop - lanes.ages], running[:, smoother.IN_TAIL] = laws[lanes.inner], laws[chain.tails]
        smoother.backward(
            self.first, self.spacing, *lanes.tables, self.entered, *self.blocks, self.records[:stop], self.exact,
            open_mass, running, aligned(n, WIDTH, 2, WIDTH, zeros=True), probs, by_age, jumps,
        )  # fmt: skip
        before, (ends, stays) = np.empty_like(laws), np.zeros((2, chain.n_cells))
        before[lanes.inner], before[chain.tails] = (
            open_mass[lanes.states, lanes.lead - lanes.ages],
            running[:, smoother.IN_TAIL],
        )
        ends[lanes.inner] = by_age.sum(axis=2)[lanes.states, lanes.ages]
        ends[chain.tails], stays[chain.tails] = running[:, smoother.TAIL_ENDS :].sum(axis=2).T
        return before, ends, stays, jumps.sum(axis=2)


@dataclass
class _LanePass(ForwardPass):
    head: ForwardPass
    stretches: _Stretches

    def backward(self, end: Array | None = None) -> Smoothed:
        stretches, chain = self.stretches, self.stretches.lanes.chain
        probs, first, length = np.empty(stretches.shape), stretches.first, stretches.spacing
        before = stretches.backward(chain.warm_up, np.exp(stretches.closing(chain.warm_up)[0]), probs)[0]
        # Each pass makes at least one more lane right.
        for _ in range(WIDTH):
            laws = np.column_stack([before[:, 1:], np.exp(self.last) if end is None else end])
            before, ends, stays, jumps = stretches.backward(length, laws, probs)
            if all(same_law(guess, true) for guess, true in zip(laws.T[:-1], before.T[1:], strict=True)):
                break
        chain.complete_stays(ends + (laws - before).sum(axis=1), stays)
        head = self.head.backward(before[:, 0].copy())
        probs[:first] = head.probs
        return Smoothed(probs, add_sums([head.counts, {"ends": ends, "stays": stays, "jumps": jumps}]), head.before)
