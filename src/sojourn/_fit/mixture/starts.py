"""Starts for a mixture: share the sequences among the clusters, and fit each cluster roughly to its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.formulas.codes import coded
from sojourn._core.results import Path
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.in_memory import InMemory
from sojourn._data.times import with_gaps
from sojourn._fit.em import EMRun, Settings
from sojourn._fit.starts.base import Initialiser, Mixing
from sojourn._fit.starts.formulas import Starter
from sojourn._fit.starts.partitions import partition, standardised
from sojourn._models.base import BaseModel
from sojourn._models.mixture.clusters import rows_for
from sojourn._models.mixture.membership import membership
from sojourn._models.mixture.mixture import BaseMixture
from sojourn._models.mixture.sharing import check_parts, holding, with_parts

# EM steps on a cluster's own sequences: from the model of all the data, and from a fresh start.
_ADAPTING, _SETTLING = 3, 8
# So much of each law is spread evenly, so that any sequence can still change its cluster.
_LOOSENESS = 0.02
_MOST_STATES_PAIRED = 12


def _traits(path: Path, n: int) -> list[Array]:
    """Tables with a row for each sequence: its time in each state, its moves, and how even its stays are."""
    stays, count = path.segments(), len(path.lengths)

    def total(values: Any, keys: Array = stays.state, size: int = n) -> Array:
        return np.bincount(stays.sequence * size + keys, values, count * size).reshape(count, size)

    time, visits = total(stays.length), total(None)
    goes_on = np.append(np.diff(stays.sequence) == 0, False)
    paired = n <= _MOST_STATES_PAIRED
    moves = total(goes_on, stays.state * n + np.roll(stays.state, -1), n * n) if paired else total(goes_on)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.log(time / visits)
        unevenness = mean - total(np.log(stays.length)) / visits
    timing = [standardised(each, np.zeros(n, bool)) for each in (mean, np.sqrt(np.abs(unevenness)))]
    return [np.sqrt(time / path.lengths[:, None]), np.sqrt(moves / path.lengths[:, None]), *timing]


def _loosened(model: BaseModel, start: BaseModel) -> BaseModel:
    """With some chance for all that `start` allows."""
    before, laws = start._parameters(), {}
    for path, own in model._parameters().items():
        if own.kind == "simplex":
            alike = path in before and before[path].value.shape == own.value.shape
            allowed = (before[path] if alike else own).value > 0
            even = allowed / np.maximum(allowed.sum(axis=own.axes, keepdims=True), 1)
            laws[path] = own.value + _LOOSENESS * (even - own.value) * even.any(axis=own.axes, keepdims=True)
    return model._with_parameters(laws)


class MixtureInitialiser(Initialiser):
    """`parts` start each cluster, and `pooled` are their rough fits to all the `rows`.

    Clusters that could trade places have the very same part. `shares` starts their formula, if they have one.
    """

    def __init__(
        self,
        mixing: Mixing,
        shares: Starter | None,
        rows: Sequences,
        parts: Sequence[Initialiser],
        pooled: Sequence[BaseModel],
        settings: Settings,
    ) -> None:
        super().__init__(mixing.model, rows, sum(part.n_states for part in parts), None, {}, settings.rules)
        check_parts(mixing.shared, pooled[0])
        self.parts, self.pooled, self.shared, self._shares = parts, pooled, mixing.shared, shares
        self._settings = replace(settings, method="exact", max_iter=1000)
        largest = max(pooled, key=lambda model: model.n_states)
        self._encoded = replace(coded(rows) if rows.for_formulas else rows, values=largest._encode(rows))
        self._encoded = with_gaps(self._encoded, largest._unit) if largest._timed else self._encoded
        self._forms = [self._promoted(part, part.restricted(part.start(0, np.random.default_rng(0)))) for part in parts]
        values = standardised(self._encoded.values, np.zeros(rows.values.shape[1], bool))
        level = np.add.reduceat(values, rows.bounds[:-1]) / rows.lengths[:, None]
        size = np.add.reduceat(np.abs(values), rows.bounds[:-1]) / rows.lengths[:, None]
        path = largest._best_path(rows_for(largest, self._encoded))
        traits = [level, *_traits(path, largest.n_states), np.log(size + 1e-3)]
        centred = [each - each.mean(axis=0) for each in traits]
        self._traits = [each / np.linalg.norm(each) for each in centred if np.abs(each).max() > 1e-9]

    def _promoted(self, part: Initialiser, model: BaseModel, source: InMemory | None = None) -> BaseModel:
        if not part.staged:
            return model
        return part.restricted(part.promote(model, source or InMemory(rows_for(model, self._rows))))

    def groups(self, count: int, attempt: int, rng: np.random.Generator, among: Any = slice(None)) -> Array:
        """A cluster for each sequence: by each kind of trait in turn, and then by blends of them or by chance."""
        size = len(self._rows.lengths[among])
        if not self._traits or size <= count or (attempt > len(self._traits) and attempt % 4 == 0):
            return rng.permutation(size) % count
        weights = rng.gamma(0.5, size=len(self._traits))
        weights = np.eye(len(weights))[attempt] if attempt < len(weights) else weights
        traits = np.hstack([w * each[among] for w, each in zip(weights, self._traits, strict=True) if w])
        groups = partition(traits * np.sqrt(size), count, 0, rng)
        return rng.permutation(count)[groups] if len(np.unique(groups)) == count else rng.permutation(size) % count

    def _own_data(self, model: BaseModel, members: Array) -> InMemory:
        chosen, lengths = members.repeat(self._rows.lengths), self._rows.lengths[members]
        weights = None if self._rows.weights is None else self._rows.weights[members]
        raw, encoded = (
            replace(rows_for(model, rows).take(chosen, lengths), weights=weights, ids=None)
            for rows in (self._rows, self._encoded)
        )
        return InMemory(raw, encoded=encoded)

    def fitted_to(self, cluster: int, members: Array, fresh: int, rng: np.random.Generator) -> BaseModel:
        """A cluster's model for these sequences: the best of some `fresh` starts or, with none, the pooled one's."""
        part, pooled = self.parts[cluster], self.pooled[cluster]
        if not members.any():
            return self.loosened(cluster, pooled)
        source, rules = self._own_data(pooled, members), self.rules
        try:
            if fresh:
                own = part.among(members.repeat(self._rows.lengths))
                starts = [part.restricted(own.start(int(rng.integers(1, 9)), rng)) for _ in range(fresh)]
                runs = [EMRun(start, source, self._settings).iterate(_SETTLING, 0.0) for start in starts]
                best = max(runs, key=lambda run: run.point.objective)
                model = self._promoted(part, part.restricted(_loosened(best.model, best.start)), source)
            else:
                model, rules = self.loosened(cluster, pooled), holding(rules, self.shared)
            if part.staged or not fresh:
                model = EMRun(model, source, replace(self._settings, rules=rules)).iterate(_ADAPTING, 0.0).model
        except SojournError:
            # Too few rows, as a rule.
            model = pooled
        return self.loosened(cluster, model)

    def loosened(self, cluster: int, model: BaseModel) -> BaseModel:
        return self.parts[cluster].restricted(_loosened(model, self._forms[cluster]))

    def mixed(self, shares: Array, models: Sequence[BaseModel]) -> BaseModel:
        models = [with_parts(model, models[0], self.shared) for model in models]
        shares = (shares + 0.01) / (shares + 0.01).sum()
        return self.build(self._shares("softmax", shares) if self._shares else shares, models, shared=self.shared)

    @property
    def starts_afresh(self) -> bool:
        """Clusters that share their states can only begin from the same ones."""
        return not {"emission", "observed"}.intersection(self.shared)

    def start(self, attempt: int, rng: np.random.Generator) -> BaseModel:
        count, afresh = len(self.parts), self.starts_afresh
        groups = self.groups(count, attempt // 2 if afresh else attempt, rng)
        models = [self.fitted_to(k, groups == k, int(afresh and attempt % 2 == 0), rng) for k in range(count)]
        return self.mixed(np.bincount(groups) / len(groups), models)

    def members(self, model: BaseMixture) -> Array:
        """The likeliest cluster of each sequence."""
        rows, encoded = (replace(each, weights=None) for each in (self._rows, self._encoded))
        return membership(model, InMemory(rows, encoded=encoded)).clusters

    def final_order(self, model: Any, rows: Sequences) -> Array:
        """The largest cluster first, among those that could trade places; and within each, as for one model."""
        members, orders = self.members(model), []
        for k, (own, part) in enumerate(zip(model.models, self.parts, strict=True)):
            order = part.final_order(own, self._own_data(own, members == k).rows) if (members == k).any() else None
            orders.append(np.arange(own.n_states) if order is None else order)
        orders = [orders[np.bincount(members).argmax()]] * len(orders) if self.shared else orders
        clusters = np.arange(len(orders))
        for part in self.parts:
            alike = np.flatnonzero([other is part for other in self.parts])
            clusters[alike] = alike[(-model._shares.typical[alike]).argsort(stable=True)]
        return np.concatenate([model._states[k].start + orders[k] for k in clusters])
