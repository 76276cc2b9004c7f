"""Read a live stream as the command does."""

from sojourn._data.tables.options import Options
from sojourn._data.tables.rows import rows_with


def rows_from(stream, columns=None, **options):
    return rows_with(stream, Options.among({"columns": columns, **options}))
