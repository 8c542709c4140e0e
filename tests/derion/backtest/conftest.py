import pytest
from typer.testing import CliRunner

from keeper.cli.app import app


@pytest.fixture
def backtest(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(app, ["backtest", *line.split()], catch_exceptions=False)
