"""`pools`, `inspect`, and a pool's part in `plan`, `setup` and `exit`."""

import re
import tomllib
from dataclasses import replace
from math import log

from pytest import approx

from contracts_abi.derion import fill_guard_address
from keeper.derion.devnet.staging import deploy_logic, new_asset
from keeper.derion.model.pool import Version
from keeper.derion.settings import DERION
from keeper.devnet.world import KEEPER
from tests.derion.storage import storage_write

YEARLY_INTEREST = log(2) * 365 * 86400 / 3_119_163


def test_pools_lists_what_the_deployers_announced_and_leaves_out_broken_pools(rig):
    stage = rig.stage
    odd = new_asset(rig.chain, "[red]\x1b[2J", 8, KEEPER.address)
    locked = stage.add_pool("locked", version=Version.V1, source=stage.feed, asset=odd, power=3, maturity=60)
    broken = stage.add_pool("broken", asset=new_asset(rig.chain, "GONE", 6, KEEPER.address))
    rig.chain.rpc("anvil_setCode", broken.asset.address, "0x")
    absurd = stage.add_pool("absurd", asset=new_asset(rig.chain, "HUGE", 6, KEEPER.address))
    rig.chain.batch([storage_write(rig.chain.at("Token", absurd.asset.address), "decimals", (), 2**255)])
    rig.chain.mine()
    keeper, search = rig.keeper, [f"--deployer={address}" for address in stage.deployers.values()]

    assert "--rpc" in keeper.command("pools", expect=2).stderr  # there is no config yet
    found = keeper.json("pools", "--rpc", rig.chain.url, *search, config=False)
    fields = ("pool", "index", "leverage", "reserve", "maturity_seconds")
    assert [tuple(pool[field] for field in fields) for pool in found["pools"]] == [
        (stage.pool.address, "WETH/USDC", 8, 100_000, 0),
        (locked.address, "feed", 3, 100_000, 60),
    ]
    assert len(found["skipped"]) == 2
    assert all(pool.address in str(found["skipped"]) for pool in (broken, absurd))
    text = rig.configure().command("pools", *search).stdout
    assert r"100,000.00 [red]\x1b[2J" in text
    assert text.count("own fetcher") == 1
    assert "--deployer" in keeper.command("pools", expect=2).stderr


def test_inspect_shows_a_pool_in_human_units_whether_or_not_it_is_configured(rig):
    pool = rig.stage.add_pool("deep", long=0.75, short=0.05, premium_half_life=0)  # so w = R
    keeper = rig.configure(rig.stage.settings(max_deployed=1000))
    shown = keeper.json("inspect", pool.address)
    assert shown["price"] == approx(3000)
    assert shown["long"] == approx(
        {
            "reserve": 75_000,
            "deleveraged": True,
            "effective_leverage": 8 / 3,
            "deleverage_price": 3000 / 2 ** (1 / 8),
            "interest_rate": YEARLY_INTEREST / 3,
            "premium_rate": 0,
        },
        rel=0.002,
    )
    assert shown["short"]["deleverage_price"] == approx(3000 / 10 ** (1 / 8), rel=0.002)
    assert shown["deepest_price"] == approx(3000 / 20 ** (1 / 16), rel=0.002)
    assert (shown["target"], shown["resting_reserve"]) == approx((400_000, 150_000), rel=0.005)
    assert shown["seconds_to_target"] == approx(8 * 3600 * log(1.5, 2), rel=0.005)
    assert (shown["share"], shown["position_value"]) == approx((0.25, 5000), rel=0.002)
    assert shown["profit"] is None

    rig.stage.set_price(3300)
    text = keeper.command("inspect").stdout
    for words in ("eth-8x", "WETH/USDC at 8× leverage", "25.00%", "deleverage price", "with funds to spare"):
        assert words in text
    assert re.search(r"ratchet target +10(0,999|1,000)\.\d\d USDC, reached in 6.89 min", text)
    assert "eth-8x" in keeper.command("inspect", "eth", expect=2).stderr


def test_every_wrong_pool_setting_is_named_and_nothing_is_sent(rig):
    stage = rig.stage
    pools = [stage.add_pool(name, keeper_share=0) for name in ("unknown", "tokenless", "wrong token")]
    unknown, tokenless, wrong_token = (pool.settings() for pool in pools)
    del unknown["version"], tokenless["token"]
    keeper = rig.configure(
        unknown,
        tokenless,
        wrong_token | {"token": stage.usdc.address},
        stage.settings(name="empty", pool="0x" + "34" * 20),
        stage.settings(name="other", pool=stage.usdc.address),
    )
    errors = keeper.command("run", "--live", expect=2).stderr
    for expected in (
        f'"unknown": version: the pool\'s logic, {stage.logics[Version.V2]}, is unknown',
        '"tokenless": token: set it',
        f'"wrong token": token: {stage.usdc.address} has issued no shares',
        '"empty": pool: there is no contract',
        f'"other": pool: the contract at {stage.usdc.address} is not a Derion pool',
    ):
        assert expected in errors
    assert rig.sent() == 0


