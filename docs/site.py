"""Hooks for `make docs`: the pages that live outside this folder, and those made from the docstrings."""

import importlib
import inspect
import re
from pathlib import Path

from griffe import Extension
from mkdocs.structure.files import File

import sojourn

ROOT = Path(__file__).parents[1]
OUTSIDE = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md", "examples/README.md": "example-data.md"}
PARTS = "emissions durations stream plots estimators arrivals memory distributed results"
MODULES = [sojourn, *(importlib.import_module(f"sojourn.{name}") for name in PARTS.split())]


class FencedExamples(Extension):
    """Docstrings are written for `help()`, where an example needs no fence."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^( *)>>> .*(\n.+)*", r"\1```pycon\n\g<0>\n\1```", obj.docstring.value)


def on_config(config):
    reference = next(part["Reference"] for part in config.nav if "Reference" in part)
    reference[-1]["Interface"] = [f"interface/{module.__name__}.md" for module in MODULES]


def interface_of(module):
    names = [name for name in module.__all__ if not inspect.ismodule(getattr(module, name))]
    entries = [f"::: {module.__name__}.{name}" for name in sorted(names, key=lambda name: (name[0].isupper(), name))]
    return "\n\n".join([f"# {module.__name__}", module.__doc__.splitlines()[0], *entries])


def on_files(files, config):
    for source, page in OUTSIDE.items():
        files.append(File.generated(config, page, content=(ROOT / source).read_text(encoding="utf-8")))
    for module in MODULES:
        files.append(File.generated(config, f"interface/{module.__name__}.md", content=interface_of(module)))


def on_page_markdown(markdown, **_):
    """Links are written for the repository, where those pages lie elsewhere."""
    markdown = markdown.replace("](docs/", "](")
    return re.sub(
        r"\]\((?:\.\./)?([\w/]+\.md)", lambda link: "](" + OUTSIDE[link[1]] if link[1] in OUTSIDE else link[0], markdown
    )
