"""Keep the sums of a model's parts apart in one mapping."""

import numpy as np

from sojourn._core.types import Sums


def prefixed(sums: Sums, prefix: str) -> Sums:
    return {prefix + name: np.asarray(value) for name, value in sums.items()}


def part_of(sums: Sums, prefix: str) -> Sums:
    return {name.removeprefix(prefix): value for name, value in sums.items() if name.startswith(prefix)}
