"""A chain whose cells are a state and the last few symbols.

Where those symbols are known only N cells can hold mass, so the rows are cut into *plain* stretches, which
run as N × N matrices, and stretches around missing symbols, which run on all cells. Messages always have a
place for every cell, so pieces join wherever they are cut. `Steps.choice` comes from `number_windows`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sojourn._core.types import Array, Sums
from sojourn._inference.chain import NO_FLOATS, ForwardPass, Smoothed, Steps, ViterbiPass, log
from sojourn._inference.forward_backward import by_sequence
from sojourn._inference.graph.chain import GraphChain, GraphPass
from sojourn._inference.graph.structured import StructuredChain
from sojourn._inference.symbols.bank import Bank, filter_before, step_ahead

# Starting a stretch takes about as long as following this many edges.
_STRETCH_COST = 20_000
# A stretch picks out its own matrices only from more than this many, since a run pays for each one.
_SMALL_BANK = 512


def _joined(parts: Sequence[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


class _Stretch(NamedTuple):
    first: int
    steps: Steps
    windows: Array  # its part of the chain's `Steps.choice`
    used: Array | slice  # which of the chain's matrices a plain stretch runs on
    continues: bool
    #: The cells that can hold mass before the first row, and after the last.
    entered: slice
    left: slice

    @property
    def plain(self) -> bool:
        return not isinstance(self.steps.chain, GraphChain)


class MemoryChain(StructuredChain):
    """`opening[state, symbol]` weighs a first row, and `kernels[entry, memory, symbol, from, to]` the others.

    Cell `state * memories + memory` has the column of its state and last symbol, but only `on_graph` spells
    those columns out: elsewhere evidence and results are by state. The counts are "first", by cell, and
    "moves", which has the shape of `kernels`.
    """

    def __init__(self, opening: Array, kernels: Array, *, varying: bool = False) -> None:
        self.opening, self.kernels, self._varying = opening, np.ascontiguousarray(kernels), varying
        _, self.memories, self.n_symbols, self.n_states, _ = kernels.shape
        self._matrices = self.kernels.reshape(-1, self.n_states, self.n_states)
        self.n_cells = self.n_states * self.memories
        cells = np.arange(self.n_cells)
        self.columns = cells // self.memories * self.n_symbols + cells % self.n_symbols

    @property
    def floats_per_row(self) -> int:
        return int(self.n_states * (6 + self.n_symbols // 4))

    @cached_property
    def bank(self) -> Bank:
        return Bank(self._matrices)

    @cached_property
    def graph(self) -> GraphChain:
        memories, size, shape = self.memories, self.n_symbols, self.kernels.shape
        memory, symbol, source, target = np.nonzero(self.kernels.any(axis=0) | self._varying)

        def as_kernels(moves: Array) -> Sums:
            full = np.zeros(shape)
            full[:, memory, symbol, source, target] = moves
            return {"moves": full}

        return GraphChain(
            log(np.pad(self.opening, ((0, 0), (0, memories - size)))).ravel(),
            source * memories + memory,
            target * memories + (memory * size + symbol) % memories,
            log(self.kernels[:, memory, symbol, source, target]),
            self.columns,
            as_kernels,
        )

    def plain_steps(self, steps: Steps, carried: bool) -> tuple[Steps, Array | slice]:
        """Steps over the N states, for rows with no missing symbol in reach, and the matrices that they use."""
        opens = steps.bounds[int(carried) : -1]
        used: Array | slice = slice(None)
        log_opening = log(self.opening.T)[steps.choice[opens] % self.n_symbols]
        if len(self._matrices) > max(8 * len(steps.choice), _SMALL_BANK):
            used, choice = np.unique(steps.choice, return_inverse=True)
            plain = Bank(self._matrices[used]).steps(choice.astype(np.int32), steps.bounds, opens, log_opening)
        else:
            plain = self.bank.steps(steps.choice, steps.bounds, opens, log_opening)
        np.add(plain.evidence, steps.evidence, out=plain.evidence)
        return plain, used

    def on_graph(self, steps: Steps) -> Steps:
        size, known = self.n_symbols, steps.choice >= 0
        entry, symbol = np.divmod(~steps.choice, size + 1)
        entry = np.where(known, steps.choice // (self.memories * size), entry)
        symbol = np.where(known, steps.choice % size, symbol)[:, None]
        allowed = (symbol == np.arange(size)) | (symbol == size)
        evidence = np.where(allowed[:, None], steps.evidence[:, :, None], -np.inf)
        return Steps(self.graph, evidence.reshape(len(entry), -1), steps.bounds, entry)

    def _stretches(self, steps: Steps, carried: bool) -> Iterator[_Stretch]:
        choice, size = steps.choice, len(steps.choice)
        gaps, edges = np.flatnonzero(choice < 0), [0, size]
        if len(gaps) and not self._varying:
            apart = np.diff(gaps) > 1 + _STRETCH_COST // self.kernels[0].size
            edges = sorted({*edges, gaps[0], *(gaps[:-1][apart] + 1), *gaps[1:][apart], gaps[-1] + 1})
        for first, stop in pairwise(map(int, edges)):
            after = int(steps.bounds.searchsorted(first, "right"))
            bounds = np.concatenate([[first], steps.bounds[after : steps.bounds.searchsorted(stop)], [stop]]) - first
            continues = bool(steps.bounds[after - 1] < first) or (carried and first == 0)
            part = Steps(self, steps.evidence[first:stop], bounds, choice[first:stop])
            if part.choice.min() < 0:
                every = slice(None)
                yield _Stretch(first, self.on_graph(part), part.choice, every, continues, every, every)
            else:
                known = part.choice[0] // self.n_symbols, part.choice[-1]
                entered, left = (slice(memory % self.memories, None, self.memories) for memory in known)
                plain, used = self.plain_steps(part, continues)
                yield _Stretch(first, plain, part.choice, used, continues, entered, left)

    def widened(self, values: Array, cells: slice, rest: float) -> Array:
        full = np.full(self.n_cells, rest)
        full[cells] = values
        return full

    def by_state(self, values: Array) -> Array:
        return values if values.shape[1] == self.n_states else values.reshape(len(values), self.n_states, -1).sum(2)

    def forward(self, steps: Steps, start: Array | None = None, each_step: bool = False) -> "MemoryPass":
        parts, message, impossible = [], start, None
        for stretch in self._stretches(steps, start is not None):
            begun = message[stretch.entered].copy() if stretch.continues and message is not None else None
            run = stretch.steps.chain.forward(stretch.steps, begun, each_step)
            message = self.widened(run.last, stretch.left, -np.inf)
            if impossible is None and run.impossible is not None:
                impossible = stretch.first + run.impossible
            parts.append((stretch, begun, run))
        assert message is not None
        return MemoryPass(
            by_sequence([run.log_likelihoods for *_, run in parts], [s.continues and s.first > 0 for s, *_ in parts]),
            message,
            _joined([run.step_logs for *_, run in parts]) if each_step else NO_FLOATS,
            _joined([self.by_state(run.filtered) for *_, run in parts]) if each_step else NO_FLOATS,
            impossible,
            self,
            parts,
        )

    @cached_property
    def slots(self) -> Array:
        return np.arange(self.n_cells)

    def best_paths(self, steps: Steps, carry: Array | None = None) -> ViterbiPass:
        pointers = np.empty((len(steps.choice), self.n_cells), np.int32)
        log_probs, final_cells = np.zeros(len(steps.bounds) - 1), np.zeros(len(steps.bounds) - 1, np.int64)
        scores = self.flat() if carry is None else carry
        for stretch in self._stretches(steps, carry is not None):
            part, windows = stretch.steps, stretch.windows
            paths = part.chain.best_paths(part, scores[stretch.entered].copy() if stretch.continues else None)
            if paths.impossible is not None:
                return ViterbiPass(pointers, scores, log_probs, final_cells, stretch.first + paths.impossible)
            into, finals = pointers[stretch.first :][: len(part.choice)], paths.final_cells
            if stretch.plain:
                earlier = paths.pointers * self.memories + (windows // self.n_symbols % self.memories)[:, None]
                into.reshape(len(into), self.n_states, -1)[:] = earlier[:, :, None]
                finals = finals * self.memories + windows[part.bounds[1:] - 1] % self.memories
            else:
                slots = part.chain.slots
                into[:] = np.where(slots >= 0, paths.pointers[:, np.maximum(slots, 0)], ~slots)
            sequence = int(steps.bounds.searchsorted(stretch.first, "right")) - 1
            log_probs[sequence:][: len(finals)] += paths.log_probs
            final_cells[sequence:][: len(finals)] = finals
            scores = self.widened(paths.carry - paths.carry.max(), stretch.left, -np.inf)
        return ViterbiPass(pointers, scores, log_probs, final_cells, None)


@dataclass
class MemoryPass(ForwardPass):
    chain: MemoryChain
    parts: list[tuple[_Stretch, Array | None, ForwardPass]]  # each with the message that it began from

    def _unevenly(self, weights: Array, end: Array | None) -> Smoothed:
        return self.backward(end, weights)

    def backward(self, end: Array | None = None, weights: Array | None = None) -> Smoothed:
        chain, probs, stop = self.chain, [], len(self.log_likelihoods)
        first, moves, before = np.zeros(chain.n_cells), np.zeros(chain.kernels.shape), np.zeros(chain.n_cells)
        for stretch, _, run in reversed(self.parts):
            law = None if end is None else end[stretch.left].copy()
            if weights is None:
                smoothed = run.backward(law)
            else:
                own = weights[stop - len(run.log_likelihoods) : stop]
                stop -= len(own) - stretch.continues
                smoothed = run.weighted(own, law / law.sum() if law is not None and law.any() else None)
            if stretch.plain:
                moves.reshape(-1, chain.n_states, chain.n_states)[stretch.used] += smoothed.counts["moves"]
                opens = stretch.steps.bounds[int(stretch.continues) : -1]
                symbols = stretch.windows[opens] % chain.n_symbols
                np.add.at(first.reshape(chain.n_states, -1).T, symbols, smoothed.probs[opens])
            else:
                moves += smoothed.counts["moves"]
                first += smoothed.counts["first"]
            probs.append(chain.by_state(smoothed.probs))
            before = chain.widened(smoothed.before, stretch.entered, 0.0)
            end = before if stretch.continues else None
        return Smoothed(_joined(probs[::-1]), {"first": first, "moves": moves}, before)

    def ahead(self) -> Array:
        """The weight of each symbol and state at each row, given the rows before. It needs `each_step`."""
        chain, tables = self.chain, []
        for stretch, begun, run in self.parts:
            if stretch.plain:
                by_memory = chain.kernels.reshape(-1, *chain.kernels.shape[2:])
                table = step_ahead(filter_before(run, begun), by_memory, stretch.windows // chain.n_symbols)
            else:
                assert isinstance(run, GraphPass)
                table = np.empty((len(run.filtered), chain.n_symbols, chain.n_states))
                for block in run.blocks():
                    mantissas, exponents = block.history[:, :-1]
                    before = (mantissas * np.exp2(exponents)).reshape(-1, chain.n_states, chain.memories)
                    for entry in np.unique(block.choice):
                        here = block.choice == entry
                        table[block.rows][here] = np.einsum("tim,mkij->tkj", before[here], chain.kernels[entry])
            table[stretch.steps.bounds[int(stretch.continues) : -1]] = chain.opening.T
            tables.append(table)
        return _joined(tables)
