"""The executor contract on its own: who can do what, and the most that a stolen hot key can cost."""

import pytest

from contracts_abi import denaria as abi
from contracts_abi.codec import ZERO_ADDRESS
from contracts_abi.common import TRANSFER
from keeper.devnet.chain import Reverted
from keeper.devnet.world import KEEPER
from tests.denaria.rig import OWNER, WAD, executor_of, new_rival

ANY_LOSS = -(10**30)


def refused(reason):
    return pytest.raises(Reverted, check=lambda error: error.reason == reason)


def test_neither_the_hot_key_nor_a_stranger_can_take_the_funds_but_the_owner_can(market):
    executor, token = executor_of(market), market.chain.at("Token", market.stablecoins[0])
    stranger = market.chain.fund("stranger").address
    market.mint(executor.address, 7)
    for thief in (KEEPER.address, stranger):
        for call in (
            ("withdraw", 50_000 * WAD, [token.address], b""),
            ("withdraw", 0, [token.address], b""),
            ("execute", token.address, TRANSFER(thief, 1)),
            ("execute", market.vault.address, abi.REMOVE_COLLATERAL(WAD, b"")),
            ("set_daily_loss", 50_000 * WAD),
        ):
            with refused("not the owner"):
                executor.send(*call, sender=thief)
    for call in (
        ("liquidate", [], 0, b""),
        ("auto_close", stranger, stranger, b""),
        ("collect", b""),
        ("deposit", [1]),
    ):
        with refused("not the operator"):
            executor.send(*call, sender=stranger)
    assert market.collateral(executor.address) == 50_000 * WAD

    executor.send("withdraw", 50_000 * WAD, [token.address], b"", sender=OWNER.address)
    assert token.call("balanceOf", OWNER.address) == 50_007 * 10**6


def test_the_hot_key_can_lose_only_what_the_owner_allows_in_a_day(market):
    executor, who = executor_of(market), market.open_position("long", 10_000, 20)
    market.set_price(90_000)

    def take_a_losing_crumb():  # its discount is less than the close's flat fee
        executor.send("liquidate", [(who, 10**13)], ANY_LOSS, b"", sender=KEEPER.address)

    with refused("loss not allowed"):
        take_a_losing_crumb()
    executor.send("set_daily_loss", WAD // 2, sender=OWNER.address)
    with refused("loss not allowed"):
        for _ in range(10):
            take_a_losing_crumb()
    assert 0.2 * WAD < 50_000 * WAD - market.collateral(executor.address) <= 0.501 * WAD

    market.chain.warp(86_400)
    market.set_price(90_000)
    take_a_losing_crumb()
    assert market.exposure(executor.address) == 0


def test_it_reverts_below_the_minimum_profit_and_earlier_earnings_do_not_count_toward_it(market):
    executor, who = executor_of(market), market.open_position("long", 10_000, 20)
    market.set_price(96_000)
    takes = [(who, market.exposure(who))]
    profit = executor.call("liquidate", takes, 0, b"", sender=KEEPER.address)[0]
    trader = new_rival(market)
    for is_buy, size in ((True, 20_000 * WAD), (False, WAD // 5)):
        market.engine.send("trade", is_buy, size, 0, 0, executor.address, 1, b"", sender=trader)
    assert market.engine.call("userVirtualTraderPosition", executor.address)[0] > 10 * WAD

    with refused("profit too low"):
        executor.send("liquidate", takes, profit + 5 * WAD, b"", sender=KEEPER.address)
    executor.send("liquidate", takes, profit - 5 * WAD, b"", sender=KEEPER.address)
    assert market.exposure(who) == market.exposure(executor.address) == 0


def test_a_refused_account_is_skipped_but_one_that_runs_out_of_gas_is_not(market):
    executor = executor_of(market)
    healthy, first, second = (market.open_position(f"long/{n}", 5000, n) for n in (2, 19, 20))
    report = market.report(96_000)
    takes = [(who, market.exposure(who)) for who in (healthy, first, second, ZERO_ADDRESS)]
    with refused("LQ1"):
        executor.send("liquidate", takes[:1], 0, report, sender=KEEPER.address)

    tx = {"from": KEEPER.address, "to": executor.address}
    tx["data"] = "0x" + abi.EXECUTOR_LIQUIDATE(takes, 0, report).hex()
    least_gas = market.chain.rpc("eth_estimateGas", tx, "pending")
    result = market.chain.rpc("eth_call", tx | {"gas": least_gas}, "pending")
    _, taken, _, *gas = abi.EXECUTOR_LIQUIDATE.decode(bytes.fromhex(result[2:]))
    assert (taken, [used > 0 for used in gas[:4]]) == (2, [False, True, True, False])
