"""The real daemon on accounts that are large for their pool, against the brute-force search."""

import pytest

from keeper.denaria.devnet import staging as denaria
from keeper.devnet.world import KEEPER
from tests.denaria.rig import MAX_AGE, WAD, Rig, deploy_executor, engine_parameters, new_rival
from tests.denaria.strategy import brute_force

GAS = 0.05  # dollars for a bite and its close, about


def with_pool(market, side):
    staged = denaria.stage(market.chain, KEEPER.address, 0, pool=2 * side, lps=1, max_report_age=MAX_AGE)
    deploy_executor(staged)
    return staged


def sunk(market, dollars, ratio, tolerance=0):
    """An account at this ratio, in a pool that another has evened out again."""
    who = market.open_position("whale", dollars, 8)
    market.open_position("balance", -dollars, 2)
    market.set_usual_slippage(tolerance / 10)
    market.set_price(market.price_for_ratio(who, ratio))
    market.chain.warp(7)
    return who


def fund(market):
    amount, is_positive = engine_parameters(market)[8:10]
    return (amount if is_positive else -amount) / WAD


def world_of(market, who, tolerance):
    position = market.exposure(who) * market.price() / WAD
    stable, asset = (market.engine.call(f"globalLiquidity{side}") / WAD for side in ("Stable", "Asset"))
    equity = abs(position) * market.margin_ratio(who) / 10**6
    return brute_force.world(position, equity, stable, asset * market.price(), fund(market), tolerance / 10)


def work_until_done(rig, max_position=400_000):
    rig.chain.rpc("anvil_setBlockTimestampInterval", 7)  # or a plain account waits for the curve to forget
    rig.start(max_position=max_position)
    rig.wait_confirmed("unwind")
    rig.daemon.wait_for(lambda: {"all_healthy", "unprofitable"} & set(rig.daemon.holds("btc")), "its end")
    rig.wait_flat()
    assert rig.nothing_reverted()
    rig.wait_books_equal_chain()


@pytest.mark.parametrize(
    ("dollars", "side", "tolerance"),
    [
        (110_000, 1_000_000, 0.0012),
        (-11_000, 100_000, 0),
        pytest.param(110_000, 1_000_000, 0, marks=pytest.mark.long),
        pytest.param(-7300, 100_000, 0.0012, marks=pytest.mark.long),
    ],
)
def test_one_transaction_earns_what_the_best_sequence_of_bites_would(
    market, keeper, dollars, side, tolerance
):
    market = market if side == 1_000_000 else with_pool(market, side)
    who = sunk(market, dollars, 15_000, tolerance)
    start = world_of(market, who, tolerance)
    best = brute_force.best_profit(start, 400_000, GAS, 16)
    rig = Rig(market, keeper, with_executor=True)
    work_until_done(rig)
    assert len(rig.transactions()) == 1
    assert rig.gain() >= 0.97 * best > brute_force.bite(start, start.limit).profit[0]


@pytest.mark.parametrize("tolerance", [0.002, pytest.param(1, marks=pytest.mark.long)])
def test_a_solvent_whale_is_not_sunk_and_costs_the_fund_no_more_than_taking_it_at_once(either, tolerance):
    rig, market = either, either.market
    who = sunk(market, 280_000, 10_000, tolerance)
    start = world_of(market, who, tolerance)
    work_until_done(rig)
    at_once = brute_force.bite(start, start.limit).fund[0]
    assert fund(market) >= min(start.fund[0], at_once) - 1  # the search's world has no funding
    assert market.exposure(who) == 0 or market.margin_ratio(who) > 0
    assert rig.gain() > 1295


def test_an_lp_too_large_for_one_bite_is_finished_rather_than_left_with_no_margin(executor):
    rig, market = executor, executor.market
    lp, rival = market.add_lp("lp", 60_000, 300_000, 26_000), new_rival(market)
    market.trade(lp, 150_000)
    market.set_usual_slippage(0)
    market.set_price(market.price_for_ratio(lp, 8000))
    market.chain.warp(7)
    state = market.chain.rpc("evm_snapshot")
    market.liquidate(lp, rival)
    at_once = fund(market)
    market.chain.rpc("evm_revert", state)
    assert at_once < fund(market)

    work_until_done(rig, max_position=40_000)
    assert market.exposure(lp) == 0
    assert len(rig.transactions()) == 1 < len(rig.liquidations())
    assert fund(market) >= at_once


def test_a_plain_account_does_not_slice_an_account_in_a_thin_pool_for_cents(market, keeper):
    market = with_pool(market, 5000)
    sunk(market, 1500, 15_000)
    rig = Rig(market, keeper, with_executor=False)
    work_until_done(rig)
    assert len(rig.liquidations()) <= 3
    assert rig.gain() > 2
