import io
import json
import shutil

import polars as pl
import pytest
from typer.testing import CliRunner

import sojourn as sj
from sojourn._cli import app

from kit.data import EXAMPLES


class Ran:
    def __init__(self, result):
        self.out, self.err = result.stdout, result.stderr

    @property
    def table(self):
        return pl.read_csv(io.StringIO(self.out), infer_schema_length=None)

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs the command in a scratch folder that holds sunspots.csv and a model of it, sun.json."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLES / "sunspots.csv", tmp_path)
    laws = [sj.durations.Poisson(5.1), sj.durations.NegativeBinomial(5.8, 4)]
    model = sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], laws, sj.emissions.Gaussian([18, 78], [12, 35]))
    model._noting({"columns": ["sunspots"], "step": {"size": 1, "unit": "year"}, "time": "year"}).save("sun.json")

    def command(line, *more, stdin=None, status=0):
        result = CliRunner().invoke(app, [*line.split(), *map(str, more)], input=stdin, catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        assert "in Python" not in result.stderr
        assert ".py" not in result.stderr
        return Ran(result)

    return command


@pytest.fixture
def big(monkeypatch):
    """Every file counts as big, and is read 70 rows at a time."""

    def begin():
        monkeypatch.setattr("sojourn._cli.data.is_big", lambda path: True)
        monkeypatch.setattr("sojourn._data.tables.opening.CHUNK_ROWS", 70)

    return begin
