"""A chain whose cells are those of several, and which never moves from one of them to another.

It never forgets, and a cluster's chance may fall far below the smallest float and come back. So each cluster's own
chain runs by itself, on its own fastest route, and the results are weighed in logs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from sojourn._core.sums import prefixed
from sojourn._core.types import Array
from sojourn._inference.chain import NO_FLOATS, ForwardPass, Smoothed, Steps, ViterbiPass
from sojourn._inference.graph.chain import GraphChain
from sojourn._inference.graph.structured import StructuredChain, structured
from sojourn._inference.mixed.blocks import OwnShares, block_graph, joint_choices

#: Log-likelihoods this low have too few digits left to tell the clusters apart.
COARSE = -1e7


def normalised(logs: Array) -> tuple[Array, Array]:
    """Logs of laws over the first axis, and of what they were divided by. Both are -inf where all are."""
    top = logs.max(axis=0)
    possible = top > -np.inf
    logs = logs - np.where(possible, top, 0.0)
    spread = np.log(np.where(possible, np.exp(logs).sum(axis=0), 1.0))
    return logs - spread, top + spread


def common_cost(parts: Sequence[Steps]) -> Array:
    """By row, the evidence that no cluster betters. Without it, an outlier leaves their differences their digits."""
    return np.asarray(np.max([part.evidence.max(axis=1) for part in parts], axis=0))


def _so_far(values: Array, bounds: Array) -> Array:
    """Sums along the last axis over the earlier rows of each sequence. Nothing is subtracted, so -inf does no harm."""
    lengths = np.diff(bounds)
    times = np.arange(bounds[-1]) - bounds[:-1].repeat(lengths)
    totals, reach = np.where(times > 0, np.roll(values, 1, axis=-1), 0.0), 1
    while reach < lengths.max():
        totals[..., reach:] += np.where(times[reach:] >= reach, totals[..., :-reach], 0.0)
        reach *= 2
    return totals


class MixedChain(StructuredChain):
    """Its steps hold no evidence: that is in `parts`, the steps of each cluster on the same rows.

    `log_shares` is the usual law of the clusters, and `log_odds` (clusters, sequences) turns it into each sequence's.
    `by_state` turns each cluster's columns into its states. Results are by state, except on the graph.
    The counts are "memberships", and each cluster's own under the prefix "k.", with its smoothed law as "k.probs".
    """

    def __init__(
        self,
        chains: Sequence[StructuredChain],
        by_state: Sequence[Callable[[Array], Array]],
        log_shares: Array,
        log_odds: Array,
        parts: Sequence[Steps] = (),
    ) -> None:
        self.chains, self.by_state, self.parts = chains, by_state, parts
        self.log_shares, self.log_odds = log_shares, log_odds
        edges = np.cumsum([0, *(chain.n_cells for chain in chains)])
        self.n_cells, self.cells = int(edges[-1]), [slice(*pair) for pair in pairwise(edges)]
        self.warm_up = max(chain.warm_up for chain in chains)

    @cached_property
    def columns(self) -> Array:  # type: ignore[override]
        firsts = np.cumsum([0, *(chain.columns.max() + 1 for chain in self.chains)])
        return np.concatenate([chain.columns + first for chain, first in zip(self.chains, firsts, strict=False)])

    @property
    def floats_per_row(self) -> int:
        return sum(chain.floats_per_row for chain in self.chains)

    def floats_per_sequence(self, bounds: Array) -> int:
        return sum(chain.floats_per_sequence(bounds) for chain in self.chains)

    def parted(self, message: Array | None) -> tuple[Array, Sequence[Array | None]]:
        """The log of each cluster's chance, and its own message, which is flat if that chance is 0."""
        if message is None:
            return self.log_shares + self.log_odds[:, 0], [None] * len(self.chains)
        own, masses = zip(*(normalised(message[cells]) for cells in self.cells), strict=True)
        return np.array(masses), [own[k] if masses[k] > -np.inf else c.flat() for k, c in enumerate(self.chains)]

    def _message(self, logs: Array, lasts: Sequence[Array]) -> Array:
        pairs = zip(logs, lasts, strict=True)
        return np.concatenate([log + last if log > -np.inf else np.full(len(last), log) for log, last in pairs])

    def _filtered(self, logs: Array, filters: Sequence[Array]) -> Array:
        shares = np.exp(logs)[:, :, None]
        return np.hstack([np.where(w > 0, w * self.by_state[k](filters[k]), 0.0) for k, w in enumerate(shares)])

    def forward(self, steps: Steps, start: Array | None = None, each_step: bool = False) -> "MixedPass":
        run = self._run(self.parts, steps.bounds, start, each_step)
        if run.impossible is None and run.log_likelihoods.min() < COARSE:
            shifts = common_cost(self.parts)
            parts = [part._replace(evidence=part.evidence - shifts[:, None]) for part in self.parts]
            run = self._run(parts, steps.bounds, start, each_step)
            run.log_likelihoods += np.add.reduceat(shifts, steps.bounds[:-1])
            run.step_logs = run.step_logs + shifts if each_step else NO_FLOATS
        return run

    def _run(self, parts: Sequence[Steps], bounds: Array, start: Array | None, each_step: bool) -> "MixedPass":
        priors = self.log_shares[:, None] + self.log_odds
        priors[:, 0], starts = self.parted(start)
        runs = [part.chain.forward(part, own, each_step) for part, own in zip(parts, starts, strict=True)]
        logs, totals = normalised(priors + [run.log_likelihoods for run in runs])
        possible = bool(totals.min() > -np.inf)
        if not possible and not each_step:
            return self._run(parts, bounds, start, True)
        step_logs = filtered = predicted = NO_FLOATS
        if each_step:
            gains, shifts = normalised(np.array([run.step_logs for run in runs]))
            predicted = normalised(priors.repeat(np.diff(bounds), axis=1) + _so_far(gains, bounds))[0]
            by_row, step_logs = normalised(predicted + gains)
            step_logs, filtered = step_logs + shifts, self._filtered(by_row, [run.filtered for run in runs])
        last = self._message(logs[:, -1], [run.last for run in runs])
        impossible = None if possible else int(step_logs.argmin())
        return MixedPass(totals, last, step_logs, filtered, impossible, self, runs, logs, predicted)

    def step(self, steps: Steps, start: Array | None) -> tuple[Array, Array, float]:
        priors, starts = self.parted(start)
        taken = (part.chain.step(part, own) for part, own in zip(self.parts, starts, strict=True))
        lasts, filters, gains = zip(*taken, strict=True)
        logs, gain = normalised(priors + gains)
        if gain < COARSE:
            return super().step(steps, start)
        return self._message(logs, lasts), self._filtered(logs[:, None], filters), float(gain)

    @cached_property
    def _on_graphs(self) -> tuple[list[Steps], Array, Array]:
        parts = [structured(part).on_graph(part) for part in self.parts]
        return parts, *joint_choices(parts, len(self.chains))

    @cached_property
    def graph(self) -> GraphChain:
        return block_graph([chain.graph for chain in self.chains], self.log_shares, self._on_graphs[1])

    def on_graph(self, steps: Steps) -> Steps:
        parts, _, choice = self._on_graphs
        evidence = np.hstack([part.evidence for part in parts])
        evidence[steps.bounds[:-1]] += self._log_odds_by_column
        return Steps(self.graph, evidence, steps.bounds, choice)

    @property
    def _log_odds_by_column(self) -> Array:
        return self.log_odds.T.repeat([part.evidence.shape[1] for part in self._on_graphs[0]], axis=1)

    def posterior(self, steps: Steps, start: Array | None, whole: bool = False) -> OwnShares:
        return OwnShares(self.traced(steps, start), np.exp(self._log_odds_by_column))

    @property
    def slots(self) -> Array:
        return self.graph.slots

    def best_paths(self, steps: Steps, carry: Array | None = None) -> ViterbiPass:
        return self.graph.best_paths(self.on_graph(steps), carry)


