"""What an emission family provides."""

from abc import abstractmethod
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from sojourn._core.component import Component
from sojourn._core.constraints import Constraints
from sojourn._core.encoding import Symbols, as_counts, as_numbers
from sojourn._core.errors import SojournError
from sojourn._core.formulas.formula import Formula
from sojourn._core.messages import argument
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions._packed import PackedEmission
from sojourn.emissions._predictive import Lagged, Linear, Predictive, linear_predictive, mixture_quantiles


def as_rows(y: Any, covariates: Any = None) -> Sequences:
    """One sequence, from the arguments of a public method."""

    def table(array: Array) -> Array:
        return array[:, None] if array.ndim == 1 else array

    extra = None if covariates is None else table(np.asarray(covariates, dtype=np.float64))
    return Sequences(table(np.asarray(y)), np.array([0, len(y)]), covariates=extra)


def require_data(rows: Sequences, values: Array, *, varied: bool) -> None:
    """Refuse a column of encoded `values` that is all missing or, if it must be `varied`, constant."""
    low, high = np.fmin.reduce(values, initial=np.nan), np.fmax.reduce(values, initial=np.nan)

    def subject(bad: Array) -> str:
        if not rows.columns and len(bad) == 1:
            return "the data"
        names = [rows.column_name(column) for column in np.flatnonzero(bad).tolist()]
        return f"column{'s' * (len(names) > 1)} {', '.join(names)}"

    if np.isnan(low).any():
        raise SojournError(f"Every value in {subject(np.isnan(low))} is missing, so there is nothing to fit.")
    if varied and (low == high).any():
        raise SojournError(
            f"The values in {subject(low == high)} are constant, so they have no spread to fit. Leave them "
            "out, or use " + argument("emission", "categorical") + "."
        )
    huge = np.maximum(-low, high) > 1e150
    if huge.any():
        raise SojournError(
            f"Values in {subject(huge)} pass 1e150, where squares overflow. "
            "Rescale them, or mark filler values as missing."
        )


