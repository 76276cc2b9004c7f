"""One seed, many uses."""

from typing import Literal

import numpy as np


def own_stream(rng: np.random.Generator, purpose: Literal["residuals", "paths", "bootstrap"]) -> np.random.Generator:
    """A stream that is independent of `rng` and of every other purpose's.

    People give one seed to every call, so the data at hand may have been sampled with this very one. `sample` draws
    from the seed's own stream, and the starts of a fit from its children.
    """
    return np.random.default_rng([*purpose.encode(), *rng.integers(2**32, size=4).tolist()])
