"""What an M-step must respect: fixed and tied parameters, and pseudocounts."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from sojourn._core.audit import Audit
from sojourn._core.types import Array

# Below this weight a ratio is rounding noise.
NO_DATA = 1e-100
# As in "site[b]", a column of the term "site".
_LEVEL = re.compile(r"\[[^]]*]")


def unnumbered(path: str) -> str:
    return ".".join(part for part in path.split(".") if not part.isdigit())


def cluster_of(path: str) -> str:
    """The start of a path that names one of a mixture's models, such as "models.1."; or nothing."""
    return path[: path.index(".", 7) + 1] if path.startswith("models.") and "." in path[7:] else ""


@lru_cache(maxsize=4096)
def covers(pattern: str, path: str) -> bool:
    """Whether a user's name means this parameter.

    "emission" covers "emission.sd", and "durations.mean" covers "durations.0.mean". In a mixture, they
    cover those of every cluster.
    """
    if _LEVEL.search(path) and covers(pattern, _LEVEL.sub("", path)):
        return True
    inner = path.removeprefix(cluster_of(path))
    return any(f"{full}.".startswith(f"{pattern}.") for full in (path, unnumbered(path), inner, unnumbered(inner)))


@dataclass(frozen=True)
class Constraints:
    """What a fit holds and ties, as one part of the model sees it: the `rules` of `Emission.update`.

    A part asks about its parameters by their own short names, such as "sd". An `update` that is written with
    `ratio` and `distribution` obeys `fixed=`, `tied=` and `pseudocount=` with no more code.

    Attributes:
        held: For each name in `fixed=`, True or a mask of the fixed entries.
        ties: The names in `tied=`.
        pseudocount: What is added to each count behind a probability.
        prefix: The path of the part that asks, such as "emission.".
        notes: What `warn` has been told.
        audit: What `ratio` and `distribution` were shown, from which a fit learns which parameters have no data.

    >>> rules = sj.Constraints(held={"rate": [True, False]})
    >>> rules.ratio("rate", total=np.array([6.0, 6.0]), weight=np.array([2.0, 3.0]), old=np.ones(2))
    array([1., 2.])
    """

    held: Mapping[str, Any] = field(default_factory=dict)
    ties: tuple[str, ...] = ()
    pseudocount: float = 0.0
    prefix: str = ""
    notes: list[str] = field(default_factory=list)
    audit: Audit = field(default_factory=Audit, repr=False, compare=False)

    def within(self, part: str) -> "Constraints":
        """The rules to hand to an inner family, which is kept in the argument called `part`.

        Returns:
            Rules that add to the same `notes`.
        """
        return Constraints(self.held, self.ties, self.pseudocount, f"{self.prefix}{part}.", self.notes, self.audit)

    def fresh(self) -> "Constraints":
        """Start another M-step.

        Returns:
            The same rules, with empty `notes` and an `audit` of their own.
        """
        return Constraints(self.held, self.ties, self.pseudocount, self.prefix)

    def free(self, name: str, shape: tuple[int, ...] = ()) -> Array:
        """Which entries of the parameter `name` may change.

        Returns:
            A new array of this `shape`, which is false where an entry is fixed.
        """
        mask = np.empty(shape, bool)
        mask.fill(True)
        for pattern, held in self.held.items():
            if covers(pattern, self.prefix + name):
                held = np.asarray(held, bool)
                # A mask may stop short of the last axes: one flag for each state holds that state's row.
                mask &= ~held.reshape(held.shape + (1,) * (len(shape) - held.ndim))
        return mask

    def tied(self, name: str) -> bool:
        """Whether the parameter `name` is tied.

        Returns:
            True if all states must share one value.
        """
        return bool(self.ties) and any(covers(pattern, self.prefix + name) for pattern in self.ties)

    def warn(self, message: str) -> None:
        """Put `message` among the fit's warnings, if this is the M-step that gives the final model."""
        if message not in self.notes:
            self.notes.append(message)

    def ratio(self, name: str, total: Array, weight: Array, old: Array) -> Array:
        """The M-step of a parameter that is a weighted mean.

        Args:
            name: The parameter.
            total, weight: Sums over the rows, with the state on the first axis.
            old: Its present value, shape (N, ...).

        Returns:
            `total / weight` in the shape of `old`: pooled if tied, and `old` where fixed or where there are no data.
        """
        self.audit.weights[self.prefix + name] = weight
        if self.tied(name):
            total, weight = (part.sum(axis=0) for part in np.broadcast_arrays(total, weight))
        usable = self.free(name, old.shape) & (weight > NO_DATA) if self.held else weight > NO_DATA
        return np.where(usable, total / np.maximum(weight, NO_DATA), old)

    def distribution(self, name: str, counts: Array, old: Array, axes: tuple[int, ...] = (-1,)) -> Array:
        """The M-step of a parameter that holds probabilities.

        Args:
            name: The parameter.
            counts: The expected count of each outcome, in the shape of `old`.
            old: Its present value, which sums to 1 over `axes`.

        Returns:
            The likeliest laws, with the pseudocount. Zeros stay zero, fixed entries keep their share, and a law
            with no counts stays as it was.
        """
        self.audit.counts[self.prefix + name] = counts
        free, share = old > 0, 1.0
        if self.held:
            free &= self.free(name, old.shape)
            share = np.maximum(1 - np.add.reduce(old * ~free, axes, keepdims=True), 0.0)
        counts = np.where(free, counts + self.pseudocount, 0.0)
        if self.tied(name):
            counts = np.broadcast_to(counts.sum(axis=0), old.shape)
        total = np.add.reduce(counts, axes, keepdims=True)
        return np.where(free & (total > NO_DATA), share * counts / np.maximum(total, NO_DATA), old)
