"""A parameter as a linear function of a design's columns."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from sojourn._core import arguments as check
from sojourn._core.component import Component, Parameter
from sojourn._core.errors import SojournError
from sojourn._core.formulas.design import as_pairs, design_of, learn
from sojourn._core.messages import name_of
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array

#: "softmax" is a law over the last axis, against its first outcome; "moves" is one against staying. "cholesky" is a
#: covariance D U U' D, with the logs of the diagonal D, and below them the entries of U, whose own diagonal is 1.
#: "hazard" is a change in log-odds, which is 0 at the centre.
LINKS = ("identity", "log", "logit", "softmax", "moves", "cholesky", "hazard")
# No value is ever quite 0 or 1, so that what can happen does not depend on the covariates.
_REACH, _LOGIT_REACH = 300.0, 36.0


def _level(value: Any) -> str | int | float:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float) else str(value)


def inverse_link(link: str, predictor: Array, allowed: Array | None = None) -> Array:
    if link in ("identity", "hazard"):
        return predictor
    if link == "log":
        return np.asarray(np.exp(predictor.clip(-_REACH, _REACH)))
    if link == "logit":
        return np.asarray(expit(predictor.clip(-_REACH, _LOGIT_REACH)))
    if link == "cholesky":
        # Within these bounds the matrix stays positive definite in floating point.
        scales = np.exp(np.diagonal(predictor, axis1=-2, axis2=-1).clip(-_REACH / 2, _REACH / 2))
        root = scales[..., None] * (np.tril(predictor, -1).clip(-1e5, 1e5) + np.eye(predictor.shape[-1]))
        return np.asarray(root @ root.mT)
    logits = predictor if allowed is None else np.where(allowed, predictor, -np.inf)
    # NumPy is slow to reduce a short last axis.
    peak = np.maximum.reduce(np.moveaxis(logits, -1, 0).copy())
    odds = np.exp(np.maximum(logits - peak[..., None], -_REACH)) * (1.0 if allowed is None else allowed)
    return np.asarray(odds / np.einsum("...k->...", odds)[..., None])


def on_link_scale(link: str, value: Array) -> Array:
    """The inverse of `inverse_link`. An impossible outcome of a law gets 0."""
    if link in ("identity", "hazard"):
        return value
    if link == "cholesky":
        root = np.linalg.cholesky(value)
        scales = np.diagonal(root, axis1=-2, axis2=-1)[..., None]
        return np.asarray(np.tril(root / scales, -1) + np.log(scales) * np.eye(value.shape[-1]))
    if link == "logit":
        return np.asarray(logit(value).clip(-_REACH, _LOGIT_REACH))
    return np.asarray(np.log(np.maximum(value, np.exp(-_REACH))) * ((value > 0) | (link == "log")))


class Formula(Component):
    """A parameter that depends on named covariates: its link is `intercept + coefficients @ columns`.

    It can stand for a model's `initial`, `transitions` or `jumps`, and for any parameter in `emissions.Dependent`.
    As an HSMM's `hazard` it adds `coefficients @ (columns - centre)` to the log-odds that a stay ends, and its
    intercept is 0. `sojourn.fit` makes one for each entry of `formulas=`.

    Args:
        terms: Such as "temp + C(site)".
        intercept: In the shape of the parameter: its link where every column is 0.
        coefficients: That shape and then (columns,), or the parameter's shape for each of some `columns` by name.
            The rest are 0.
        levels: For each factor, its levels. The first is the one that the others are compared with.
        knots: For each term such as "spline(x, 3)" its knots, and for a "poly(x, 2)" the point it is taken about.
        allowed: In the shape of the parameter: false for an outcome or a move that never happens.
        centre: (columns,) a typical value of each. It keeps fitting precise, and changes only a `hazard`.
        link: "identity", "log", "logit", "softmax", "moves", "cholesky" or "hazard". A model sets its own.

    Attributes:
        columns: The name of each column, such as "temp" or "site[b]".

    Example:
        >>> moves = sj.Formula("rain", [[0, -2], [0, 0]], {"rain": [[0, 2], [0, 0]]})
        >>> rate = sj.Formula("site", np.log([1, 6]), {"site[b]": 0.5}, levels={"site": ["a", "b"]})
        >>> model = sj.HMM([1, 0], moves, sj.emissions.Dependent(sj.emissions.Poisson([1, 1]), {"rate": rate}))
        >>> model.viterbi([0, 1, 9], covariates={"rain": [0, 0, 1], "site": ["a", "a", "b"]}).states.tolist()
        [0, 0, 1]
    """

    def __init__(
        self,
        terms: str,
        intercept: ArrayLike,
        coefficients: ArrayLike | Mapping[str, ArrayLike] | None = None,
        *,
        levels: Mapping[str, Sequence[Any]] | None = None,
        knots: Mapping[str, Sequence[float]] | None = None,
        allowed: ArrayLike | None = None,
        centre: ArrayLike | None = None,
        link: str | None = None,
    ) -> None:
        if not isinstance(terms, str):
            raise SojournError(name_of("terms") + f' must be text such as "temp + C(site)", not {terms!r:.60}.')
        self._design = design = design_of(terms, as_pairs("levels", levels, _level), as_pairs("knots", knots, float))
        self.terms, self.columns, self.levels, self.knots = terms, design.names, design.levels, design.knots
        self.link = link and check.choice("link", link, LINKS)
        self.intercept = check.reals("intercept", intercept)
        shape, size = self.intercept.shape, len(self.columns)
        self.coefficients = self._slopes({} if coefficients is None or not size else coefficients)
        self.centre = np.zeros(size) if centre is None or not size else check.reals("centre", centre, (size,))
        self.allowed = None if allowed is None else check.read_only(check.reals("allowed", allowed, shape) != 0)
        self._reference = self._references()
        if self._reference is not None:
            # Only differences matter, so all are taken from the reference.
            lines = np.concatenate([self.intercept[..., None], self.coefficients], axis=-1)
            lines = (lines - np.take_along_axis(lines, self._reference[..., None], -2)) * self._moving[..., None]
            self.intercept, self.coefficients = check.read_only(lines)[..., 0], lines[..., 1:]

    def _slopes(self, given: Any) -> Array:
        shape, size = self.intercept.shape, len(self.columns)
        if not isinstance(given, Mapping):
            return check.reals("coefficients", given, (*shape, size), *[shape] * (size == 1)).reshape(*shape, size)
        slopes = np.zeros((*shape, size))
        for name, value in given.items():
            column = self.columns.index(check.choice("A name in coefficients", name, self.columns))
            slopes[..., column] = check.reals(f"coefficients[{name!r}]", value, shape, ())
        return check.read_only(slopes)

    def _references(self) -> Array | None:
        """For each law, the outcome that the others are compared with, on a last axis of 1."""
        if self.link not in ("softmax", "moves"):
            return None
        shape = self.intercept.shape
        possible = np.ones(shape, bool) if self.allowed is None else self.allowed
        if not shape or (self.link == "moves" and shape != (shape[0],) * 2):
            raise SojournError(f"The intercept needs an entry for each outcome of each law, but has shape {shape}.")
        if not possible.any(axis=-1).all():
            raise SojournError(name_of("allowed") + " must allow at least one outcome of each law.")
        first = possible.argmax(axis=-1, keepdims=True)
        return np.where(possible.diagonal(), np.arange(shape[0]), first.T).T if self.link == "moves" else first

    @property
    def _moving(self) -> Array:
        """True for each entry that is a parameter."""
        moving = np.ones(self.intercept.shape, bool) if self.allowed is None else self.allowed
        if self.link == "cholesky":
            return np.tril(moving)
        return moving if self._reference is None else moving & (np.arange(moving.shape[-1]) != self._reference)

    def _arguments(self) -> dict[str, Any]:
        arguments = super()._arguments()
        optional = ("coefficients", "centre") * (not self.columns) + ("levels",) * (not self.levels)
        return arguments | dict.fromkeys(optional + ("knots",) * (not self.knots))

    def _as(self, link: str) -> Self:
        """In its place in a model."""
        return self if self.link == link else self._replace(link=link)

    @classmethod
    def _constant(cls, link: str, value: Array, allowed: Array | None = None, terms: str = "1", **learnt: Any) -> Self:
        """One that has this value at any covariates. A law's zeros are structure, as is what is not `allowed`."""
        if allowed is None and link in ("softmax", "moves") and not value.all():
            allowed = value > 0
        intercept = on_link_scale(link, value) * (1 if allowed is None else allowed)
        return cls(terms, intercept, allowed=allowed, link=link, **learnt)

    @classmethod
    def _starter(cls, text: str, rows: Sequences) -> Callable[..., Self]:
        """`_constant`, for a formula that has learnt its levels, knots and centre from `rows`, not yet encoded."""
        design, centre = learn(text, rows)
        return partial(cls._constant, terms=text, levels=design.levels, knots=design.knots, centre=centre)

    def _table(self, rows: Sequences) -> Array:
        """(T, 1 + columns): ones, and the columns less their centres. NaN stands where a covariate is missing."""
        table = np.ones((len(rows), 1 + len(self.columns)))
        order: Any = "F" if len(self.columns) < 6 else "C"  # NumPy is slow along a short last axis
        np.subtract(self._design.matrix(rows), self.centre, out=table[:, 1:], order=order)
        return table

    def _needed(self, rows: Sequences, needed: Array, what: str) -> Array:
        """`_table`, with an error if a row that is `needed` lacks a covariate. The other rows are at the centre."""
        table = self._table(rows)
        table[~needed, 1:] = 0.0
        self._design.require(rows, np.isnan(np.einsum("tc->t", table)), what)
        return table

    @property
    def _pivot(self) -> Array:
        """(columns,) the centre, as seen from where the intercept is the height."""
        return 0 * self.centre if self.link == "hazard" else self.centre

    @property
    def _lines(self) -> Array:
        """(*shape, 1 + columns): the coefficients of `_table`."""
        return np.concatenate([(self.intercept + self.coefficients @ self._pivot)[..., None], self.coefficients], -1)

    def _predictor(self, table: Array) -> Array:
        """(T, *shape), on the scale of the link."""
        with np.errstate(over="ignore", invalid="ignore"):
            predictor = np.dot(table, self._lines.reshape(-1, table.shape[1]).T)
        if np.isinf(predictor).any():
            raise SojournError(f"The coefficients of {self.terms!r} times its covariates overflow. Rescale them.")
        return np.asarray(predictor.reshape(len(table), *self.intercept.shape))

    def _values(self, table: Array) -> Array:
        """(T, *shape): the parameter itself."""
        values = inverse_link(self.link or "identity", self._predictor(table), self.allowed)
        return values if self.allowed is None or self._reference is not None else values * self.allowed

    @property
    def _typical(self) -> Array:
        """The parameter at the centre."""
        return np.asarray(self._values(np.eye(1, 1 + len(self.columns)))[0])

    def _held(self, setting: Any, but: tuple[str, ...] = ()) -> Array:
        columns = setting.columns(self._design, self.centre)
        return np.asarray(self._values(np.append(1.0, columns - self.centre)[None])[0])

    def _own_parameters(self) -> dict[str, Parameter]:
        """The intercept, and each column's coefficients under its name."""
        held, moves = ~self._moving, self.intercept.ndim == 2 and self.link == "moves"
        first = Parameter(self.intercept, "real", held=held, states=(0, 1) * moves, tying="all" if moves else None)
        return {"intercept": first._replace(held=held | (self.link == "hazard"))} | {
            name: first._replace(value=self.coefficients[..., k], pivot=self._pivot[k : k + 1])
            for k, name in enumerate(self.columns)
        }

    def _with_parameters(self, values: Mapping[str, Array]) -> Self:
        slopes = self.coefficients.copy()
        for k, name in enumerate(self.columns):
            slopes[..., k] = values.get(name, slopes[..., k])
        return self._replace(intercept=values.get("intercept", self.intercept), coefficients=slopes)

    def _taking(self, index: Any) -> Self:
        """With its entries in another order."""
        allowed = None if self.allowed is None else self.allowed[index]
        return self._replace(intercept=self.intercept[index], coefficients=self.coefficients[index], allowed=allowed)


def formulas_by_path(model: Any) -> dict[str, Formula]:
    """A model's formulas, by the path of the parameter that each stands for."""
    paths = {id(own.value): path for path, own in model._parameters().items()} if model._formulas else {}
    found = ((paths.get(id(formula.intercept)), formula) for formula in model._formulas)
    return {path.removesuffix(".intercept"): formula for path, formula in found if path}
