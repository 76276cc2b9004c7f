"""The pairwise chain with continuous observations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.component import Kind, Parameter
from sojourn._core.constraints import Constraints
from sojourn._core.encoding import as_numbers
from sojourn._core.errors import SojournError, warn
from sojourn._core.forecast import Forecast
from sojourn._core.labels import check_names
from sojourn._core.limits import MAX_STATES, check_limit
from sojourn._core.messages import advice
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._data.dataset import Dataset
from sojourn._inference.chain import NO_CHOICE, Smoothed, Steps
from sojourn._inference.dense.chain import DenseChain
from sojourn._inference.position import Position
from sojourn._inference.sampling_kernels import walk
from sojourn._models.autoregressive_forecast import AutoregressiveForecast
from sojourn._models.base import BaseModel
from sojourn._models.markov.hmm import mean_stays
from sojourn._transitions.base import TRANSITIONS
from sojourn._transitions.given import Constant
from sojourn.emissions import Emission, VectorAutoregression
from sojourn.emissions._covariances import check_matrices
from sojourn.emissions._normals import FullNormals
from sojourn.emissions._predictive import Predictive
from sojourn.emissions._regression import Autoregression
from sojourn.emissions._spread import least_spread, warn_collapsed

_GAPS = "A value that follows a missing one is taken as given, like the first of a sequence, and is not scored."


def has_gaps(rows: Sequences) -> bool:
    """Whether any value follows a row that lacks one."""
    return bool((np.isnan(rows.lagged(1)).any(axis=1) & ~np.isnan(rows.values).all(axis=1) & (rows.times() > 0)).any())


def _check_cov(cov: ArrayLike, n: int, f: int) -> Array:
    array = check.reals("cov", cov, (n, f, f), (n, n, f, f), (f, f))
    if array.ndim < 4:
        return check_matrices("cov", array, n, f)
    return check.read_only(np.array([check_matrices(f"cov[{i}]", own, n, f) for i, own in enumerate(array)]))


class BaseGaussianPairwiseChain(BaseModel):
    """The parameters, steps and M-step of `sojourn.GaussianPairwiseChain`."""

    parameters: ClassVar[Mapping[str, Kind]] = {
        "initial": "simplex",
        "transitions": "simplex",
        "intercept": "real",
        "slope": "real",
        "sd": "positive",
        "cov": "covariance",
    }

    def __init__(
        self,
        initial: ArrayLike,
        transitions: ArrayLike,
        intercept: ArrayLike,
        slope: ArrayLike,
        sd: ArrayLike | None = None,
        *,
        cov: ArrayLike | None = None,
        gaps: Literal["warn", "restart"] = "warn",
        centre: ArrayLike = 0.0,
        names: Sequence[str] | None = None,
    ) -> None:
        self.initial = check.probabilities("initial", initial, (None,))
        n = len(self.initial)
        check_limit(n * n, MAX_STATES, "pairs of states", "Use fewer states.")
        self.transitions = check.probabilities("transitions", transitions, (n, n))
        self._transitions = Constant(TRANSITIONS, self.transitions)
        self.intercept = check.reals("intercept", intercept, (n, n), (n, n, None))
        row = self.intercept.shape[2:]
        self.slope = check.reals("slope", slope, (n, n, *row * 2))
        if (sd is None, cov is None) != (bool(row), not row):
            raise SojournError("Give sd with an intercept of shape (N, N), or cov with one of shape (N, N, columns).")
        self.sd = None if sd is None else check.per_state(check.positives("sd", sd, (n,), (n, n), ()), n)
        self.cov = None if cov is None else _check_cov(cov, n, *row)
        self.gaps = check.choice("gaps", gaps, ("warn", "restart"))
        self.centre: Any = check.reals("centre", centre, row, ()) if row else check.number("centre", centre)
        self.names = check_names(names, n)

    @property
    def n_states(self) -> int:
        """The number of hidden states, N."""
        return len(self.initial)

    def _own_parameters(self) -> dict[str, Parameter]:
        found = {}
        for name, kind in self.parameters.items():
            if (value := getattr(self, name)) is not None:
                found[name] = Parameter(
                    value, kind, states=(0, 1)[: value.ndim - 2 * (name == "cov")] * (name != "initial")
                )
        return found

    def _by_cell(self, by_pair: Array, own: tuple[int, ...] = ()) -> Array:
        """The cell of a step from i to j is j N + i. A sequence opens in one of the cells j N + j.

        `own` is the shape of one pair's entry.
        """
        return np.broadcast_to(by_pair, (*self.transitions.shape, *own)).swapaxes(0, 1).reshape(-1, *own)

    def _by_pair(self, by_cell: Array, own: tuple[int, ...] = ()) -> Array:
        return by_cell.reshape(*self.transitions.shape, *own).swapaxes(0, 1)

    @cached_property
    def _lines(self) -> Any:
        row = self.intercept.shape[2:]
        intercept, slope = self._by_cell(self.intercept, row), self._by_cell(self.slope, row * 2)
        if self.cov is not None:
            cov = self._by_cell(self.cov, row * 2)
            return VectorAutoregression(intercept, slope, cov, np.broadcast_to(self.centre, row))
        assert self.sd is not None
        return Autoregression(intercept, slope, self._by_cell(self.sd), centre=[self.centre] * 2)

    @cached_property
    def _column_states(self) -> Array:
        return np.repeat(np.arange(self.n_states), self.n_states)

    @cached_property
    def _chain(self) -> DenseChain:
        follows = self._column_states[:, None] == np.tile(np.arange(self.n_states), self.n_states)
        return DenseChain(np.diag(self.initial).ravel(), (follows * self._by_cell(self.transitions))[None])

    @property
    def _n_features(self) -> int:
        return int(self.intercept[0, 0].size)

    @property
    def _lookback(self) -> int:
        return 1

    def _cdf_bounds(self, rows: Sequences) -> tuple[Array, Array]:
        below, above = self._lines._cdf_bounds(rows)
        return below, above

    def _encode(self, rows: Sequences) -> Array:
        values = as_numbers(rows)
        # Rows that do not know their past cannot tell whether the first of them follows a gap.
        if self.gaps == "warn" and has_gaps(replace(rows, values=values, offset=rows.offset * (rows.past is not None))):
            warn(
                f"The data have gaps. {_GAPS}"
                + advice("accept-gaps", ' To accept that, build the chain with gaps="restart".')
            )
        return values

    def _as_written(self, rows: Sequences) -> Array:
        return rows.values[:, 0] if self._n_features == 1 else rows.values

    def _unlabelled_steps(self, rows: Sequences) -> Steps:
        return Steps(self._chain, self._lines._evidence(rows), rows.bounds)

    def _sums(self, rows: Sequences, steps: Steps, smoothed: Smoothed) -> Sums:
        sums = {
            "first": self._by_state(smoothed.counts["first"]),
            "moves": self._by_pair(smoothed.counts["moves"].sum(axis=(0, 1))),
        }
        return sums | dict(self._lines._sums(rows, smoothed.probs))

    def _emitter(self) -> tuple[Emission, str]:
        return self._lines, ""

    def _update(self, sums: Sums, rules: Constraints) -> Self:
        row, held = self.intercept.shape[2:], {}
        for theirs, name, own in (("intercept", "intercept", row), ("lags", "slope", row * 2)):
            mask = ~self._by_cell(rules.free(name, (*self.transitions.shape, *own)), own)
            held[theirs] = mask.reshape(getattr(self._lines, theirs).shape)
        lines = self._lines.update(sums, Constraints(held | {"sd": True, "cov": True}))
        products = self._lines._restate(sums, lines)["products"]
        return self._replace(
            initial=rules.distribution("initial", sums["first"], self.initial),
            transitions=rules.distribution("transitions", sums["moves"], self.transitions),
            intercept=self._by_pair(lines.intercept, row),
            slope=self._by_pair(lines.lags, row * 2),
            sd=None if self.sd is None else self._best_sd(self.sd, sums["products"], products, rules),
            cov=None if self.cov is None else self._best_cov(self.cov, lines._at_centre, products, rules),
            centre=lines._centre if row else lines._centre[-1],
        )

    def _best_cov(self, old: Array, levels: Array, products: Array, rules: Constraints) -> Array:
        """The states that can be left stand as the components of the state that is entered."""
        n, f = self.n_states, self._n_features
        sums = {"weight": products[:, 0, 0].reshape(n, n), "second": products[:, -f:, -f:].reshape(n, n, f, f)}
        free = self._by_cell(rules.free("cov", old.shape), (f, f)).reshape(n, n, f, f)
        normals = FullNormals(self._lines._at_centre.reshape(n, n, f), self._lines.cov.reshape(n, n, f, f))
        best = normals.best_about(sums, levels.reshape(n, n, f), free, (1,) * (old.ndim == 3), rules).cov
        return best[:, 0] if old.ndim == 3 else best.swapaxes(0, 1)

    def _best_sd(self, old: Array, before: Array, products: Array, rules: Constraints) -> Array:
        """`products` are about the new lines, in units of the old `sd`, and `before` about the old lines."""
        weight, squares = self._by_pair(products[:, 0, 0]), self._by_pair(products[:, -1, -1])
        if old.ndim == 1:
            weight, squares = weight.sum(axis=0), squares.sum(axis=0)
        sd = old * np.sqrt(rules.ratio("sd", np.maximum(squares, 0), weight, np.ones_like(old)))
        scales = self._lines._scales(before)
        floors = least_spread(
            self._by_cell(sd),
            self._lines.sd,
            weight=products[:, 0, 0],
            **scales,
        )
        floor = self._by_pair(floors) if old.ndim == 2 else self._by_pair(floors).max(axis=0)
        warn_collapsed((sd < floor).T, rules, "one line")
        return np.asarray(np.maximum(sd, floor))

    def _restate(self, sums: Sums, updated: Self) -> Sums:
        return sums | dict(self._lines._restate(sums, updated._lines))

    def _counts(self, sums: Sums) -> dict[str, Any]:
        return {"jumps": sums["moves"], "occupation": sums["first"] + sums["moves"].sum(axis=0), "first": sums["first"]}

    def _warnings(self, source: Dataset) -> list[str]:
        gapped = self.gaps == "restart" and has_gaps(self._encoded(source.excerpt(2**16)))
        return [f"The data have gaps. {_GAPS}"] if gapped else []

    def _draw(self, blank: Sequences, rng: np.random.Generator) -> tuple[Array, Array]:
        states = np.empty(len(blank), np.int64)
        states[0] = rng.choice(self.n_states, p=self.initial)
        walk(np.array(self.transitions[None]), NO_CHOICE, states[0], rng.random(len(blank) - 1), states[1:])
        cells = states * self.n_states + np.append(states[0], states[:-1])
        return states, np.asarray(self._lines._draw(cells, rng, None))

    def _forecast(self, position: Position, blank: Sequences, column_probs: Array) -> Forecast:
        lagged = AutoregressiveForecast(self, position, blank, column_probs)
        predictive: Predictive = self._lines._predictive(blank, column_probs, lagged)
        return predictive.forecast(self._by_state(column_probs), self.names)

    def _reorder(self, order: Array) -> Self:
        moved = {name: p.value[np.ix_(*[order] * (len(p.states) or 1))] for name, p in self._own_parameters().items()}
        return self._replace(**moved, names=self._reordered_names(order))

    def _levels(self) -> Array:
        """Where y settles while a state lasts, or the centre if it does not settle."""
        if self.cov is not None:
            return np.asarray(self._lines._settled()[:: self.n_states + 1, 0])
        pull = 1 - self.slope.diagonal()
        return np.asarray(np.where(pull > 1e-6, self.intercept.diagonal() / np.maximum(pull, 1e-6), self.centre))

    def _describe(self) -> dict[str, Array]:
        if self.sd is None:
            by_cell = self._lines._describe(self._layout.columns)
            staying = {heading: values[:: self.n_states + 1] for heading, values in by_cell.items()}
            return staying | {"stay": mean_stays(self.transitions)}
        return {
            "intercept": self.intercept.diagonal(),
            "slope": self.slope.diagonal(),
            "spread": self.sd if self.sd.ndim == 1 else self.sd.diagonal(),
            "stay": mean_stays(self.transitions),
        }
