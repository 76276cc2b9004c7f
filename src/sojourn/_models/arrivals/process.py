"""The Markovian arrival process in continuous time, whose rows are the gaps between arrivals."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.component import Parameter
from sojourn._core.constraints import Constraints
from sojourn._core.encoding import as_numbers, refuse_values
from sojourn._core.errors import SojournError
from sojourn._core.forecast import Forecast
from sojourn._core.labels import check_names
from sojourn._core.limits import MAX_STATES, check_limit
from sojourn._core.messages import advice
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._data.dataset import Dataset
from sojourn._inference.chain import Smoothed, Steps
from sojourn._inference.dense.chain import DenseChain
from sojourn._inference.forward_backward import cut, probs_by_column
from sojourn._inference.position import Position
from sojourn._inference.simd.vectors import padded
from sojourn._models.arrivals.rates import Rates
from sojourn._models.arrivals.steps import GapChain
from sojourn._models.arrivals.ties import ceiling, tie_sums, tie_warning
from sojourn._models.base import BaseModel
from sojourn._models.markov.hmm import mean_stays
from sojourn._models.symbolic.similarity import of_rates
from sojourn._models.symbolic.traffic import checked_rates
from sojourn._transitions.initial import openings
from sojourn._transitions.stationary import pull_on_rates
from sojourn.emissions._predictive import mixture_quantiles

# So many gaps in rising order are no accident.
_SUSPECT_RUN = 12


def as_gaps(rows: Sequences) -> Array:
    if rows.values.dtype.kind == "m":
        rows = rows.with_values(rows.values / np.timedelta64(1, "s"))
    gaps = as_numbers(rows)
    refuse_values(rows, gaps < 0, "A gap between arrivals cannot be negative. Sort the times before taking their gaps.")
    return gaps


class BaseArrivalProcess(BaseModel):
    """The parameters, steps and M-step of `sojourn.ArrivalProcess`."""

    _transitions: Rates
    _of_events = True

    def __init__(
        self,
        initial: ArrayLike | Literal["stationary"],
        silent: ArrayLike,
        arriving: ArrayLike,
        *,
        names: Sequence[str] | None = None,
    ) -> None:
        shape = check.reals("silent", silent, (None, None)).shape
        check_limit(shape[0], MAX_STATES, "states", "Use fewer.")
        series = checked_rates(silent, check.reals("arriving", arriving, shape), ("silent", "arriving"))
        self.silent, self.arriving = check.read_only(series)
        self._transitions, self.stationary = Rates(self.silent, self.arriving), isinstance(initial, str)
        if isinstance(initial, str):
            check.choice("initial", initial, ("stationary",))
            initial = self._transitions.long_run
        self.initial = check.probabilities("initial", initial, shape[:1])
        self.names = check_names(names, shape[0])

    @property
    def n_states(self) -> int:
        """The number of hidden states, N."""
        return len(self.initial)

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | ({"initial": "stationary"} if self.stationary else {})

    @property
    def _rates(self) -> dict[str, Array]:
        """Those that are free to change: the diagonal of `silent` follows from the rest."""
        return {"silent": self._transitions.hidden, "arriving": self.arriving}

    def _own_parameters(self) -> dict[str, Parameter]:
        rates = {
            name: Parameter(value, "positive", held=value == 0, states=(0, 1)) for name, value in self._rates.items()
        }
        return rates if self.stationary else {"initial": Parameter(self.initial, "simplex")} | rates

    def _with_parameters(self, values: Mapping[str, Array]) -> Self:
        return super()._with_parameters(self._rates | dict(values))

    @property
    def _n_features(self) -> int:
        return 1

    @property
    def _floats_per_row(self) -> int:
        return super()._floats_per_row + 6 * (self.n_states + 1) * padded(self.n_states)

    def _encode(self, rows: Sequences) -> Array:
        return as_gaps(rows)

    def _as_written(self, rows: Sequences) -> Array:
        return rows.values[:, 0]

    @cached_property
    def _chain(self) -> DenseChain:
        return DenseChain(np.ones(self.n_states), self._transitions.typical[None], varying=True)

    def _unlabelled_steps(self, rows: Sequences) -> Steps:
        return GapChain(self._transitions, self.initial, rows).steps(rows)

    def _sums(self, rows: Sequences, steps: Steps, smoothed: Smoothed) -> Sums:
        assert isinstance(steps.chain, GapChain)
        return steps.chain.sums(smoothed) | tie_sums(rows.values[:, 0], np.einsum("ti->t", smoothed.probs))

    def _counts(self, sums: Sums) -> dict[str, Any]:
        own = {name: sums[name] for name in ("first", "time", "silent", "arriving")}
        return own | {"jumps": sums["moves"], "occupation": sums["moves"].sum(axis=0)}

    def _pull(self, sums: Sums) -> Array:
        """What a stationary start adds to the slope in the rate of each move."""
        if not self.stationary:
            return np.zeros(self.silent.shape)
        return pull_on_rates(self._transitions.generator, self._transitions.long_run, sums["first"])

    def _gradient(self, sums: Sums) -> Sums:
        # Refusing keeps a climb by the gradient under the ceiling too.
        if max(rates.max() for rates in self._rates.values()) > (most := ceiling(sums)) * (1 + 1e-13):
            raise SojournError(tie_warning(most, reached=True))
        exposure = sums["time"][:, None] - self._pull(sums)
        return {"initial": sums["first"]} | {name: sums[name] - old * exposure for name, old in self._rates.items()}

    def _update(self, sums: Sums, rules: Constraints) -> Self:
        """Counts over times. A pull goes to whichever of the two keeps the rate above 0, so the step points uphill."""
        pull, most, changes, reached = self._pull(sums), ceiling(sums), dict[str, Any](), False
        # In units of the mean gap, so that no unit of time looks like a lack of data.
        unit = sums["time"].sum() / sums["moves"].sum() or 1.0
        exposure = (sums["time"][:, None] + np.maximum(-pull, 0)) / unit
        for name, old in self._rates.items():
            best = rules.ratio(name, (sums[name] + old * np.maximum(pull, 0)) / unit, exposure, old)
            rules.audit.weights[rules.prefix + name] = (sums["silent"] + sums["arriving"]).sum(axis=1, keepdims=True)
            over = (best > most) & rules.free(name, old.shape)
            changes[name], reached = np.where(over, most, best), reached or bool(over.any())
        if most < np.inf:
            rules.warn(tie_warning(most, reached))
        if not self.stationary:
            changes["initial"] = rules.distribution("initial", sums["first"], self.initial)
        rules.audit.ridges[rules.prefix] = of_rates(self.initial, self.silent, self.arriving)
        return self._replace(**changes)

    def _warnings(self, source: Dataset) -> list[str]:
        rows = self._encoded(source.excerpt(1024))
        rises = np.diff(rows.values[:, 0])[rows.times()[1:] > 0]
        if np.count_nonzero(rises > 0) < _SUSPECT_RUN or (rises < 0).any():
            return []
        return [
            "The values only rise, as the times of arrivals do, but this model reads the gaps between them. Use "
            "--transform difference" + advice("in-python", " or, in Python, numpy.diff(times)") + "."
        ]

    def _predictive_bounds(self, rows: Sequences) -> Array:
        before = np.roll(probs_by_column(self, rows, smooth=False)[0], 1, axis=0)
        before[openings(rows)] = self.initial
        quiet = [self._transitions.survival(np.nan_to_num(piece.values[:, 0])) for piece in cut(self, rows)]
        below = np.where(rows.values[:, 0] > 0, 1 - np.einsum("ti,ti->t", before, np.concatenate(quiet)), np.nan)
        return np.array([below, below])

    def _draw(self, blank: Sequences, rng: np.random.Generator) -> tuple[Array, Array]:
        return self._transitions.draw(int(rng.choice(self.n_states, p=self.initial)), len(blank), rng)

    def _gap_cdf(self, gaps: Array) -> Array:
        return 1 - self._transitions.survival(np.maximum(gaps, 0.0))

    def _forecast(self, position: Position, blank: Sequences, column_probs: Array) -> Forecast:
        now = self.initial if position.message is None else np.exp(position.message)
        before = np.vstack([now / now.sum(), column_probs[:-1]])
        return Forecast(
            probs=column_probs,
            mean=before @ self._transitions.waits.sum(axis=1),
            names=self.names,
            _quantiles=partial(mixture_quantiles, self._gap_cdf, before, 1, False),
        )

    def _reorder(self, order: Array) -> Self:
        moved = {name: p.value[np.ix_(*[order] * p.value.ndim)] for name, p in self._own_parameters().items()}
        return self._replace(**moved, names=self._reordered_names(order))

    def _levels(self) -> Array:
        return np.asarray(self.arriving.sum(axis=1))

    def _describe(self) -> dict[str, Array]:
        return {
            "arrival rate": self._levels(),
            "time in state": mean_stays(self._transitions.generator),
            "stay": mean_stays(self._transitions.typical),
        }
