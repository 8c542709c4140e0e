"""Volatility and a pair's depth, as the daemon reads them from the chain."""

from math import log, sqrt

import pytest
from pytest import approx

from keeper.derion.devnet.staging import new_asset, new_source
from keeper.devnet.world import KEEPER
from tests.derion.others import DAY, HOUR, NO_FUNDING, USDC, look
from tests.derion.storage import storage_write

YEAR = 365 * DAY


def zigzag(chain, pool, move, hours):
    """Leaves a history whose yearly volatility is known."""
    for hour in range(hours):
        chain.rpc("evm_increaseTime", HOUR)
        pool.set_price(3000 * move ** (hour % 2), settle=False)
    chain.warp(300)
    return log(move) * sqrt(YEAR / HOUR)


@pytest.mark.parametrize("kind", ["feed", "pair"])
def test_the_estimate_starts_from_the_oracles_history(rig, kind):
    source = new_source(rig.chain, rig.stage.weth, rig.stage.usdc if kind == "pair" else None)
    pool = rig.stage.add_pool("eth", source=source, **NO_FUNDING)
    volatility = zigzag(rig.chain, pool, 1.01, 49)
    watched = 49 / (49 + 24) if kind == "pair" else 1  # a new stand-in pair has a flat day behind it
    shown = rig.configure(pool.settings(max_volatility="50%")).json("plan")
    assert shown["markets"][0]["week_volatility"] == approx(volatility * sqrt(watched), rel=0.04)
    assert [action["reason"] for action in shown["actions"]] == ["too_volatile"]


def test_over_the_line_our_stake_leaves_at_the_ramps_rate_and_a_restart_remembers_why(rig):
    source = new_source(rig.chain, rig.stage.weth)
    pool = rig.stage.add_pool(
        "eth", source=source, power=4, long=0.6, short=0.1, keeper_share=0.5, premium_half_life=0
    )
    table = pool.settings(max_volatility="break_even", max_price_age="99d")
    daemon = rig.start(table)
    rig.wait(HOUR)
    assert ("six hours" in daemon.holds("eth")["too_volatile"], rig.confirmed("add_liquidity")) == (True, 0)
    assert daemon.metric("keeper_pool_max_volatility_ratio") == approx(
        sqrt(0.8 * log(2) * YEAR / 3_119_163 / 6)
    )

    for hour in range(7):
        rig.chain.rpc("evm_increaseTime", HOUR)
        rig.set_price(3000 * 1.02 ** (hour % 2), pool)
        if daemon.market("eth")["week_volatility"]:
            break
    start = look(pool, KEEPER.address)
    rig.wait(600, blocks=3)
    now = look(pool, KEEPER.address)
    ramp = start.state.reserve * (1 - 2 ** (-(now.time - start.time) / (4 * HOUR)))
    assert 0.9 * ramp < now.tokens - start.tokens <= ramp
    rig.wait(HOUR, blocks=3)
    assert look(pool, KEEPER.address).stake() < 200 * USDC
    assert rig.confirmed("add_liquidity") == 0

    seen = daemon.market("eth")["week_volatility"]
    daemon.stop()
    feed = rig.chain.at("Feed", source.address)  # a new aggregator has no history to give
    rig.chain.batch([storage_write(feed, "round_id", (), 2**64 + 1)])
    daemon = rig.start(table, setup=False)
    assert daemon.market("eth")["week_volatility"] == approx(seen)
    assert "our stake leaves" in daemon.holds("eth")["too_volatile"]


def test_the_line_is_worked_out_from_the_liquidity_that_a_move_would_cross(rig):
    stage = rig.stage
    inverted = new_source(rig.chain, stage.usdc, stage.weth, price=1 / 3000)
    odd, usdt = (new_asset(rig.chain, symbol, 18, KEEPER.address) for symbol in ("ODD", "USDT"))
    stage.pair.set_depth(rig.chain, 10**6)
    inverted.set_depth(rig.chain, 10**6 / 3000, price=1 / 3000)
    pools = [
        stage.add_pool("quote"),
        stage.add_pool("base", asset=stage.weth, size=100_000 / 3000),
        stage.add_pool("inverted", source=inverted),
        stage.add_pool("dollars", asset=usdt),
        stage.add_pool("unpriced", asset=odd, long=0.6),
        stage.add_pool("feed", source=stage.feed),
    ]
    keeper = rig.configure(*(pool.settings() for pool in pools))
    plan = keeper.json("plan")
    ratio = 8 * (50_000 - 15_000) / (100 * 0.003 * 10**6)
    assert [market["exposure"] for market in plan["markets"]] == [approx(ratio, rel=0.01)] * 4 + [None] * 2
    assert {"market": "unpriced", "reason": "shallow_pair"}.items() <= next(
        hold for hold in plan["held"] if hold["market"] == "unpriced"
    ).items()

    # As much liquidity at the price, but it ends within 60 ticks on each side: a third of the way at most.
    pair = rig.chain.at("UniswapPair", stage.pair.address)
    tick, liquidity = pair.call("slot0")[1], pair.call("liquidity")
    lower = tick // 60 * 60
    pair.send("provide", [(lower, lower + 60, liquidity)])
    exact = 2 * log(pair.call("slot0")[0] / 2**96, 1.0001)
    part = min(exact - lower, lower + 60 - exact) / log(1.02, 1.0001)
    assert keeper.json("inspect", "quote")["pair_depth"] == approx(part * 10**6, rel=0.02)
