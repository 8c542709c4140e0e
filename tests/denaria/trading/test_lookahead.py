"""Liquidations that the real daemon has planned before their price comes."""

import pytest

from tests.denaria.rig import NATIVE_USD, WAD, freeze_clock
from tests.support.node_rules import is_simulation, refusing
from tests.support.proxy import FaultProxy

MMR = 40_000


def just_under(rig, who):
    return rig.market.price_for_ratio(who, MMR - 200)


def planned_ahead(rig):
    """The status is refreshed in the pass after a block."""
    rig.chain.mine()
    rig.settle()
    return rig.daemon.market("btc")["planned_ahead"]


def start(rig, stream, **settings):
    """The clock stands still, so that no plan grows old on a slow machine."""
    rig.chain.warp(7)
    freeze_clock(rig.market)
    rig.start(stream, **settings)
    rig.daemon.wait_for(lambda: stream.sockets, "the price stream")


def publish(rig, stream, price):
    rig.chain.mine()
    rig.settle()
    rig.publish(stream, price)


@pytest.mark.parametrize("dollars", [4000, -4000])
def test_a_price_that_just_sinks_the_nearest_account_finds_it_planned(executor, stream, dollars):
    rig, market = executor, executor.market
    who, safer = market.open_position("near", dollars, 20), market.open_position("safer", dollars, 15)
    whole, untouched, price = market.exposure(who), market.exposure(safer), just_under(rig, who)
    start(rig, stream)
    publish(rig, stream, price)
    rig.wait_confirmed("liquidate")
    assert planned_ahead(rig) == 1
    assert market.exposure(who) == pytest.approx(whole / 2, rel=1e-5) and market.exposure(safer) == untouched
    assert rig.nothing_reverted() and rig.wait_books_equal_chain() > 1
    (sent,) = rig.daemon.logs("sent", kind="liquidate")
    assert f"(3.98% margin) at {price:,.2f}, for ${rig.gain():.2f} " in sent["summary"]


def test_two_accounts_that_sink_together_still_share_a_transaction(executor, stream):
    rig, market = executor, executor.market
    accounts = market.open_position("first", 4000, 20), market.open_position("second", 4000, 20)
    price = min(just_under(rig, who) for who in accounts)
    start(rig, stream)
    publish(rig, stream, price)
    rig.wait_confirmed("liquidate")
    assert planned_ahead(rig) == 0
    assert ["2 accounts" in line["summary"] for line in rig.daemon.logs("sent", kind="liquidate")] == [True]


def test_a_plan_does_not_outlive_its_accounts_top_up(executor, stream):
    rig, market = executor, executor.market
    who = market.open_position("near", 4000, 20)
    price = just_under(rig, who)
    start(rig, stream)
    market.deposit(who, 100)
    publish(rig, stream, price)
    rig.wait_price(price)
    assert planned_ahead(rig) == 0 and not rig.transactions()


def test_max_position_holds_for_the_nearest_account_too(executor, stream):
    rig, market = executor, executor.market
    who = market.open_position("near", 4000, 20)
    whole, price = market.exposure(who), just_under(rig, who)
    start(rig, stream, max_position=1500)
    publish(rig, stream, price)
    rig.wait_confirmed("liquidate")
    assert planned_ahead(rig) == 0
    assert (whole - market.exposure(who)) * price / WAD == pytest.approx(1500, abs=0.01)


def test_a_pause_holds_it(executor, stream):
    rig = executor
    price = just_under(rig, rig.market.open_position("near", 4000, 20))
    start(rig, stream)
    rig.keeper.command("pause")
    publish(rig, stream, price)
    rig.wait_hold("paused")
    rig.daemon.wait_for(lambda: rig.daemon.market("btc")["planned_ahead"] == 1, "its count")
    assert not rig.transactions()


def test_it_is_not_sent_if_its_simulation_fails(executor, stream):
    rig = executor
    price = just_under(rig, rig.market.open_position("near", 4000, 20))
    with FaultProxy(rig.chain.url, refusing(None, "execution reverted", 3, when=is_simulation)) as proxy:
        start(rig, stream, tables={"chain": {"rpc": [proxy.url], "native_usd": NATIVE_USD}})
        publish(rig, stream, price)
        rig.daemon.wait_for(lambda: rig.daemon.market("btc")["planned_ahead"] == 1, "its count")
        rig.wait_hold("report_not_adopted")  # the question about its report fails as well
        assert not proxy.count("eth_sendRawTransaction")
