"""The hidden semi-Markov model."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.component import Parameter
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.forecast import Forecast
from sojourn._core.labels import check_names
from sojourn._core.limits import MAX_AGES, check_limit
from sojourn._core.messages import name_of
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._inference.aged.chain import AgedChain
from sojourn._inference.chain import NO_CHOICE, Smoothed, Steps
from sojourn._inference.forward_backward import cut
from sojourn._inference.position import Position
from sojourn._inference.sampling_kernels import walk_aged
from sojourn._models.emission_model import EmissionModel, check_emission, part_of, prefixed
from sojourn._models.markov.hmm import is_stationary
from sojourn._models.semi_markov import layout
from sojourn._models.semi_markov.long_run import Renewals, stationary_step
from sojourn._models.semi_markov.matrices import AgeChain
from sojourn._transitions.logit import Logit
from sojourn.durations import Duration
from sojourn.durations._fitting import as_law, update_laws
from sojourn.emissions import ByAge, Emission
from sojourn.emissions._by_age import check_bands


def _check_jumps(jumps: Any, laws: tuple[Duration, ...]) -> Array:
    n = len(laws)
    array = check.reals("jumps", jumps, (n, n), (None, n, n))
    check.require("jumps", array, array * np.eye(n) == 0, "0: a self-jump is a longer stay, which durations describe")
    # A state that is never left needs no row of jumps.
    idle = np.array([law.mean == np.inf for law in laws])[:, None] & ~array.any(axis=-1, keepdims=True)
    return check.read_only(np.where(idle, 0.0, check.probabilities("jumps", np.where(idle, 1 / n, array))))


def _check_emission(emission: Any, n: int) -> tuple[Emission, tuple[int, ...]]:
    if not isinstance(emission, ByAge):
        return check_emission(emission, n), (1,)
    if emission.family.n_states not in (0, wanted := n * len(emission.bands)):
        raise SojournError(
            f"The family in ByAge has {emission.family.n_states} entries, but {n} states with "
            f"{len(emission.bands)} bands need {wanted}."
        )
    check_emission(emission.family, wanted)
    return emission, emission.bands


class BaseHSMM(EmissionModel):
    """The parameters, steps and M-step of `sojourn.HSMM`."""

    jumps: Any

    def __init__(
        self,
        initial: ArrayLike | Literal["stationary"],
        jumps: ArrayLike | Logit,
        durations: Sequence[Any],
        emission: Emission,
        *,
        bands: Sequence[int] | None = None,
        censor_first: bool = False,
        names: Sequence[str] | None = None,
    ) -> None:
        self.stationary = is_stationary(initial)
        if not self.stationary:
            self.initial = check.probabilities("initial", initial, (None,))
            n = len(self.initial)
        else:
            n = len(
                check.reals("jumps", jumps.baseline if isinstance(jumps, Logit) else jumps, (None, None), (None,) * 3).T
            )
        self.emission, self._emission_bands = _check_emission(emission, n)
        if not isinstance(durations, list | tuple) or len(durations) != n:
            raise SojournError(name_of("durations") + f" must be a list of {n} laws, one for each state.")
        self.durations = tuple(as_law(law, f"durations[{i}]") for i, law in enumerate(durations))
        table = _check_jumps(jumps.baseline if isinstance(jumps, Logit) else jumps, self.durations)
        self.jumps, self._by_band = jumps if isinstance(jumps, Logit) else table, table.reshape(-1, n, n)
        check_limit(len(self._by_band), MAX_AGES, "matrices of jumps", "Group the lengths with bands=.")
        self.bands = None if bands is None else check_bands(bands, len(self._by_band))
        self._band_starts = np.array(self.bands or range(1, len(self._by_band) + 1))
        self.censor_first = bool(censor_first) or self.stationary
        if self.stationary:
            self.initial = check.read_only(self.long_run())
        self.names = check_names(names, n)

    @property
    def n_states(self) -> int:
        return len(self.initial)

    def transitions_at(self, age: ArrayLike) -> Array:
        """(N, N) the chances of the next state after a step at `age`: one for all states, or one for each."""
        ages = check.reals("age", age, (), (self.n_states,))
        check.require("age", ages, (ages >= 1) & (ages % 1 == 0), "a whole number from 1")
        self._require_constant("single matrix")
        return layout.matrix_at(self._aged, ages)

    def age_chain(self) -> AgeChain:
        """The same hidden process as a Markov chain over states and ages, with a sparse matrix."""
        self._require_constant("single matrix")
        chain = self._aged
        return AgeChain(
            transitions=layout.sparse_matrix(chain),
            initial=np.exp(chain.log_initial),
            states=chain.states.copy(),
            ages=chain.ages.copy(),
        )

    def long_run(self) -> Array:
        """The share of time that the chain spends in each state in the long run."""
        return self._renewals.shares

    def _require_constant(self, what: str) -> None:
        if isinstance(self.jumps, Logit):
            raise SojournError(f"Jumps that depend on covariates have no {what}. Use a model with constant jumps.")

    @cached_property
    def _renewals(self) -> Renewals:
        self._require_constant("long-run law")
        return Renewals.of(self._by_band, self._band_starts, self.durations)

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | ({"initial": "stationary"} if self.stationary else {})

    def _own_parameters(self) -> dict[str, Parameter]:
        found = {} if self.stationary else {"initial": Parameter(self.initial, "simplex")}
        return found if isinstance(self.jumps, Logit) else found | {"jumps": Parameter(self.jumps, "simplex")}

    @property
    def _n_covariates(self) -> int:
        return len(self.jumps.centre) if isinstance(self.jumps, Logit) else self.emission._n_covariates

    @property
    def _floats_per_row(self) -> int:
        varying = 6 * self._chain.n_cells + 8 * self.n_states**2 if isinstance(self.jumps, Logit) else 0
        return super()._floats_per_row + varying

    @cached_property
    def _aged(self) -> AgedChain:
        return layout.lay_out(
            self.initial,
            self._by_band,
            self.durations,
            self._band_starts,
            np.array(self._emission_bands),
            self.censor_first,
        )

    @cached_property
    def _chain(self) -> AgedChain:
        return self._aged

    @cached_property
    def _column_states(self) -> Array:
        return np.arange(self.n_states).repeat(len(self._emission_bands))

    @property
    def _n_features(self) -> int:
        return self.emission.n_features or len(self._column_states)

    @property
    def _unwrapped(self) -> Self:
        """For code that asks which family the emission is, and reads it by column of the evidence."""
        if not isinstance(self.emission, ByAge):
            return self
        view = self._noting(self._about)
        view.__dict__["emission"] = self.emission.family
        return view

    def _as_written(self, rows: Sequences) -> Array:
        return EmissionModel._as_written(self._unwrapped, rows)

    def _forecast(self, position: Position, blank: Sequences, column_probs: Array) -> Forecast:
        return EmissionModel._forecast(self._unwrapped, position, blank, column_probs)

    def _emission_counts(self, sums: Sums) -> dict[str, Any]:
        counts = EmissionModel._emission_counts(self._unwrapped, sums)
        symbols = counts["symbol_counts"]
        return counts | {"symbol_counts": None if symbols is None else self._by_state(symbols.T).T}

    def _levels(self) -> Array:
        return self.emission._levels() if self._unwrapped.emission.n_states else np.arange(self.n_states)

    def _chain_for(self, rows: Sequences) -> tuple[AgedChain, Array]:
        if not isinstance(self.jumps, Logit):
            return self._aged, NO_CHOICE
        (matrices, choice), c = self.jumps._for(rows), self._aged
        return AgedChain(
            c.offsets, c.log_initial, c.log_leave, c.log_stay, matrices[:, None], c.bands, c.columns
        ), choice

    def _unlabelled_steps(self, rows: Sequences) -> Steps:
        chain, choice = self._chain_for(rows)
        return Steps(chain, self._evidence(rows), rows.bounds, choice)

    def _sums(self, rows: Sequences, steps: Steps, smoothed: Smoothed, spread: float) -> Sums:
        jumps = smoothed.counts["jumps"]
        sums = smoothed.counts | {"jumps": jumps.sum(axis=0)}
        if isinstance(self.jumps, Logit):
            sums |= prefixed(self.jumps._sums(rows, jumps[:, 0]), "logit.")
        return sums | self._emission_sums(rows, smoothed.probs, spread)

    def _per_state(self, by_cell: Array) -> Array:
        return np.add.reduceat(by_cell, self._aged.offsets[:-1])

    def _update(self, sums: Sums, rules: Constraints) -> Self:
        tallies, first = layout.tallies_of(self._aged, sums, self.censor_first), self._per_state(sums["first"])
        emission = self._updated_emission(sums, rules)
        if self.stationary and (self._renewals.means < np.inf).all():
            return self._replace(
                **stationary_step(self, sums["jumps"], tallies, first, rules)._arguments() | {"emission": emission}
            )
        if isinstance(self.jumps, Logit):
            jumps: Any = self.jumps._update(part_of(sums, "logit."), rules.within("jumps"))
        else:
            jumps = rules.distribution("jumps", sums["jumps"].reshape(self.jumps.shape), self.jumps)
        return self._replace(
            initial="stationary" if self.stationary else rules.distribution("initial", first, self.initial),
            jumps=jumps,
            durations=update_laws(self.durations, tallies, rules),
            emission=emission,
        )

    def _restate(self, sums: Sums, updated: Self) -> Sums:
        sums = sums | {
            name: layout.moved_cells(self._aged, updated._aged, sums[name]) for name in ("ends", "stays", "first")
        }
        if isinstance(self.jumps, Logit):
            sums |= prefixed(self.jumps._restate(part_of(sums, "logit."), updated.jumps), "logit.")
        return super()._restate(sums, updated)

    def _counts(self, sums: Sums) -> dict[str, Any]:
        first, jumps = (
            self._per_state(sums["first"]),
            sums["jumps"].sum(axis=0) + np.diag(self._per_state(sums["stays"])),
        )
        return {"jumps": jumps, "occupation": first + jumps.sum(axis=0), "first": first} | self._emission_counts(sums)

    def _draw(self, blank: Sequences, rng: np.random.Generator) -> tuple[Array, Array]:
        base, cells = self._aged, np.empty(len(blank), np.int64)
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
            initial="stationary" if self.stationary else self.initial[order],
            jumps=self.jumps._reorder(order)
            if isinstance(self.jumps, Logit)
            else self.jumps[..., order[:, None], order],
            durations=[self.durations[state] for state in order],
            emission=self.emission._reorder(order),
            names=self._reordered_names(order),
        )

    def _describe(self) -> dict[str, Array]:
        return self._emission_columns() | {"stay": np.array([law.mean for law in self.durations])}