class Emission(Component):
    """The law of an observation in each of N states, and the base of your own families.

    A family keeps its arguments as attributes, names the fitted ones in `parameters` (each an array whose
    first axis is the state), and defines `log_density`. Each further method brings one more ability.
    In all of them `y` has shape (T,), or (T, features) if there are several, and holds no missing rows.

    Attributes:
        parameters: For each fitted argument, the set that it lives in: "real", "positive", "unit", "angle",
            "simplex" or "covariance".
        discrete: True if observations are counts.

    Examples:
        >>> class Laplace(sj.emissions.Emission):
        ...     parameters = {"centre": "real"}
        ...     def __init__(self, centre):
        ...         self.centre = np.array(centre, float)
        ...     def log_density(self, y):
        ...         return -np.abs(y[:, None] - self.centre) - np.log(2)
        >>> model = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], Laplace([0, 5]))
        >>> model.viterbi([0.2, -1.0, 4.0, 6.5]).states.tolist()
        [0, 0, 1, 1]
    """

    discrete: ClassVar[bool] = False
    # True if `log_density` and `statistics` deal with NaN themselves.
    _takes_missing: ClassVar[bool] = False

    @property
    def n_states(self) -> int:
        """The number of states, N."""
        return len(getattr(self, next(iter(self.parameters))))

    @property
    def n_features(self) -> int:
        """The number of columns in a row of the data."""
        return 1

    @abstractmethod
    def log_density(self, y: Array) -> Array:
        """Score each row in each state.

        Args:
            y: (T,) or (T, features).

        Returns:
            (T, N) log p(y_t | state), which is -inf for a value that cannot occur.
        """

    def statistics(self, y: Array, weights: Array) -> Sums:
        """The sums over rows that `update` needs.

        Args:
            y: (T,) or (T, features): any piece of the data.
            weights: (T, N) the chance of each state at each row.

        Returns:
            Arrays by name, whose shapes do not depend on the data. Those of the pieces are added up.
        """
        return {}

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        """The M-step.

        Args:
            statistics: What this very family's `statistics` gave, added over all the data.
            rules: What is fixed and tied.

        Returns:
            A new family that is at least as likely, given the sums.
        """
        raise self._lacks("update", 'be fitted (fixed=["emission"] fits the rest)')

    @classmethod
    def guess(cls, y: Array, n_states: int) -> Self:
        """Where `sojourn.fit` starts from.

        Args:
            y: (T,) or (T, features).
            n_states: N.

        Returns:
            Any valid member with N states, on the scale of `y`. The states may all be alike.
        """
        raise cls._lacks("guess", "start from data alone")

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        """Draw observations.

        Args:
            states: (T,) the state of each.
            rng: The source of all randomness.

        Returns:
            (T,) or (T, features).
        """
        raise self._lacks("sample", "be sampled")

    def expectation(self) -> Array | None:
        """The mean observation in each state.

        Returns:
            (N,) or (N, features), or None if there is no mean.
        """
        return None

    def cdf(self, y: Array) -> Array:
        """The distribution function, from which quantiles and residuals follow.

        Args:
            y: (T,) or (T, features).

        Returns:
            P(Y ≤ y_t | state): (T, N), or (T, N, features) for each feature alone.
        """
        raise self._lacks("cdf", "give quantiles or residuals")

    @classmethod
    def _lacks(cls, method: str, ability: str) -> SojournError:
        return SojournError(f"{cls.__name__} emissions have no `{method}` method, so they cannot {ability}.")

    # The engine calls only what follows. Families that read covariates or earlier rows override it.

    @property
    def _lookback(self) -> int:
        """How many earlier rows a density depends on."""
        return 0

    @property
    def _n_covariates(self) -> int:
        return 0

    @property
    def _formulas(self) -> tuple[Formula, ...]:
        """They read covariates by name, and `_n_covariates` counts only those that are read by position."""
        return ()

    def _encode(self, rows: Sequences) -> Array:
        """The user's values as checked floats, shape (T, features)."""
        return self._numbers(rows)

    @classmethod
    def _numbers(cls, rows: Sequences) -> Array:
        """`_encode`, as far as it is the same for every member of the family."""
        return as_counts(rows) if cls.discrete else as_numbers(rows)

    @classmethod
    def _start(cls, rows: Sequences, n_states: int, **structure: Any) -> Self:
        """A member on the scale of `rows`, which are not yet encoded."""
        values = cls._numbers(rows)
        require_data(rows, values, varied=not cls.discrete)
        whole = values[~np.isnan(values).any(axis=1)]
        return cls.guess(whole[:, 0] if values.shape[1] == 1 else whole, n_states)

    def _coded(self, y: Array, covariates: Array | None = None) -> Sequences:
        """The argument of a public method, as the engine would hand it over."""
        rows = as_rows(y, covariates)
        return rows.with_values(self._encode(rows))

    def _as_written(self, values: Array) -> Array:
        """Encoded rows, as the user would write them."""
        return values[:, 0] if values.shape[1] == 1 else values

    def _alphabets(self) -> list[Symbols | None]:
        """For each feature, what its codes stand for, or None if it holds measurements."""
        return [None] * self.n_features

    def _symbol_counts(self, statistics: Sums) -> Array | None:
        """How often each state gave each symbol, if the observations are symbols."""
        return None

    def _structure(self) -> dict[str, Any]:
        """What `_start` needs to make a member of the same form as this one."""
        return {name: value for name, value in self._arguments().items() if name not in self.parameters}

    def _observed(self, rows: Sequences) -> tuple[Array, Array | None]:
        """The rows to hand to the family, and which they are if not all."""
        y = rows.values[:, 0] if self.n_features == 1 else rows.values
        if self._takes_missing or not np.isnan(y).any():
            return y, None
        seen: Array = np.logical_not(np.isnan(rows.values).any(axis=1))
        partly = ~seen & ~np.isnan(rows.values).all(axis=1)
        if partly.any():
            raise SojournError(
                "Part of "
                + rows.place(int(partly.argmax()))
                + f" is missing, and {type(self).__name__} emissions need whole rows. Fill it in, or set the whole "
                "row to NaN."
            )
        return y[seen], seen

    def _evidence(self, rows: Sequences) -> Array:
        """The log-densities, shape (T, N), and 0 for a missing row."""
        y, seen = self._observed(rows)
        if seen is None:
            return self.log_density(y)
        evidence = np.zeros((len(rows), self.n_states))
        evidence[seen] = self.log_density(y)
        return evidence

    def _sums(self, rows: Sequences, weights: Array) -> Sums:
        y, seen = self._observed(rows)
        return self.statistics(y, weights if seen is None else weights[seen])

    def _packed(self, rows: Sequences, rules: Constraints) -> PackedEmission:
        """For one fit to these few `rows`. A family overrides it only for speed."""
        return PackedEmission(self, rows, rules)

    def _cdf_bounds(self, rows: Sequences) -> tuple[Array, Array]:
        """P(Y < y_t | state) and P(Y ≤ y_t | state), shaped as `cdf` is, and NaN where y_t is missing."""
        y = self._ordered(rows.values[:, 0] if self.n_features == 1 else rows.values)
        missing = np.isnan(y)
        # The gaps are filled with a value that the family accepts.
        filled = np.where(missing, np.nan_to_num(np.fmax.reduce(y, initial=np.nan), nan=1.0), y)
        upper = self.cdf(filled)
        lower = self.cdf(filled - 1) if self.discrete else upper
        return np.where(missing[:, None], np.nan, lower), np.where(missing[:, None], np.nan, upper)

    def _ordered(self, values: Array) -> Array:
        """Encoded values, on the scale along which `cdf` rises."""
        return values

    def _predictive(self, blank: Sequences, probs: Array, lagged: Lagged) -> Predictive:
        """The law of the `blank` rows, where `probs` (steps, N) is that of the family's states."""
        if (line := self._linear()) is not None:
            return linear_predictive(line, blank, probs, lagged)
        means = self.expectation()
        quantiles = partial(mixture_quantiles, self.cdf, probs, self.n_features, self.discrete)
        return Predictive(None if means is None else probs @ means, quantiles if self.n_features else None)

    def _linear(self) -> Linear | None:
        """The regression, for a family whose mean depends on earlier rows or on covariates."""
        return None

    def _pivots(self) -> dict[str, Array]:
        """For each parameter that holds slopes beside an "intercept", a typical value of what they multiply."""
        return {}

    def _gradient(self, statistics: Sums) -> Sums:
        """Its part of `BaseModel._gradient`, by parameter."""
        return {}

    def _restate(self, statistics: Sums, updated: Self) -> Sums:
        """The sums as `updated` would have made them, where they are taken about this family's own centre.

        Online EM carries sums from one set of parameters to the next.
        """
        return statistics

    def _draw(self, states: Array, rng: np.random.Generator, covariates: Array | None) -> Array:
        """Observations along one path of states, as the user would write them."""
        return self.sample(states, rng)

    def _draw_at(self, states: Array, rng: np.random.Generator, blank: Sequences) -> Array:
        """`_draw` for these rows, which also know their covariates' names."""
        return self._draw(states, rng, blank.covariates)

    def _reorder(self, order: Array) -> Self:
        """The family whose state i is this one's state `order[i]`."""
        return self._replace(**{name: np.asarray(getattr(self, name))[order] for name in self.parameters})

    def _levels(self) -> Array:
        """One number for each state. A fit from data alone sorts its states by it."""
        mean = self.expectation()
        return np.arange(self.n_states) if mean is None else mean.reshape(self.n_states, -1)[:, 0]

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        """Headings, and a number or a short text for each state, for a summary table."""
        return {name: p.value for name, p in self._own_parameters().items() if p.value.ndim == 1}


class Structured(Emission):
    """A family that has a form as well as parameters, such as an alphabet, and so defines `_start`."""

    @classmethod
    def guess(cls, y: Array, n_states: int) -> Self:
        return cls._start(as_rows(y), n_states)


class Wrapper(Emission):
    """An emission whose values are those of another `family`."""

    family: Emission

    @property
    def n_features(self) -> int:
        return self.family.n_features

    @property
    def discrete(self) -> bool:  # type: ignore[override]
        return self.family.discrete

    def _encode(self, rows: Sequences) -> Array:
        return self.family._encode(rows)

    def _as_written(self, values: Array) -> Array:
        return self.family._as_written(values)

    def _alphabets(self) -> list[Symbols | None]:
        return self.family._alphabets()

    def _symbol_counts(self, statistics: Sums) -> Array | None:
        return self.family._symbol_counts(statistics)


def by_column(name: str, values: Array, columns: tuple[str, ...] | None) -> dict[str, Array]:
    """A summary heading for each column of `values`, shape (N, features)."""
    if values.shape[1] == 1:
        return {name: values[:, 0]}
    return {f"{name} {columns[f] if columns else f}": values[:, f] for f in range(values.shape[1])}
