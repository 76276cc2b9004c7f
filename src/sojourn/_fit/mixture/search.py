"""Look for the best mixture: as for one model, and then by starting its clusters again one at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from sojourn._core import progress
from sojourn._core.display import counted
from sojourn._core.errors import SojournError
from sojourn._core.labels import Names, check_names
from sojourn._core.messages import name_of
from sojourn._core.sequences import Sequences
from sojourn._data.dataset import Dataset
from sojourn._data.in_memory import InMemory
from sojourn._fit.em import EMRun, Settings
from sojourn._fit.mixture.starts import MixtureInitialiser
from sojourn._fit.search import Search
from sojourn._fit.starts.base import ModelKind
from sojourn._fit.starts.formulas import is_regression, starters
from sojourn._fit.starts.like import initialiser_for
from sojourn._models.base import BaseModel

_POOLED_STARTS, _POOLED_TOL, _POOLED_PASSES = 6, 0.05, 100
_ROUNDS, _FRESH_STARTS, _MOST_SPLITS = 4, 4, 6
_AGREEING, _TRIES = 3, 4


def _check_data(rows: Sequences, clusters: int) -> None:
    if rows.labels is not None:
        raise SojournError(
            name_of("labels") + " do not say which cluster's state they mean, so they cannot go with "
            + name_of("clusters") + ". Leave one of them out."
        )  # fmt: skip
    if len(rows.lengths) < clusters:
        raise SojournError(
            f"{clusters} clusters cannot be found among {counted(len(rows.lengths), 'sequence')}: each is wholly in "
            "one. Say where the sequences begin and end, or lower " + name_of("clusters") + "."
        )


def _without_shares(options: Mapping[str, Any], rows: Sequences) -> tuple[Mapping[str, Any], Sequences]:
    """What each cluster is started from. Covariates that are there for the shares must not drive its moves."""
    formulas = dict(options.get("formulas", {}))
    if formulas.pop("shares", None) is None:
        return options, rows
    read = formulas or is_regression(options.get("emission")) or options.get("transitions") == "logit"
    rest = {name: value for name, value in {**options, "formulas": formulas}.items() if name != "formulas" or value}
    return rest, rows if read else replace(rows, covariates=None, covariate_names=None)


class MixtureSearch(Search):
    """For clusters of these `sizes`, each a model of one `kind`."""

    initialiser: MixtureInitialiser

    def __init__(
        self,
        kind: ModelKind,
        sizes: Sequence[int],
        names: Names,
        options: Mapping[str, Any],
        rows: Sequences,
        source: Dataset,
        settings: Settings,
    ) -> None:
        assert kind.mixing
        _check_data(rows, len(sizes))
        terms = options.get("formulas", {}).get("shares", "1")
        shares = starters({"formulas": {"shares": terms}}, rows, ("shares",))["shares"]
        options, plain = _without_shares(options, rows)
        parts = {n: initialiser_for(kind, plain, n, check_names(names, n), options, settings.rules) for n in set(sizes)}
        rough, pooled = replace(settings, tol=_POOLED_TOL, method="exact", max_iter=_POOLED_PASSES), {}
        with progress.stage("fitting all sequences alike"):
            for n, part in parts.items():
                fit = Search(part, plain, InMemory(plain), rough).run(_POOLED_STARTS, np.random.default_rng(0))
                if fit.interrupted:
                    raise KeyboardInterrupt
                pooled[n] = fit.model
        each = [parts[n] for n in sizes], [pooled[n] for n in sizes]
        super().__init__(MixtureInitialiser(kind.mixing, shares, rows, *each, settings), rows, source, settings)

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
        # Where few starts reach the best peak there are many peaks, and new starts deserve more tries.
        agreeing = sum(run.point.objective > best.point.objective - 0.1 for run in self._leading)
        first = best
        for _ in range(1 if agreeing >= min(_AGREEING, len(self._leading)) else _TRIES):
            better = self._improved(best, _ROUNDS, lambda model: self._other_starts(model, rng), lambda start: start)
            [best] = better or [best]
        return [] if best is first else [best]
