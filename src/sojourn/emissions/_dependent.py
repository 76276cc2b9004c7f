"""Any family, with parameters that depend on covariates."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.component import Component, Kind, Parameter
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.formulas import newton
from sojourn._core.formulas.codes import coded
from sojourn._core.formulas.formula import Formula
from sojourn._core.messages import argument, name_of
from sojourn._core.sequences import Sequences
from sojourn._core.sums import part_of, prefixed
from sojourn._core.types import Array, Sums
from sojourn._data.beside import alongside
from sojourn._data.inputs import checked
from sojourn.emissions._base import Emission, Wrapper, as_rows
from sojourn.emissions._by_age import ByAge
from sojourn.emissions._derivatives import derivatives
from sojourn.emissions._independent import Independent
from sojourn.emissions._pointwise import Values, in_blocks, log_density, outcome_counts, own_states
from sojourn.emissions._predictive import Lagged, Predictive
from sojourn.emissions._spread import warn_collapsed
from sojourn.emissions._widths import Widths

LINK_OF: Mapping[Kind, str] = {
    "real": "identity",
    "angle": "identity",
    "positive": "log",
    "length": "log",
    "unit": "logit",
    "simplex": "softmax",
    "covariance": "cholesky",
}


def _check_family(family: Any) -> Emission:
    if isinstance(family, ByAge | Independent):
        raise SojournError(f"Put Dependent inside {type(family).__name__}, not around it.")
    if not isinstance(family, Emission) or not family.n_features or family._formulas:
        raise SojournError(f"family must be an emission such as Poisson(rate), not {family!r:.60}.")
    if family._lookback or family._n_covariates:
        raise SojournError(
            "A regression takes no formulas. Use "
            + argument("emission", "gaussian")
            + " with a formula for emission.mean, and give the values as a covariate too if it is to read their lags."
        )
    return family


class Dependent(Wrapper):
    """A family, some of whose parameters depend on covariates. `sojourn.fit` makes one from `formulas=`.

    The link is the identity for a mean or an angle, the log for what is positive, the logit for a chance, and the
    log-odds against the first outcome for a law. A row that lacks a covariate or its lag is not scored.

    Args:
        family: Gives the form, and the parameters that have no formula. It keeps the others at typical covariates.
        formulas: A `sojourn.Formula` for each such parameter, by its path in the family: "rate", "family.mean".
            Their own parameters have paths such as "emission.rate.intercept" and "emission.rate.temp".

    Examples:
        >>> rate = sj.Formula("temp", intercept=np.log([1, 4]), coefficients=[0, np.log(2)])
        >>> counts = sj.emissions.Dependent(sj.emissions.Poisson([1, 1]), {"rate": rate})
        >>> counts.log_density(np.array([0, 0]), {"temp": [0, 1]}).round(2).tolist()
        [[-1.0, -4.0], [-1.0, -8.0]]
    """

    def __init__(self, family: Emission, formulas: Mapping[str, Formula]) -> None:
        self._plain = own = _check_family(family)._parameters()
        if not isinstance(formulas, Mapping) or {type(each) for each in formulas.values()} != {Formula}:
            raise SojournError(name_of("formulas") + ' must give a Formula for a parameter, as in {"rate": formula}.')
        for path, formula in formulas.items():
            shape = own[check.choice("A key of formulas", path, own)].value.shape
            if formula.intercept.shape != shape:
                raise SojournError(f"The intercept for {path} must have shape {shape}, not {formula.intercept.shape}.")
            if own[path].shared:
                raise SojournError(f'A tied {path} takes no formula. Use the full form, with tied=["emission.{path}"].')
        self.formulas = {path: formulas[path]._as(LINK_OF[p.kind]) for path, p in own.items() if path in formulas}
        self.family = family._with_parameters({path: formula._typical for path, formula in self.formulas.items()})

    @property
    def n_states(self) -> int:
        return self.family.n_states

    def log_density(self, y: Array, covariates: Any = None) -> Array:
        """Score one sequence `y` (T,) or (T, features), with its `covariates`: a frame, or a dict of columns.

        Returns:
            (T, N) log p(y_t | state, covariates), and 0 for a row that lacks a covariate.
        """
        return self._evidence(self._beside(self._coded(y), covariates))

    def statistics(self, y: Array, weights: Array, covariates: Any = None) -> Sums:
        """The sums that `update` needs, from one sequence `y`, its `weights` (T, N) and its named `covariates`.

        Returns:
            Arrays by name, which can be added to those of other rows.
        """
        return self._sums(self._beside(self._coded(y), covariates), weights)

    def cdf(self, y: Array, covariates: Any = None) -> Array:
        """The distribution function along one sequence `y`, with its named `covariates`.

        Returns:
            (T, N) or (T, N, features) P(Y ≤ y_t | state, covariates), and NaN for a row that lacks a covariate.
        """
        return self._cdf_bounds(self._beside(self._coded(y), covariates))[1]

    def sample(self, states: Array, rng: np.random.Generator, covariates: Any = None) -> Array:
        """Draw with `rng` along a path of `states` (T,), with its named `covariates`.

        Returns:
            (T,) or (T, features) observations.
        """
        return self._draw_at(states, rng, self._beside(as_rows(states), covariates))

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        rules, units = self._rules(statistics, rules), 10 * self._widths.typical.max(axis=-1)
        new = dict(zip(self._all, newton.climb(self._by_prefix, statistics, rules, units).values(), strict=True))
        values = {
            # What has not moved keeps its bits.
            path: np.where(new[path]._typical == old._typical, self._plain[path].value, new[path]._typical)
            for path, old in self._all.items()
            if path not in self.formulas
        }
        return self._replace(
            family=self.family._with_parameters(values), formulas={path: new[path] for path in self.formulas}
        )

    def _rules(self, statistics: Sums, rules: Constraints) -> Constraints:
        """With the family's own ties, and with the spread held in a state that has collapsed."""
        held, ties = dict(rules.held), rules.ties
        for path, parameter in self._plain.items():
            ties += (rules.prefix + path,) * parameter.shared
            if parameter.kind in ("simplex", "covariance") and rules.held and path not in self.formulas:
                free = rules.free(path, parameter.value.shape).reshape(self.n_states, -1)
                if (free.any(axis=1) != free.all(axis=1)).any():
                    raise SojournError(f"Beside a formula, fixed must hold all of a state's {path}, or none of it.")
            if (narrow := statistics.get(f"narrow.{path}", np.zeros(1)) > 0.5).any():
                held[rules.prefix + path] = (~rules.free(path, parameter.value.shape).T | narrow).T
                warn_collapsed(narrow & (not self.discrete and not path.endswith("df")), rules)
        return replace(rules, held=held, ties=ties)

    @staticmethod
    def _beside(rows: Sequences, covariates: Any) -> Sequences:
        if covariates is not None:
            rows.covariates, rows.covariate_names = alongside("covariates", covariates, rows.lengths)
        rows.for_formulas = True
        return checked(rows)

    @cached_property
    def _all(self) -> dict[str, Formula]:
        """A formula for every parameter. That of a constant is just its intercept."""
        return {
            path: self.formulas[path] if path in self.formulas else Formula._constant(LINK_OF[p.kind], p.value)
            for path, p in self._plain.items()
        }

    @property
    def _by_prefix(self) -> dict[str, Formula]:
        return {f"{path}.": formula for path, formula in self._all.items()}

    @cached_property
    def _widths(self) -> Widths:
        return Widths(self.family)

    def _values(self, tables: Mapping[str, Array]) -> Values:
        constant = {path: parameter.value[None] for path, parameter in self._plain.items()}
        return constant | {path: formula._values(tables[path]) for path, formula in self.formulas.items()}

    def _scored(self, rows: Sequences) -> tuple[Array, Sequences, dict[str, Array]]:
        """Which rows have all that a density needs; those rows; and each formula's table for them."""
        self.family._observed(rows)
        rows = coded(rows)
        tables = {path: formula._table(rows) for path, formula in self.formulas.items()}
        lacking = np.asarray(np.isnan(rows.values).all(axis=1))
        for table in tables.values():
            lacking |= np.isnan(np.einsum("tc->t", table))
        if lag := max(formula._design.lag for formula in self._formulas):
            lacking |= rows.times() < lag
        if not lacking.any():
            return ~lacking, rows, tables
        values = rows.values[~lacking]
        kept = Sequences(values, np.array([0, len(values)]))
        return ~lacking, kept, {path: table[~lacking] for path, table in tables.items()}

    def _evidence(self, rows: Sequences) -> Array:
        scored, kept, tables = self._scored(rows)
        evidence = np.zeros((len(rows), self.n_states))
        with np.errstate(all="ignore"):
            # An overflow is of a value that is as good as impossible.
            evidence[scored] = np.fmax(log_density(self.family, kept, self._values(tables)), -np.inf)
        return evidence

    def _sums(self, rows: Sequences, weights: Array) -> Sums:
        scored, kept, tables = self._scored(rows)
        weights, values = weights[scored], self._values(tables)
        if (counts := outcome_counts(self.family, kept.values)) is not None:
            sums = newton.law_sums(tables["probs"], values["probs"], weights[..., None] * counts[:, None])
            return sums | {"counts": weights.T @ counts}
        ones, spread = np.ones((len(kept), 1)), self._widths.at(values)
        predictors = {path: formula._predictor(tables.get(path, ones[:1])) for path, formula in self._all.items()}
        with np.errstate(all="ignore"):
            parts = derivatives(self.family, kept, self._all, predictors, spread) if len(kept) else None
            sizes = [formula.intercept[0].size for formula in self._all.values()]
            empty = np.zeros((sum(sizes), sum(sizes), 0, self.n_states))
            slope, bend = (np.where(np.abs(part) < 1e250, part * weights, 0.0) for part in parts or (empty[0], empty))
        sums = newton.derivative_sums([tables.get(path, ones) for path in self._all], sizes, weights, slope, bend)
        return sums | prefixed(self._widths.collapsed_rows(kept, values, weights), "narrow.")

    def _gradient(self, statistics: Sums) -> Sums:
        found = newton.gradient(self._by_prefix, statistics)
        for path in self._plain.keys() - self.formulas.keys():
            slope = found.pop(f"{path}.intercept")
            found |= {path: slope} if self._plain[path].kind not in ("simplex", "covariance") else {}
        return found

    def _restate(self, statistics: Sums, updated: Self) -> Sums:
        return newton.restated(self._by_prefix, updated._by_prefix, statistics)

    def _cdf_bounds(self, rows: Sequences) -> tuple[Array, Array]:
        scored, kept, tables = self._scored(rows)
        bounds = np.full((2, len(rows), self.n_states, *[self.n_features] * (self.n_features > 1)), np.nan)
        places = np.flatnonzero(scored)
        for some, own in in_blocks(self.family, self._values(tables), len(kept)):
            bounds[:, places[some]] = [*map(own_states, own._cdf_bounds(kept.cut(some.start, some.stop)))]
        return bounds[0], bounds[1]

    def _blocks(self, blank: Sequences, what: str) -> Iterator[tuple[slice, Emission]]:
        tables = {path: f._needed(blank, np.ones(len(blank), bool), what) for path, f in self.formulas.items()}
        return in_blocks(self.family, self._values(tables), len(blank))

    def _draw_at(self, states: Array, rng: np.random.Generator, blank: Sequences) -> Array:
        draws = [
            own._draw(self.n_states * np.arange(some.stop - some.start) + states[some], rng, None)
            for some, own in self._blocks(blank, "the draw for that row")
        ]
        return np.concatenate(draws)

    def _predictive(self, blank: Sequences, probs: Array, lagged: Lagged) -> Predictive:
        parts = []
        for some, own in self._blocks(blank, "the forecast for that row"):
            apart = np.eye(some.stop - some.start)[..., None] * probs[some]
            parts.append(own._predictive(blank.cut(some.start, some.stop), apart.reshape(len(apart), -1), lagged))
        means, quantiles, symbol_probs, symbols = zip(*parts, strict=True)
        return Predictive(
            None if any(mean is None for mean in means) else np.concatenate(means),
            quantiles[0] and partial(_joined_quantiles, quantiles),
            symbol_probs[0] if symbol_probs[0] is None else np.concatenate(symbol_probs),
            symbols[0],
        )

    @property
    def _formulas(self) -> tuple[Formula, ...]:
        return tuple(self.formulas.values())

    def _children(self) -> Iterator[tuple[str, Component]]:
        return iter(self.formulas.items())

    @cached_property
    def _is_builtin(self) -> bool:
        return self.family._is_builtin

    def _parameters(self) -> dict[str, Parameter]:
        found: dict[str, Parameter] = {}
        for path, own in self._plain.items():
            inner = self.formulas[path]._parameters() if path in self.formulas else {}
            found |= {f"{path}.{name}": parameter for name, parameter in inner.items()} or {path: own}
        return found

    def _with_parameters(self, values: Mapping[str, Array]) -> Self:
        family = self.family._with_parameters({path: value for path, value in values.items() if path in self._plain})
        formulas = {path: f._with_parameters(part_of(dict(values), f"{path}.")) for path, f in self.formulas.items()}
        return self._replace(family=family, formulas=formulas)

    def _held(self, setting: Any, but: tuple[str, ...] = ()) -> Emission:
        return self.family._with_parameters({path: formula._held(setting) for path, formula in self.formulas.items()})

    def _reorder(self, order: Array) -> Self:
        formulas = {path: formula._taking(order) for path, formula in self.formulas.items()}
        return self._replace(family=self.family._reorder(order), formulas=formulas)

    def _levels(self) -> Array:
        return self.family._levels()

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        return self.family._describe(columns)


def _joined_quantiles(parts: tuple[Callable[[Array], Array], ...], levels: Array) -> Array:
    return np.concatenate([quantiles(levels) for quantiles in parts], axis=1)
