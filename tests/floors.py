"""Print what `make floors` installs: each dependency at the lowest version that pyproject.toml allows."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
tools = extras.pop("test")
del extras["bench"], extras["docs"]

for requirement in [*project["dependencies"], *(each for extra in extras.values() for each in extra)]:
    if ">=" not in requirement:
        sys.exit(f"{requirement} has no lowest version. Give it one in pyproject.toml.")
    print(requirement.replace(">=", "==", 1))
# The tools of the tests may be of any version that suits those.
for requirement in tools:
    if not requirement.startswith(project["name"]):
        print(requirement)
