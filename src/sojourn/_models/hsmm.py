"""The hidden semi-Markov model."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks as check
from sojourn._component import Parameter
from sojourn._engine.aged import AgedChain
from sojourn._engine.chain import NO_CHOICE, Smoothed, Steps, log
from sojourn._engine.sweep import cut
from sojourn._errors import SojournError
from sojourn._kernels.walks import walk_aged
from sojourn._labels import check_names
from sojourn._limits import MAX_AGES, MAX_EDGES, check_limit
from sojourn._models.emitting import Emitting, check_emission, part_of, prefixed
from sojourn._models.logit import Logit
from sojourn._rows import Rows
from sojourn._rules import Rules
from sojourn._types import Array, Sums
from sojourn.durations import Duration
from sojourn.durations._base import Tally
from sojourn.durations._fitting import as_law, update_laws
from sojourn.emissions import Emission


def _check_jumps(jumps: Any, laws: tuple[Duration, ...]) -> Array:
    n = len(laws)
    array = check.reals("jumps", jumps, (n, n), (None, n, n))
    check.require("jumps", array, array * np.eye(n) == 0, "0: a self-jump is a longer stay, which durations describe")
    # A state that is never left needs no row of jumps.
    idle = np.array([law.mean == np.inf for law in laws])[:, None] & ~array.any(axis=-1, keepdims=True)
    return check.read_only(np.where(idle, 0.0, check.probabilities("jumps", np.where(idle, 1 / n, array))))


def _check_bands(bands: Sequence[int] | None, count: int) -> tuple[int, ...] | None:
    check_limit(count, MAX_AGES, "matrices of jumps", "Group the lengths with bands=.")
    if bands is None:
        return None
    starts = check.reals("bands", bands, (count,))
    if starts[0] != 1 or (np.diff(starts) < 1).any() or (starts % 1).any() or starts[-1] > MAX_AGES:
        raise SojournError(f"bands must be rising whole numbers from 1 to at most {MAX_AGES:,}, such as [1, 5, 20].")
    return tuple(map(int, starts))


class HSMM(Emitting):
    """A hidden semi-Markov model: each state has its own law of how long it lasts.

    Args:
        initial: (N,) the law of the first state.
        jumps: (N, N) where a sojourn leads, with a zero diagonal. (D, N, N) gives a matrix for each length
            of the sojourn that ends, the last for all longer ones. To depend on covariates: a `Logit`.
        durations: A law from `sojourn.durations`, or a frozen SciPy discrete law, for each state.
        emission: A family from `sojourn.emissions`.
        bands: The least length that each matrix of `jumps` serves, such as [1, 5, 20].
        censor_first: If true, a sequence begins at a random moment of a sojourn, not at its start.
        names: A name for each state.
    """

    jumps: Any

    def __init__(
        self,
        initial: ArrayLike,
        jumps: ArrayLike | Logit,
        durations: Sequence[Any],
        emission: Emission,
        *,
        bands: Sequence[int] | None = None,
        censor_first: bool = False,
        names: Sequence[str] | None = None,
    ) -> None:
        self.initial = check.probabilities("initial", initial, (None,))
        n = len(self.initial)
        self.emission = check_emission(emission, n)
        if not isinstance(durations, list | tuple) or len(durations) != n:
            raise SojournError(f"durations must be a list of {n} laws, one for each state.")
        self.durations = tuple(as_law(law, f"durations[{i}]") for i, law in enumerate(durations))
        table = _check_jumps(jumps.baseline if isinstance(jumps, Logit) else jumps, self.durations)
        self.jumps, self._by_band = jumps if isinstance(jumps, Logit) else table, table.reshape(-1, n, n)
        self.bands = _check_bands(bands, len(self._by_band))
        self.censor_first = bool(censor_first)
        self.names = check_names(names, n)

    @property
    def n_states(self) -> int:
        return len(self.initial)

    def _own_parameters(self) -> dict[str, Parameter]:
        found = {"initial": Parameter(self.initial, "simplex")}
        return found if isinstance(self.jumps, Logit) else found | {"jumps": Parameter(self.jumps, "simplex")}

    @property
    def _n_covariates(self) -> int:
        return len(self.jumps.centre) if isinstance(self.jumps, Logit) else self.emission._n_covariates

    @property
    def _floats_per_row(self) -> int:
        varying = 6 * self._chain.n_cells + 8 * self.n_states**2 if isinstance(self.jumps, Logit) else 0
        return super()._floats_per_row + varying

    @cached_property
    def _chain(self) -> AgedChain:
        starts = np.array(self.bands or range(1, len(self._by_band) + 1))
        hazards = [law._hazards() for law in self.durations]
        sizes = [max(len(table.log_leave), int(starts[-1])) for table in hazards]
        check_limit(2 * sum(sizes), MAX_EDGES, "transitions", "Use fewer states, or longer time steps.")
        offsets = np.cumsum([0, *sizes])
        log_initial, log_leave, log_stay = np.full((3, offsets[-1]), -np.inf)
        bands = np.empty(offsets[-1], np.int64)
        for state, (table, first, size) in enumerate(zip(hazards, offsets, sizes, strict=False)):
            cells, entries = slice(first, first + size), np.minimum(np.arange(size), len(table.log_leave) - 1)
            log_leave[cells], log_stay[cells] = table.log_leave[entries], table.log_stay[entries]
            bands[cells] = starts.searchsorted(np.arange(size) + 1, "right") - 1
            log_initial[first] = 0.0
            if self.censor_first:
                log_initial[cells] = _stationary_ages(log_leave[cells], log_stay[cells])
            log_initial[cells] += log(self.initial[state])
        columns = np.repeat(np.arange(self.n_states), sizes)
        return AgedChain(offsets, log_initial, log_leave, log_stay, self._by_band[None], bands, columns)

    def _chain_for(self, rows: Rows) -> tuple[AgedChain, Array]:
        if not isinstance(self.jumps, Logit):
            return self._chain, NO_CHOICE
        (matrices, choice), c = self.jumps._for(rows), self._chain
        return AgedChain(
            c.offsets, c.log_initial, c.log_leave, c.log_stay, matrices[:, None], c.bands, c.columns
        ), choice

    def _unlabelled_steps(self, rows: Rows) -> Steps:
        chain, choice = self._chain_for(rows)
        return Steps(chain, self._evidence(rows), rows.bounds, choice)

    def _sums(self, rows: Rows, steps: Steps, smoothed: Smoothed, spread: float) -> Sums:
        jumps = smoothed.counts["jumps"]
        sums = smoothed.counts | {"jumps": jumps.sum(axis=0)}
        if isinstance(self.jumps, Logit):
            sums |= prefixed(self.jumps._sums(rows, jumps[:, 0]), "logit.")
        return sums | self._emission_sums(rows, smoothed.probs, spread)

    def _per_state(self, by_cell: Array) -> Array:
        return np.add.reduceat(by_cell, self._chain.offsets[:-1])

    def _update(self, sums: Sums, rules: Rules) -> Self:
        if isinstance(self.jumps, Logit):
            jumps: Any = self.jumps._update(part_of(sums, "logit."), rules._within("jumps"))
        else:
            jumps = rules._distribution("jumps", sums["jumps"].reshape(self.jumps.shape), self.jumps)
        parts = (np.split(sums[name], self._chain.offsets[1:-1]) for name in ("ends", "stays", "first"))
        tallies = [
            Tally(ends, stays, first if self.censor_first else None) for ends, stays, first in zip(*parts, strict=True)
        ]
        return self._replace(
            initial=rules._distribution("initial", self._per_state(sums["first"]), self.initial),
            jumps=jumps,
            durations=update_laws(self.durations, tallies, rules),
            emission=self._updated_emission(sums, rules),
        )

    def _restate(self, sums: Sums, updated: Self) -> Sums:
        sums = sums | {name: self._in_cells_of(updated, sums[name]) for name in ("ends", "stays", "first")}
        if isinstance(self.jumps, Logit):
            sums |= prefixed(self.jumps._restate(part_of(sums, "logit."), updated.jumps), "logit.")
        return super()._restate(sums, updated)

    def _in_cells_of(self, other: "HSMM", by_cell: Array) -> Array:
        """Amounts by cell, moved to a model with other horizons. Its last ages gather all later ones."""
        mine, theirs = self._chain, other._chain
        cells = np.minimum(theirs.offsets[mine.states] + mine.ages - 1, theirs.tails[mine.states])
        return np.bincount(cells, by_cell, theirs.n_cells)

    def _counts(self, sums: Sums) -> dict[str, Any]:
        first, jumps = (
            self._per_state(sums["first"]),
            sums["jumps"].sum(axis=0) + np.diag(self._per_state(sums["stays"])),
        )
        return {"jumps": jumps, "occupation": first + jumps.sum(axis=0), "first": first} | self._emission_counts(sums)

    def _draw(self, blank: Rows, rng: np.random.Generator) -> tuple[Array, Array]:
        base, cells = self._chain, np.empty(len(blank), np.int64)
        cells[0] = rng.choice(base.n_cells, p=np.exp(base.log_initial))
        for piece in cut(self, blank.cut(1, len(blank))) if len(blank) > 1 else ():
            chain, choice = self._chain_for(piece)
            walk_aged(
                base.offsets, base.states, np.exp(base.log_leave), base.bands, np.array(chain.jumps), choice,
                cells[piece.origin - 1], rng.random((len(piece), 2)), cells[piece.origin :][: len(piece)],
            )  # fmt: skip
        return base.states[cells], self.emission._draw(base.columns[cells], rng, blank.covariates)

    def _reorder(self, order: Array) -> Self:
        return self._replace(
            initial=self.initial[order],
            jumps=self.jumps._reorder(order)
            if isinstance(self.jumps, Logit)
            else self.jumps[..., order[:, None], order],
            durations=[self.durations[state] for state in order],
            emission=self.emission._reorder(order),
            names=self._reordered_names(order),
        )

    def _describe(self) -> dict[str, Array]:
        return self._emission_columns() | {"stay": np.array([law.mean for law in self.durations])}


def _stationary_ages(log_leave: Array, log_stay: Array) -> Array:
    """The log of the law of the age at a random moment: S(age) / mean, with the last age for all later."""
    weights = np.concatenate([[0.0], np.cumsum(log_stay[:-1])])
    if weights[-1] > -np.inf:
        if log_leave[-1] == -np.inf:
            return np.append(np.full(len(weights) - 1, -np.inf), 0.0)
        weights[-1] -= log_leave[-1]
    return np.asarray(weights - np.logaddexp.reduce(weights))
