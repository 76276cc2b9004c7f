"""Write what took long to make, and if that fails, keep it somewhere else."""

import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from sojourn._cli import console
from sojourn._cli.files import AnyModel
from sojourn._core.atomic import WriteError
from sojourn._core.errors import SojournError
from sojourn._core.model_files import model_text


class Keeper:
    """`failed` says that something is not where it was asked to be."""

    failed = False

    def model(self, model: AnyModel, path: str) -> None:
        if not self._written(model.save, path, "Saved the model"):
            with suppress(SojournError, OSError):
                text = model_text(model)
                console.note("No folder would take the model, so here it is. Copy it into a file.")
                sys.stderr.write(text)

    def report(self, write: Callable[[str], None], path: str) -> None:
        self._written(write, path, "Wrote the report")

    def _written(self, write: Callable[[str], None], path: str, done: str) -> bool:
        try:
            write(path)
        except SojournError as error:
            self.failed = True
            console.complain(error)
            if not isinstance(error, WriteError) or (other := _elsewhere(write, Path(path))) is None:
                return False
            console.note(f"{done} to {other} instead.")
        else:
            console.note(f"{done} to {path}.")
        return True


def _elsewhere(write: Callable[[str], None], path: Path) -> str | None:
    """A new file in the first of these folders that takes it."""
    for folder in (os.getcwd, tempfile.gettempdir, Path.home):
        with suppress(OSError, WriteError, RuntimeError):
            handle, other = tempfile.mkstemp(path.suffix[:20], f"{path.stem[:50]}-", str(folder()))
            os.close(handle)
            os.unlink(other)  # only the unused name is wanted
            write(other)
            return other
    return None
