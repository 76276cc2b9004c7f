"""The real data sets, which the project may not ship."""

import os
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
# Resolved now, since some tests change the working folder.
FOLDER = Path(os.environ["SOJOURN_DATA"]).resolve() if os.environ.get("SOJOURN_DATA") else None


def data_file(name):
    if FOLDER is None:
        pytest.skip(f"{name} is not shipped: set SOJOURN_DATA to the folder that holds it")
    return FOLDER / name
