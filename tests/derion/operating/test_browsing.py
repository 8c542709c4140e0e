"""`pools` on nodes that limit, stall and forget, and the traders' view in `inspect`."""

import asyncio
import itertools
import json

import pytest
from pytest import approx

from keeper.derion.devnet import staging
from keeper.derion.operating.inspect import without_coin_price
from keeper.devnet.world import KEEPER
from tests.support.node_rules import capping_logs, log_span, refusing
from tests.support.proxy import FaultProxy, Refusal


@pytest.fixture
def spread_out(empty_chain):
    """A deployment at about block 300, with a pool then and two more 100 blocks apart."""
    empty_chain.rpc("anvil_mine", 300)
    staged = staging.stage(empty_chain, KEEPER.address)
    pools = {staged.pool.address: empty_chain.head().number}
    for name in ("second", "third"):
        empty_chain.rpc("anvil_mine", 100)
        pools[staged.add_pool(name).address] = empty_chain.head().number
    return staged, pools


def starts_at(call):
    return int(call.params[0]["fromBlock"], 16)


def starts(proxy):
    return [starts_at(call) for call in proxy.calls if call.method == "eth_getLogs"]


def old_state(call):
    return call.params[1] != "latest"


def test_pools_starts_at_the_deployment_and_survives_limits_stalls_and_pruning(spread_out, keeper):
    stage, pools = spread_out
    chain, deployer, (_, second, third) = stage.chain, stage.deployers[stage.pool.version], pools
    created = next(n for n in itertools.count(300) if chain.rpc("eth_getCode", deployer, hex(n)) != "0x")

    def search(*rules, expect=0, timeout="60s"):
        with FaultProxy(chain.url, *rules) as proxy:
            keeper.configure(chain, chain={"rpc": [proxy.url], "request_timeout": timeout})
            done = keeper.command("pools", "--json", "--deployer", deployer, expect=expect)
        found = json.loads(done.stdout)
        assert f"Reading the logs of blocks {found['from_block']} to" in done.stderr
        assert all(
            f"blocks {gap['from_block']} to {gap['to_block']}" in done.stderr for gap in found["unread"]
        )
        return [pool["pool"] for pool in found["pools"]], found["unread"], starts(proxy)

    listed, unread, asked = search(capping_logs(10, "block range is too wide", -32600))
    assert (listed, unread, min(asked)) == (list(pools), [], created)

    stalls = iter([True])

    async def stalling(call, forward):
        if call.method == "eth_getLogs" and log_span(call) > 1 and next(stalls, False):
            await asyncio.sleep(60)
        return await forward(call)

    assert search(stalling, timeout="3s")[:2] == (list(pools), [])

    stateless = refusing("eth_getCode", "missing trie node", when=old_state)
    edge = pools[second] - 20
    gap = [{"from_block": 0, "to_block": edge - 1, "error": None}]
    pruned = refusing(
        "eth_getLogs", "pruned history unavailable", 4444, when=lambda call: starts_at(call) < edge
    )
    assert search(stateless, pruned)[:2] == ([second, third], gap)

    def rolling(call):  # the edge moves on with each request, as a fast chain's does
        return starts_at(call) < edge + next(asked_so_far) // 2

    asked_so_far = itertools.count()
    listed, (left,), _ = search(stateless, refusing("eth_getLogs", "pruned history", 4444, when=rolling))
    assert (listed[-1], left["error"]) == (third, None)
    assert (second in listed) == (left["to_block"] < pools[second])

    async def forgetful(call, forward):  # it answers as if nothing had happened before the edge
        old = call.method == "eth_getBlockByNumber" and call.params[0].startswith("0x")
        return None if old and int(call.params[0], 16) < edge else await forward(call)

    assert search(stateless, forgetful)[:2] == ([second, third], gap)

    async def breaking(call, forward):  # for good, once the search has passed the second pool
        if call.method == "eth_getLogs" and (broken or pools[second] < starts_at(call) < pools[third] - 20):
            broken.append(call)
            raise Refusal("the index is being rebuilt")
        return await forward(call)

    broken = []
    listed, (left,), _ = search(breaking, capping_logs(10, "block range is too wide", -32600), expect=1)
    assert listed == list(pools)[:2]
    assert pools[second] < left["from_block"] < pools[third]
    assert "being rebuilt" in left["error"]


