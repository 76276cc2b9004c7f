"""The mixture of models."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self, cast

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.component import Parameter
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.forecast import Forecast
from sojourn._core.formulas.formula import Formula
from sojourn._core.labels import ruled_out
from sojourn._core.limits import MAX_STATES, check_limit
from sojourn._core.messages import name_of
from sojourn._core.sequences import Sequences
from sojourn._core.sums import part_of, prefixed
from sojourn._core.types import Array, Sums
from sojourn._data.dataset import Dataset
from sojourn._data.in_memory import InMemory
from sojourn._data.times import with_gaps
from sojourn._inference.chain import ForwardPass, Smoothed, Steps, log
from sojourn._inference.mixed.chain import MixedChain, MixedPass
from sojourn._inference.position import Position
from sojourn._models.base import BaseModel
from sojourn._models.innovations import scored_laws
from sojourn._models.mixture.clusters import block_diagonal, rows_for
from sojourn._models.mixture.forecast import mixed_forecast
from sojourn._models.mixture.sharing import check_shared, updated_clusters
from sojourn._models.symbolic.base import SymbolModel
from sojourn._transitions.initial import Dynamics, Free, as_initial, openings


def _check_models(models: Any) -> tuple[BaseModel, ...]:
    if not isinstance(models, list | tuple) or not models:
        raise SojournError(name_of("models") + " must be a list with a model for each cluster.")
    for k, model in enumerate(models):
        if not isinstance(model, BaseModel) or isinstance(model, BaseMixture):
            remedy = "Pass its model." if hasattr(model, "model") else "Give an HMM, an HSMM or a chain of symbols."
            raise SojournError(f"models[{k}] is a {type(model).__name__}, which cannot be a cluster. {remedy}")
        if model._n_features != models[0]._n_features:
            raise SojournError(
                f"models[0] reads {models[0]._n_features} columns, but models[{k}] reads {model._n_features}. "
                "All clusters must describe the same data."
            )
        if (model._timed, model._unit) != (models[0]._timed, models[0]._unit):
            raise SojournError("Either all clusters are in continuous time with the same unit, or none is.")
    check_limit(sum(model.n_states for model in models), MAX_STATES, "states in all clusters", "Use fewer.")
    return tuple(models)


def _by_position(model: BaseModel) -> int:
    return model._covariates_read if model._formulas else model._n_covariates


class BaseMixture(BaseModel):
    """The parameters, steps and M-step of `sojourn.Mixture`. Its states are the clusters', one after another."""

    shares: Any

    def __init__(self, shares: Any, models: Sequence[Any], *, shared: str | Sequence[str] | None = None) -> None:
        self.models, count = _check_models(models), len(models)
        self._shares = as_initial(shares, "shares")
        check.reals("shares", self._shares.typical, (count,))
        self.shares, self.shared = self._shares.argument, check_shared(shared, self.models)
        reads = {f"models[{k}]": _by_position(model) for k, model in enumerate(self.models)}
        self._covariates_read = check.same_covariates(reads)
        sizes = [model.n_states for model in self.models]
        self.state_clusters = check.read_only(np.arange(count).repeat(sizes))
        self._states = [slice(*pair) for pair in pairwise(np.cumsum([0, *sizes]).tolist())]
        self.names = tuple(f"{k}:{name}" for k, model in enumerate(self.models) for name in model._state_names)

    @property
    def n_states(self) -> int:
        """The number of hidden states in all clusters, N."""
        return len(self.state_clusters)

    @property
    def n_clusters(self) -> int:
        """The number of clusters, K."""
        return len(self.models)

    def _replace(self, **changes: Any) -> Self:
        # The names of its states follow from those of its models.
        return super()._replace(**{name: value for name, value in changes.items() if name != "names"})

    def _own_parameters(self) -> dict[str, Parameter]:
        return self._shares.parameters()

    def _parameters(self) -> dict[str, Parameter]:
        found = super()._parameters()
        for path, parameter in found.items() if self.shared else ():
            owner, _, inner = path.removeprefix("models.").partition(".")
            if owner.isdecimal() and owner != "0" and inner.partition(".")[0] in (self.shared or ()):
                found[path] = parameter._replace(same_as=f"models.0.{inner}")
        return found

    @property
    def _n_features(self) -> int:
        return self.models[0]._n_features

    @property
    def _timed(self) -> bool:  # type: ignore[override]
        return self.models[0]._timed

    @property
    def _unit(self) -> str | None:
        return self.models[0]._unit

    def _unwatched(self) -> Self:
        if not self._timed:
            return self
        return self._replace(models=[model._unwatched() for model in self.models])._noting(self._about)

    def _encoded(self, rows: Sequences) -> Sequences:
        rows = super()._encoded(rows)
        return with_gaps(rows, self._unit) if self._timed else rows

    @property
    def _of_events(self) -> bool:  # type: ignore[override]
        return self.models[0]._of_events

    @property
    def _n_covariates(self) -> int:
        return self._covariates_read or super()._n_covariates

    @property
    def _formulas(self) -> tuple[Formula, ...]:
        return (*self._shares.formulas, *(formula for model in self.models for formula in model._formulas))

    @property
    def _lookback(self) -> int:
        return max(model._lookback for model in self.models)

    @property
    def _n_given(self) -> int:
        return max(model._n_given for model in self.models)

    @property
    def _floats_per_row(self) -> int:
        return sum(model._floats_per_row + model._chain.graph_floats_per_row for model in self.models)

    @cached_property
    def _column_states(self) -> Array:
        return np.concatenate([model._column_states + states.start for model, states in self._each()])

    def _each(self) -> Iterator[tuple[BaseModel, slice]]:
        """Each cluster's model, and where its states are."""
        return zip(self.models, self._states, strict=True)

    def _by_cluster(self, by_state: Array) -> Array:
        return np.add.reduceat(by_state, [states.start for states in self._states], axis=-1)

    def _shown(self, cluster: int) -> BaseModel:
        """A cluster's model, with the names of its states and of the data as the mixture has them."""
        assert self.names
        return self.models[cluster]._replace(names=self.names[self._states[cluster]])._noting(self._about)

    def _encode(self, rows: Sequences) -> Array:
        first, *others = (model._encode(rows_for(model, rows)) for model in self.models)
        for k, codes in enumerate(others, 1):
            if not np.array_equal(first, codes, equal_nan=True):
                raise SojournError(
                    f"models[0] and models[{k}] read the data differently. Give all clusters the same symbols, in "
                    "the same order."
                )
        return first

    def _as_written(self, rows: Sequences) -> Array:
        return self.models[0]._as_written(rows)

    def _chain_of(self, chains: Sequence[Any], log_odds: Array, parts: Sequence[Steps] = ()) -> MixedChain:
        by_state = [model._by_state for model in self.models]
        return MixedChain(chains, by_state, log(self._shares.typical), log_odds, parts)

    @cached_property
    def _chain(self) -> MixedChain:
        return self._chain_of([model._chain for model in self.models], np.zeros((self.n_clusters, 1)))

    def _first_rows(self, rows: Sequences) -> Sequences | None:
        """The rows that begin a sequence, if the shares read any."""
        if not self._shares.formulas or not len(firsts := openings(rows)):
            return None
        return replace(rows.numbered().take(firsts, np.ones(len(firsts), np.int64)), offset=0, weights=None, ids=None)

    def _log_odds(self, rows: Sequences) -> Array:
        """(clusters, sequences): what turns the usual shares into those of each sequence that begins here."""
        log_odds = np.zeros((self.n_clusters, len(rows.bounds) - 1))
        if firsts := self._first_rows(rows):
            log_odds[:, int(rows.offset > 0) :] = log(self._shares.odds(firsts)).T
        return log_odds

    def _steps_in(self, cluster: int, rows: Sequences) -> Steps:
        model = self.models[cluster]
        steps = model._steps(rows_for(model, rows))
        if rows.labels is not None:
            by_state = steps.evidence.shape[1] == model.n_states
            states = self._states[cluster].start + (np.arange(model.n_states) if by_state else model._column_states)
            steps.evidence[ruled_out(rows.labels, states)] = -np.inf
        return steps

    def _steps(self, rows: Sequences) -> Steps:
        parts = [self._steps_in(k, rows) for k in range(self.n_clusters)]
        chain = self._chain_of([part.chain for part in parts], self._log_odds(rows), parts)
        return Steps(chain, np.broadcast_to(0.0, (len(rows), self.n_states)), rows.bounds)

    def _unlabelled_steps(self, rows: Sequences) -> Steps:
        return self._steps(replace(rows, labels=None))

    def _sums(self, rows: Sequences, steps: Steps, smoothed: Smoothed) -> Sums:
        assert isinstance(steps.chain, MixedChain)
        members = smoothed.counts["memberships"][:, int(rows.offset > 0) :]
        sums = {"members": members.sum(axis=1)}
        if firsts := self._first_rows(rows):
            sums |= self._shares.sums(firsts, members.T, np.arange(self.n_clusters))
        for k, (model, part) in enumerate(zip(self.models, steps.chain.parts, strict=True)):
            counts = part_of(smoothed.counts, f"{k}.")
            own = Smoothed(counts.pop("probs"), counts, smoothed.before[steps.chain.cells[k]])
            sums |= prefixed(model._sums(rows_for(model, rows), part, own), f"models.{k}.")
        return sums

    def _sums_by_cluster(self, sums: Sums) -> list[Sums]:
        return [part_of(sums, f"models.{k}.") for k in range(self.n_clusters)]

    def _update(self, sums: Sums, rules: Constraints) -> Self:
        return self._replace(**self._shares.update(sums["members"], sums, rules, cast(Dynamics, self)))

    def _updated_dynamics(self, sums: Sums, rules: Constraints) -> dict[str, Any]:
        return {"models": updated_clusters(self.models, self.shared or (), self._sums_by_cluster(sums), rules)}

    def _gradient(self, sums: Sums) -> Sums:
        slopes = {"shares": sums["members"]} if isinstance(self._shares, Free) else self._shares.gradient(sums)
        for k, own in enumerate(self._sums_by_cluster(sums)):
            slopes |= prefixed(self.models[k]._gradient(own), f"models.{k}.")
        return slopes

    def _counting(self) -> BaseModel:
        return BaseMixture(self.shares, [model._counting() for model in self.models])

    def _counts(self, sums: Sums) -> dict[str, Any]:
        each = [model._counts(own) for model, own in zip(self.models, self._sums_by_cluster(sums), strict=True)]
        counts: dict[str, Any] = {"emission": {}}
        for name in ("jumps", "occupation", "first", "symbol_counts", "joint", "time", "silent", "arriving"):
            parts: list[Any] = [own.get(name) for own in each]
            if all(part is not None for part in parts):
                counts[name] = (
                    block_diagonal(parts) if name in ("jumps", "joint", "silent", "arriving") else np.concatenate(parts)
                )
        for k, own in enumerate(each):
            counts["emission"] |= prefixed(own.get("emission", {}), f"models.{k}.")
        return counts

    def _draw(self, blank: Sequences, rng: np.random.Generator) -> tuple[Array, Array]:
        k = int(rng.choice(self.n_clusters, p=self._shares.laws(blank)[0]))
        states, observations = self.models[k]._draw(own := rows_for(self.models[k], blank), rng)
        blank.timestamps = own.timestamps
        return states + self._states[k].start, observations

    def _forecast(self, position: Position, blank: Sequences, column_probs: Array) -> Forecast:
        starts = self._chain.parted(position.message)[1]
        positions = [position._replace(message=start) for start in starts]
        return mixed_forecast(
            self.models, self._by_cluster(column_probs[0]), positions, blank, column_probs, self.names
        )

    def _ahead(self, rows: Sequences, steps: Steps, run: ForwardPass, start: Array | None) -> Array:
        """(T, symbols, N): P(symbol, state | the rows before)."""
        assert isinstance(run, MixedPass)
        tables, models = [], list[Any](self.models)
        for k, own in enumerate(run.chain.parted(start)[1]):
            table = models[k]._ahead(rows_for(models[k], rows), run.chain.parts[k], run.runs[k], own)
            share, total = np.exp(run.predicted[k])[:, None, None], table.sum(axis=(1, 2), keepdims=True)
            tables.append(np.divide(share * table, total, out=np.zeros(table.shape), where=share > 0))
        return np.concatenate(tables, axis=2)

    def _predictive_symbols(self, rows: Sequences) -> Array | None:
        symbolic = any(isinstance(model, SymbolModel) for model in self.models)
        able = symbolic and all(hasattr(model, "_ahead") for model in self.models)
        return scored_laws(self, rows, self._n_given) if able else None

    def _predictive_bounds(self, rows: Sequences) -> Array | None:
        each: list[Any] = [model._predictive_bounds(rows_for(model, rows)) for model in self.models]
        if any(bounds is None for bounds in each):
            return None
        filtered = self._probabilities(rows, smooth=False).probs
        before = self._by_cluster(np.roll(filtered, 1, axis=0))
        before[openings(rows)] = self._shares.laws(rows)
        return np.asarray(np.einsum("tk,kbt->bt", before, np.array(each)))

    def _cdf_bounds(self, rows: Sequences) -> tuple[Array, Array]:
        lower, upper = zip(*(model._cdf_bounds(rows_for(model, rows)) for model in self.models), strict=True)
        return np.concatenate(lower, axis=1), np.concatenate(upper, axis=1)

    def _stay_survival(self, sizes: Sequence[int]) -> list[Array]:
        return [curve for model, states in self._each() for curve in model._stay_survival(sizes[states])]

    def _reorder(self, order: Array) -> Self:
        owners = self.state_clusters[order]
        clusters = owners[np.append(True, np.diff(owners) != 0)]
        within = [order[owners == k] - self._states[k].start for k in clusters]
        if len(clusters) > self.n_clusters or (self.shared and (np.array(within) != within[0]).any()):
            raise SojournError("These states cannot be matched without taking a cluster apart.")
        models = [self.models[k]._reorder(own) for k, own in zip(clusters, within, strict=True)]
        return self._replace(shares=self._shares.reorder(clusters), models=models)

    def _levels(self) -> Array:
        return np.concatenate([model._levels() for model in self.models])

    def _describe(self) -> dict[str, Array]:
        each = [model._noting(self._about)._describe() for model in self.models]
        headings = sorted(dict.fromkeys(heading for own in each for heading in own), key="stay".__eq__)

        def column(name: str) -> Array:
            if all(name in own for own in each):
                return np.concatenate([own[name] for own in each])
            cells = [cell for own in each for cell in own.get(name, ["-"] * len(own["stay"]))]
            return np.array([cell if isinstance(cell, str) else f"{cell:.4g}" for cell in cells])

        return {name: column(name) for name in headings}

    def _warnings(self, source: Dataset) -> list[str]:
        rows = source.excerpt(1024)
        shown = map(self._shown, range(1 if "emission" in (self.shared or ()) else self.n_clusters))
        return [message for model in shown for message in model._warnings(InMemory(rows_for(model, rows)))]
