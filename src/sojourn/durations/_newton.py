"""The M-step of parametric laws: safeguarded Newton steps from the old parameters."""

# Not scipy.optimize: with its quickest bounded methods, L-BFGS-B and SLSQP, an EM iteration on 300 rows takes
# twice as long. From the old parameters, one Newton step is as a rule enough.

import math
from typing import NamedTuple

import numpy as np

from sojourn._core.types import Array
from sojourn.durations._count_kernels import DIFFERENCE, LONGEST_MOVE, MOST_HALVINGS, MOST_STEPS, SHORT_MOVE
from sojourn.durations._evidence import Evidence
from sojourn.durations._parametric import Axis, Parametric

# About the move that shifts a short horizon by one age.
_HOP = 0.06
_AT_REST = 0.1


class Member(NamedTuple):
    law: Parametric
    evidence: Evidence
    # For each free parameter, by its place among the arguments: the coordinate that it follows.
    follows: dict[int, int]


class _Point(NamedTuple):
    position: list[float]
    values: list[list[float]]
    tables: list[Array]
    scores: list[float]


def maximise(members: list[Member]) -> list[Parametric]:
    """Laws that score at least as well, in sum. Members that follow the same coordinate are tied."""
    law, evidence, follows = members[0]
    free = [place in follows for place in range(len(law.parameters))]
    if len(members) == 1 and (found := law._climbed(evidence.counts, free, evidence.starts, evidence.delay)):
        return [found]
    axes: dict[int, Axis] = {}
    held: dict[int, list[float]] = {}
    for law, _, follows in members:
        for place, name in enumerate(law.parameters):
            if place in follows:
                axis = law._axis(name)
                if other := axes.get(follows[place]):
                    axis = other._replace(least=max(axis.least, other.least), most=min(axis.most, other.most))
                axes[follows[place]] = axis
                held.setdefault(follows[place], []).append(getattr(law, name))
    climb = _Ascent(members, [axes[i] for i in range(len(axes))])
    position = [sum(map(axes[i].position, held[i])) / len(held[i]) for i in range(len(axes))]
    tables = [member.law._table for member in members]
    scores = [member.evidence.score(table) for member, table in zip(members, tables, strict=True)]
    old = _Point(position, [member.law._values() for member in members], tables, scores)

    # Tied parameters that start apart must be brought together, whatever that costs.
    apart = any(min(values) < max(values) for values in held.values())
    outside = any(not axes[i].least <= values[0] <= axes[i].most for i, values in held.items())
    best = climb.run(climb.visit(position) if apart or outside else old)
    if any(member.evidence.far and table.shape[1] > 1 for member, table in zip(members, tables, strict=True)):
        best = climb.across_horizons(best)
    if best is old or not (apart or sum(best.scores) > sum(old.scores)):
        return [member.law for member in members]
    laws = [type(member.law)(*values) for member, values in zip(members, best.values, strict=True)]
    for law, table in zip(laws, best.tables, strict=True):
        law.__dict__["_table"] = table
    return laws


