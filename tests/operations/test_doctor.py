"""`keeper doctor` finds each fault in one run, with its fix, and changes nothing."""

import socket

from keeper.denaria.devnet.price_stream import StreamServer
from keeper.denaria.devnet.scenario import Prices
from keeper.devnet.world import KEEPER
from tests.support.endpoint_faults import FAULTS
from tests.support.node_rules import capping_logs
from tests.support.proxy import FaultProxy


def failures(report):
    return {check["name"]: check for check in report["checks"] if check["grade"] == "fail"}


def test_before_setup_it_asks_for_setup_and_afterwards_it_passes(fork, keeper):
    keeper.configure(fork.chain, derion=[fork.derion.settings()], denaria=[fork.denaria.settings()])
    head = fork.chain.head().hash
    failed = failures(keeper.json("doctor", expect=1))
    assert failed.keys() == {"eth-8x: guard", "eth-8x: allowance"}
    assert all("keeper setup" in check["fix"] for check in failed.values())
    assert list(keeper.folder.iterdir()) == [keeper.path] and fork.chain.head().hash == head

    assert keeper.setup().command("doctor").stdout.endswith("No check failed.\n")


def test_many_faults_at_once_are_each_reported_with_a_fix(fork, keeper):
    async def another_chain(call, forward):
        return "0x89" if call.method == "eth_chainId" else await forward(call)

    fork.chain.rpc("anvil_setBalance", KEEPER.address, "0x0")
    fork.chain.warp(86400)
    (keeper.folder / "keeper.db").write_text("somebody's notes, and not a database")
    with (
        FaultProxy(fork.chain.url, another_chain) as polygon,
        StreamServer() as stream,
        socket.socket() as held,
    ):
        held.bind(("127.0.0.1", 0))  # bound but not listening: taken, and refusing connections
        taken = f"127.0.0.1:{held.getsockname()[1]}"
        Prices(fork.chain, stream).publish()
        keeper.configure(
            fork.chain,
            chain={"rpc": [f"http://{taken}", polygon.url, fork.chain.url], "native_usd": KEEPER.address},
            http={"listen": taken},
            derion=[fork.derion.settings(pool=fork.derion.usdc.address)],
            denaria=[fork.denaria.settings(streams=stream.settings(api_secret="not-the-secret"))],
        )
        report = keeper.json("doctor", expect=1)

    expected = {
        "store": "not a database",
        "http": "already in use",
        "chain.rpc[0]": "connection refused",
        "chain.rpc[1]": "it serves chain 137",
        "gas price": "chain.native_usd",
        "gas money": "0.0000 coins",
        "eth-8x": "pool",
        "btc: price stream": "401",
    }
    failed = failures(report)
    assert failed.keys() == expected.keys() and not report["ok"]
    for name, cause in expected.items():
        assert cause in failed[name]["finding"] and failed[name]["fix"]
    (clock,) = (check for check in report["checks"] if check["name"] == "clock")
    assert "ahead" in clock["finding"] and "NTP" in clock["fix"]
    assert (keeper.folder / "keeper.db").read_text() == "somebody's notes, and not a database"


def test_a_missing_key_fails_but_the_markets_are_still_checked(fork, keeper):
    signer = {"address": KEEPER.address, "private_key": "${KEEPER_KEY_THAT_IS_UNSET}"}
    printed = (
        keeper.configure(fork.chain, signer=signer, denaria=[fork.denaria.settings()])
        .command("doctor", expect=1)
        .stdout
    )
    assert printed.startswith("FAIL  signer:") and "KEEPER_KEY_THAT_IS_UNSET is not set" in printed
    assert "ok    btc: collateral" in printed and "\n1 of " in printed


def test_it_prints_what_each_endpoint_can_do_and_fails_only_for_what_none_can(fork, keeper):
    faults = "batches of 3", "no state by hash", "no eth_maxPriorityFeePerGas", "no block overrides"
    with FaultProxy(fork.chain.url, capping_logs(10, "block range is too wide", -32600)) as poor:
        for name in (*faults, "no eth_estimateGas"):
            FAULTS[name].install(poor)
        keeper.configure(
            fork.chain, chain={"rpc": [poor.url, fork.chain.ws_url]}, denaria=[fork.denaria.settings()]
        )
        checks = {check["name"]: check for check in keeper.json("doctor")["checks"]}
        keeper.configure(fork.chain, chain={"rpc": [poor.url]}, denaria=[fork.denaria.settings()])
        failed = failures(keeper.json("doctor", expect=1))

    first, second = (checks[f"chain.rpc[{at}]: abilities"] for at in (0, 1))
    assert (first["grade"], second["grade"]) == ("warn", "ok")
    for words in (
        "cannot serve eth_estimateGas",
        "batches of 2,",
        "logs of 10 blocks",
        "state by block number",
    ):
        assert words in first["finding"]
    assert first["finding"].endswith("does without block overrides, eth_maxPriorityFeePerGas")
    assert "log subscriptions" in second["finding"] and "without" not in second["finding"]
    assert "eth_estimateGas" in failed["chain.rpc[0]: abilities"]["fix"] and "gas price" not in failed
