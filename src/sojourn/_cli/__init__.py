"""The `sojourn` command: one file for each command. Polars, Matplotlib and Dask load only when one needs them."""

import atexit
import gc
from collections.abc import Sequence
from typing import Annotated

import typer

from sojourn._cli import compiling, decode, fit, forecast, score, simulate, stream
from sojourn._cli.console import guarded
from sojourn._cli.flags import with_groups
from sojourn._core.version import __version__

app = typer.Typer(
    help="Find hidden regimes in sequences.\n\nStart with: sojourn fit data.csv --out model.json --report report.html",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (fit.fit, decode.decode, score.score, forecast.forecast, simulate.simulate, stream.stream):
    app.command()(guarded(with_groups(_command)))
app.command("compile")(guarded(compiling.compile_all))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sojourn {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", metavar=" ", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if arguments is None:
        # The process is ours. Searching the libraries' many objects for cycles would take a quarter of a short run.
        gc.freeze()
        gc.set_threshold(20_000)
        atexit.register(gc.freeze)
    try:
        app(arguments, prog_name="sojourn")
    except SystemExit as ending:
        return int(ending.code or 0)
    return 0
