"""The hidden Markov model in continuous time."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.component import Parameter
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.formulas.formula import Formula
from sojourn._core.labels import Names, ruled_out, state_names
from sojourn._core.messages import advice, name_of
from sojourn._core.sequences import Sequences
from sojourn._core.time_step import SECONDS
from sojourn._core.types import Array, Sums
from sojourn._data.dataset import Dataset
from sojourn._data.times import spaced, with_gaps
from sojourn._inference.chain import Smoothed, Steps
from sojourn._inference.dense.chain import DenseChain
from sojourn._inference.forward_backward import cut
from sojourn._inference.simd.vectors import padded
from sojourn._inference.timed.chain import TimedChain
from sojourn._inference.timed.exponentials import generator_of
from sojourn._models.continuous.figures import mean_stays
from sojourn._models.continuous.observed import OBSERVED, is_observed, observed, with_sets_as_labels, without_sets
from sojourn._models.continuous.simulation import draw_states
from sojourn._models.emission_model import EmissionModel, check_emission
from sojourn._transitions.initial import as_initial
from sojourn._transitions.rates import as_rates, jumps_and_times
from sojourn._transitions.stationary import pull_on_rates, stationary_law
from sojourn.emissions import Categorical, Emission

# A state is all but forgotten after this many of its mean stays.
_BRIEF = 3.0


def exact_states(exact: Any, names: Names, n_states: int) -> tuple[int, ...]:
    """From their numbers or names."""
    known = state_names(names, n_states)
    given = [] if exact is None else list(exact) if np.iterable(exact) and not isinstance(exact, str) else [exact]
    if not any(name.isdecimal() for name in known):
        given = [int(state) if isinstance(state, str) and state.isdecimal() else state for state in given]
    found = {
        known.index(check.choice("exact", state, known))
        if isinstance(state, str)
        else check.whole("exact", state, most=n_states - 1)
        for state in given
    }
    return tuple(sorted(found))


class BaseContinuousHMM(EmissionModel):
    """The parameters, steps and M-step of `sojourn.ContinuousHMM`."""

    _timed = True
    rates: Any

    def __init__(
        self,
        initial: ArrayLike | Formula | Literal["stationary"],
        rates: ArrayLike | Formula,
        emission: Emission | Literal["observed"],
        exact: Iterable[int | str] = (),
        *,
        names: Sequence[str] | None = None,
        unit: str | None = None,
    ) -> None:
        moves = as_rates(rates)
        n, self.rates = len(moves.typical), moves.argument
        if isinstance(emission, str) and emission == OBSERVED:
            emission = observed(range(n) if names is None or np.size(names) != n else names)
        self._assemble(as_initial(initial), moves, check_emission(emission, n), names)
        self.exact, self.unit = exact_states(exact, self.names, n), unit and check.choice("unit", unit, SECONDS)
        for state in self.exact:
            if moves.typical[state].any():
                raise SojournError(
                    name_of("exact") + f" names state {self._state_names[state]}, which can be left. Only entry to an "
                    "absorbing state can be timed exactly: allow no move from it."
                )

    def _stationary_law(self) -> Array:
        remedy = advice("give-initial", " Give the initial probabilities.")
        return stationary_law(self._transitions.constant("stationary law", remedy), "rates")

    @property
    def _floats_per_row(self) -> int:
        return super()._floats_per_row + 3 * (self.n_states + 1) * padded(self.n_states)

    @cached_property
    def _chain(self) -> DenseChain:
        return DenseChain(self.initial, np.eye(self.n_states)[None], varying=True)

    @property
    def _lookback(self) -> int:
        return max([super()._lookback, *(formula._design.lag + 1 for formula in self._transitions.formulas)])

    @property
    def _unit(self) -> str | None:
        return self.unit

    def _parameters(self) -> dict[str, Parameter]:
        # A covariate's effect can be tied across the moves.
        return {
            path: parameter._replace(states=(0, 1), tying="all") if path.startswith("rates.") else parameter
            for path, parameter in super()._parameters().items()
        }

    def _encoded(self, rows: Sequences) -> Sequences:
        if rows.values.dtype.kind in "OUT" and is_observed(self.emission):
            assert isinstance(self.emission, Categorical)
            plain, sets = without_sets(rows, self.emission._alphabet)
            if len(sets):
                return with_sets_as_labels(self._encoded(plain), rows, sets, self.emission)
        return with_gaps(super()._encoded(rows), self.unit)

    def _chain_for(self, rows: Sequences, *more: Any) -> TimedChain:
        """`more` are the later arguments of a `TimedChain`."""
        assert rows.gaps is not None
        rates, which = self._transitions.bank(rows)
        return TimedChain(self.initial, rates, rows.gaps, which if len(rates) > 1 else None, *more)

    def _unlabelled_steps(self, rows: Sequences) -> Steps:
        return Steps(self._chain, self._evidence(rows), rows.bounds, np.arange(len(rows), dtype=np.int32))

    def _steps(self, rows: Sequences) -> Steps:
        steps, exact = super()._steps(rows), np.array(self.exact, np.intp)
        evidence, entries = steps.evidence, exact[:0]
        if len(exact):
            entered = np.ones(len(rows), bool)
            for state in np.setdiff1d(np.arange(self.n_states), exact):
                entered &= evidence[:, state] == -np.inf
            # A set that holds other states too says only that it may have been entered by then.
            named = np.zeros((1, 1), bool) if rows.labels is None else ~ruled_out(rows.labels, exact)
            named &= True if rows.labels is None else (rows.labels < -1)[:, None]
            evidence[:, exact] = np.where(entered[:, None] | named, evidence[:, exact], -np.inf)
            entries = np.flatnonzero(entered)
        possible = None if evidence.min() > -np.inf else evidence > -np.inf
        return steps._replace(chain=self._chain_for(rows, possible, exact, entries))

    def _sums(self, rows: Sequences, steps: Steps, smoothed: Smoothed) -> Sums:
        flows = smoothed.counts["flows"]
        sums = {
            "first": smoothed.counts["first"],
            "moves": flows.sum(axis=0),
            "rows": np.einsum("ti->i", smoothed.probs),
        }
        return sums | self._sums_of_parts(rows, smoothed, flows)

    def _first_states(self, sums: Sums) -> Array:
        return sums["first"]

    def _updated_dynamics(self, sums: Sums, rules: Constraints) -> dict[str, Any]:
        return {"rates": self._transitions.update(sums["moves"], sums, rules)}

    def _pull_of_start(self, first: Array) -> Array:
        return pull_on_rates(generator_of(self._transitions.typical), self.initial, first)

    def _updated_stationary(self, first: Array, sums: Sums, rules: Constraints) -> dict[str, Any]:
        (jumps, times), pull = jumps_and_times(sums["moves"]), self._pull_of_start(first)
        gained, lost = (self._transitions.typical * part.clip(0) for part in (pull, -pull))
        # This points uphill, and stands still just where the slope is 0.
        jumps = (jumps + gained) / (1 + lost / np.maximum(times * self._transitions.typical, 1e-300))
        return self._updated_dynamics(sums | {"moves": jumps + np.diagflat(times)}, rules)

    def _gradient(self, sums: Sums) -> Sums:
        slopes = self._transitions.gradient(sums["moves"], sums)
        if self.stationary:
            slopes["rates"] = slopes["rates"] + self._transitions.typical * self._pull_of_start(sums["first"])
        return super()._gradient(sums) | slopes

    def _counts(self, sums: Sums) -> dict[str, Any]:
        jumps, times = jumps_and_times(sums["moves"])
        counts = {"jumps": jumps, "time": times[:, 0].copy(), "occupation": sums["rows"], "first": sums["first"]}
        return counts | self._emission_counts(sums)

    def _reorder(self, order: Array) -> Self:
        return self._replace(**self._reordered_parts(order), exact=order.argsort()[list(self.exact)].tolist())

    def _draw(self, blank: Sequences, rng: np.random.Generator) -> tuple[Array, Array]:
        """It also sets the times of `blank`, since entry to an exact state decides that of its row."""
        states, blank.timestamps = draw_states(self, spaced(blank, self.unit), rng)
        return states, self._observations(states, blank, rng)

    def _unwatched(self) -> Self:
        return self._replace(exact=())._noting(self._about)

    def _leaving(self, rows: Sequences, states: Array) -> Array:
        before, chances = np.roll(states, 1), []
        for piece in cut(self, rows):
            here = before[piece.origin - rows.origin :][: len(piece)]
            chances.append(1 - self._chain_for(piece).matrices[np.arange(len(piece)), here, here])
        return np.roll(np.concatenate(chances), -1)

    def _warnings(self, source: Dataset) -> list[str]:
        gaps = np.asarray(self._encoded(source.excerpt(1024)).gaps)
        close = np.quantile(gaps[gaps > 0], 0.05) if gaps.any() else 0.0
        return super()._warnings(source) + [
            f"State {self._state_names[state]} lasts far less than the time between rows, so the data show only that "
            "its rates are high, not how high. Fewer states, or rows that are closer together, may serve."
            for state in np.flatnonzero(_BRIEF * mean_stays(self._transitions.typical) < close)
        ]

    def _describe(self) -> dict[str, Array]:
        stays = mean_stays(self._transitions.typical)
        if isinstance(self.emission, Categorical) and is_observed(self.emission):
            symbols = [str(self.emission._alphabet[k]) for k in self.emission.probs.argmax(axis=1)]
            return {"seen as": np.array(symbols), "stay": stays}
        return self._emission_columns() | {"stay": stays}
