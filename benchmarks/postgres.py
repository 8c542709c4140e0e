"""The race against the floor again, with the journal in a PostgreSQL server on this machine."""

import sys
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from unittest.mock import patch

import pytest

from benchmarks import reaction
from benchmarks.figures import Results
from benchmarks.rig import Rig
from tests.support.postgres import run_postgres


def measure(rig: Rig) -> Results:
    """Must come last: the SQLite journal never hears of the nonces that are used here."""
    with ExitStack() as stack:
        try:
            with patch.object(tempfile, "tempdir", str(rig.folder.parent)):  # on the same disk as SQLite
                server = stack.enter_context(run_postgres())
        except pytest.skip.Exception:
            print("PostgreSQL is not installed, so its figures are left out", file=sys.stderr)
            return {}
        folder = rig.folder / "postgres"
        folder.mkdir()
        moved = replace(rig, folder=folder, store_url=server.new_database())
        moved.configure()
        with server.connect(moved.store_url) as database:  # or it would begin with a first sync
            for row in rig.stored("SELECT market, key, value FROM keeper_checkpoints"):
                database.execute(
                    "INSERT INTO keeper_checkpoints VALUES (%s, %s, %s) ON CONFLICT DO NOTHING", row
                )
        return reaction.measure_on(moved, "PostgreSQL")