class _Lazily(Smoothed):
    """An E-step reads only each cluster's own `probs`, and joining them would add a third to its time."""

    @property
    def probs(self) -> Array:
        joined: Any = self[0]
        return np.asarray(joined())


@dataclass
class MixedPass(ForwardPass):
    chain: MixedChain
    runs: list[ForwardPass]
    log_memberships: Array  # (clusters, sequences)
    predicted: Array  # (clusters, T) the logs of their chances given the rows before, if asked for

    def backward(self, end: Array | None = None) -> Smoothed:
        return self.weighted(np.ones(len(self.log_likelihoods)), end)

    def weighted(self, weights: Array, end: Array | None = None) -> Smoothed:
        memberships, probs, before = np.exp(self.log_memberships), [], []
        counts = {"memberships": memberships}
        for k, (run, cells) in enumerate(zip(self.runs, self.chain.cells, strict=True)):
            shares, law = memberships[k], None
            if end is not None:
                shares[-1] = end[cells].sum()
                law = end[cells] / shares[-1] if shares[-1] else None
            shares *= weights
            own = run.weighted(shares, law)
            counts |= prefixed(own.counts | {"probs": own.probs}, f"{k}.")
            probs.append(own.probs)
            before.append(own.before)
        joined: Any = cache(lambda: np.hstack([self.chain.by_state[k](own) for k, own in enumerate(probs)]))
        return _Lazily(joined, counts, np.concatenate(before))
