"""A PostgreSQL server of a test's own, on loopback. Import the `postgres` fixture, or use `run_postgres`."""

import itertools
import os
import pwd
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.tools import require

PASSWORD = "not-for-any-log"


def _programs():
    """Debian keeps the server's programs off PATH."""
    installed = sorted(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda path: float(path.parts[-3])
    )
    return (installed[-1] if installed else Path(require("initdb")).resolve()).parent


class Postgres:
    def __init__(self, folder, copy_of):
        self.folder, self._programs, self._numbers = folder, _programs(), itertools.count()
        self._process = None
        self.user = {}
        if os.geteuid() == 0:  # the server refuses to run as root
            nobody = pwd.getpwnam("nobody")
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)
            self.user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        options = ["--no-sync", "--auth=trust", "--username=keeper", "--locale=C", "--encoding=UTF8"]
        command = [self._programs / "initdb", *options, folder / "data"]
        if copy_of:
            options = ["--no-sync", "--checkpoint=fast", "--write-recovery-conf", f"--dbname={copy_of.url()}"]
            command = [self._programs / "pg_basebackup", *options, "-D", folder / "data"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, **self.user)
        assert done.returncode == 0, done.stderr

    def url(self, database="postgres"):
        return f"postgresql://keeper:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def new_database(self):
        """The URL of an empty database."""
        name = f"keeper_{next(self._numbers)}"
        self.query(f"CREATE DATABASE {name}")
        return self.url(name)

    def connect(self, url=None):
        import psycopg  # an extra, which a machine without PostgreSQL may lack too

        return psycopg.connect(url or self.url(), autocommit=True, connect_timeout=30)

    def query(self, statement, url=None):
        with self.connect(url) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def set(self, setting, value):
        self.query(f"ALTER SYSTEM SET {setting} = '{value}'")
        self.query("SELECT pg_reload_conf()")

    def start(self):
        output = self.folder / "output"
        address = ["-h", "127.0.0.1", "-p", str(self.port), "-k", ""]
        with output.open("wb") as sink:
            self._process = subprocess.Popen(
                [self._programs / "postgres", "-D", "data", *address, "-c", "shared_buffers=16MB"],
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=sink,
                stderr=sink,
                **self.user,
            )
        deadline = time.monotonic() + 120
        while "ready to accept" not in output.read_text():
            assert self._process.poll() is None and time.monotonic() < deadline, output.read_text()
            time.sleep(0.02)

    def crash(self):
        """An immediate shutdown: nothing is flushed, and the next start replays the log."""
        if self._process:
            self._process.send_signal(signal.SIGQUIT)
            self._process.wait(60)
            self._process = None


@contextmanager
def run_postgres(copy_of=None):
    """With `copy_of`, a streaming replica of that server."""
    # Not under pytest's own folder, which another user could not enter.
    with tempfile.TemporaryDirectory(prefix="keeper-postgres-") as folder:
        server = Postgres(Path(folder), copy_of)
        try:
            server.start()
            yield server
        finally:
            server.crash()


@pytest.fixture(scope="session")
def postgres():
    """Give each test a `postgres.new_database()`."""
    with run_postgres() as server:
        yield server
