"""The real daemon's unpaid and barely paid work: users' orders, LP refreshes, funding and our earnings."""

import pytest

from contracts_abi import denaria as abi
from keeper.devnet.chain import actor
from tests.denaria.rig import WAD

CHEAP_GAS = {"chain": {"native_usd": 3, "max_head_age": "10m"}}


def with_order(market, label, dollars, **order):
    who = market.open_position(label, dollars, 2)
    market.order_auto_close(who, **order)
    return who


def unbooked(market, who):
    return market.engine.call("userVirtualTraderPosition", who)[0] / WAD


def test_due_orders_are_executed_at_no_extra_cost_to_their_owners_and_the_fees_collected(either, stream):
    rig, market = either, either.market
    due = [with_order(market, f"long/{n}", 2000, profit=20) for n in range(3)]
    due += [with_order(market, f"short/{n}", -2000, loss=20) for n in range(2)]
    waiting = with_order(market, "waiting", 2000, profit=500)
    impossible = with_order(market, "impossible", 9000, profit=20, max_slippage=0)
    market.outlast_price()
    before = market.collateral(due[0])
    bought = market.exposure(due[0])
    daemon = rig.start(stream, tables=CHEAP_GAS)
    rig.publish(stream, 102_000)
    rig.wait_flat(*due)
    rig.wait_confirmed("collect")

    assert market.exposure(waiting) and market.exposure(impossible)
    assert "T4" in daemon.holds("btc")["simulation_reverted"]
    assert rig.nothing_reverted()
    # The owner pays $0.20 to us, and 70% of the trading fee: no frontend takes the rest.
    sold = bought * 102_000 / WAD
    expected = sold - 2000 - 0.7 * (sold * 0.001 + 0.12) - 0.2
    assert (market.collateral(due[0]) - before) / WAD == pytest.approx(expected, abs=0.25)
    assert rig.gain() == rig.ledger_profit() == pytest.approx(5 * 0.2)
    assert unbooked(market, rig.us) == 0
    assert len(daemon.logs("holding", reason="simulation_reverted")) == 1


def test_a_frontend_makes_an_order_worth_gas_that_its_fee_alone_would_not_pay(plain):
    rig, market, frontend = plain, plain.market, actor("denaria/frontend").address
    large, small = with_order(market, "large", 50_000, profit=20), with_order(market, "small", 100, profit=1)
    market.set_price(102_000)
    daemon = rig.start(tables={"chain": {"native_usd": 3000, "max_head_age": "10m"}}, frontend=frontend)
    rig.wait_flat(large)
    assert unbooked(market, frontend) == pytest.approx(0.3 * 51, rel=0.01)

    rig.wait_hold("not_worth_gas")
    for price in (102_500, 103_000):
        market.chain.rpc("anvil_setNextBlockBaseFeePerGas", hex(10**9))
        market.set_price(price)
        rig.wait_price(price)
    assert small in daemon.holds("btc")["not_worth_gas"]
    assert len(daemon.logs("holding", reason="not_worth_gas")) == 1
    assert len(rig.transactions()) == 1


def test_each_lp_is_refreshed_once_for_each_epoch_so_that_lecap_never_bites(executor):
    rig, market = executor, executor.market
    (idle,), active = market.lps, market.add_lp("active", 5000, 5000, 5000)
    rig.start(sweep_interval="300ms")  # a snapshot in the same second as the last shows in no other way
    for count in range(1, 9):  # the eighth would revert if the idle LP were still in its first epoch
        market.age_epoch()
        market.engine.send("updateLpSnapshot", active, b"")
        rig.wait_confirmed("refresh_lp", count)
    epochs = [market.engine.call("getLpLiquidityEpoch", who) for who in (idle, active)]
    assert epochs[0] == epochs[1] >= 8
    rig.wait_metric("keeper_lp_epochs_behind", 0)
    assert len(rig.transactions()) == 8
    assert rig.nothing_reverted()


def test_funding_is_settled_only_when_it_is_overdue_and_worth_its_gas(plain, stream):
    rig, market, chain = plain, plain.market, plain.chain
    market.open_position("tiny", 100, 1)
    rig.start(stream, funding_interval="2h")
    chain.warp(3 * 3600)
    rig.publish(stream, 100_000)
    rig.wait_hold("not_worth_gas")

    market.open_position("whale", 200_000, 1)
    chain.warp(3600)
    rig.publish(stream, 100_001)
    rig.wait_price(100_001)
    assert not rig.transactions()

    chain.warp(3601)
    report = rig.publish(stream, 100_002)
    rig.wait_confirmed("settle_funding")
    ((tx, receipt),) = rig.transactions()
    assert tx["input"] == "0x" + abi.UPDATE_FUNDING(report).hex()
    assert market.engine.call("lastOperationTimestamp") == chain.head().timestamp
    assert receipt.success


def test_a_dry_run_reports_each_piece_of_work_once_and_sends_nothing(executor):
    rig, market = executor, executor.market
    orders = {with_order(market, f"order/{n}", 2000, loss=20) for n in range(2)}
    sunk = [market.open_position(f"long/{n}", 5000, 20) for n in range(2)]
    market.set_price(96_000)
    daemon = rig.start(live=False, tables=CHEAP_GAS)
    daemon.wait_for(lambda: len(daemon.logs("would send", kind="auto_close")) == 2)
    for price in (95_900, 95_700):
        market.set_price(price)
        rig.wait_price(price)
    assert {line["account"] for line in daemon.logs("would send", kind="auto_close")} == orders
    assert len(daemon.logs("would send")) == 3, "both liquidations are one batch"
    assert not [line for line in daemon.logs("holding") if line["reason"] != "syncing"]
    assert not rig.transactions()
    assert all(map(market.exposure, sunk))
