"""The M-step of formulas: one damped step of Newton's method, from sums whose size does not depend on the data.

The entries of each formula fall into G groups along their first axis, such as states, and the expected log-likelihood
is a sum of one term for each group. A group's coefficients lie end to end, by formula, entry and column of the
formula's `_table`. That is centred and the equations are balanced, so no offset or unit costs precision.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from sojourn._core.audit import UNSEEN, Direction, Ridge, null_vectors
from sojourn._core.constraints import NO_DATA, Constraints
from sojourn._core.formulas.formula import Formula
from sojourn._core.types import Array, Sums

#: By the start of their parameters' paths within the rules, such as "rate.".
Formulas = Mapping[str, Formula]

# About the most that one coefficient moves a link in one step, at the far end of its column.
_LONGEST_STEP = 3.0
# Of a balanced curvature, an eigenvalue below this is rounding.
_FLAT = 1e-12
# A coefficient has run off if it moves its link by more than this, and its error is still larger than it.
_RUN_OFF = 6.0


def _products(left: Array, weights: Array, right: Array) -> Array:
    """For each column of `weights`, the weighted sum of the rows' outer products."""
    # NumPy is slow along a short last axis.
    across = np.ascontiguousarray(left.T)
    return np.array([(across * own) @ right for own in np.ascontiguousarray(weights.T)])


def _design_sums(table: Array, weights: Array) -> Sums:
    return {"gram": _products(table, weights, table), "fourth": weights.T @ np.square(np.square(table))}


def derivative_sums(tables: Sequence[Array], sizes: Sequence[int], weights: Array, slope: Array, bend: Array) -> Sums:
    """For formulas that have these `tables`, and `sizes` entries in each group: M in all.

    Args:
        weights: (T, G) how much data each row is to each group.
        slope: (M, T, G) the derivative of the expected log-likelihood by each entry, on the scale of its link.
        bend: (M, M, T, G) minus the second derivatives, or any estimate of them. Only the lower triangle is read.
    """
    own = [table for table, size in zip(tables, sizes, strict=True) for _ in range(size)]
    edges = [0, *accumulate(table.shape[1] for table in own)]
    spans, curvature = [slice(*pair) for pair in pairwise(edges)], np.empty((weights.shape[1], edges[-1], edges[-1]))
    for a, left in enumerate(own):
        for b, right in enumerate(own[: a + 1]):
            block = _products(left, bend[a, b], right)
            curvature[:, spans[a], spans[b]], curvature[:, spans[b], spans[a]] = block, block.mT
    sums = {"slope": np.hstack([by_row.T @ table for by_row, table in zip(slope, own, strict=True)])}
    return sums | {"curvature": curvature} | _design_sums(np.hstack(tables), weights)


def law_sums(table: Array, probs: Array, counts: Array) -> Sums:
    """For one formula of G laws. `probs` and the expected `counts` of the outcomes have shape (T, G, K)."""
    (_, groups, k), size = probs.shape, table.shape[1]
    trials, curvature = np.einsum("tgk->tg", counts), np.empty((groups, k, size, k, size))
    for g, own in enumerate(curvature):
        spread = (probs[:, g, :, None] * table[:, None]).reshape(len(table), k * size)
        weighted = spread.T * trials[:, g]
        own[...] = -(weighted @ spread).reshape(own.shape)
        own[np.arange(k), :, np.arange(k)] += (weighted @ table).reshape(k, size, size)
    slope = np.tensordot(counts - trials[..., None] * probs, table, (0, 0)).reshape(groups, -1)
    return {"slope": slope, "curvature": curvature.reshape(groups, k * size, -1)} | _design_sums(table, trials)


class _Places(NamedTuple):
    """Where one formula is in the sums."""

    prefix: str
    formula: Formula
    numbers: Array  # (G, entries, 1 + columns): among all coefficients
    columns: slice  # of the tables side by side

    @property
    def names(self) -> tuple[str, ...]:
        return ("intercept", *self.formula.columns)

    def by_path(self, lines: Array) -> dict[str, Array]:
        shape = self.formula.intercept.shape
        return {self.prefix + name: lines[..., k].reshape(shape) for k, name in enumerate(self.names)}


