"""The held-out errors of the plain estimates that a switching chain has to beat."""

from collections.abc import Iterator, Sequence

import numpy as np

from sojourn._core.types import Array
from sojourn._fit.switching.equation import Study, column_means
from sojourn._fit.switching.least_squares import inverse

_WEIGHTS = np.geomspace(1, 0.005, 24)


def _least_errors(study: Study, designs: Iterator[Array], shown: Sequence[Array], blocks: Sequence[Array]) -> Array:
    """The mean squared error (size,) on the blocks, each by the line in `designs` that best fits the rows shown."""
    values = study.values - column_means(study.values)
    errors = []
    for columns in designs:
        design = np.column_stack([np.ones(len(values)), columns - column_means(columns)])
        for rows, block in zip(shown, blocks, strict=True):
            line = inverse(design[rows].T @ design[rows]) @ (design[rows].T @ values[rows])
            squares = np.square(design @ line - values)
            errors.append([squares[rows].sum(axis=0), squares[block].sum(axis=0)])
    seen, unseen = np.moveaxis(np.reshape(errors, (-1, len(blocks), 2, values.shape[1])), 2, 0)
    return np.asarray(np.take_along_axis(unseen, seen.argmin(axis=0)[None], 0)[0].sum(axis=0) / study.measured.sum())


def constant_errors(study: Study, shown: Sequence[Array], blocks: Sequence[Array]) -> Array:
    return _least_errors(study, iter([np.empty((len(study.rows), 0))]), shown, blocks)


def average_errors(study: Study, shown: Sequence[Array], blocks: Sequence[Array]) -> Array:
    """Of a line in an exponential average of y, or in the logarithm of one of its squares, as for volatility."""
    return _least_errors(study, _averages(study), shown, blocks)


def _averages(study: Study) -> Iterator[Array]:
    from scipy.signal import lfilter

    def averaged(values: Array, weight: float) -> Array:
        """Each sequence starts from the mean, which also stands in for a missing value."""
        mean = column_means(values)
        parts = np.split(np.nan_to_num(values - mean), study.rows.bounds[1:-1])
        return np.asarray(mean + np.concatenate([lfilter([weight], [1, weight - 1], part, axis=0) for part in parts]))

    squares = np.square(study.y - column_means(study.y))
    for weight in _WEIGHTS:
        yield averaged(study.y, weight)
        yield np.log(np.maximum(averaged(squares, weight), 1e-12 * column_means(squares) + 1e-300))
