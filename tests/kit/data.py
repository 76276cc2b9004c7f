"""The real data sets, which the project may not ship."""

import os
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def data_file(name):
    if not os.environ.get("SOJOURN_DATA"):
        pytest.skip(f"{name} is not shipped: set SOJOURN_DATA to the folder that holds it")
    return Path(os.environ["SOJOURN_DATA"]).absolute() / name
