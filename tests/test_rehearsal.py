"""Run an operator's own config on a local fork of their node: `make rehearse`.

Without KEEPER_FORK_URL and KEEPER_FORK_CONFIG it rehearses the devnet's config on a fork of the devnet.
"""

import os
import tomllib
from pathlib import Path

import pytest

from keeper.config.loader import load_settings, read_text
from keeper.devnet.anvil import run_fork
from keeper.devnet.chain import DevChain
from keeper.devnet.world import write_config
from keeper.sending.signers import signer_address

FAULTS = {"read_failed", "internal_error", "model_mismatch", "simulation_reverted", "send_failed"}


@pytest.fixture
def subject(request, tmp_path):
    url, config = os.environ.get("KEEPER_FORK_URL"), os.environ.get("KEEPER_FORK_CONFIG")
    if url or config:
        if not (url and config):
            pytest.fail("set both KEEPER_FORK_URL and KEEPER_FORK_CONFIG", pytrace=False)
        return url, Path(config).absolute()
    parent = request.getfixturevalue("parent")
    return parent.chain.url, write_config(tmp_path / "operator.toml", parent.config())


def on_the_fork(config, fork):
    """The operator's tables, with every way out of this machine but the price stream cut off."""
    tables = tomllib.loads(read_text(config, "KEEPER_FORK_CONFIG"))
    tables["chain"] |= {"rpc": [fork.url, fork.ws_url], "max_head_age": "1h", "request_timeout": "2m"}
    tables["chain"].pop("private_rpc", None)
    signer = tables["signer"]
    signer.pop("remote", None)
    signer |= {name: str(config.parent / signer[name]) for name in ("key_file", "keystore") if name in signer}
    return tables | {"http": {"listen": "127.0.0.1:0"}, "store": {"url": "sqlite:///rehearsal.db"}}


@pytest.mark.timeout(3600)  # a fork fetches each account's state from the real node as it is first read
def test_the_config_works_on_a_fork(subject, keeper):
    __tracebackhide__ = True  # pytest would print the node's URL among the arguments
    url, config = subject
    with run_fork(url) as fork_url:
        fork = DevChain(fork_url)
        tables = on_the_fork(config, fork)
        write_config(keeper.path, tables)
        keeper.env["KEEPER_DATA_DIR"] = str(keeper.folder)
        fork.rpc("anvil_setBalance", signer_address(load_settings(keeper.path).signer), hex(10**21))
        live = tables["signer"].keys() != {"address"}
        if live:
            print(keeper.command("setup", "--yes", timeout=900).stdout)
        daemon = keeper.start(live=live, ready=False).wait_ready(timeout=3000)
        for _ in range(4):  # an hour, so that the ramp has something to spend
            daemon.wait_idle(lambda: fork.head().number, timeout=600)
            markets = daemon.status()["markets"]
            assert not [hold for market in markets for hold in market["holds"] if hold["reason"] in FAULTS]
            fork.warp(900)
        daemon.wait_idle(lambda: fork.head().number, timeout=600)
        assert daemon.metric("keeper_actions_total", outcome="reverted") == 0
        assert daemon.stop() == 0
