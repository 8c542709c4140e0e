"""Which price the real daemon acts on, and when a transaction carries a report."""

import pytest

from keeper.denaria.devnet.price_stream import encode_report
from tests.denaria.rig import MAX_AGE, NATIVE_USD
from tests.support.proxy import FaultProxy


def test_a_report_liquidates_at_a_stale_price_and_is_attached_only_when_needed(either, stream):
    rig, market = either, either.market
    first, second, third = (market.open_position(f"long/{n}", 10_000, n) for n in (20, 8, 4))
    market.outlast_price()
    daemon = rig.start(stream)
    rig.wait_hold("price_stale")
    rig.wait_metric("keeper_mark_price_stale", 1)

    now = market.chain.head().timestamp
    stream.publish_raw(encode_report(50_000 * 10**8, now, b"\x00\x03" + bytes(30)))
    stream.publish_raw(encode_report(50_000 * 10**8, now)[:-40])
    stream.publish(50_000 * 10**8, now - 2 * MAX_AGE)
    for flaw in ("wrong_feed", "malformed", "stale"):
        daemon.wait_for(lambda flaw=flaw: daemon.metric("keeper_stream_reports_total", outcome=flaw), flaw)
    rig.publish(stream, 99_900)
    rig.wait_hold("all_healthy")
    assert not rig.transactions()

    needed = rig.publish(stream, 96_000)
    rig.wait_flat(first)
    assert len(rig.carrying(needed)) == 1

    # From here on the oracle's price is fresh. Accounts go under because the MMR rises, with no event.
    market.chain.warp(7)  # or our next close would carry a report to end the run of our last
    spare = rig.publish(stream, 96_001)
    rig.wait_price(96_001)
    market.set_parameter("MMR", 200_000)
    rig.wait_flat(second)
    assert not rig.carrying(spare)

    # A plain account that bought at 96,000 would lose if anyone stored this price before its close.
    lower = rig.publish(stream, 95_000)
    rig.wait_price(95_000)
    market.set_parameter("MMR", 500_000)
    rig.wait_flat(third)
    assert len(rig.carrying(lower)) == (0 if rig.with_executor else 1)

    assert rig.nothing_reverted()
    assert rig.ledger_profit() == pytest.approx(rig.gain(), abs=1e-9)
    assert rig.gain() > 100


def test_a_report_that_the_oracle_would_ignore_is_never_sent(either, stream):
    rig, market = either, either.market
    who = market.open_position("long", 20_000, 20)
    market.outlast_price()
    daemon = rig.start(stream)
    rig.publish(stream, 40_000)  # over 50% from the hourly average
    rig.wait_hold("report_not_adopted")
    assert daemon.metric("keeper_reports_ignored_total") == 1
    assert not rig.transactions()

    # With a fresh price stored, a call with a wild report does not revert: it runs at that price.
    rig.keeper.command("pause")
    daemon.wait_for(lambda: daemon.status()["paused"])
    market.open_position("safe", 20_000, 2)
    market.set_price(96_000)
    wild = rig.publish(stream, 40_001)
    rig.wait_metric("keeper_reports_ignored_total", 2)
    rig.keeper.command("resume")
    daemon.wait_for(lambda: not daemon.status()["paused"])
    if not rig.with_executor:  # it would hold a long bought at over twice the latest price
        rig.chain.mine()
        rig.settle()
        assert "report_not_adopted" in daemon.holds("btc")
        assert not rig.transactions()
        rig.publish(stream, 96_000)
    rig.wait_flat(who)
    assert not rig.carrying(wild)
    assert rig.nothing_reverted()


def test_a_replaced_oracle_is_followed(executor):
    rig, who = executor, executor.market.open_position("long", 10_000, 20)
    rig.start()
    rig.market = rig.market.replace_oracle()
    rig.market.set_price(96_000)
    rig.wait_flat(who)
    assert len(rig.daemon.logs("contracts changed")) == 1


def test_one_reply_with_another_oracle_is_no_change_of_contracts(executor):
    rig, who = executor, executor.market.open_position("long", 10_000, 20)
    oracle, lies = rig.market.oracle.address[2:].lower(), []

    async def naming_another(call, forward):
        result = await forward(call)
        if call.method == "eth_call" and oracle in result and lies:
            return result.replace(oracle, lies.pop())
        return result

    with FaultProxy(rig.chain.url, naming_another) as proxy:
        rig.start(tables={"chain": {"rpc": [proxy.url], "native_usd": NATIVE_USD}})
        lies.append("ab" * 20)
        rig.market.set_price(96_000)
        rig.wait_flat(who)
    assert not lies
    assert not rig.daemon.logs("contracts changed")