def _layout(formulas: Formulas, sums: Sums) -> Iterator[_Places]:
    numbers, first, column = np.arange(sums["slope"].size).reshape(sums["slope"].shape), 0, 0
    for prefix, formula in formulas.items():
        width = 1 + len(formula.columns)
        size = formula.intercept.size // len(numbers) * width
        own = numbers[:, first : first + size].reshape(len(numbers), -1, width)
        yield _Places(prefix, formula, own, slice(column, column + width))
        first, column = first + size, column + width


def gradient(formulas: Formulas, sums: Sums) -> Sums:
    """By the path of each parameter."""
    found: Sums = {}
    for part in _layout(formulas, sums):
        slope = sums["slope"].ravel()[part.numbers]
        slope[..., 1:] += slope[..., :1] * part.formula._pivot
        found |= part.by_path(slope)
    return found


def restated(formulas: Formulas, updated: Formulas, sums: Sums) -> Sums:
    """The sums as the `updated` formulas would have made them, to first order."""
    groups = len(sums["slope"])
    step = np.hstack([(updated[prefix]._lines - old._lines).reshape(groups, -1) for prefix, old in formulas.items()])
    return sums | {"slope": sums["slope"] - (sums["curvature"] @ step[..., None])[..., 0]}


def _solved(curvature: Array, slope: Array) -> tuple[Array, Array]:
    """A step that is uphill even at a saddle, and is 0 along what is flat; and the variance of each unknown."""
    unit = np.sqrt(np.abs(np.diagonal(curvature, axis1=-2, axis2=-1)))
    unit = np.where(unit > 1e-150, unit, 1.0)
    values, vectors = np.linalg.eigh(curvature / unit[..., None] / unit[..., None, :])
    inverse = 1 / np.maximum(np.abs(values), _FLAT)
    along = (vectors.mT @ (slope / unit)[..., None])[..., 0] * inverse * (np.abs(values) > _FLAT)
    return (vectors @ along[..., None])[..., 0] / unit, (vectors**2 @ inverse[..., None])[..., 0] / unit / unit


