"""The executor contract: who can do what, and the most that a stolen hot key can cost."""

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
            ("release", b""),
        ):
            with refused("not the owner"):
                executor.send(*call, sender=thief)
    for call in (
        ("liquidate", [], 0, b""),
        ("take", [], 0, 0, b""),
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


def take(executor, *bites, min_profit=ANY_LOSS, fund_room=abi.NO_LIMIT):
    """Returns the sizes taken."""
    call = "take", list(bites), min_profit, fund_room, b""
    sizes = [word >> 32 for word in executor.call(*call, sender=KEEPER.address)[3]]
    executor.send(*call, sender=KEEPER.address)
    return sizes


def test_no_24_hours_lose_more_than_the_owner_allows(market):
    executor, who = executor_of(market), market.open_position("long", 10_000, 20)
    executor.send("set_daily_loss", 100 * WAD, sender=OWNER.address)
    market.set_parameter("flat_fee", 73 * WAD * 10 // 7)  # of which a close pays 70%

    def lose_after(seconds):
        market.chain.warp(seconds)
        market.set_price(96_000)
        before = market.collateral(executor.address)
        take(executor, (who, WAD // 500, 0))
        return before - market.collateral(executor.address)

    first = lose_after(7)
    assert first == pytest.approx(73 * WAD, rel=0.05)
    for hours in (1, 11, 11.9):
        with refused("loss not allowed"):
            lose_after(round(hours * 3600))
        assert executor.call("loss_room") == 100 * WAD - first
    second = lose_after(400)
    assert executor.call("loss_room") == 100 * WAD - second


def test_each_size_is_cut_to_what_the_engine_allows_at_that_moment(market):
    executor, everything = executor_of(market), 2**200
    whole, half, healthy = (market.open_position(f"long/{n}", 10_000, n) for n in (20, 14, 2))
    market.set_price(96_000)
    held = [market.exposure(who) for who in (whole, half)]
    sizes = take(executor, *((who, everything, 0) for who in (whole, half, half, healthy)))
    assert sizes == [held[0], (500_001 * held[1] - 1) // 10**6, 0, 0]
    assert market.exposure(whole) == market.exposure(executor.address) == 0


def test_a_size_is_cut_to_what_our_collateral_bears(market):
    executor, who = executor_of(market), market.open_position("long", 50_000, 20)
    executor.send("withdraw", 49_580 * WAD, [], b"", sender=OWNER.address)
    market.set_price(96_000)
    (size,) = take(executor, (who, market.exposure(who), 0))
    assert size * 96_000 / WAD == pytest.approx(420 / 0.042, rel=1e-3)


def test_a_batch_that_would_make_bad_debt_reverts(market):
    executor, who = executor_of(market), market.open_position("long", 50_000, 20)
    market.set_price(market.price_for_ratio(who, 5000))
    size = market.exposure(who)
    with refused("bad debt"):
        take(executor, (who, size // 2, abi.STAYS_SOLVENT))
    with refused("bad debt"):
        take(executor, (who, size, 0), fund_room=100 * WAD)
    take(executor, (who, size, 0), fund_room=500 * WAD)


def test_a_batch_takes_more_than_twenty_and_is_safe_after_any_other(market):
    executor = executor_of(market)
    bites = [(market.open_position(f"long/{n}", 500, 20), WAD, 0) for n in range(26)]
    market.set_price(96_000)
    assert all(take(executor, *bites[:22], min_profit=0))
    assert [size > 0 for size in take(executor, *bites[20:], min_profit=0)] == [False] * 2 + [True] * 4
    with refused("LQ1"):
        take(executor, *bites[:3], min_profit=0)
    assert market.exposure(executor.address) == 0


def test_the_daemon_pays_for_dust_only_within_what_the_last_24_hours_have_left(executor):
    rig, market = executor, executor.market
    rival = new_rival(market)
    executor_of(market).send("set_daily_loss", WAD * 14 // 100, sender=OWNER.address)

    def dust_after(seconds):
        """Closing it costs about $0.073 more than its discount."""
        market.chain.warp(seconds)
        market.set_price(100_000)
        who = market.open_position(f"dust/{seconds}", 100, 20)
        market.set_price(90_000)
        market.liquidate(who, rival, market.exposure(who) * 99 // 100)
        return who

    first = dust_after(7)
    rig.start(min_profit=-1)
    rig.wait_flat(first)
    assert -0.1 < rig.wait_books_equal_chain() < -0.05
    rig.daemon.stop()

    second = dust_after(23 * 3600)
    rig.start(min_profit=-1)
    rig.wait_hold("loss_limit")
    assert market.exposure(second)
    market.chain.warp(3601)
    market.set_price(90_000)
    rig.wait_flat(second)
    assert rig.wait_books_equal_chain() < -0.1
