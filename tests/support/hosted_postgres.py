"""What a hosted PostgreSQL has: PgBouncer before it, and a streaming replica beside it."""

import socket
import subprocess
import time
from contextlib import contextmanager

from tests.support.postgres import PASSWORD, run_postgres
from tests.support.tools import require


def wait_until(condition, what):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, f"timed out while waiting for {what}"
        time.sleep(0.02)


@contextmanager
def run_pgbouncer(server, url, mode):
    """Yields the URL of the same database through it. Clients take the server's connections in turn."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    config, output = server.folder / f"pgbouncer-{port}.ini", server.folder / f"pgbouncer-{port}.log"
    config.write_text(
        f"[databases]\n* = host=127.0.0.1 port={server.port} user=keeper\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
        f"pool_mode = {mode}\nserver_round_robin = 1\nmin_pool_size = 3\n"
    )
    with output.open("wb") as sink:
        process = subprocess.Popen([require("pgbouncer"), config], stderr=sink, **server.user)
    try:
        wait_until(lambda: "process up" in output.read_text(), "PgBouncer")
        yield url.replace(f":{server.port}/", f":{port}/")
    finally:
        process.terminate()
        process.wait(30)


@contextmanager
def run_replicated():
    """A primary, its synchronous replica, and a URL that names both."""
    with run_postgres() as primary, run_postgres(copy_of=primary) as replica:
        primary.set("synchronous_standby_names", "*")
        is_synchronous = "SELECT 1 FROM pg_stat_replication WHERE sync_state = 'sync'"
        wait_until(lambda: primary.query(is_synchronous), "the replica")
        hosts = f"127.0.0.1:{primary.port},127.0.0.1:{replica.port}"
        yield primary, replica, f"postgresql://keeper:{PASSWORD}@{hosts}/postgres"
