"""Pickles from release 0.1.0 name private modules. This answers to those names, wherever the classes are now."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_MODELS = ("dbmap", "double", "hmm", "hsmm", "logit", "pairwise")
_MODULES = ("_component", "_switching", "_switching.chain", "_switching.pairwise", *(f"_models.{m}" for m in _MODELS))


def _moved(name: str) -> Any:
    if name == "_rebuild":
        return lambda kind, arguments: kind(**arguments)
    if name.startswith("_"):
        raise AttributeError(name)
    return getattr(import_module("sojourn"), name)


def install() -> None:
    """Emissions, laws, memories and estimators are still in the modules that those pickles name."""
    for name in _MODULES:
        module = sys.modules[f"sojourn.{name}"] = ModuleType(f"sojourn.{name}", __doc__)
        vars(module).update(__getattr__=_moved, __path__=[])
