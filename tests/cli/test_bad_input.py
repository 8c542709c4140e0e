"""Whatever is wrong, the user gets one message that names it, and nothing is sent."""

import os
import socket
import subprocess
import sys

import pytest

from keeper.devnet.world import KEEPER


@pytest.fixture
def closed_port():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]


def test_each_mistake_stops_a_live_run_with_one_message(fork, keeper, closed_port):
    pool, market, token = fork.derion.settings(), fork.denaria.settings(), fork.derion.usdc.address
    unversioned = {key: value for key, value in pool.items() if key != "version"}
    mistakes = [
        ({"chain": {"id": 137}}, 2, "it serves chain 31337, but chain.id is 137"),
        (
            {"chain": {"rpc": f"http://127.0.0.1:{closed_port}/api-key-1"}},
            1,
            "chain.rpc[0]: connection refused",
        ),
        ({"chain": {"native_usd": token}}, 2, "chain.native_usd"),
        ({"signer": {"private_key": None, "address": KEEPER.address}}, 2, "sending needs private_key"),
        ({"derion": [pool | {"pool": token}]}, 2, "pool"),
        ({"derion": [unversioned]}, 2, "version"),
        ({"denaria": [market | {"engine": KEEPER.address}]}, 2, "engine"),
        ({"denaria": [market | {"engine": token}]}, 2, "engine"),
        ({"http": {"listen": fork.chain.url.removeprefix("http://")}}, 2, "http.listen"),
    ]
    nonce = fork.chain.nonce(KEEPER.address)
    for mistake, code, cause in mistakes:
        keeper.configure(fork.chain, **{"derion": [pool], **mistake})
        done = keeper.command("run", "--live", expect=code)
        (message,) = [line for line in done.stderr.splitlines() if not line.startswith("{")]
        assert message.startswith("error: ") and cause in message
        assert "api-key-1" not in done.stderr
    assert fork.chain.nonce(KEEPER.address, "pending") == nonce


def test_a_missing_config_is_named(keeper):
    assert "keeper.toml: No such file" in keeper.command("plan", expect=2).stderr


def test_a_bad_price_move_is_refused_before_connecting(fork, keeper):
    keeper.configure(fork.chain, derion=[fork.derion.settings()])
    assert "only eth-8x" in keeper.command("plan", "--price", "eth=-10%", expect=2).stderr
    assert "above -100%" in keeper.command("plan", "--price", "eth-8x=-100%", expect=2).stderr


def test_an_ascii_terminal_gets_its_output():
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([sys.executable, "-m", "keeper", "--help"], env=ascii_only, capture_output=True)
    assert done.returncode == 0 and b"keeper demo" in done.stdout, done.stderr
