"""The machine misbehaves: a log pipe fills, or the daemon is frozen while it is told to pause."""

import fcntl
import json
import os
import signal
import socket
import subprocess
import threading

import pytest
from aiohttp import web

from keeper.devnet import world
from keeper.devnet.process import KEEPER, DaemonProcess
from tests.faults.rig import LIQUIDATED


class PipedDaemon(DaemonProcess):
    """Its standard error is a pipe of one page."""

    def _start(self, args, env):
        self._output.touch()
        process = subprocess.Popen(
            [*KEEPER, *args], stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, env=env
        )
        fcntl.fcntl(process.stderr, fcntl.F_SETPIPE_SZ, 4096)
        self._url = json.loads(next(line for line in process.stderr if b'"started"' in line))["http"]
        return process


def log_some_lines(daemon, count):
    """The server logs each request that is not HTTP."""
    host, port = daemon.url.removeprefix("http://").split(":")
    for _ in range(count):
        with socket.create_connection((host, int(port)), timeout=20) as line:
            line.sendall(b"GET / HTTP/1.1\r\nno header\r\n\r\n")
            line.recv(1)


@pytest.mark.skipif(not hasattr(fcntl, "F_SETPIPE_SZ"), reason="Linux only")
def test_a_log_pipe_that_nobody_reads_costs_only_lines(rig):
    rig.configure(market={})
    with PipedDaemon(rig.keeper.path, rig.keeper.folder / "unused", "--live") as rig.daemon:
        log_some_lines(rig.daemon.wait_ready(), 1100)
        rig.sink_account()
        assert rig.outcomes() == LIQUIDATED
        assert rig.daemon.metric("keeper_log_lines_dropped_total") > 0

        lines = []
        reader = threading.Thread(target=lambda: lines.extend(map(json.loads, rig.daemon.process.stderr)))
        reader.start()
        rig.wait(lambda: len(lines) > 900, "the backlog")
        assert rig.daemon.stop() == 0
        reader.join()
    assert any("log lines were dropped" in line["event"] for line in lines)
    assert lines[-1]["event"] == "stopped"


@pytest.mark.parametrize("store", ["sqlite", "postgresql"])
def test_a_pause_says_whether_it_was_obeyed_and_holds_even_if_not(rig, store, request):
    if store == "postgresql":
        rig.store_url = request.getfixturevalue("postgres").new_database()
    rig.configure(market={}, lease="60s")
    assert "No live keeper is running" in rig.keeper.command("pause").stdout  # before the first run
    daemon = rig.start()
    assert daemon.status()["paused"]
    assert "has obeyed" in rig.keeper.command("resume").stdout
    assert "has obeyed" in rig.keeper.command("pause").stdout
    rig.sink_account()
    rig.wait_hold("paused", "btc")
    assert not rig.node.offered
    rig.keeper.command("resume")
    assert rig.outcomes() == LIQUIDATED

    for _ in range(5):  # frozen inside a write, it would have the store locked
        os.kill(daemon.process.pid, signal.SIGSTOP)
        refusal = rig.keeper.command("pause", "--wait", "300ms", expect=1).stderr
        if "store.url" not in refusal:
            break
        os.kill(daemon.process.pid, signal.SIGCONT)
    assert "has not obeyed" in refusal
    rig.sink_account()
    os.kill(daemon.process.pid, signal.SIGCONT)
    rig.wait_hold("paused", "btc")
    assert len(rig.node.offered) == 2


def test_a_pause_of_a_new_store_is_refused_while_a_live_keeper_answers(rig):
    daemon = rig.start(market={})
    listen, other = daemon.url.removeprefix("http://"), "sqlite:///other.db"
    rig.keeper.configure(
        rig.chain, http={"listen": listen}, store={"url": other}, denaria=[rig.market.settings()]
    )
    assert "nothing was changed" in rig.keeper.command("pause", expect=2).stderr
    assert not (rig.keeper.folder / "other.db").exists()


def test_a_web3signer_that_refuses_our_host_name_is_named_with_its_flag(rig):
    signer = rig.new_proxy()
    signer.mangle = lambda _: web.json_response({"message": "Host not authorized."}, status=403)
    rig.start(market={}, signer={"private_key": None, "address": world.KEEPER.address, "remote": signer.url})
    rig.sink_account()
    rig.wait_hold("send_failed", "btc")
    assert "--http-host-allowlist" in rig.daemon.holds("btc")["send_failed"]
