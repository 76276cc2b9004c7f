"""A hidden continuous value with a long memory, driven by the regimes of any chain."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.errors import SojournError
from sojourn._core.labels import Names
from sojourn._core.model_files import Saved
from sojourn._core.types import Array
from sojourn._models.base import BaseModel
from sojourn._models.switching.dynamics import Dynamics
from sojourn.memory import Fractional, Function, LinearDrift
from sojourn.memory._drift import check_covariances


def _check_memory(memory: Any, shape: tuple[int, ...]) -> Any:
    if isinstance(memory, Fractional):
        check.reals("d", memory.d, shape[:1], shape)
    elif not isinstance(memory, Function) and not callable(memory):
        return check.reals("memory", memory, (shape[0], None, *shape[1:] * 2))
    return memory


def _check_drift(drift: Any, shape: tuple[int, ...], features: int) -> Any:
    if isinstance(drift, LinearDrift):
        check.reals("intercept", drift.intercept, shape)
        if drift._n_features != features:
            raise SojournError(f"slope must have shape {(*shape, features)}, but has shape {drift.slope.shape}.")
    elif not callable(drift):
        return check.reals("drift", drift, shape)
    return drift


class BaseSwitchingChain(Saved):
    """The parameters, steps and M-step of `sojourn.SwitchingChain`."""

    def __init__(
        self,
        regimes: BaseModel,
        memory: ArrayLike | Fractional | Function | Callable[[int, Array, int, Any], ArrayLike],
        drift: ArrayLike | LinearDrift | Callable[[int, int, Any], ArrayLike],
        start: ArrayLike,
        *,
        noise: ArrayLike | Callable[[int, int, Any], ArrayLike] | None = None,
        start_noise: ArrayLike | None = None,
        level: ArrayLike | None = None,
    ) -> None:
        if not isinstance(regimes, BaseModel):
            raise SojournError(
                f"regimes must be a model such as sojourn.HMM, not {type(regimes).__name__}. Of a fit, pass fit.model."
            )
        self.regimes = regimes
        self.start = check.reals("start", start, (regimes.n_states,), (regimes.n_states, None))
        shape = self.start.shape
        self.memory = _check_memory(memory, shape)
        self.drift = _check_drift(drift, shape, regimes._n_features)
        if noise is None and start_noise is not None:
            raise SojournError("start_noise is of no use without noise. Give both, or neither.")
        self.noise = noise if noise is None or callable(noise) else check_covariances("noise", noise, shape)
        self.start_noise = None if start_noise is None else check_covariances("start_noise", start_noise, shape)
        self.level = None if level is None else check.reals("level", level, shape[1:])

    @property
    def n_states(self) -> int:
        """The number of hidden states, N."""
        return self.regimes.n_states

    @property
    def names(self) -> Names:
        """The name of each regime, or None."""
        return self.regimes.names

    def _refuse_functions(self, done: str = "saved", otherwise: str = "pickle the chain") -> None:
        for part, kind in {"drift": "LinearDrift", "memory": "Fractional", "noise": None}.items():
            if callable(value := getattr(self, part)) or isinstance(value, Function):
                instead = f" or a sojourn.memory.{kind}" if kind else ""
                raise SojournError(
                    f"The {part} is a function, which cannot be {done}. Give it as an array{instead}, or {otherwise}."
                )

    @property
    def _about(self) -> Mapping[str, Any]:
        return self.regimes._about

    def _noting(self, about: Mapping[str, Any]) -> Self:
        return self._replace(regimes=self.regimes._noting(about))

    @cached_property
    def _dynamics(self) -> Dynamics:
        start = self.start.reshape(self.n_states, -1)
        noises: list[Any] = [
            part.reshape(*start.shape, -1) if isinstance(part, np.ndarray) else part
            for part in (self.noise, self.start_noise)
        ]
        memory = Function(self.memory) if callable(self.memory) else self.memory
        level = np.zeros(start.shape[1]) if self.level is None else self.level.reshape(-1)
        return Dynamics(self.regimes, memory, self.drift, start, level, noises[0], noises[1], self.start.shape[1:])
