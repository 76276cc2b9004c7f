"""Extra zeros beside any family."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.component import Kind
from sojourn._core.constraints import Constraints
from sojourn._core.encoding import as_numbers
from sojourn._core.errors import SojournError
from sojourn._core.messages import argument
from sojourn._core.sequences import Sequences
from sojourn._core.sums import part_of, prefixed
from sojourn._core.types import Array, Sums
from sojourn.emissions._base import Emission, Structured, Wrapper, as_rows
from sojourn.emissions._by_age import ByAge
from sojourn.emissions._independent import Independent
from sojourn.emissions._predictive import Lagged, Predictive, mixture_quantiles

_INNER = "family."
# A state of zeros could raise the likelihood without end, by shrinking its family onto one stray row. So with fewer
# rows than this that are not 0, the family stays as it is.
_FEWEST = 1.5


def _zeros(values: Array) -> Array:
    """The rows in which all that is present is 0."""
    zero: Array = values == 0
    if values.shape[1] == 1:
        return zero[:, 0]
    return np.asarray(zero.any(axis=1) & (zero | np.isnan(values)).all(axis=1))


def _without_zeros(rows: Sequences) -> Sequences:
    return rows.with_values(np.where(_zeros(rows.values)[:, None], np.nan, rows.values))


def _check_family(family: Any) -> Emission:
    if isinstance(family, ByAge | Independent):
        raise SojournError(f"Put ZeroInflated inside {type(family).__name__}, not around it.")
    if isinstance(family, Emission) and family._formulas:
        raise SojournError("Put Dependent around ZeroInflated, not inside it.")
    if not isinstance(family, Emission) or isinstance(family, ZeroInflated) or not family.n_features:
        raise SojournError(f"family must be an emission such as Gamma(mean, shape), not {family!r:.60}.")
    if any(family._alphabets()):
        raise SojournError(
            "Symbols need no extra zeros, as each has its own chance. Use " + argument("emission", "categorical") + "."
        )
    if family._lookback:
        raise SojournError(
            "A family that reads earlier rows cannot be zero-inflated. Pass the earlier values as covariates, and use "
            + argument("emission", "zero-inflated-regression")
            + "."
        )
    return family


class ZeroInflated(Structured, Wrapper):
    """In state i, y is exactly 0 with chance `zero[i]`, and otherwise comes from `family`.

    A family of counts gives some zeros of its own. Any other family never sees a zero, so it may be one that refuses
    them. With several features, the whole row is 0.

    Args:
        zero: (N,) or one number: the chance of an extra zero.
        family: Any emission of numbers that reads no earlier rows. Its parameters have paths such as
            "emission.family.mean".

    Examples:
        >>> rain = sj.emissions.ZeroInflated([0.9, 0.2], sj.emissions.Gamma(mean=[1, 10], shape=0.8))
        >>> rain.expectation().round(2).tolist()
        [0.1, 8.0]
    """

    parameters: ClassVar[dict[str, Kind]] = {"zero": "unit"}

    def __init__(self, zero: ArrayLike, family: Emission) -> None:
        self.family = _check_family(family)
        given = check.reals("zero", zero, (family.n_states,), ())
        check.require("zero", given, (given >= 0) & (given <= 1), "a probability, from 0 to 1")
        self.zero = check.per_state(given, family.n_states)
        with np.errstate(divide="ignore"):
            self._log_zero, self._log_rest = np.log(self.zero), np.log1p(-self.zero)

    def log_density(self, y: Array, covariates: Array | None = None) -> Array:
        """log p(y_t | state).

        Args:
            y: (T,) one sequence.
            covariates: (T, covariates), if the family reads any.

        Returns:
            (T, N) log-densities.
        """
        return self._evidence(self._coded(y, covariates))

    def statistics(self, y: Array, weights: Array, covariates: Array | None = None) -> Sums:
        """The sums over rows that `update` needs.

        Args:
            y: (T,) one sequence.
            weights: (T, N) the chance of each state at each row.
            covariates: (T, covariates), if the family reads any.

        Returns:
            Arrays by name, which can be added to those of other rows.
        """
        return self._sums(self._coded(y, covariates), weights)

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        zeros, rest = statistics["zeros"], statistics["rest"]
        zero = rules.ratio("zero", zeros, zeros + rest, self.zero)
        # Rounding up to 1 would make a value that has been seen impossible.
        zero = np.where((zero == 1) & (self.zero < 1), np.nextafter(1, 0), zero)
        if not self.family._parameters():
            return self._replace(zero=zero)
        rules = rules.within("family")
        if not self.discrete and (idle := rest < np.minimum(zeros, _FEWEST)).any():
            rules.audit.idle[rules.prefix] = idle
            rules = self._holding(idle, rules)
        return self._replace(zero=zero, family=self.family.update(part_of(statistics, _INNER), rules))

    def _holding(self, states: Array, rules: Constraints) -> Constraints:
        """The rules, with all that belongs to these `states` alone fixed too."""
        held = {
            rules.prefix + path: (~rules.free(path, parameter.value.shape).T | states).T
            for path, parameter in self.family._parameters().items()
            if not (parameter.shared or rules.tied(path))
        }
        return replace(rules, held={**rules.held, **held})

    def sample(self, states: Array, rng: np.random.Generator, covariates: Array | None = None) -> Array:
        """Draw an observation for each step of a path.

        Args:
            states: (T,) the state at each step.
            rng: The NumPy generator to draw from.
            covariates: (T, covariates), if the family reads any.

        Returns:
            (T,) observations.
        """
        return self._draw(states, rng, as_rows(states, covariates).covariates)

    def expectation(self) -> Array | None:
        mean = self.family.expectation()
        return None if mean is None else np.asarray((mean.T * (1 - self.zero)).T)

    def cdf(self, y: Array, covariates: Array | None = None) -> Array:
        """P(Y ≤ y_t | state).

        Args:
            y: (T,) one sequence.
            covariates: (T, covariates), if the family reads any.

        Returns:
            (T, N) chances.
        """
        if self._n_covariates:
            return self._cdf_bounds(as_rows(y, covariates))[1]
        with np.errstate(all="ignore"):
            return self._mixed(y, self.family.cdf(y), y >= 0)

    def _mixed(self, y: Array, below: Array, passed: Array) -> Array:
        """From the family's cdf at `y`, and whether the extra zeros have been `passed` there."""
        zero = self.zero if self.n_features == 1 else self.zero[:, None]
        if not self._n_covariates:
            # A user's cdf need not be defined at or below 0.
            below = np.where((y <= 0)[:, None] & ~(below > 0), 0.0, below)
        return np.asarray(zero * passed[:, None] + (1 - zero) * below)

    @property
    def _n_covariates(self) -> int:
        return self.family._n_covariates

    def _for_family(self, rows: Sequences) -> Sequences:
        return rows if self.discrete else _without_zeros(rows)

    def _encode(self, rows: Sequences) -> Array:
        if self.discrete:
            return self.family._encode(rows)
        values = as_numbers(rows)
        return np.where(values == 0, 0.0, self.family._encode(_without_zeros(rows.with_values(values))))

    def _evidence(self, rows: Sequences) -> Array:
        evidence = self.family._evidence(self._for_family(rows)) + self._log_rest
        zeros = _zeros(rows.values)
        evidence[zeros] = np.logaddexp(self._log_zero, evidence[zeros]) if self.discrete else self._log_zero
        evidence[np.isnan(rows.values).all(axis=1)] = 0.0
        return np.asarray(evidence)

    def _sums(self, rows: Sequences, weights: Array) -> Sums:
        zeros = _zeros(rows.values)
        rest, extra = weights * ~np.isnan(rows.values).all(axis=1, keepdims=True), weights[zeros]
        if self.discrete and len(extra):
            # Whether a zero is an extra one is hidden too.
            own = self.family._evidence(Sequences(rows.values[zeros], np.array([0, len(extra)]))) + self._log_rest
            either = np.maximum(np.logaddexp(self._log_zero, own), -1e300)
            rest[zeros], extra = extra * np.exp(own - either), extra * np.exp(self._log_zero - either)
        else:
            rest[zeros] = 0.0
        sums = {"zeros": np.einsum("ti->i", extra), "rest": np.einsum("ti->i", rest)}
        return sums | prefixed(self.family._sums(self._for_family(rows), rest), _INNER)

    def _cdf_bounds(self, rows: Sequences) -> tuple[Array, Array]:
        y = self.family._ordered(self._as_written(rows.values))
        with np.errstate(all="ignore"):
            lower, upper = self.family._cdf_bounds(rows)
        return self._mixed(y, lower, y > 0), self._mixed(y, upper, y >= 0)

    def _predictive(self, blank: Sequences, probs: Array, lagged: Lagged) -> Predictive:
        rest = self.family._predictive(blank, probs * (1 - self.zero), lagged)
        cdf = partial(self.cdf, covariates=blank.covariates)
        quantiles = partial(mixture_quantiles, cdf, probs, self.n_features, self.discrete)
        return Predictive(rest.mean, quantiles if rest.quantiles else None)

    def _restate(self, statistics: Sums, updated: Self) -> Sums:
        return statistics | prefixed(self.family._restate(part_of(statistics, _INNER), updated.family), _INNER)

    def _draw(self, states: Array, rng: np.random.Generator, covariates: Array | None) -> Array:
        draws = np.array(self.family._draw(states, rng, covariates))
        draws[rng.random(len(states)) < self.zero[states]] = 0
        return draws

    @classmethod
    def _start(cls, rows: Sequences, n_states: int, **structure: Any) -> Self:
        raise SojournError("Name the family inside too, as in " + argument("emission", "zero-inflated-gamma") + ".")

    def _reorder(self, order: Array) -> Self:
        return self._replace(zero=self.zero[order], family=self.family._reorder(order))

    def _levels(self) -> Array:
        return np.asarray((1 - self.zero) * self.family._levels())

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        return {"zero": self.zero.round(6)} | self.family._describe(columns)


def inflated(start: Callable[[Sequences], Emission], rows: Sequences) -> ZeroInflated:
    """A first member for `rows`, around the family that `start` gives for those that are not 0."""
    rows = rows.with_values(as_numbers(rows))
    zeros, seen = _zeros(rows.values).sum(), (~np.isnan(rows.values)).any(axis=1).sum()
    if zeros and zeros == seen:
        where = f"column {rows.column_name(0)}" if rows.columns and len(rows.columns) == 1 else "the data"
        raise SojournError(f"Every value in {where} is 0, so there is nothing to fit.")
    # Never 0, from which EM could not move if the rest of the data held zeros.
    return ZeroInflated(max(zeros, 0.5) / max(seen, 1), start(_without_zeros(rows)))
