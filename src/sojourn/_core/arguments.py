"""Turn arguments into read-only arrays and plain numbers, or say what is wrong with them."""

import math
import operator
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.messages import name_of
from sojourn._core.types import Array, Seed

Shape = tuple[int | None, ...]

# Wide enough for float32 and for six typed digits.
_SUM_TOLERANCE = 1e-5

_DEFERRED = ContextVar("deferred", default=False)
Result = TypeVar("Result")


def deferred(build: Callable[..., Result], *arguments: Any) -> Result:
    """`build(*arguments)`, during which the shape, range and sums of finite arrays are taken on trust.

    It is for the M-steps of built-in components, where checks would take longer than the mathematics. The caller
    must pass what it finally keeps through `Component._checked`.
    """
    token = _DEFERRED.set(True)
    try:
        return build(*arguments)
    finally:
        _DEFERRED.reset(token)


is_deferred = _DEFERRED.get


def _trusted(value: Any) -> Array | None:
    # Kernels check nothing, so a NaN is stopped even here.
    if _DEFERRED.get() and type(value) is np.ndarray and value.dtype == float and math.isfinite(np.vdot(value, value)):
        array = value.copy()
        array.setflags(write=False)
        return array
    return None


def read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array


def _entry(name: str, index: Any) -> str:
    return name_of(name) + (f"[{', '.join(map(str, index))}]" if len(index) else "")


def _shape_text(shape: Shape) -> str:
    sizes = ["any" if size is None else str(size) for size in shape]
    return f"({', '.join(sizes)}{',' * (len(shape) == 1)})" if shape else "() (a single number)"


def require(name: str, array: Array, holds: Any, rule: str) -> None:
    """Name the first entry of `array` at which `holds` is false."""
    if not (holds.all() if isinstance(holds, np.ndarray) else np.all(holds)):
        index = tuple(np.argwhere(~np.asarray(holds))[0])
        raise SojournError(_entry(name, index) + f" is {array[index]:g}, but it must be {rule}.")


def reals(name: str, value: Any, *shapes: Shape) -> Array:
    """A finite, read-only copy of `value` with one of `shapes`, in which None stands for any size."""
    if (array := _trusted(value)) is not None:
        return array
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise SojournError(name_of(name) + " must hold real numbers, in rows of equal length.") from None
    if array.size == 0:
        raise SojournError(name_of(name) + " is empty. Give it at least one value.")
    if shapes and not any(
        len(shape) == array.ndim and all(want in (None, got) for want, got in zip(shape, array.shape, strict=True))
        for shape in shapes
    ):
        wanted = " or ".join(map(_shape_text, shapes))
        raise SojournError(name_of(name) + f" must have shape {wanted}, but has shape {array.shape}.")
    require(name, array, np.isfinite(array), "a finite number")
    return read_only(array)


def positives(name: str, value: Any, *shapes: Shape) -> Array:
    if (array := _trusted(value)) is not None:
        return array
    array = reals(name, value, *shapes)
    require(name, array, array > 0, "above 0")
    return array


def per_state(array: Array, n_states: int) -> Array:
    """Repeat a single number for every state."""
    return array if array.ndim else read_only(np.full(n_states, array))


def probabilities(name: str, value: Any, *shapes: Shape, axes: tuple[int, ...] = (-1,)) -> Array:
    """Laws that sum to 1 over `axes`. Rounding is mended; anything more is refused."""
    if (array := _trusted(value)) is not None:
        return array
    array = reals(name, value, *shapes)
    require(name, array, (array >= 0) & (array <= 1 + _SUM_TOLERANCE), "a probability, from 0 to 1")
    totals = array.sum(axis=axes, keepdims=True)
    error = np.abs(totals - 1)
    if error.max() > _SUM_TOLERANCE:
        index = tuple(np.argwhere(error > _SUM_TOLERANCE)[0])
        summed = {axis % array.ndim for axis in axes}
        where = [":" if axis in summed else i for axis, i in enumerate(index)]
        entry = name_of(name) if len(summed) == array.ndim else _entry(name, where)
        raise SojournError(entry + f" sums to {totals[index]:.8g}, not 1. Divide it by its sum.")
    # Laws that are already right keep their bits, so that copies and saved files are exact.
    return read_only(np.where(error > 1e-12, array / totals, array))


def number(name: str, value: Any, *, least: float = -np.inf, above: float = -np.inf) -> float:
    if type(value) is float and least <= value < math.inf and value > above:
        return value
    array = reals(name, value, ())
    require(name, array, array >= least, f"at least {least:g}")
    require(name, array, array > above, f"above {above:g}")
    return float(array)


def whole(name: str, value: Any, *, least: int = 0, most: int | None = None) -> int:
    try:
        result = operator.index(value)
    except TypeError:
        raise SojournError(name_of(name) + f" must be a whole number, not {value!r}.") from None
    if result < least:
        raise SojournError(name_of(name) + f" is {result}, but it must be at least {least}.")
    if most is not None and result > most:
        raise SojournError(name_of(name) + f" is {result:,}, but it must be at most {most:,}.")
    return result


def choice(name: str, value: Any, options: Any) -> str:
    if not isinstance(value, str) or value not in options:
        raise SojournError(name_of(name) + f" is {value!r}, but it must be one of {', '.join(map(repr, options))}.")
    return value


def same_covariates(counts: dict[str, int]) -> int:
    """How many covariates some named parts read. Each that reads any reads them all, so they must agree."""
    most = max(counts.values())
    if any(0 < count < most for count in counts.values()):
        listed = " and ".join(f"{name} reads {count}" for name, count in counts.items() if count)
        raise SojournError(
            f"Every part that reads covariates is given all of them, but {listed}. Give each a coefficient for "
            "every covariate. To leave one out of a part, set its coefficients to 0 and hold them with fixed=."
        )
    return most


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise SojournError(f"seed is {seed!r}; give a whole number from 0 up, or a Generator.") from None
