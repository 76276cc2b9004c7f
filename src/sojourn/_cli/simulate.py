"""sojourn simulate"""

from typing import Annotated

import numpy as np

from sojourn._cli import console
from sojourn._cli.columns import by_name, merged, state_labels, target_names, value_names
from sojourn._cli.files import check_table_output, load_model, regimes_of
from sojourn._cli.flags import At, ModelFile, Scenario, TableOut, option, spans_in
from sojourn._cli.layout import note_scale, remembered
from sojourn._core.limits import MAX_DRAWS
from sojourn._models.switching.results import SwitchingSample

_STEPS = 100


def simulate(
    model_file: ModelFile,
    *,
    steps: Annotated[
        int | None, option("--steps", "N", f"How many rows; {_STEPS} by default.", min=1, max=MAX_DRAWS)
    ] = None,
    seed: Annotated[int | None, option("--seed", "N", "The same seed gives the same rows.", min=0)] = None,
    at: At = None,
    scenario: Scenario = None,
    out: TableOut = None,
) -> None:
    """Draw a new sequence from a model, with its true states.

    Example: sojourn simulate model.json --steps 300 --seed 1 --out simulated.csv
    """
    import polars as pl

    from sojourn._cli.data import read_scenario
    from sojourn._data.tables.writing import beside, write

    check_table_output(out, model_file, scenario)
    model = load_model(model_file)
    regimes = regimes_of(model)
    note_scale(regimes, "The values drawn are")
    times = spans_in(at, regimes._timed)
    steps = steps if times is None else len(times)
    covariates = read_scenario(regimes, scenario, steps, new=True)
    size = (steps or _STEPS) if covariates is None else len(covariates)
    drawn = model.sample(size, seed, covariates=covariates, **({} if times is None else {"times": times}))
    parts = [by_name(value_names(regimes), drawn.observations)]
    if regimes._timed:
        parts.insert(0, {str(remembered(regimes).get("time") or "time"): np.asarray(drawn.times)})
    if covariates is not None:
        names = remembered(regimes).get("covariates") or [f"covariate_{k + 1}" for k in range(covariates.shape[1])]
        parts.append(by_name(names, covariates))
    if isinstance(drawn, SwitchingSample):
        parts.append(by_name(target_names(regimes, drawn.hidden[0].size), drawn.hidden))
    # The model's own columns keep their names, so that the file can be decoded.
    truth = pl.DataFrame({"step": np.arange(1, size + 1), "state": state_labels(regimes, drawn.states).tolist()})
    write(beside(truth, merged(*parts), prefix="true_"), out)
    console.wrote(out)
