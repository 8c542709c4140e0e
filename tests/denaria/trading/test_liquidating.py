"""The real daemon liquidating and unwinding, on the plain account and through the executor."""

import pytest

from contracts_abi import denaria as abi
from keeper.devnet.chain import Reverted
from tests.denaria.rig import WAD, freeze_clock, gain_from_taking, new_rival


def test_the_276k_account_is_taken_at_a_smaller_size_that_earns_more(either):
    rig, market = either, either.market
    whale = market.open_position("whale", 300_000, 8)
    market.open_position("balance", -300_000, 2)
    market.set_usual_slippage(0)
    market.set_price(market.price_for_ratio(whale, 19_990))
    size = market.exposure(whale)
    assert size * market.price() / WAD == pytest.approx(276_000, rel=0.05)

    gains = {part: gain_from_taking(market, whale, size * part // 100) for part in (25, 40, 55, 70, 100)}
    assert gains[100] < -100

    rig.start(max_position=400_000)
    rig.wait_confirmed("unwind")
    rig.daemon.wait_for(lambda: rig.gain() >= max(gains.values()), "more than the best single bite earns")
    assert rig.liquidations()[0][1] < 700_000
    closes = [
        (amount / WAD, is_gain) for who, amount, is_gain in rig.events(abi.CLOSED_POSITION) if who == rig.us
    ]
    assert all(is_gain for _, is_gain in closes)


def test_a_short_is_liquidated_and_closed_right_after_a_buy(either):
    rig, market = either, either.market
    short, buyer = market.open_position("short", -20_000, 20), market.open_position("buyer", 1000, 1)
    market.set_price(104_000)
    market.chain.rpc("evm_setNextBlockTimestamp", market.chain.head().timestamp + 100)
    market.trade(buyer, 100)
    freeze_clock(market)
    rig.start()
    rig.wait_flat(short)
    assert rig.gain() > 100
    assert rig.nothing_reverted()
    ours = [bought for who, bought, *_ in rig.events(abi.EXECUTED_TRADE) if who == rig.us]
    # A small sale ends the run of buys before the close. A plain account buys a little too much instead.
    assert ours == ([False, True] if rig.with_executor else [True, False])


def test_a_short_is_liquidated_in_a_pool_so_lopsided_that_the_engine_cannot_close_one(either):
    rig, market = either, either.market
    short, whale = market.open_position("short", -1000, 20), market.open_position("whale", 1000, 0.001)
    while (left := market.engine.call("globalLiquidityAsset") * 100_000 / WAD) > 40_000:
        market.chain.warp(7)
        market.trade(whale, round(left * 0.3))
    market.chain.warp(7)
    with pytest.raises(Reverted, match="C0"):
        market.close(short)

    market.set_price(105_000)
    rig.start()
    rig.wait_flat(short)
    assert rig.gain() > 0
    assert rig.nothing_reverted()


def test_while_trading_is_paused_a_short_waits_for_the_curve_to_forget_and_a_long_does_not(executor):
    rig, market = executor, executor.market
    short, long = market.open_position("short", -20_000, 20), market.open_position("long", 20_000, 20)
    market.silence_reverts()
    market.set_price(104_000)
    freeze_clock(market)
    market.trade(long, 100)
    market.pause()
    rig.start()
    rig.daemon.wait_for(lambda: rig.daemon.logs("holding", reason="market_paused"))
    assert not rig.transactions()
    market.chain.rpc("anvil_removeBlockTimestampInterval")
    market.chain.warp(7)
    rig.wait_flat(short)
    market.set_price(96_000)
    rig.wait_flat(long)
    assert rig.daemon.metric("keeper_trading_paused") == 1
    assert rig.nothing_reverted()


def test_a_withdrawal_that_lands_on_the_threshold_is_liquidated(plain):
    rig, market = plain, plain.market
    who = market.open_position("withdrawer", 10_000, 10)
    market.open_position("balance", -10_000, 2)
    rig.start()
    freeze_clock(market)
    rig.chain.send(market.engine.address, abi.UPDATE_FUNDING(b""))
    value = market.exposure(who) * 100_000
    spare = (market.margin_ratio(who) - 40_000) * value // 10**6
    ratio = market.engine.call("marginCheckData", who, 100_000 * 10**8, market.collateral(who) - spare)[0]
    assert ratio == 40_000

    market.vault.send("removeCollateral", spare, b"", sender=who)
    rig.wait_confirmed("unwind")
    assert rig.liquidations() == [(who, 500_000, pytest.approx(value / WAD / 2, rel=1e-5))]
    assert market.margin_ratio(who) > 40_000


def test_a_rival_who_wins_one_account_does_not_sink_the_batch(either):
    rig, market, chain = either, either.market, either.chain
    accounts = [market.open_position(f"long/{n}", size, 20) for n, size in enumerate((9000, 6000, 3000))]
    rival = new_rival(market)
    market.set_price(96_000)
    race = abi.LIQUIDATE(accounts[0], market.exposure(accounts[0]), b"")
    chain.rpc("evm_setAutomine", False)
    daemon = rig.configure().start()
    rig.daemon, sent = daemon, 1 if rig.with_executor else 3
    daemon.wait_for(lambda: len(daemon.logs("sent")) == sent)
    fee = {"gas": hex(2_000_000), "maxFeePerGas": hex(10**12), "maxPriorityFeePerGas": hex(10**12)}
    chain.rpc(
        "eth_sendTransaction", {"from": rival, "to": market.engine.address, "data": "0x" + race.hex(), **fee}
    )
    chain.mine()
    chain.rpc("evm_setAutomine", True)
    rig.wait_flat(*accounts)
    assert list(dict.fromkeys(who for who, *_ in rig.liquidations())) == accounts[1:]
    assert rig.confirmed("liquidate") == len(rig.liquidations())
    assert rig.gain() > 50


def test_each_row_of_a_plan_has_its_own_profit_and_they_add_up_to_what_is_then_earned(executor):
    rig, market = executor, executor.market
    accounts = [market.open_position(f"long/{size}", size, 20) for size in (1800, 1200, 600)]
    market.set_price(96_900)
    rows = rig.configure().json("plan")["actions"]
    assert [row["account"] for row in rows] == accounts
    profits = [row["profit_usd"] for row in rows]
    assert [profit / profits[-1] for profit in profits] == pytest.approx([3, 2, 1], rel=0.1)
    rig.start()
    rig.wait_flat(*accounts)
    assert sum(profits) == pytest.approx(rig.gain(), abs=0.01)
