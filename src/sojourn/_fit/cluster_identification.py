"""Which parameters of a mixture the data determine: those of each cluster, as if it stood alone."""

from typing import Any

import numpy as np

from sojourn._core.audit import Audit
from sojourn._core.constraints import Constraints
from sojourn._core.labels import renumbered
from sojourn._core.messages import name_of
from sojourn._core.parameters import count_free
from sojourn._core.sums import prefixed
from sojourn._core.types import Array, Sums
from sojourn._core.vector import FreeParameters
from sojourn._fit.identification import LEAST_ROWS, Identification, empty_state_notes, identify, seen_in
from sojourn._fit.vanished import unseen_outcomes, unseen_warnings
from sojourn._models.mixture.mixture import BaseMixture
from sojourn._models.mixture.sharing import holding, parts_of, pooled_sums

# A cluster with fewer sequences than this describes them, and no group.
_FEW = 1.5
_FEWER = "Lower " + name_of("clusters") + "."


def _audit_of(audit: Audit, prefix: str) -> Audit:
    def own(found: dict[str, Any]) -> dict[str, Any]:
        return {path.removeprefix(prefix): seen for path, seen in found.items() if path.startswith(prefix)}

    return Audit(**{kind: own(found) for kind, found in vars(audit).items()})


def _empty(members: Array) -> Array:
    return np.asarray(members < min(LEAST_ROWS, 0.01 * members.sum()))


def cluster_notes(model: BaseMixture, sums: Sums) -> list[str]:
    """Of empty clusters, and of the empty states in the others."""
    empty, occupation = _empty(sums["members"]), seen_in(model._counts(sums))
    if "emission" in (model.shared or ()):
        occupation = np.tile(occupation.reshape(model.n_clusters, -1).sum(axis=0), model.n_clusters)
    notes = [f"Cluster {k} is empty, so its parameters mean nothing. " + _FEWER for k in np.flatnonzero(empty)]
    return notes + empty_state_notes(np.where(empty[model.state_clusters], np.inf, occupation))


def identify_clusters(
    start: BaseMixture, model: BaseMixture, sums: Sums, rules: Constraints, audit: Audit
) -> Identification:
    """`sums` are those of `model`, and the fit began from `start`."""
    shared, each = model.shared or (), model._sums_by_cluster(sums)
    jobs = [(k, own, shared, [k]) for k, own in enumerate(each)]
    if shared:
        apart = tuple(part for part in parts_of(model.models[0]) if part not in shared)
        jobs.append((0, pooled_sums(model.models, each), apart, list(range(model.n_clusters))))
    count, masks, never, empty = count_free(start, rules), dict[str, Array](), list[Sums](), _empty(sums["members"])
    lone = np.flatnonzero((sums["members"] < _FEW) & ~empty & (model.n_clusters > 1))
    which = f"Clusters {', '.join(map(str, lone))} each hold" if len(lone) > 1 else f"Cluster {lone.sum()} holds"
    warnings: list[str] = [f"{which} only one sequence, which may be an outlier. " + _FEWER] * bool(len(lone))
    for k, own, held, owners in jobs:
        inner, seen = holding(rules, held).within(f"models.{k}"), _audit_of(audit, f"models.{k}.")
        free, counts = FreeParameters(start.models[k], inner), model.models[k]._counts(own)
        unseen = {} if rules.pseudocount else unseen_outcomes(free, counts["jumps"], seen)
        # An outcome that only some clusters lack is what tells them apart, and its chance there counts.
        found = identify(free, inner, counts, seen, {})
        count, never = count - free.size + found.n_parameters, [*never, unseen]
        for owner in owners:
            masks |= prefixed(found.undetermined, f"models.{owner}.")
        numbers = model._states[k].start + np.arange(model.models[k].n_states)
        if not empty[owners].all():
            warnings += [f"Cluster {k}: " * (len(owners) == 1) + renumbered(note, numbers) for note in found.warnings]
    if model._shares.formulas:
        free, moves = FreeParameters(start.shares, rules.within("shares")), np.zeros((model.n_clusters,) * 2)
        found = identify(free, rules, {"occupation": sums["members"], "jumps": moves}, _audit_of(audit, "shares."), {})
        count, masks = count - free.size + found.n_parameters, masks | prefixed(found.undetermined, "shares.")
        warnings += ["In the shares: " + note for note in found.warnings]
    apart_only = never[: model.n_clusters]
    paths = [path for path in never[0] if np.any(_common([own.get(path) for own in apart_only]))]
    return Identification(count, masks, warnings + unseen_warnings([*paths, *(never[-1] if shared else ())]))


def _common(masks: list[Any]) -> Any:
    """The outcomes that every cluster lacks. Each mask has the state on its first axis."""
    if any(mask is None or mask.shape[1:] != masks[0].shape[1:] for mask in masks):
        return False
    return np.all([mask.any(axis=0) for mask in masks], axis=0)