class _Ascent:
    def __init__(self, members: list[Member], axes: list[Axis]) -> None:
        self.members = members
        self.axes = axes
        self.bounds = [sorted((axis.position(axis.least), axis.position(axis.most))) for axis in axes]

    def run(self, point: _Point) -> _Point:
        for _ in range(MOST_STEPS):
            move = self._direction(point)
            length = max(map(abs, move))
            if not length > 1e-9:
                break
            better = self._search(point, move, min(1.0, LONGEST_MOVE / length))
            if better is None:
                break
            moved = math.dist(point.position, better.position)
            point = better
            if length < SHORT_MOVE or moved < 1e-4:
                break
        return point

    def across_horizons(self, point: _Point) -> _Point:
        """Derivatives cannot see what a longer horizon gains for a stay beyond it, so search without them.

        Each horizon has a small peak of its own. Once the search is at rest it tries the neighbouring ones.
        """
        best = self._simplex_search(point, np.array(point.position), 2 * _HOP)
        if sum(best.scores) - sum(point.scores) > _AT_REST:
            return best
        centre = np.array(best.position)
        for hop in _HOP * np.vstack([np.eye(len(centre)), -np.eye(len(centre))]):
            best = self._simplex_search(best, centre + hop, _HOP / 4)
        return best

    def _simplex_search(self, best: _Point, start: Array, width: float) -> _Point:
        from scipy.optimize import minimize

        low, high = np.transpose(self.bounds)

        def visit(position: Array) -> _Point:
            return self.visit(np.clip(position, low, high).tolist())

        def loss(position: Array) -> float:
            return min(-sum(visit(position).scores), 1e300)

        # The first moves lead away from the nearer bound.
        simplex = start + np.vstack([0 * start, np.diag(np.where(start < (low + high) / 2, width, -width))])
        options = {"initial_simplex": simplex, "xatol": 1e-4, "fatol": 1e-4, "maxfev": 100 * len(start)}
        found = visit(minimize(loss, start, method="Nelder-Mead", options=options).x)
        return found if sum(found.scores) > sum(best.scores) else best

    def visit(self, position: list[float]) -> _Point:
        """Judge each law with its own horizon, as the engine will run it."""
        point = _Point(position, [], [], [])
        for law, evidence, follows in self.members:
            values = law._values()
            for place, i in follows.items():
                values[place] = self.axes[i].value(position[i])
            point.values.append(values)
            point.tables.append(law._tabulate(values))
            point.scores.append(evidence.score(point.tables[-1]))
        return point

    def _search(self, point: _Point, move: list[float], share: float) -> _Point | None:
        for _ in range(MOST_HALVINGS):
            position = [
                min(max(start + share * step, low), high)
                for start, step, (low, high) in zip(point.position, move, self.bounds, strict=True)
            ]
            trial = self.visit(position)
            if sum(trial.scores) > sum(point.scores):
                return trial
            if math.dist(position, point.position) < 1e-6:
                break
            # Clipping at a bound turns the move off its ridge, so next go only as far as the bound.
            reached = zip(point.position, position, move, strict=True)
            unclipped = min((end - start) / step for start, end, step in reached if abs(step) > 1e-9)
            share = unclipped if 0 < unclipped < 0.99 * share else share / 2
        return None

    def _direction(self, point: _Point) -> list[float]:
        size = len(self.axes)
        slope, bend = [0.0] * size, [[0.0] * size for _ in range(size)]
        for index in range(len(self.members)):
            self._add_derivatives(point, index, slope, bend)
        if not math.isfinite(sum(slope) + sum(map(sum, bend))):
            return [0.0] * size

        def blocked(i: int, push: list[float]) -> bool:
            low, high = self.bounds[i]
            return point.position[i] < low + 1e-9 if push[i] < 0 else point.position[i] > high - 1e-9

        moving = [i for i in range(size) if not blocked(i, slope)]
        while True:
            move = [0.0] * size
            steps = _uphill([slope[i] for i in moving], [[bend[i][j] for j in moving] for i in moving])
            for i, step in zip(moving, steps, strict=True):
                move[i] = step
            if not any(blocked(i, move) for i in moving):
                return move
            moving = [i for i in moving if not blocked(i, move)]

    def _add_derivatives(self, point: _Point, index: int, slope: list[float], bend: list[list[float]]) -> None:
        """Central differences of one member's score, at a fixed horizon so that it is smooth."""
        law, evidence, follows = self.members[index]
        size = point.tables[index].shape[1]
        centre, below, above = (point.values[index].copy() for _ in range(3))
        offsets = {}
        for place, i in follows.items():
            low, high = self.bounds[i]
            inside = min(max(point.position[i], low + DIFFERENCE), high - DIFFERENCE)
            offsets[i] = point.position[i] - inside
            if offsets[i]:
                centre[place] = self.axes[i].value(inside)
            below[place] = self.axes[i].value(inside - DIFFERENCE)
            above[place] = self.axes[i].value(inside + DIFFERENCE)

        def score(values: list[float]) -> float:
            return evidence.score(law._tabulate(values, size))

        middle = score(centre) if any(offsets.values()) else point.scores[index]
        own = {}
        for place, i in follows.items():
            down, up = (score([*centre[:place], side[place], *centre[place + 1 :]]) for side in (below, above))
            own[i] = (up - 2 * middle + down) / DIFFERENCE**2
            slope[i] += (up - down) / (2 * DIFFERENCE) + own[i] * offsets[i]
            bend[i][i] += own[i]
        if len(follows) == 2:
            i, j = follows.values()
            mixed = ((score(above) - 2 * middle + score(below)) / DIFFERENCE**2 - own[i] - own[j]) / 2
            for row, column in (i, j), (j, i):
                slope[row] += mixed * offsets[column]
                bend[row][column] += mixed


def _uphill(slope: list[float], bend: list[list[float]]) -> list[float]:
    """Newton's step, with each curvature taken as downward so that the step always climbs."""
    if len(slope) < 2:
        return [rise / max(abs(row[0]), 1e-300) for rise, row in zip(slope, bend, strict=True)]
    if len(slope) == 2:
        # The usual case, at a tenth of the cost of a call to LAPACK.
        (first, mixed), (_, second) = bend
        determinant = first * second - mixed * mixed
        if first < 0 and determinant > 1e-9 * first * second:
            return [
                (mixed * slope[1] - second * slope[0]) / determinant,
                (mixed * slope[0] - first * slope[1]) / determinant,
            ]
    curvatures, directions = np.linalg.eigh(bend)
    sizes = np.maximum(abs(curvatures), 1e-9 * abs(curvatures).max() + 1e-300)
    # A flat direction must not shrink the step along the others.
    steps = np.clip(slope @ directions, -LONGEST_MOVE * sizes, LONGEST_MOVE * sizes) / sizes
    return [float(step) for step in directions @ steps]
