"""sojourn forecast"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from sojourn._api.model import Model
from sojourn._api.switching import SwitchingChain
from sojourn._cli import console
from sojourn._cli.columns import Columns, by_name, by_state, estimated, merged, value_names
from sojourn._cli.files import AnyModel, check_table_output, load_model, regimes_of
from sojourn._cli.flags import At, ModelFile, Reading, Scenario, TableOut, option, spans_in
from sojourn._cli.layout import note_scale
from sojourn._core.errors import SojournError
from sojourn._core.forecast import Forecast
from sojourn._core.messages import text_of
from sojourn._core.types import Array
from sojourn._data.tables.table import DataTable
from sojourn._data.times import shifted
from sojourn.stream import Filter

if TYPE_CHECKING:
    import polars as pl

    from sojourn._cli.data import Data

_STEPS, _QUANTILES = 10, (0.05, 0.5, 0.95)


def forecast(
    model_file: ModelFile,
    file: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="The history. Without one, a new sequence is forecast.")
    ] = None,
    *,
    steps: Annotated[int | None, option("--steps", "N", f"How far ahead; {_STEPS} by default.", min=1)] = None,
    quantiles: Annotated[
        list[float] | None, option("--quantile", "Q", "Repeat it for several; 0.05, 0.5 and 0.95 by default.")
    ] = None,
    at: At = None,
    scenario: Scenario = None,
    out: TableOut = None,
    reading: Reading,
) -> None:
    """Forecast the steps after each sequence of a file.

    Gives each state's chance, and the mean and quantiles of the values.

    Example: sojourn forecast model.json sunspots.csv --steps 11
    """
    from sojourn._cli.data import open_for, placing_errors, read_scenario
    from sojourn._data.tables.writing import write

    check_table_output(out, model_file, file, scenario)
    if not all(0 < level < 1 for level in quantiles or ()):
        raise SojournError("--quantile takes a chance between 0 and 1, such as 0.95.")
    model = load_model(model_file)
    regimes = regimes_of(model)
    note_scale(regimes, "The forecast is of")
    spans = spans_in(at, regimes._timed)
    steps = steps if spans is None else len(spans)
    covariates = read_scenario(regimes, scenario, steps, new=False)
    size = (steps or _STEPS) if covariates is None else len(covariates)
    predictive = _Outlook(
        model, size, covariates, quantiles, np.arange(1.0, size + 1) if spans is None else np.array(spans)
    )
    if file is None:
        write(predictive.columns(Filter(regimes), {"y": []}), out)
    else:
        data = open_for(regimes, file, reading, whole=model is not regimes)
        with placing_errors(data):
            write(_stacked(list(predictive.after_each(data))), out)
    console.wrote(out)


class _Outlook:
    def __init__(
        self, model: AnyModel, steps: int, covariates: Array | None, levels: list[float] | None, spans: Array
    ) -> None:
        self._model, self._regimes, self._steps = model, regimes_of(model), steps
        self._covariates, self._levels, self._spans = covariates, levels, spans

    def after_each(self, data: "Data") -> Iterator["pl.DataFrame"]:
        from sojourn._data.tables.future import keys_after
        from sojourn._data.tables.writing import beside

        stream = Filter(self._regimes)
        for table, start, stop, ends in _stretches(data):
            extras = {name: getattr(table, name) for name in ("covariates", "labels")}
            extras["times"] = table.time if self._regimes._timed else None
            extras = {name: part[start:stop] for name, part in extras.items() if part is not None}
            values = table.values.reshape(len(table), -1)[start:stop]
            stream.update(values, **extras)
            if ends:
                columns = self.columns(stream, {"y": values, **extras})
                yield beside(keys_after(table, start, stop, self._steps, self._times(extras)), columns)
                stream.finish()

    def _times(self, history: dict[str, Any]) -> Array | None:
        """Those of the steps ahead, in continuous time."""
        if not self._regimes._timed:
            return None
        return shifted(history.get("times", np.zeros(1))[-1:], self._spans, self._regimes._unit)

    def columns(self, stream: Filter, history: dict[str, Any]) -> Columns:
        if (times := self._times(history)) is not None and "times" not in history:
            # A new sequence starts at 0, unseen.
            stream = Filter(self._regimes._unwatched())
            stream.update(None, times=0.0, covariates=None if self._covariates is None else self._covariates[:1])
        ahead = stream.forecast(self._steps, future_covariates=self._covariates, future_times=times)
        when = {"step": np.arange(1, self._steps + 1)} if times is None else {"ahead": self._spans}
        parts = [when, by_state("forecast", self._regimes, ahead.probs)]
        parts.append(_of_values(self._regimes, ahead, self._levels))
        if isinstance(self._model, SwitchingChain):
            hidden = self._model.forecast(steps=self._steps, future_covariates=self._covariates, **history)
            parts.append(estimated("forecast", self._regimes, hidden))
        return merged(*parts)


def _stacked(frames: list["pl.DataFrame"]) -> "pl.DataFrame":
    """A sequence whose step is unknown has no times, though others may."""
    import polars as pl

    return pl.concat(frames, how="diagonal_relaxed").select(max((frame.columns for frame in frames), key=len))


def _stretches(data: "Data") -> Iterator[tuple[DataTable, int, int, bool]]:
    """The rows of each sequence within each chunk, and whether they end it."""
    from sojourn._cli.data import tables_in

    tables = tables_in(data)
    table = next(tables, None)
    while table is not None:
        following, stops = next(tables, None), np.cumsum(table.lengths).tolist()
        for start, stop in zip([0, *stops], stops, strict=False):
            yield table, start, stop, stop < len(table) or following is None or not following.continues
        table = following


def _of_values(model: Model, ahead: Forecast, asked: list[float] | None) -> Columns:
    names = value_names(model)
    columns: Columns = {}
    if ahead.mean is not None:
        columns |= by_name(names, ahead.mean, "_mean")
    try:
        if asked or ahead._quantiles is not None:
            levels = asked or _QUANTILES
            for level, values in zip(levels, ahead.quantile(levels), strict=True):
                columns |= by_name(names, values, f"_q{100 * level:.10g}")
    except SojournError as error:
        if asked:
            raise
        console.note("There are no quantiles. " + text_of(error))
    if ahead.symbols is not None and ahead.symbol_probs is not None:
        columns |= by_name([f"{names[0]}_is_{symbol}" for symbol in ahead.symbols], ahead.symbol_probs)
    return columns
