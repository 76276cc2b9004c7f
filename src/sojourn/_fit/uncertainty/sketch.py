"""A few numbers that tell whether two fits scored the same rows, and what their covariates span.

They are sums over the rows with fixed pseudo-random weights, so one pass gives them from any source of data.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn._core.component import Component
from sojourn._core.formulas.formula import Formula
from sojourn._core.labels import UNKNOWN
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._inference.chain import Smoothed, Steps
from sojourn._inference.e_step import EStep
from sojourn._inference.mixed.chain import MixedChain


def parts_of(component: Component, path: str = "") -> Iterator[tuple[str, Component]]:
    """Itself and all within it, by path."""
    yield path, component
    for name, child in component._children():
        yield from parts_of(child, f"{path}.{name}".lstrip("."))


def _designs(model: Any, rows: Sequences) -> Iterator[tuple[str, Array]]:
    """For each parameter that depends on covariates, ones and then its columns."""
    for path, part in parts_of(model):
        if isinstance(part, Formula):
            yield path, part._table(rows)
        elif rows.covariates is not None and "coefficients" in (own := part._own_parameters()):
            columns = rows.covariates[
                :, : own["coefficients"].value.shape[-1] if own["coefficients"].value.ndim > 1 else 1
            ]
            yield path + ".mean" * ("sd" in own), np.column_stack([np.ones(len(rows)), columns])


def _scored(model: Any, steps: Steps, times: Array) -> Array:
    if isinstance(steps.chain, MixedChain):
        return _scored(model.models[0], steps.chain.parts[0], times)
    return np.asarray(steps.evidence.any(axis=1) if hasattr(model, "emission") else times >= model._n_given)


def _codes(written: Array) -> Array:
    """A number from 0 to 1 for each row, which any change in it changes."""
    if written.dtype.kind in "fiub":
        bits = (np.nan_to_num(written.astype(np.float64), nan=np.pi) + 0.0).view(np.uint64)
    else:
        texts, places = np.unique(written.astype(str), return_inverse=True)
        bits = np.array([zlib.crc32(text.encode()) for text in texts], np.uint64)[places]
    bits = bits.reshape(len(written), -1)
    return np.asarray(_scrambled(bits + np.arange(bits.shape[1], dtype=np.uint64)).mean(axis=1))


def _scrambled(bits: Array) -> Array:
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return np.asarray(bits / 2.0**64)


@dataclass(frozen=True, kw_only=True)
class Sketch(EStep):
    """Its sums have `size` rows: "data" and "scored", and "design." with the path of each parameter that has one."""

    size: int

    def take(self, model: Any, rows: Sequences, steps: Steps, run: Any, smoothed: Smoothed | None) -> Sums:
        assert smoothed is not None
        seen, times = ~np.isnan(rows.values).all(axis=1), rows.times()
        scored = seen & _scored(model, steps, times)
        labels = np.full(len(rows), False) if rows.labels is None else rows.labels != UNKNOWN
        data = np.column_stack([seen * _codes(model._as_written(rows)), times == 0, labels])
        tables = {"data": data, "scored": scored[:, None] * 1.0}
        for path, table in _designs(model, rows):
            tables["design." + path] = np.where(np.isnan(table).any(axis=1, keepdims=True), 0.0, table)
        keys = (rows.origin + np.arange(len(rows), dtype=np.uint64)) * np.uint64(self.size)
        weights = smoothed.probs.sum(axis=1)
        sums = {name: np.empty((self.size, table.shape[1])) for name, table in tables.items()}
        for k in range(self.size):
            mixed = weights * (_scrambled(keys + np.uint64(k)) - 0.5)
            for name, table in tables.items():
                sums[name][k] = np.einsum("t,tc->c", mixed, table)
        return sums


def same(left: Array, right: Array) -> bool:
    return bool(np.allclose(left, right, rtol=0, atol=1e-7 * max(np.abs(left).max(), 1e-300)))


def spans(wider: Array, narrower: Array) -> bool:
    """Whether the columns of one design follow from those of another, as far as their sketches tell."""
    if not same(wider[:, 0], narrower[:, 0]):
        return True  # they lack different rows
    wide, narrow = (part / np.maximum(np.linalg.norm(part, axis=0), 1e-300) for part in (wider, narrower))
    return bool(np.abs(wide @ np.linalg.lstsq(wide, narrow)[0] - narrow).max() < 1e-6)
