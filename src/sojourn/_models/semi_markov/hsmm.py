"""The hidden semi-Markov model."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from sojourn._core import arguments as check
from sojourn._core.component import Component, Parameter, Tying
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.formulas.formula import Formula
from sojourn._core.limits import MAX_AGES, check_limit
from sojourn._core.messages import name_of
from sojourn._core.sequences import Sequences
from sojourn._core.sums import prefixed
from sojourn._core.types import Array, Sums
from sojourn._inference.aged.chain import AgedChain
from sojourn._inference.aged.shifted import ShiftedChain
from sojourn._inference.chain import Smoothed, Steps
from sojourn._inference.forward_backward import cut
from sojourn._inference.sampling_kernels import walk_aged
from sojourn._models.emission_model import EmissionModel, check_emission
from sojourn._models.semi_markov import hazard as shifting
from sojourn._models.semi_markov import layout
from sojourn._models.semi_markov.long_run import Counts, Renewals, stationary_step
from sojourn._models.semi_markov.matrices import AgeChain
from sojourn._models.semi_markov.packed import PackedHSMM
from sojourn._transitions.base import JUMPS, TransitionLaw, Transitions
from sojourn._transitions.given import Constant, as_transitions
from sojourn._transitions.initial import as_initial
from sojourn._transitions.logit import Logit
from sojourn.durations import Duration
from sojourn.durations._fitting import as_law, update_laws
from sojourn.durations._parametric import Parametric
from sojourn.emissions import ByAge, Emission
from sojourn.emissions._by_age import check_bands


def _check_jumps(jumps: Any, laws: tuple[Duration, ...]) -> Array:
    n = len(laws)
    array = check.reals("jumps", jumps, (n, n), (None, n, n))
    check.require("jumps", array, array * np.eye(n) == 0, "0: a self-jump is a longer stay, which durations describe")
    # A state that is never left needs no row of jumps.
    idle = np.array([law.mean == np.inf for law in laws])[:, None] & ~array.any(axis=-1, keepdims=True)
    return check.read_only(np.where(idle, 0.0, check.probabilities("jumps", np.where(idle, 1 / n, array))))


def _as_jumps(jumps: Any, laws: tuple[Duration, ...]) -> Transitions:
    if not isinstance(jumps, TransitionLaw | Formula):
        return Constant(JUMPS, _check_jumps(jumps, laws))
    part = as_transitions(jumps, JUMPS)
    _check_jumps(part.typical, laws)
    return part


def _check_emission(emission: Any, n: int) -> tuple[Emission, tuple[int, ...]]:
    """The family that has an entry for each state and band of ages, and those bands."""
    if not isinstance(emission, ByAge):
        return check_emission(emission, n), (1,)
    if emission.family.n_states not in (0, wanted := n * len(emission.bands)):
        raise SojournError(
            f"The family in ByAge has {emission.family.n_states} entries, but {n} states with "
            f"{len(emission.bands)} bands need {wanted}."
        )
    return check_emission(emission.family, wanted), emission.bands


class BaseHSMM(EmissionModel):
    """The parameters, steps and M-step of `sojourn.HSMM`."""

    jumps: Any
    #: Every state has a cell for at least this many ages.
    _least_ages = 2
    _tying: ClassVar[dict[str, Tying]] = {"emission": "axis", "durations": "part"}

    def __init__(
        self,
        initial: ArrayLike | Formula | Literal["stationary"],
        jumps: ArrayLike | Logit | Formula,
        durations: Sequence[Any],
        emission: Emission,
        *,
        bands: Sequence[int] | None = None,
        censor_first: bool = False,
        names: Sequence[str] | None = None,
        hazard: Formula | None = None,
    ) -> None:
        start, listed = as_initial(initial), len(durations) if isinstance(durations, list | tuple) else 0
        n = start.n_states or listed
        if not listed or listed != n:
            count = f"{n} " if n else ""
            raise SojournError(name_of("durations") + f" must be a list of {count}laws, one for each state.")
        self._by_column, self._emission_bands = _check_emission(emission, n)
        self.durations = tuple(as_law(law, f"durations[{i}]") for i, law in enumerate(durations))
        self.hazard = shifting.as_hazard(hazard, self.durations)
        moves = _as_jumps(jumps, self.durations)
        self.jumps, self._by_band = moves.argument, moves.typical.reshape(-1, n, n)
        check_limit(len(self._by_band), MAX_AGES, "matrices of jumps", "Group the lengths with bands=.")
        self.bands = None if bands is None else check_bands(bands, len(self._by_band))
        self._band_starts = np.array(self.bands or range(1, len(self._by_band) + 1))
        self.censor_first = bool(censor_first) or start.stationary
        self._assemble(start, moves, emission, names)

    def transitions_at(self, age: ArrayLike) -> Array:
        """The chances of the next state, staying included, after a step at a given age.

        Args:
            age: A whole number from 1, or (N,) one for each state.

        Returns:
            (N, N), from row to column.
        """
        ages = check.reals("age", age, (), (self.n_states,))
        check.require("age", ages, (ages >= 1) & (ages % 1 == 0), "a whole number from 1")
        self._require_constant("single matrix")
        return layout.matrix_at(self._aged, ages)

    def age_chain(self) -> AgeChain:
        """The same hidden process as a Markov chain over states and ages. Its moves must read no covariates.

        Returns:
            An `AgeChain`, which holds a sparse matrix.
        """
        self._require_constant("single matrix")
        chain = self._aged
        return AgeChain(
            transitions=layout.sparse_matrix(chain),
            initial=np.exp(chain.log_initial),
            states=chain.states.copy(),
            ages=chain.ages.copy(),
        )

    def long_run(self) -> Array:
        """The share of time that the chain spends in each state in the long run.

        Returns:
            (N,) shares that sum to 1.
        """
        self._require_constant("long-run law")
        return self._renewals.shares

    def _stationary_law(self) -> Array:
        """With a `hazard`, that of the laws themselves, which hold at its centre."""
        return self._renewals.shares

    def _require_constant(self, what: str) -> None:
        self._constant_jumps(what)
        if self.hazard:
            raise SojournError(f"Stays that depend on covariates have no {what}. Ask the plain model.at(covariates).")

    def _held(self, setting: Any, but: tuple[str, ...] = ()) -> Any:
        plain = super()._held(setting, (*but, "hazard"))
        if not self.hazard:
            return plain
        return plain._replace(durations=shifting.shifted_laws(self.durations, self.hazard._held(setting)), hazard=None)

    @property
    def _formulas(self) -> tuple[Formula, ...]:
        return super()._formulas + ((self.hazard,) if self.hazard else ())

    def _children(self) -> Iterator[tuple[str, Component]]:
        """The `hazard` goes by the laws' name, as in "durations.temp"."""
        return (("durations" if path == "hazard" else path, child) for path, child in super()._children())

    def _parameters(self) -> dict[str, Parameter]:
        own = self.hazard._parameters() if self.hazard else {}
        by_state = {shifting.PATH + name: p._replace(tying="axis", states=(0,)) for name, p in own.items()}
        return super()._parameters() | by_state

    def _with_parameters(self, values: Mapping[str, Array]) -> Self:
        if not self.hazard:
            return super()._with_parameters(values)
        rest, names = dict(values), self.hazard._parameters()
        own = {name: rest.pop(shifting.PATH + name) for name in names if shifting.PATH + name in values}
        plain = self._replace(hazard=None)._with_parameters(rest)
        return plain._replace(hazard=self.hazard._with_parameters(own) if own else self.hazard)

    def _constant_jumps(self, what: str) -> Array:
        return self._transitions.constant(what, " Use a model with constant jumps.")

    @cached_property
    def _renewals(self) -> Renewals:
        return Renewals(self._constant_jumps("long-run law"), self.durations, self._band_starts)

    @property
    def _floats_per_row(self) -> int:
        # A plain chain may fall back on its graph, with weights for each row. A shifted one counts that by itself.
        weights = 0 if self.hazard else 6 * self._aged.n_cells
        return super()._floats_per_row + self._transitions.varies * (weights + 8 * self.n_states**2)

    @cached_property
    def _aged(self) -> AgedChain:
        return layout.lay_out(
            self.initial,
            self._by_band,
            self.durations,
            self._band_starts,
            np.array(self._emission_bands),
            self.censor_first,
            self._least_ages,
        )

    @cached_property
    def _chain(self) -> AgedChain | ShiftedChain:
        return ShiftedChain(self._aged) if self.hazard else self._aged

    @cached_property
    def _column_states(self) -> Array:
        return np.arange(self.n_states).repeat(len(self._emission_bands))

    @property
    def _family(self) -> Emission:
        return self._by_column

    def _emission_counts(self, sums: Sums) -> dict[str, Any]:
        counts = super()._emission_counts(sums)
        symbols = counts["symbol_counts"]
        return counts | {"symbol_counts": None if symbols is None else self._by_state(symbols.T).T}

    def _chain_of(self, matrices: Array) -> AgedChain:
        c = self._aged
        return AgedChain(c.offsets, c.log_initial, c.log_leave, c.log_stay, matrices[:, None], c.bands, c.columns)

    def _chain_for(self, rows: Sequences) -> tuple[AgedChain, Array]:
        return self._transitions.chain_for(rows, self._aged, self._chain_of)

    def _unlabelled_steps(self, rows: Sequences) -> Steps:
        chain, choice = self._chain_for(rows)
        if not self.hazard:
            return Steps(chain, self._evidence(rows), rows.bounds, choice)
        assert isinstance(self._chain, ShiftedChain)
        shifted = self._chain.at(shifting.shifts_of(self.hazard, rows), chain.jumps)
        return Steps(shifted, self._evidence(rows), rows.bounds, np.arange(len(rows), dtype=np.int32))

    def _sums(self, rows: Sequences, steps: Steps, smoothed: Smoothed) -> Sums:
        jumps = smoothed.counts["jumps"]
        sums = smoothed.counts | {"jumps": jumps.sum(axis=0)}
        if self.hazard:
            sums.update(shifting.sums_of(self.hazard, rows, sums.pop("shifts")))
        return sums | self._sums_of_parts(rows, smoothed, jumps[:, 0])

    def _packed(self, rows: Sequences, rules: Constraints) -> PackedHSMM | None:
        return PackedHSMM(self, rows, rules) if not self.hazard and PackedHSMM.suits(self, rows, BaseHSMM) else None

    def _per_state(self, by_cell: Array) -> Array:
        # Every state has several cells, so N amounts are by state already.
        return by_cell if len(by_cell) == self.n_states else np.add.reduceat(by_cell, self._aged.offsets[:-1])

    def _first_states(self, sums: Sums) -> Array:
        return self._per_state(sums["first"])

    def _update(self, sums: Sums, rules: Constraints) -> Self:
        if not self.hazard:
            return super()._update(sums, rules)
        hazard = shifting.climbed(self.hazard, sums, rules)
        own = shifting.left_to_laws(self.hazard, hazard, sums, self._aged)
        plain = super()._update(sums | {"ends": own["law_ends"], "stays": own["law_stays"]}, rules)
        return plain._replace(hazard=hazard)

    def _updated_dynamics(self, sums: Sums, rules: Constraints) -> dict[str, Any]:
        return {
            "jumps": self._transitions.update(sums["jumps"], sums, rules),
            "durations": update_laws(
                self.durations, layout.tallies_of(self._aged.offsets, sums, self.censor_first), rules
            ),
        }

    def _updated_stationary(self, first: Array, sums: Sums, rules: Constraints) -> dict[str, Any]:
        if (self._renewals.means == np.inf).any():
            # A state that is never left holds the whole long run, however the others move.
            return self._updated_dynamics(sums, rules)
        counts = Counts(self._aged, sums["jumps"], layout.tallies_of(self._aged.offsets, sums, True), first)
        best = stationary_step(self._renewals, counts, rules)
        return {"jumps": best.jumps, "durations": best.durations}

    def _gradient(self, sums: Sums) -> Sums:
        found = super()._gradient(sums) | (shifting.gradient(self.hazard, sums) if self.hazard else {})
        ends, stays = (sums["law_" * bool(self.hazard) + name] for name in ("ends", "stays"))
        for state, law in enumerate(() if self.censor_first else self.durations):
            if isinstance(law, Parametric):
                cells = slice(*self._aged.offsets[state : state + 2])
                found |= prefixed(law._gradient(ends[cells], stays[cells]), f"durations.{state}.")
        return found | ({} if self.stationary else self._transitions.gradient(sums["jumps"], sums))

    def _restate(self, sums: Sums, updated: Self) -> Sums:
        old, new = self._aged, updated._aged
        cells = layout.same_cells(old, new)
        if self.hazard and updated.hazard and self.hazard.columns == updated.hazard.columns:
            log_odds = (new.log_leave - new.log_stay)[cells]
            sums = sums | shifting.restated(self.hazard, updated.hazard, sums, old, log_odds)
        by_cell = sums.keys() & {"ends", "stays", "first", "law_ends", "law_stays"}
        sums = sums | {name: np.bincount(cells, sums[name], new.n_cells) for name in by_cell}
        return super()._restate(sums, updated)

    def _counts(self, sums: Sums) -> dict[str, Any]:
        first, jumps = (
            self._per_state(sums["first"]),
            sums["jumps"].sum(axis=0) + np.diag(self._per_state(sums["stays"])),
        )
        return {"jumps": jumps, "occupation": first + jumps.sum(axis=0), "first": first} | self._emission_counts(sums)

    def _draw(self, blank: Sequences, rng: np.random.Generator) -> tuple[Array, Array]:
        base, cells = self._aged, np.empty(len(blank), np.int64)
        cells[0] = rng.choice(base.n_cells, p=np.exp(base.log_initial) * self._initial.odds(blank)[0, base.states])
        for piece in cut(self, blank.cut(1, len(blank))) if len(blank) > 1 else ():
            chain, choice = self._chain_for(piece)
            leave, shifts, uniforms = np.exp(base.log_leave), np.empty((0, 0)), rng.random((len(piece), 2))
            if self.hazard:
                leave, shifts = base.log_leave - base.log_stay, shifting.shifts_of(self.hazard, piece)
                uniforms[:, 0] = logit(uniforms[:, 0])
            walk_aged(
                base.offsets, base.states, leave, shifts, base.bands, np.array(chain.jumps), choice,
                cells[piece.origin - 1], uniforms, cells[piece.origin :][: len(piece)],
            )  # fmt: skip
        return base.states[cells], self._observations(base.columns[cells], blank, rng)

    def _reordered_parts(self, order: Array) -> dict[str, Any]:
        laws, hazard = [self.durations[state] for state in order], self.hazard and self.hazard._taking(order)
        return super()._reordered_parts(order) | {"durations": laws, "hazard": hazard}

    def _leaving(self, rows: Sequences, states: Array) -> Array | None:
        if not self.hazard:
            return None
        chain, at = self._aged, np.arange(len(rows))
        begins = (states != np.roll(states, 1)) | (rows.times() == 0)
        cells = np.minimum(chain.offsets[states] + at - np.maximum.accumulate(at * begins), chain.tails[states])
        shifts = np.roll(shifting.shifts_of(self.hazard, rows), -1, axis=0)[at, states]
        return np.asarray(expit((chain.log_leave - chain.log_stay)[cells] + shifts))

    def _stay_survival(self, sizes: Sequence[int]) -> list[Array]:
        return [law.survival(np.arange(1, size + 1)) for law, size in zip(self.durations, sizes, strict=True)]

    def _describe(self) -> dict[str, Array]:
        return self._emission_columns() | {"stay": np.array([law.mean for law in self.durations])}