def test_pools_and_inspect_take_the_node_from_rpc_url_when_there_is_no_config(rig):
    keeper, stage = rig.keeper, rig.stage
    keeper.env["RPC_URL"] = rig.chain.url
    found = keeper.json("pools", "--deployer", stage.deployers[stage.pool.version], config=False)
    assert [pool["pool"] for pool in found["pools"]] == [stage.pool.address]
    refusal = keeper.command("inspect", stage.usdc.address, config=False, expect=2).stderr
    assert "is not a Derion pool or a Denaria engine" in refusal
    assert "there is no" in keeper.command("pools", "-c", "typo.toml", config=False, expect=2).stderr
    keeper.env["RPC_URL"] = "localhost"
    assert "RPC_URL: expected a URL" in keeper.command("pools", config=False, expect=2).stderr


def test_pools_needs_no_flag_with_the_devnets_table(rig):
    stage = rig.stage
    keeper = rig.configure(stage.settings())
    (pool,) = keeper.json("pools")["pools"]
    assert (pool["pool"], pool["version"]) == (stage.pool.address, "v2")


def test_inspect_tells_a_trader_when_to_leave_how_to_split_and_how_to_hedge(rig):
    still = {"interest_half_life": 0, "premium_half_life": 0, "long": 0.25, "short": 0.125}
    low, high = (rig.stage.add_pool(f"{k}x", power=2 * k, **still) for k in (2, 8))
    in_ether = rig.stage.add_pool("ether", power=4, asset=rig.stage.weth, size=100, **still)
    keeper = rig.configure(low.settings(), high.settings(), in_ether.settings())
    split = "--split", "900", "--other", "8x", "--leverage", "4"
    shown = keeper.json("inspect", "2x", *split, "--hedge", "80000", "--rate", "9%")

    assert shown["exercise"]["long"]["price"] == approx(3000 * (2 * 1.5) ** 0.5, rel=1e-3)
    assert shown["exercise"]["short"]["price"] == approx(3000 * (0.4 / 4) ** 0.5, rel=1e-3)  # c = 0.5
    assert shown["split"]["long"]["amounts"] == approx([600, 300])
    # A full-range position's gamma is −V/4S², and its delta V/2S.
    assert shown["hedge"]["long"] == approx({"amount": 10_000, "delta": 20, "fits": True}, rel=1e-3)
    assert shown["hedge"]["short"]["amount"] == approx(20_000 / 6)
    hedge = keeper.json("inspect", "ether", "--hedge", "80000")["hedge"]
    assert hedge["long"]["amount"] == approx(20_000 / 6 / 3000, rel=1e-3)  # ETH³, in dollars

    text = keeper.command("inspect", "2x", *split, "--hedge", "800000").stdout
    for words in ("does best to close", "for 4×, put in 8x", "300.00 USDC", "(fails: past R/2)"):
        assert words in text
    for flags, cause in (
        ("--split 5", "a split needs all of"),
        ("--split 5 --other 8x --leverage 9", "longs 2.00× to 8.00×"),
        ("--split 5 --other ether --leverage 2", "different reserve tokens"),
        ("--hedge 5 --low 3500", "must be inside the range"),
        ("--volatility 60", "--volatility: a bare number"),
        ("--from-block 1", "--from-block: this does not apply to a Derion pool"),
    ):
        assert cause in keeper.command("inspect", "2x", *flags.split(), expect=2).stderr


def test_inspect_shows_the_margin_of_the_pair(rig):
    stage, chain = rig.stage, rig.chain
    stage.pair.set_depth(chain, 1_000_000)
    keeper = rig.configure(stage.settings())
    shown = keeper.json("inspect")
    assert shown["exposure"] == approx(8 * 35_000 / (100 * shown["pair_fee"] * 1_000_000), rel=0.05)
    assert f"{shown['exposure']:.2f} of the line" in keeper.command("inspect").stdout


def test_a_margin_that_would_rest_on_a_guessed_coin_price_is_not_shown():
    in_ether = {"index": "WBTC/USDC", "symbol": "WETH", "exposure": 0.001}
    assert without_coin_price(in_ether)["exposure"] is None
    assert without_coin_price(in_ether | {"symbol": "USDC"})["exposure"] == 0.001
