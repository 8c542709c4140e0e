"""The real daemon, when the engine allows another size at mining than it did at planning."""

import pytest

from tests.denaria.rig import WAD, Rig, deploy_executor, executor_of, new_rival, trade_call


@pytest.fixture(params=["plain", "executor", "first executor"])
def any_route(request, market, keeper):
    if is_outdated := request.param == "first executor":
        current = executor_of(market)
        current.send("withdraw", 50_000 * WAD, [], b"", sender=current.call("owner"))
        deploy_executor(market, outdated=True)
    return Rig(market, keeper, with_executor=request.param != "plain", outdated=is_outdated)


@pytest.mark.parametrize("ahead", [50, -50])
def test_an_lp_that_may_be_taken_whole_is_liquidated_behind_a_small_trade(any_route, ahead):
    rig, market = any_route, any_route.market
    lp, trader = market.add_lp("lp", 100_000, 100, 7500), new_rival(market)
    market.open_position("seller", -300_000, 2)
    market.add_lp("late", 900_000, 100, 500_000)  # so that taking stable out of the pool is free
    market.chain.warp(7)
    market.set_price(price := market.price_for_ratio(lp, 15_000))
    whole = market.exposure(lp)
    rig.chain.rpc("evm_setAutomine", False)
    rig.daemon = rig.configure().start()
    rig.wait_pending()
    rig.mine_after(trader, trade_call(ahead, price))
    (who, fraction, value), *_ = rig.liquidations()
    print(f"of ${whole * price / WAD:,.0f}: took ${value:,.2f}, {fraction / 1e4}%")
    assert who == lp
    assert fraction == 10**6 if rig.us == executor_of(market).address else fraction > 980_000

    rig.chain.rpc("evm_setAutomine", True)
    rig.chain.mine()
    rig.wait_flat()
    print("earned", rig.wait_books_equal_chain())
    assert rig.wait_books_equal_chain() > 50
    assert rig.nothing_reverted()


def test_a_full_liquidation_that_the_engine_refuses_is_made_with_one_wei_less_at_once(any_route):
    rig, market = any_route, any_route.market
    who = market.open_position("long", 5000, 20)
    market.refuse_full_liquidations()
    market.set_price(95_000)
    block = rig.chain.head().number
    rig.start()
    rig.daemon.wait_for(lambda: market.exposure(who) == 1, "one wei to be left")
    rig.wait_flat()
    assert rig.transactions()[0][1].block_number == block + 1
    assert not rig.daemon.logs("holding", reason="simulation_reverted")
    assert [fraction for _, fraction, _ in rig.liquidations()] == [999_999]
    assert rig.wait_books_equal_chain() > 30
    assert rig.nothing_reverted()
