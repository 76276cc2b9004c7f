"""Moves between states that depend on covariates."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from sojourn._core import arguments as check
from sojourn._core.audit import collinearity
from sojourn._core.component import Kind, Parameter
from sojourn._core.constraints import NO_DATA, Constraints
from sojourn._core.display import Block
from sojourn._core.encoding import RowError
from sojourn._core.errors import SojournError
from sojourn._core.formulas.newton import law_sums
from sojourn._core.sequences import Sequences
from sojourn._core.sums import part_of, prefixed
from sojourn._core.types import Array, Sums
from sojourn._data.inputs import as_covariates
from sojourn._inference.chain import log
from sojourn._transitions.base import Form, TransitionLaw, Transitions
from sojourn._transitions.tables import move_table

# The most that one M-step moves a logit, at a typical value of its covariate.
_LONGEST_STEP = 3.0
# Checkpoints hold the sums under this name.
_PREFIX = "logit."


class Logit(TransitionLaw):
    """A multinomial logit, for an HMM's `transitions` or an HSMM's `jumps`.

    The step into row t goes from i to j with a chance in proportion to
    `baseline[i, j] * exp(coefficients[i, j] @ (x[t] - centre))`, so `baseline` is the matrix at `centre`.
    Fitting holds one reference move in each row: the stay or, if there is none, the first possible move.

    Args:
        baseline: (N, N), from row to column. A move whose chance is 0 here is never made.
        coefficients: (N, N, covariates), or (N, N) for one covariate.
        centre: (covariates,) a typical value of each; 0 by default.

    Example:
        >>> moves = sj.Logit([[0.9, 0.1], [0.5, 0.5]], [[0, np.log(9)], [0, 0]])
        >>> moves.matrices([0, 1])[:, 0].round(2).tolist()
        [[0.9, 0.1], [0.5, 0.5]]
        >>> model = sj.HMM([1, 0], moves, sj.emissions.Poisson([1, 6]))
        >>> model.viterbi([0, 1, 7], covariates=[0, 0, 1]).states.tolist()
        [0, 0, 1]
    """

    parameters: ClassVar[dict[str, Kind]] = {"baseline": "simplex", "coefficients": "real"}
    _state_axes: ClassVar[dict[str, tuple[int, ...]]] = dict.fromkeys(parameters, (0, 1))

    def __init__(self, baseline: ArrayLike, coefficients: ArrayLike, centre: ArrayLike | None = None) -> None:
        self.baseline = check.probabilities("baseline", baseline, (None, None))
        n = len(self.baseline)
        check.reals("baseline", self.baseline, (n, n))
        slopes = check.reals("coefficients", coefficients, (n, n, None), (n, n))
        self.coefficients = slopes.reshape(n, n, -1)
        size = self.coefficients.shape[2]
        self.centre = check.reals("centre", np.zeros(size) if centre is None else centre, (size,))

    def matrices(self, covariates: ArrayLike) -> Array:
        """The chances of each move at given covariates.

        Args:
            covariates: (T, covariates), or (T,) for one.

        Returns:
            (T, N, N): a matrix for each row.
        """
        table = as_covariates(covariates, np.array([len(np.atleast_1d(covariates))]))
        return self._at(check.reals("covariates", table, (None, len(self.centre))) - self.centre)

    def _at(self, deviations: Array) -> Array:
        shifts = np.einsum("tc,ijc->tij", deviations, self.coefficients)
        if not np.abs(shifts).max(initial=0.0) < 1e300:
            raise SojournError("A Logit's coefficients times its covariates overflow. Rescale the covariates.")
        logits = log(self.baseline) + shifts
        return np.asarray(softmax(logits, axis=2))

    def _held(self, setting: Any, but: tuple[str, ...] = ()) -> Array:
        return np.asarray(self._at(setting.by_position(self.centre)[None] - self.centre)[0])

    def _deviations(self, rows: Sequences) -> Array:
        assert rows.covariates is not None
        deviations = rows.covariates - self.centre
        deviations[rows.times() == 0] = 0.0
        if np.isnan(deviations).any():
            row, column = map(int, np.argwhere(np.isnan(deviations))[0])
            raise RowError(
                f"Covariate {column} is missing at "
                + rows.place(row)
                + ", and the move into that row depends on it. Fill it in, for instance with its last value.",
                rows.number(row),
            )
        return deviations

    def _part(self, form: Form) -> Transitions:
        return _LogitTransitions(form, self)

    @property
    def _moving(self) -> Array:
        """True for each move that is possible and is not its row's reference."""
        possible, states = self.baseline > 0, np.arange(len(self.baseline))
        possible[states, np.where(possible.diagonal(), states, possible.argmax(axis=1))] = False
        return possible

    def _own_parameters(self) -> dict[str, Parameter]:
        held = np.broadcast_to(~self._moving[..., None], self.coefficients.shape)
        return super()._own_parameters() | {"coefficients": Parameter(self.coefficients, "real", held=held)}

    def _derivatives(self, deviations: Array, moves: Array) -> Sums:
        """Of the expected log-likelihood of `moves`, shape (T, N, N), by each logit's height and slopes."""
        if np.abs(deviations).max() > 1e140:
            raise SojournError("A covariate is too far from the Logit's centre to be squared. Rescale it.")
        design = np.column_stack([np.ones(len(deviations)), deviations])
        with np.errstate(over="ignore", invalid="ignore"):  # in sums of fourth powers, which are not needed here
            sums, shape = law_sums(design, self._at(deviations), moves), (*self.baseline.shape, design.shape[1])
        return {
            "slope": sums["slope"].reshape(shape),
            "curvature": sums["curvature"].reshape(*shape, *shape[1:]),
            "squares": np.einsum("iaa->ia", sums["gram"]).copy(),
        }

    def _update(self, sums: Sums, rules: Constraints) -> Self:
        """One step of Newton's method."""
        if rules.tied("baseline") or rules.tied("coefficients"):
            raise SojournError("The parameters of a Logit cannot be tied. Hold some with fixed= instead.")
        n, possible = len(self.baseline), self.baseline > 0
        heights = rules.free("baseline", (n, n)) & possible
        if (heights.any(axis=1) & (heights != possible).any(axis=1)).any():
            raise SojournError("fixed must hold whole rows of a Logit's baseline, or none of a row.")
        free = np.dstack([heights, rules.free("coefficients", self.coefficients.shape)]) & self._moving[..., None]
        prior = self._derivatives(np.zeros((1, len(self.centre))), rules.pseudocount * heights[None])
        slope, curvature = sums["slope"] + prior["slope"], sums["curvature"] + prior["curvature"]
        blocks, gram = {name: getattr(self, name) for name in self.parameters}, np.einsum("ijajb->ijab", curvature)
        rules.audit.ridges[rules.prefix] = collinearity(blocks, gram, self.centre, at_centre=True)
        step = np.zeros(free.shape)
        for i in np.flatnonzero(free.any(axis=(1, 2)) & (sums["squares"][:, 0] > NO_DATA)):
            hessian = curvature[i][free[i]][:, free[i]]
            unit = np.sqrt(np.maximum(hessian.diagonal(), NO_DATA))
            step[i][free[i]] = (
                np.linalg.lstsq(hessian / np.outer(unit, unit), slope[i][free[i]] / unit, 1e-12)[0] / unit
            )
            typical = np.sqrt(sums["squares"][i] / sums["squares"][i, 0])
            step[i] /= max(np.abs(step[i] * typical).max() / _LONGEST_STEP, 1.0)
        moved = np.maximum(softmax(log(self.baseline) + step[..., 0], axis=1), 1e-200 * possible)
        baseline = np.where(step[..., 0].any(axis=1, keepdims=True), moved, self.baseline)
        return self._replace(baseline=baseline, coefficients=self.coefficients + step[..., 1:])

    def _restate(self, sums: Sums, updated: Self) -> Sums:
        ratio = np.divide(updated.baseline, self.baseline, out=np.ones_like(self.baseline), where=self.baseline > 0)
        step = np.dstack([np.log(ratio), updated.coefficients - self.coefficients])
        return sums | {"slope": sums["slope"] - np.einsum("ijakb,ikb->ija", sums["curvature"], step)}

    def _reorder(self, order: Array) -> Self:
        baseline, slopes = self.baseline[np.ix_(order, order)], self.coefficients[np.ix_(order, order)]
        return self._replace(baseline=baseline, coefficients=slopes)._referenced()

    def _referenced(self) -> Self:
        """The same law, with coefficients of 0 for each reference move."""
        reference = ((self.baseline > 0) & ~self._moving).argmax(axis=1)
        slopes = self.coefficients - self.coefficients[np.arange(len(reference)), reference][:, None]
        return self._replace(coefficients=slopes * self._moving[..., None])


