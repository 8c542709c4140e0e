"""`keeper init`: from a URL and an address to a config that runs."""

import tomllib

from keeper.derion.devnet.staging import new_asset
from keeper.devnet.world import KEEPER
from tests.support.proxy import FaultProxy


def test_a_pools_config_holds_no_secret_and_runs_dry_as_it_is(fork, keeper):
    hostile = new_asset(fork.chain, '"\n[signer]\x1b${HOME}', 6, KEEPER.address)
    pool = fork.derion.add_pool("any", asset=hostile, size=40_000)
    with FaultProxy(fork.chain.url) as provider:
        keeper.env = {"RPC_URL": f"{provider.url}/v2/Api-Key-123", "KEEPER_LISTEN": "127.0.0.1:0"}
        printed = keeper.command("init", pool.address).stdout
        written = keeper.path.read_text()
        assert "Api-Key" not in written + printed and "\x1b" not in written + printed
        config = tomllib.loads(written)
        assert config["chain"]["id"] == 31337 and config["chain"]["rpc"] == ["${RPC_URL}"]
        (table,) = config["derion"]
        assert (table["version"], table["token"].lower(), table["max_deployed"]) == ("v2", pool.token, 4000)

        daemon = keeper.start(live=False)
        assert daemon.market(table["name"])["reserve"] == 40_000
        assert daemon.stop() == 0


def test_an_engines_config_starts_at_its_deployment_and_finds_every_account(fork, keeper):
    market = fork.denaria
    keeper.command("init", market.engine.address, "--rpc", fork.chain.url, "--account", KEEPER.address)
    (table,) = tomllib.loads(keeper.path.read_text())["denaria"]
    code_at = [
        fork.chain.rpc("eth_getCode", market.engine.address, hex(table["from_block"] + n)) for n in (0, 1)
    ]
    assert code_at[0] == "0x" != code_at[1]
    (planned,) = keeper.json("plan")["markets"]
    assert planned["accounts"] == len(market.traders) + len(market.lps)
    assert planned["collateral"] == market.collateral(KEEPER.address) / 10**18


def test_a_mistake_is_named_and_no_file_is_written_or_replaced(fork, keeper):
    def refusal(address):
        return keeper.command("init", address, "--rpc", fork.chain.url, expect=2).stderr

    assert "there is no contract" in refusal(KEEPER.address)
    assert "neither a Derion pool nor a Denaria engine" in refusal(fork.derion.usdc.address)
    assert not keeper.path.exists()
    keeper.path.write_text("mine")
    assert "left alone" in refusal(fork.derion.pool.address)
    assert keeper.path.read_text() == "mine"
