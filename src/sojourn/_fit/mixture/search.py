"""Look for the best mixture: as for one model, and then by starting its clusters again one at a time."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from sojourn._core import progress
from sojourn._core.display import counted
from sojourn._core.errors import SojournError
from sojourn._core.messages import argument
from sojourn._core.sequences import Sequences
from sojourn._data.dataset import Dataset
from sojourn._data.in_memory import InMemory
from sojourn._fit.em import EMRun, Settings
from sojourn._fit.mixture.starts import MixtureInitialiser
from sojourn._fit.search import Search
from sojourn._fit.starts.base import Initialiser, Mixing
from sojourn._models.base import BaseModel

_POOLED_STARTS, _POOLED_TOL, _POOLED_PASSES = 6, 0.05, 100
_ROUNDS, _FRESH_STARTS, _MOST_SPLITS = 4, 4, 6


class MixtureSearch(Search):
    """`parts` start the clusters. Those that could trade places have the very same one."""

    initialiser: MixtureInitialiser

    def __init__(
        self, mixing: Mixing, parts: Sequence[Initialiser], rows: Sequences, source: Dataset, settings: Settings
    ) -> None:
        if rows.labels is not None:
            raise SojournError(
                argument("labels") + " do not say which cluster's state they mean, so they cannot go with "
                + argument("clusters") + ". Leave one of them out."
            )  # fmt: skip
        if len(rows.lengths) < len(parts):
            raise SojournError(
                f"{len(parts)} clusters cannot be found among {counted(len(rows.lengths), 'sequence')}: each "
                "sequence is wholly in one. Say where the sequences begin and end, or lower "
                + argument("clusters")
                + "."
            )
        rough, pooled = replace(settings, tol=_POOLED_TOL, method="exact", max_iter=_POOLED_PASSES), {}
        with progress.stage("fitting all sequences alike"):
            for part in dict.fromkeys(parts):
                fit = Search(part, rows, InMemory(rows), rough).run(_POOLED_STARTS, np.random.default_rng(0))
                if fit.interrupted:
                    raise KeyboardInterrupt
                pooled[part] = fit.model
        initialiser = MixtureInitialiser(mixing, rows, parts, [pooled[part] for part in parts], settings)
        super().__init__(initialiser, rows, source, settings)

    def _other_starts(self, model: Any, rng: np.random.Generator) -> list[BaseModel]:
        """With one cluster started afresh; two of unlike sizes traded; or one given up, and another split in two."""
        initialiser, shares, count = self.initialiser, model._shares.typical, model.n_clusters
        members, fresh, starts = initialiser.members(model), _FRESH_STARTS * initialiser.starts_afresh, []
        kept = [initialiser.loosened(k, own) for k, own in enumerate(model.models)]
        for k in np.unique(members) if fresh else ():
            own = initialiser.fitted_to(k, members == k, fresh, rng)
            starts.append(initialiser.mixed(shares, [*kept[:k], own, *kept[k + 1 :]]))
        pairs = sorted(permutations(range(count), 2), key=lambda pair: shares[pair[0]] - shares[pair[1]])
        for freed, split in pairs[:_MOST_SPLITS]:
            if freed < split and initialiser.parts[freed] is not initialiser.parts[split]:
                models, new = list(kept), np.array(shares)
                for k, other in ((freed, split), (split, freed)):
                    models[k], new[k] = initialiser.fitted_to(k, members == other, fresh // 2, rng), shares[other]
                starts.append(initialiser.mixed(new, models))
            if np.count_nonzero(among := members == split) > 1:
                halves, models, new = np.full(len(members), -1), list(kept), np.array(shares)
                halves[among] = initialiser.groups(2, int(rng.integers(12)), rng, among)
                for half, k in enumerate((freed, split)):
                    models[k], new[k] = initialiser.fitted_to(k, halves == half, fresh // 2, rng), shares[split] / 2
                starts.append(initialiser.mixed(new, models))
        return starts

    def _split_merged(self, best: EMRun[Any], rng: np.random.Generator) -> list[EMRun[Any]]:
        return self._improved(best, _ROUNDS, lambda model: self._other_starts(model, rng), lambda start: start)