def test_the_minimal_table_is_enough_for_a_built_in_deployment(rig):
    chain, stage, (known,) = rig.chain, rig.stage, DERION[137]
    chain.rpc("anvil_setChainId", 137)
    chain.rpc("anvil_setCode", known.token, chain.rpc("eth_getCode", stage.token, "latest"))
    logic = deploy_logic(chain, Version.V1_POL, known.token)
    chain.rpc("anvil_setCode", known.logic, chain.rpc("eth_getCode", logic, "latest"))
    deployer = chain.deploy("DerionDeployer", known.logic).address
    chain.rpc("anvil_setCode", known.deployer, chain.rpc("eth_getCode", deployer, "latest"))
    polygon = replace(stage, token=known.token, deployers={known.version: known.deployer})
    pool = polygon.add_pool("eth", version=known.version, asset=stage.weth, size=100, long=0.6)

    keeper = rig.configure({"name": "eth", "pool": pool.address, "max_deployed": 10})
    assert [(row["pool"], row["version"]) for row in keeper.json("pools")["pools"]] == [
        (pool.address, "v1-pol")
    ]
    (keeper.folder / "keeper.db").write_text("a store that --rpc must leave alone")
    shown = keeper.json("inspect", pool.address, "--rpc", chain.url, config=False)
    assert (shown["model"], shown["reserve"], shown["share"]) == ("matches", 100, 0)
    assert shown["resting_reserve"] == approx(120, rel=0.01)  # though the account has nothing to add
    (keeper.folder / "keeper.db").unlink()
    plan = keeper.json("plan")
    assert [action["kind"] for action in plan["actions"]] == ["add_liquidity"]
    assert plan["markets"][0]["model"] == "matches"
    assert (
        plan["markets"][0]["gas_priced_from"] == "the pool's price, with USDC at $1"
    )  # WETH is not native here


def test_a_sole_lp_gets_out_of_a_saturated_pool_in_one_removal(rig):
    pool = rig.stage.add_pool("eth", asset=rig.stage.weth, size=100, long=0.9, short=0.01, keeper_share=1)
    keeper, balance = rig.configure(pool.settings(strategy="observe")), rig.balance(pool.asset)
    keeper.command("exit", "--yes")
    assert rig.sent() == 2  # the guard, and the removal
    assert rig.balance(pool.asset) - balance == approx(9 * 10**18, rel=0.005)


def test_setup_bounds_the_allowance_plan_tries_a_price_and_exit_takes_everything_back(rig):
    pool = rig.stage.add_pool("eth", interest_half_life=0, premium_half_life=0)
    rig.chain.at("Token", pool.asset.address).send("approve", pool.address, 2**256 - 1, sender=KEEPER.address)
    keeper, balance = rig.configure(pool.settings(max_deployed="2500.5")), rig.balance(pool.asset)
    keeper.setup()
    sent = rig.sent()
    keeper.setup()
    assert (rig.sent(), rig.allowance(pool)) == (sent, 2_500_500_000)
    assert rig.chain.rpc("eth_getCode", fill_guard_address(), "latest") != "0x"

    (action,) = keeper.json("plan", "--price", "eth=+10%")["actions"]
    assert (action["kind"], int(action["amount"])) == ("add_liquidity", 2_500_500_000)

    assert "redeem our shares" in keeper.command("exit", expect=2).stdout  # shown, but not sent without --yes
    assert rig.sent() == sent
    keeper.command("exit", "--yes")
    assert rig.balance(pool.asset) - balance == approx(0.25 * 35_000 * 10**6, rel=0.002)
    assert (rig.allowance(pool), pool.shares(KEEPER.address)) == approx((0, 0), abs=10)


def test_init_writes_a_stop_that_exits_and_stays_out_above_break_even(rig):
    rig.keeper.command("init", rig.stage.pool.address, "--rpc", rig.chain.url, "--account", KEEPER.address)
    (table,) = tomllib.loads(rig.keeper.path.read_text())["derion"]
    assert (table["stop_loss"], table["on_stop_loss"], table["max_volatility"]) == (
        2000,
        "exit",
        "break_even",
    )
