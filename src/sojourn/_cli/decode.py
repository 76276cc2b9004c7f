"""sojourn decode"""

from collections.abc import Iterator
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

from sojourn._api.mixture import Mixture
from sojourn._api.model import Model
from sojourn._api.switching import SwitchingChain
from sojourn._cli import console
from sojourn._cli.columns import Columns, by_cluster, by_state, estimated, merged, state_labels
from sojourn._cli.files import AnyModel, check_table_output, load_model, regimes_of
from sojourn._cli.flags import DataFile, KeepGaps, ModelFile, Reading, TableOut, option
from sojourn._core import progress
from sojourn._core.errors import SojournError
from sojourn._data.tables.table import DataTable

if TYPE_CHECKING:
    from sojourn._cli.data import Data
    from sojourn._cli.spool import Spool


class Kind(StrEnum):
    cluster = "cluster"
    path = "path"
    smoothed = "smoothed"
    filtered = "filtered"


def decode(
    model_file: ModelFile,
    file: DataFile,
    *,
    out: TableOut = None,
    only: Annotated[list[Kind] | None, option("--only", None, "Give only these columns. It may be repeated.")] = None,
    keep_gaps: KeepGaps = False,
    reading: Reading,
) -> None:
    """Say which regime each row is in.

    Column path is the likeliest sequence of states. The smoothed columns are each state's chance given all the data, and the filtered ones given only the rows so far. A model fitted with --target also estimates that column, and one with --clusters gives each sequence's cluster and memberships.

    Example: sojourn decode model.json sunspots.csv --out states.csv
    """  # noqa: E501
    from sojourn._cli.data import open_for, placing_errors
    from sojourn._cli.spool import spooled
    from sojourn._data.tables.writing import result_frame, write

    check_table_output(out, model_file, file)
    model, kinds = load_model(model_file), [kind for kind in Kind if kind in (only or Kind)]
    regimes = regimes_of(model)
    if not isinstance(model, Mixture) and Kind.cluster in kinds:
        if only:
            raise SojournError("This model has no clusters. Fit one with --clusters, or leave --only cluster out.")
        kinds.remove(Kind.cluster)
    data = open_for(regimes, file, reading, whole=model is not regimes)
    with placing_errors(data):
        if isinstance(data, DataTable):
            write(result_frame(data, merged(*(_whole(model, data, kind) for kind in kinds)), gaps=keep_gaps), out)
        else:
            with spooled(regimes, data) as spool:
                with progress.stage("Decoding"):
                    results = [_chunked(regimes, spool, data, kind) for kind in kinds]
                chunks = zip(data, *results, strict=True)
                write((result_frame(table, merged(*parts), gaps=keep_gaps) for table, *parts in chunks), out)
    console.wrote(out)


def _whole(model: AnyModel, table: DataTable, kind: Kind) -> Columns:
    regimes = regimes_of(model)
    if kind is Kind.cluster:
        return next(_clusters(regimes, table))
    if kind is Kind.path:
        return {"path": state_labels(regimes, model.viterbi(table).states)}
    if not isinstance(model, SwitchingChain):
        return by_state(kind, model, (model.smooth if kind is Kind.smoothed else model.filter)(table).probs)
    estimate = (model.smooth if kind is Kind.smoothed else model.filter)(table)
    if estimate.variance is None:
        console.note("There are no bands, which need a model with noise and a memory of at most 64 --lags.")
    return merged(by_state(kind, regimes, estimate.probs), estimated(kind, regimes, estimate))


def _clusters(model: Model, data: "Data") -> Iterator[Columns]:
    """Each row has those of its sequence."""
    from sojourn._cli.data import tables_in

    assert isinstance(model, Mixture)
    probs, stop = model.membership(data).probs, 0
    for table in tables_in(data):
        stop += len(table.lengths) - table.continues
        yield by_cluster(probs[stop - len(table.lengths) : stop].repeat(table.lengths, axis=0))


def _chunked(model: Model, spool: "Spool", data: "Data", kind: Kind) -> Iterator[Columns]:
    if kind is Kind.cluster:
        return _clusters(model, data)
    if kind is Kind.path:
        return ({"path": state_labels(model, states)} for states in spool.path())
    return (by_state(kind, model, probs) for probs in spool.probabilities(smooth=kind is Kind.smoothed))
