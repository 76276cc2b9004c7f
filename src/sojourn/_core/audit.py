"""What an M-step saw of the data behind each parameter, from which a fit learns what they leave undetermined."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sojourn._core.types import Array

#: An expected count below this is of something that the data do not show.
UNSEEN = 1e-3
# Of a matrix of correlations, an eigenvalue below this is rounding, and so is a loading below the next.
_SINGULAR, _NO_LOADING = 1e-11, 1e-6

#: A change to some of one part's parameters, by their own short names.
Direction = dict[str, Array]


class Ridge(NamedTuple):
    """Changes that leave the likelihood as it is. They are worked out only for the last M-step of a fit."""

    directions: Callable[[], Iterable[Direction]]
    explanation: str


@dataclass
class Audit:
    """Each mapping is by path. It only keeps what the M-step has made anyway."""

    counts: dict[str, Array] = field(default_factory=dict)  # of each outcome of a law
    weights: dict[str, Array] = field(default_factory=dict)  # that a mean was divided by
    ridges: dict[str, Ridge] = field(default_factory=dict)  # by the prefix of a part's paths
    idle: dict[str, Array] = field(default_factory=dict)  # likewise: the states that have no use for that part


def collinearity(blocks: Mapping[str, Array], gram: Array, centre: Array, *, at_centre: bool = False) -> Ridge:
    """For linear predictors, each with a height and slopes.

    Args:
        blocks: The heights, shape L, and then the slopes, each of shape L or (*L, k).
        gram: (*L, size, size) weighted sums of v v', where v = (1, regressors - centre).
        centre: (size - 1,) typical regressors.
        at_centre: Whether the heights are those at `centre`, and not at 0.
    """

    def directions() -> Iterator[Direction]:
        for line in map(tuple, np.argwhere(gram[..., 0, 0] > UNSEEN)):
            for vector in null_vectors(gram[line] / gram[line][0, 0], centre, at_centre):
                change, start = {name: np.zeros(block.shape) for name, block in blocks.items()}, 0
                for part in change.values():
                    size = part[line].size
                    part[line] = vector[start : start + size].reshape(part[line].shape)
                    start += size
                yield change

    return Ridge(
        directions,
        "A covariate or lag is constant, or follows from the others, on the rows of some state. Leave it out, or "
        "hold its coefficient fixed.",
    )


def null_vectors(gram: Array, centre: Array, at_centre: bool) -> Array:
    spread = np.sqrt(np.abs(gram.diagonal()))
    varied = spread > 1e-14 * np.abs(np.append(0.0, centre))
    unit = np.where(varied, spread, 1.0)
    values, vectors = np.linalg.eigh(gram * np.outer(varied / unit, varied / unit))
    null = vectors.T[values < _SINGULAR]
    null = np.where(np.abs(null) > _NO_LOADING, null / unit, 0.0)
    if not at_centre:
        heights, size = null[:, 0] - null[:, 1:] @ centre, np.abs(null[:, 1:]) @ (np.abs(centre) + spread[1:])
        null[:, 0] = np.where(np.abs(heights) > _NO_LOADING * size, heights, 0.0)
    return null