def climb(formulas: Formulas, sums: Sums, rules: Constraints, units: Array | None = None) -> dict[str, Formula]:
    """The next formulas. `units` (G,) is a typical change in an entry whose link is the identity."""
    (groups, size), parts = sums["slope"].shape, list(_layout(formulas, sums))
    old, reach, bound = np.empty((3, groups * size))
    free, twins = np.empty(groups * size, bool), np.arange(groups * size)
    # From a change in the unknowns to one in the coefficients of the tables. They differ where an intercept is
    # constrained, for that is the height at 0 and not at the centre.
    basis, centred = np.tile(np.eye(size), (groups, 1, 1)), []
    weight, squares = sums["gram"][:, 0, 0], np.diagonal(sums["gram"], axis1=1, axis2=2)
    for part in parts:
        formula, numbers, own = part.formula, part.numbers, part.columns
        old[numbers] = np.append(formula.intercept[..., None], formula.coefficients, -1).reshape(numbers.shape)
        reach[numbers] = np.sqrt(sums["fourth"][:, own] / np.maximum(squares[:, own], 1e-300))[:, None]
        typical = 1.0 if formula.link != "identity" else np.inf if units is None else units[:, None, None]
        bound[numbers] = _LONGEST_STEP * typical
        for k, (name, parameter) in enumerate(formula._own_parameters().items()):
            path, column, moving = part.prefix + name, numbers[..., k], ~np.asarray(parameter.held)
            free[column] = (rules.free(path, moving.shape) & moving if rules.held else moving).reshape(column.shape)
            if rules.tied(path):
                twins[column] = column[0, 0] if formula.link == "moves" else column[0]
            else:
                free[column] &= (weight > NO_DATA)[:, None]
        centred.append(free[numbers[..., 0]] & (not rules.tied(part.prefix + "intercept")))
        at = numbers[0]
        basis[:, at[:, :1], at[:, 1:]] = formula._pivot * ~centred[-1][..., None]
    # What is tied but began apart first takes one value.
    leaders = np.zeros(len(old))
    leaders[twins[free][::-1]] = old[free][::-1]
    start, mask = np.where(free, leaders[twins], old), free.reshape(groups, size)
    met = basis @ (start - old).reshape(groups, size, 1)
    slope = (basis.mT @ (sums["slope"][..., None] - sums["curvature"] @ met))[..., 0] * mask
    curvature = basis.mT @ sums["curvature"] @ basis * (mask[:, :, None] & mask[:, None, :])
    if len(parts) > 1:
        # Far from the peak, the mixed derivatives of a mean and a spread can cancel the curvature, so they fade.
        owners = np.repeat(np.arange(len(parts)), [part.numbers[0].size for part in parts])
        gains = (slope**2 / np.maximum(np.abs(np.diagonal(curvature, axis1=1, axis2=2)), NO_DATA)).sum(axis=1)
        trust = weight / np.maximum(weight + 20 * gains, NO_DATA)
        curvature *= np.where(owners[:, None] == owners, 1.0, trust[:, None, None])
    # This damping bounds the step where the likelihood is flat, and vanishes at the peak.
    limits = (reach / bound).reshape(groups, size)
    if (twins == np.arange(len(twins))).all():
        step, variance = _solved(curvature + (np.abs(slope) * limits)[..., None] * np.eye(size), slope)
        longest = (np.abs((basis @ step[..., None])[..., 0]) * limits).max(axis=1, keepdims=True)
    else:
        unknown = np.unique(twins, return_inverse=True)[1].reshape(groups, size)
        joint, shared = np.zeros((unknown.max() + 1,) * 2), np.zeros(unknown.max() + 1)
        np.add.at(joint, (unknown[:, :, None], unknown[:, None, :]), curvature)
        np.maximum.at(shared, unknown, limits * mask)
        total = np.bincount(unknown.ravel(), slope.ravel())
        step, variance = (each[unknown] * mask for each in _solved(joint + np.diag(np.abs(total) * shared), total))
        longest = (np.abs((basis @ step[..., None])[..., 0]) * limits).max()
    new = np.where(free, start + (step / np.maximum(longest / 2, 1.0)).ravel(), old)
    run_off = free & (np.abs(new) * reach > _RUN_OFF) & (variance.ravel() > 9 * new**2)
    updated = {}
    for part, turned in zip(parts, centred, strict=True):
        formula, lines = part.formula, new[part.numbers]
        lines[..., 0] -= turned * ((lines - old[part.numbers])[..., 1:] @ formula._pivot)
        lines = lines.reshape(*formula.intercept.shape, -1)
        updated[part.prefix] = formula._replace(intercept=lines[..., 0], coefficients=lines[..., 1:])
        if formula.columns:
            _note(part, sums["gram"][:, part.columns, part.columns], run_off[part.numbers], rules)
    return updated


def _note(part: _Places, gram: Array, run_off: Array, rules: Constraints) -> None:
    """Tell the fit of collinear columns and of separation."""

    def nulls(g: int) -> Array:
        return null_vectors(gram[g] / gram[g, 0, 0], part.formula._pivot, at_centre=False)

    def directions() -> Iterator[Direction]:
        moving = part.formula._moving.reshape(len(gram), -1)
        for g in np.flatnonzero(gram[:, 0, 0] > UNSEEN).tolist():
            for vector in nulls(g):
                for entry in np.flatnonzero(moving[g]):
                    lines = np.zeros(part.numbers.shape)
                    lines[g, entry] = vector
                    yield part._replace(prefix="").by_path(lines)

    prefix = rules.prefix + part.prefix
    rules.audit.ridges[prefix] = Ridge(
        directions,
        "Those columns are collinear: one is constant, or follows from the others, on the rows of some state. Leave "
        "it out of the formula.",
    )
    if part.formula.link != "identity" and run_off[..., 1:].any():
        sound = [g for g in range(len(gram)) if gram[g, 0, 0] > UNSEEN and not len(nulls(g))]
        if names := [part.formula.columns[k] for k in np.flatnonzero(run_off[sound, :, 1:].any(axis=(0, 1)))]:
            rules.warn(
                f"The formula for {prefix[:-1]} shows separation by {', '.join(names)}: an outcome never occurs on "
                "one side, so that effect has no finite estimate, and its size means nothing. Merge levels, or "
                "leave the term out."
            )
