"""sojourn fit"""

import sys
from typing import Annotated

from sojourn._cli import console
from sojourn._cli.files import check_outputs
from sojourn._cli.flags import DataFile, Reading, option
from sojourn._cli.keeping import Keeper
from sojourn._cli.layout import options_from
from sojourn._cli.training import Training
from sojourn._core.interrupts import INTERRUPTED, finishing_first


def fit(
    file: DataFile,
    *,
    training: Training,
    out: Annotated[str | None, option("--out", "FILE", "Save the model, as JSON.")] = None,
    report: Annotated[str | None, option("--report", "FILE", "Write an HTML page with plots and checks.")] = None,
    as_json: Annotated[bool, option("--json", " ", "Print the result as JSON.")] = False,
    errors: Annotated[bool, option("--errors", " ", "Add standard errors and 95% intervals.")] = False,
    scheduler: Annotated[
        str | None, option("--scheduler", "ADDRESS", "Fit Parquet files on this Dask cluster.", "The search")
    ] = None,
    reading: Reading,
) -> None:
    """Find the regimes in a file.

    Prints each regime's level, spread and typical stay. Ctrl-C keeps the best model so far.

    Example: sojourn fit sunspots.csv --states 2 --out model.json --report report.html
    """
    from sojourn._cli.fitting import fitted

    check_outputs({"--out": out, "--report": report}, file)
    with fitted(file, training.with_covariates(options_from(reading)), training, scheduler) as outcome:
        keeper, stopped, uncertainty = Keeper(), outcome.fit.interrupted, None
        try:
            try:
                with finishing_first():
                    if out is not None:
                        keeper.model(outcome.fit.model, out)
                    if not as_json:
                        outcome.summarise()
                uncertainty = outcome.uncertainty() if errors and not stopped else None
            finally:
                outcome.conclude(uncertainty, as_json=as_json)
        except BrokenPipeError:
            pass  # a reader that closes the pipe has not called off the report
        except OSError as error:
            keeper.failed = True
            console.complain(error)
        if report is not None and not stopped:
            keeper.report(outcome.write_report, report)
    if stopped and (report is not None or errors):
        console.note("Left out the report and standard errors, which need a finished fit.")
    if stopped or keeper.failed:
        sys.exit(console.FAILED if keeper.failed else INTERRUPTED)
