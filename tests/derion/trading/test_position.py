"""What the position is worth and what it costs to run, through the real daemon."""

from math import log, sqrt

from pytest import approx

from contracts_abi.derion import share_id
from keeper.devnet.world import KEEPER

HOUR, YEAR = 3600, 365 * 86400
USDC = 10**6
NO_FUNDING = {"interest_half_life": 0, "premium_half_life": 0}


def test_shares_moved_by_hand_are_neither_profit_nor_loss(rig):
    pool = rig.stage.add_pool("eth", **NO_FUNDING)  # we hold a quarter of its 35,000
    settings = pool.settings(stop_loss=2000)
    daemon = rig.start(settings)
    rig.stage.add_liquidity(pool, 5000 * USDC, recipient=KEEPER.address)
    rig.settle()
    assert daemon.metric("keeper_pool_position_value") == approx(13_750, rel=0.002)
    assert daemon.metric("keeper_pool_profit") == approx(0, abs=1)

    daemon.stop()
    lot = share_id(pool.address), pool.shares(KEEPER.address) // 2, b""
    shares = rig.chain.at("DerionShares", pool.token)
    shares.send("safeTransferFrom", KEEPER.address, rig.chain.admin, *lot, sender=KEEPER.address)
    daemon = rig.start(settings, setup=False)
    value = daemon.metric("keeper_pool_position_value")
    assert daemon.metric("keeper_pool_profit") == approx(0, abs=1)
    daemon.stop()

    daemon = rig.start(settings, setup=False)
    rig.set_price(3060)
    loss = value - daemon.metric("keeper_pool_position_value")
    rig.wait(HOUR)
    assert rig.confirmed("add_liquidity") == 1
    assert 500 < loss == approx(-daemon.metric("keeper_pool_profit"), abs=1)

    rig.set_price(3600)  # the 5,000 put in by hand does not hide this loss
    assert daemon.holds("eth").keys() == {"stop_loss"}


def test_pin_with_a_kept_curve_gives_traders_no_more_than_max_gift(rig):
    pool = rig.stage.add_pool("eth", source=rig.stage.feed, power=4, long=0.6, keeper_share=0, **NO_FUNDING)
    logic = rig.chain.at("DerionLogic", pool.address)
    curve = logic.call("getStates")[1:3]
    daemon = rig.start(pool.settings(strategy="pin", preserve="curve", max_gift="21%", max_price_age="9d"))
    rig.wait(HOUR, blocks=6)
    assert logic.call("getStates")[1:3] == approx(curve, rel=1e-9)
    assert pool.reserve() == approx(2 * curve[0], rel=0.05)  # the long side's inflection, 125,000
    assert 0 < -daemon.metric("keeper_pool_profit") < 0.21 * daemon.metric("keeper_pool_net_deposits")
    assert rig.failures() == 0


def test_the_economics_follow_the_prices_seen(rig):
    pool = rig.stage.add_pool("eth", source=rig.stage.feed, power=4, premium_half_life=0)
    daemon = rig.start(pool.settings(max_deployed=50_000), live=False)
    for turn in range(1, 9):
        rig.chain.rpc("evm_increaseTime", 900)
        rig.set_price(3000 * 1.003 ** (turn % 2), pool)
    volatility = log(1.003) * sqrt(YEAR / 900)
    assert daemon.metric("keeper_pool_volatility_ratio") == approx(volatility, rel=0.03)
    assert daemon.metric("keeper_pool_break_even_rate_ratio") == approx(6 * volatility**2 / 0.8, rel=0.06)
    assert daemon.metric("keeper_pool_interest_rate_ratio") == approx(log(2) * YEAR / 3_119_163)
    assert daemon.metric("keeper_pool_exhausting_move_ratio") == approx(1.5 ** (1 / 4) - 1, rel=0.01)
