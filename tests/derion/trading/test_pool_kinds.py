"""Every kind of pool, and every limit, through the real daemon."""

from pytest import approx

from contracts_abi.derion import holder_address, share_id
from keeper.derion.devnet.staging import new_asset, new_source
from keeper.derion.model.pool import Version
from keeper.devnet.world import KEEPER
from tests.derion.storage import storage_write

HOUR, DAY = 3600, 86400
NO_FUNDING = {"interest_half_life": 0, "premium_half_life": 0}


def test_every_version_oracle_and_reserve_is_added_to_poked_and_removed_from(rig):
    stage, chain = rig.stage, rig.chain
    wbtc = new_asset(chain, "WBTC", 8, KEEPER.address)
    inverted = new_source(chain, stage.usdc, stage.weth, price=1 / 3000)  # its QTI is the other one
    slow = {"premium_half_life": 3_000_000}
    pools = [
        stage.add_pool("v1", version=Version.V1, asset=stage.weth, size=50, **slow),
        stage.add_pool("v1-arb", version=Version.V1_ARB, source=inverted, long=0.1, short=0.5, **slow),
        stage.add_pool("v1-pol", version=Version.V1_POL, source=stage.feed, power=8, **slow),
        stage.add_pool("v2", source=stage.feed, asset=wbtc, size=2, power=8, **slow),
    ]
    assets = (stage.usdc, stage.weth, wbtc)
    before = [rig.balance(asset) for asset in assets]
    extra = {"v2": {"reserve_usd": 90_000}}
    settings = [pool.settings(max_price_age="9d", **extra.get(pool.name, {})) for pool in pools]
    daemon = rig.start(*settings)

    def move_to(price):
        for source, quoted in ((stage.pair, price), (stage.feed, price), (inverted, 1 / price)):
            source.set_price(chain, quoted)
        rig.settle()
        rig.wait(HOUR, blocks=2)

    move_to(3300)
    move_to(2850)
    for pool in pools:
        assert daemon.market(pool.name)["model"] == "matches"
        assert rig.confirmed("add_liquidity", market=pool.name) == 2
        assert rig.confirmed("remove_liquidity", market=pool.name) == 2
    for asset, balance in zip(assets, before, strict=True):
        booked = sum(daemon.market(pool.name)["net_deposits"] for pool in pools if pool.asset == asset)
        assert booked == approx((balance - rig.balance(asset)) / 10**asset.decimals)
    assert rig.failures() == 0

    # With the ramp all but stopped, only a poke can settle funding.
    daemon.stop()
    daemon = rig.start(*(table | {"base_doubling_time": "9999d"} for table in settings), setup=False)
    sent, balance = rig.sent(), rig.balance(stage.usdc)
    rig.wait(DAY)
    daemon.wait_for(lambda: rig.confirmed("settle_funding") == len(pools), "a poke on each pool")
    rig.wait(HOUR)
    assert (rig.sent() - sent, rig.balance(stage.usdc)) == (len(pools), balance)
    for pool in pools:
        assert chain.at("DerionLogic", pool.address).call("getStates")[3] > chain.head().timestamp - 2 * HOUR


def test_pools_share_a_wallet_and_keep_their_budgets_and_allowances_with_a_quirky_token(rig):
    usdt = new_asset(rig.chain, "USDT", 6, rig.chain.admin, quirky=True)
    token = rig.chain.at("Token", usdt.address)
    token.send("mint", KEEPER.address, 12_000 * 10**6)
    small, one, two = (rig.stage.add_pool(name, asset=usdt, **NO_FUNDING) for name in ("small", "one", "two"))
    daemon = rig.start(small.settings(max_deployed=7000), one.settings(), two.settings())
    assert rig.allowance(small) == 7000 * 10**6

    rig.set_price(3300)
    rig.wait(HOUR, blocks=2)  # together they want 15,000 at once
    assert rig.balance(usdt) < 200 * 10**6  # what is left is not worth its gas
    assert all("wallet_empty" in daemon.holds(name) for name in ("one", "two"))

    token.send("mint", KEEPER.address, 10**12)
    rig.settle()
    rig.wait(HOUR, blocks=2)
    assert small.reserve() == 107_000 * 10**6
    assert daemon.holds("small").keys() == {"budget_spent"}
    assert daemon.metric("keeper_pool_buffer", market="small") == 0

    # A removal frees budget but not allowance. This token must have what is left of that zeroed first.
    rig.chain.batch([storage_write(token, "allowance", (KEEPER.address, small.address), 5)])
    for price in (2700, 3300):
        rig.set_price(price)
        rig.wait(HOUR)
    assert rig.confirmed("remove_liquidity", market="small") == 1
    assert rig.confirmed("approve", market="small") == 2
    assert small.reserve() + rig.allowance(small) == 107_000 * 10**6
    assert small.reserve() > 106_000 * 10**6
    assert rig.failures() == 0


