"""Check the covariances that a user gives, and those that the data give to start from."""

from typing import Any

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.errors import SojournError
from sojourn._core.messages import argument, name_of
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn.emissions._base import require_data
from sojourn.emissions._normals import FLATTEST, diagonal, outer

FORMS = ("full", "diagonal", "tied", "spherical")


def check_covariance(cov: Any, form: str | None, shapes: dict[str, tuple[int, ...]]) -> tuple[Array, str]:
    """`cov` and its form, which its shape settles if it is not given."""
    if form is not None:
        shapes = {form: shapes[check.choice("form", form, FORMS)]}
    array = check.reals("cov", cov, *shapes.values())
    form, *others = (name for name, shape in shapes.items() if shape == array.shape)
    if others and array.size > 1:
        raise SojournError(
            f"cov has shape {array.shape}, which could be {form} or {others[0]}. "
            f'Pass form="{form}" or form="{others[0]}".'
        )
    if form in ("diagonal", "spherical"):
        check.require("cov", array, array > 0, "above 0")
        return array, form
    return _definite("cov", array), form


def check_matrices(name: str, value: Any, n: int, f: int) -> Array:
    """(N, F, F), from those or from one for all states."""
    matrices = _definite(name, check.reals(name, value, (n, f, f), (f, f)))
    return matrices if matrices.ndim == 3 else check.read_only(np.tile(matrices, (n, 1, 1)))


def _definite(name: str, array: Array) -> Array:
    check.require(name, array, (array > 0) | ~np.eye(array.shape[-1], dtype=bool), "above 0")
    sd = np.sqrt(diagonal(array))
    check.require(name, array, np.abs(array - array.mT) <= 1e-6 * outer(sd, sd), "equal to its mirror entry")
    array = np.where(array == array.mT, array, array / 2 + array.mT / 2)
    with np.errstate(over="ignore"):
        singular = np.linalg.eigvalsh(np.clip(array / outer(sd, sd), -2, 2))[..., 0] < 1e-14
    if singular.any():
        entry = name_of(name) + (str(np.argwhere(singular)[0].tolist()) if singular.ndim else "")
        raise SojournError(
            entry + " is not positive definite. Check its correlations, or add a little to its diagonal."
        )
    return check.read_only(array)


def overall_moments(rows: Sequences, values: Array, form: str) -> tuple[Array, Array]:
    """The mean of all the data, and one covariance of this form for them."""
    if form in ("full", "tied"):
        _refuse_dependent_columns(rows, values)
    require_data(rows, values, varied=True)
    mean, variance = np.nanmean(values, axis=0), np.nanvar(values, axis=0)
    if variance.min() < 1e-280:
        raise SojournError(f"Column {rows.column_name(int(variance.argmin()))} is too small to square. Rescale it.")
    if form in ("diagonal", "spherical"):
        return mean, variance if form == "diagonal" else variance.mean()
    # Filling gaps with the mean keeps the matrix positive definite, and so does a little shrinkage.
    filled = np.nan_to_num(values - mean)
    cov = filled.T @ filled / len(filled)
    np.fill_diagonal(cov, variance * (1 + FLATTEST))
    return mean, cov


def _refuse_dependent_columns(rows: Sequences, values: Array) -> None:
    require_data(rows, values, varied=False)
    constant = np.nanmin(values, axis=0) == np.nanmax(values, axis=0)
    varied = np.flatnonzero(~constant)
    whole = values[:, varied]
    gaps = np.isnan(whole).any(axis=1)
    whole, collinear = whole[~gaps], np.zeros_like(constant)
    if not gaps.any() and len(whole) <= len(varied):
        raise SojournError(
            f"{len(whole)} rows are too few for a full covariance of {len(varied)} columns. Use "
            + argument("emission", "gaussian-diagonal")
            + "."
        )
    if len(whole) > len(varied) > 1:
        centred = whole - whole.mean(axis=0)
        sd = centred.std(axis=0)
        if sd.all():
            eigenvalues, vectors = np.linalg.eigh((centred / sd).T @ (centred / sd) / len(whole))
            collinear[varied] = (np.abs(vectors[:, eigenvalues < FLATTEST]) > 1e-4).any(axis=1)
    faults = [
        f"{fault} columns: {', '.join(map(rows.column_name, np.flatnonzero(columns).tolist()))}"
        for fault, columns in (("constant", constant), ("collinear", collinear))
        if columns.any()
    ]
    if faults:
        raise SojournError(
            f"The covariance of the data is singular ({'; '.join(faults)}). "
            "Leave out each column that is constant or that follows from the others."
        )
