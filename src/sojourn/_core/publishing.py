"""Give public classes and functions their public home, so that `help()`, pickles and model files name that."""

import sys
from types import ModuleType

from sojourn._core.component import REGISTRY, Component


def publish(module: str, *saved: str) -> None:
    """Call it at the end of a public module, which lists its names in `__all__`. Files name the `saved` too."""
    namespace = vars(sys.modules[module])
    for name in (*namespace["__all__"], *saved):
        value = namespace.get(name)  # a name that loads on first use is not there yet
        if value is None or isinstance(value, ModuleType):
            continue
        value.__module__ = module
        if isinstance(value, type) and issubclass(value, Component):
            REGISTRY[value._type_name()] = value