def test_on_a_maturity_pool_adds_go_to_our_holders_and_nothing_is_redeemed_at_a_cut(rig):
    locked = rig.stage.add_pool("locked", maturity=DAY, keeper_share=0, **NO_FUNDING)
    bare = rig.stage.add_pool("bare", maturity=DAY, keeper_share=0, **NO_FUNDING)
    daemon = rig.start(bare.settings(holding_addresses=0))
    rig.set_price(3300)
    rig.wait(HOUR, blocks=2)
    assert rig.confirmed("add_liquidity") == 1
    assert "none is set up" in daemon.holds("bare")["no_holding_address"]

    daemon.stop()
    daemon, balance = rig.start(locked.settings(holding_addresses=2)), rig.balance(locked.asset)
    holders = [holder_address(KEEPER.address, index) for index in range(2)]
    # A transfer of nothing dates an empty address, and an add to it would revert until that is cleared.
    shares = rig.chain.at("DerionShares", locked.token)
    shares.send("safeTransferFrom", rig.chain.admin, holders[0], share_id(locked.address), 0, b"")
    rig.wait(HOUR, blocks=4)
    assert rig.confirmed("add_liquidity") == 2
    assert [bool(locked.shares(address)) for address in (KEEPER.address, *holders)] == [True, False, True]
    rig.wait(18 * HOUR)
    assert (rig.confirmed("collect"), rig.confirmed("add_liquidity")) == (1, 3)
    assert all(locked.shares(address) for address in (KEEPER.address, *holders))
    assert "mature in" in daemon.holds("locked")["no_holding_address"]

    rig.wait(DAY)  # the lots move to the wallet, and so free their holders
    assert rig.confirmed("collect") == 3
    assert rig.confirmed("add_liquidity") == 4
    assert rig.failures() == 0

    # Fewer holders in the config strand nothing.
    daemon.stop()
    rig.configure(locked.settings(holding_addresses=0))
    rig.chain.warp(HOUR)  # past the vesting, which leaves the flat 1%
    assert "would forfeit up to 1%" in rig.keeper.command("exit", "--yes", expect=1).stderr
    rig.chain.warp(DAY)
    rig.keeper.command("exit", "--yes")
    assert rig.balance(locked.asset) == approx(balance, abs=1000)  # all at one price, so all comes back
    assert rig.allowance(locked) == 0


def test_each_pool_holds_for_its_own_reason_while_a_healthy_one_is_worked(rig):
    stage, chain = rig.stage, rig.chain
    sources = {name: new_source(chain, stage.weth) for name in ("stale", "negative")}
    sources["apart"] = new_source(chain, stage.weth, stage.usdc)
    changes = {
        "healthy": {},
        "stale": {"max_price_age": "10m"},
        "negative": {},
        "apart": {},
        "wrong version": {"version": "v1"},
        "wrong fee": {"fee_rate": 12},
        "stopped": {"stop_loss": 1000},
        "gift": {"preserve": "curve", "max_gift": "10%"},
        "watched": {"strategy": "observe"},
    }
    pools = {name: stage.add_pool(name, source=sources.get(name), long=0.7) for name in changes}
    tables = [pools[name].settings(**change) for name, change in changes.items()]
    daemon = rig.start(*tables)
    rig.set_price(3300)
    for name, price in (("negative", -1), ("apart", 3100)):
        rig.set_price(price, pools[name], settle=False)
    assert "price_deviation" in daemon.holds("apart")

    rig.wait(HOUR)
    assert {name for name in pools if pools[name].reserve() != 100_000 * 10**6} == {"healthy"}
    holds = {name: daemon.holds(name) for name in pools}
    assert "past max_price_age" in holds["stale"]["price_stale"]
    assert holds["negative"]["price_invalid"] == "the feed's answer is -100000000"
    assert 'version = "v2" with fee_rate = 5' in holds["wrong version"]["model_mismatch"]
    assert 'version = "v2" with fee_rate = 5' in holds["wrong fee"]["model_mismatch"]
    assert [*holds["stopped"], *holds["gift"], *holds["watched"]] == ["stop_loss", "gift_limit", "observing"]
    assert daemon.metric("keeper_pool_model_mismatch") == daemon.metric("keeper_pool_price_stale") == 2
    assert daemon.metric("keeper_pool_effective_leverage", market="watched", side="long") < 2
    assert daemon.metric("keeper_pool_profit", market="stopped") < -1000

    # The stop-loss outlasts both the loss and the process, until the operator raises it.
    daemon.stop()
    stage.set_price(3000)
    assert "stop_loss" in rig.start(pools["stopped"].settings(stop_loss=1000), setup=False).holds("stopped")
    rig.configure(pools["stopped"].settings(stop_loss=1001))
    assert [action["kind"] for action in rig.keeper.json("plan")["actions"]] == ["add_liquidity"]