class _LogitTransitions(Transitions):
    """A `Logit` at its place in a model."""

    argument: Logit

    def __init__(self, form: Form, logit: Logit) -> None:
        super().__init__(form, logit, logit.baseline)
        self.n_covariates = len(logit.centre)

    def bank(self, rows: Sequences) -> tuple[Array, Array]:
        return self.argument._at(self.argument._deviations(rows)), np.arange(len(rows), dtype=np.int32)

    def sums(self, rows: Sequences, moves: Array) -> Sums:
        return prefixed(self.argument._derivatives(self.argument._deviations(rows), moves), _PREFIX)

    def update(self, moves: Array, sums: Sums, rules: Constraints) -> Logit:
        return self.argument._update(part_of(sums, _PREFIX), rules.within(self.form.name))

    def gradient(self, moves: Array, sums: Sums) -> Sums:
        slope = sums[_PREFIX + "slope"]
        return prefixed({"baseline": slope[..., 0], "coefficients": slope[..., 1:]}, f"{self.form.name}.")

    def restate(self, sums: Sums, updated: Self) -> Sums:
        return prefixed(self.argument._restate(part_of(sums, _PREFIX), updated.argument), _PREFIX)

    def reorder(self, order: Array) -> Logit:
        return self.argument._reorder(order)

    def blocks(self, names: tuple[str, ...], covariates: Any, counts: Array | None) -> list[Block]:
        logit, known = self.argument, isinstance(covariates, list) and len(covariates) == self.n_covariates
        headings = ["from", "to", *(covariates if known else (f"covariate {k}" for k in range(self.n_covariates)))]
        slopes = [
            [names[i], names[j], *(f"{slope:.4g}" for slope in logit.coefficients[i, j])]
            for i, j in np.argwhere(logit._moving)
        ]
        return [
            f"{self.form.heading}, with the covariates at {', '.join(f'{value:.4g}' for value in logit.centre)}:",
            move_table(logit.baseline, names),
            "Change in the log-odds of each move, for one unit of a covariate:",
            [headings, *slopes],
        ]
