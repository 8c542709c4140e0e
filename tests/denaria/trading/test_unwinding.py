"""A plain account gets flat whatever others trade, and no step leaves it a larger position."""

from itertools import pairwise

import pytest

from keeper.devnet.world import KEEPER
from tests.denaria.rig import WAD, freeze_clock, new_rival, trade_call


def inherit(market, dollars):
    """Our account takes over a position of about this size. Returns the price."""
    price = 96_000 if dollars > 0 else 104_000
    who = market.open_position("taken", round(dollars * 100_000 / price), 20)
    market.set_price(price)
    market.liquidate(who, by=KEEPER.address)
    return price


def unwind_behind(rig, trader, flow, price):
    """Each of our transactions is mined just after a trade of `flow`. Returns our position after each."""
    market, held = rig.market, [rig.market.exposure(rig.us)]
    rig.chain.rpc("evm_setAutomine", False)
    rig.daemon = rig.configure().start()
    while held[-1] and len(held) <= 4:
        rig.wait_pending()
        rig.mine_after(trader, trade_call(flow, price))
        held.append(market.exposure(rig.us))
    rig.chain.rpc("evm_setAutomine", True)
    print("positions", [round(each * price / WAD) for each in held])
    return held


@pytest.mark.parametrize(
    ("position", "flow", "most_steps"),
    [(38_000, -50, 1), (-38_000, 50, 2), (38_000, -70_000, 3), (-38_000, 70_000, 4)],
)
def test_others_keep_trading_our_way_ahead_of_each_step(plain, position, flow, most_steps):
    rig, market = plain, plain.market
    trader = new_rival(market)
    price = inherit(market, position)
    freeze_clock(market)  # so their run of trades never ends
    market.trade(trader, 50 if flow > 0 else -50)

    held = unwind_behind(rig, trader, flow, price)
    assert held[-1] == 0
    assert len(held) - 1 <= most_steps
    assert all(abs(after) <= abs(before) for before, after in pairwise(held))
    assert rig.wait_books_equal_chain() > -0.02 * abs(position)
    assert not rig.booked()


def test_a_close_waits_for_a_large_run_to_end_rather_than_pay_for_its_tail(plain):
    rig, market = plain, plain.market
    trader = new_rival(market)
    inherit(market, 38_000)
    freeze_clock(market)
    market.trade(trader, -200_000)
    state = rig.chain.rpc("evm_snapshot")
    market.close(rig.us)
    as_tail = rig.gain()
    rig.chain.rpc("evm_revert", state)

    rig.daemon = rig.configure().start()
    rig.daemon.wait_for(lambda: rig.daemon.logs("holding", reason="curve_memory"))
    rig.chain.rpc("anvil_removeBlockTimestampInterval")
    rig.chain.warp(7)
    rig.wait_flat()
    assert rig.wait_books_equal_chain() > as_tail + 50


def test_a_short_too_small_to_overbuy_is_not_turned_into_a_larger_long(plain):
    rig, market = plain, plain.market
    trader, who = new_rival(market), market.open_position("taken", -1000, 20)
    market.set_price(104_000)
    market.liquidate(who, by=KEEPER.address, size=WAD // 10_000)
    market.liquidate(who, by=trader)
    freeze_clock(market)
    market.trade(trader, 50)
    rig.daemon = rig.configure().start()
    rig.wait_hold("curve_memory")
    assert not rig.daemon.logs("sent")

    market.trade(trader, -50)
    rig.wait_flat()
    assert [line["summary"] for line in rig.daemon.logs("sent")] == ["close our $10.40 short"]
