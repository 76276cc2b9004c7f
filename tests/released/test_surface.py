"""A program written against the latest release still finds its names, arguments and flags."""

import json
from pathlib import Path

import pytest

from kit.surface import surface

RELEASED = json.loads((Path(__file__).parent / "surface.json").read_text())


@pytest.fixture(scope="module")
def today():
    return surface()


def positional(arguments):
    return [argument for argument in arguments if not argument.startswith(("*", "-"))]


def still_serves(released, now):
    kept = [argument for argument in released if not argument.startswith("**")]
    # An argument that had to be given may since have gained a default.
    now = [required if (required := argument.partition("=")[0]) in kept else argument for argument in now]
    by_name = {argument.removeprefix("*, ") for argument in now}
    added = by_name - {argument.removeprefix("*, ") for argument in kept}
    return (
        all(argument.removeprefix("*, ") in by_name for argument in kept)
        and positional(now)[: len(positional(kept))] == positional(kept)
        and all("=" in argument or argument.startswith("*") for argument in added)
    )


def test_every_released_name_is_there(today):
    assert not sorted(set(RELEASED) - set(today))


def test_every_released_call_means_the_same(today):
    changed = {name: today[name] for name, released in RELEASED.items() if not still_serves(released, today[name])}
    assert not changed


@pytest.mark.parametrize(
    "now", [["y"], ["y", "*, n=1"], ["n=1", "y"], ["y", "n=2"], ["y", "n=1", "*, more"], ["y", "size=1"]]
)
def test_a_break_would_be_seen(now):
    assert not still_serves(["y", "n=1"], now)
    assert still_serves(["y", "n=1"], ["y", "n=1", "*, more=None"])
