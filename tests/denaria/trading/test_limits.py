"""What stops the real daemon from taking risk, and how a plain account always gets flat again."""

import pytest

from keeper.devnet.world import KEEPER
from tests.denaria.rig import new_rival


def test_a_daemon_killed_before_its_unwind_does_that_first_when_it_returns(plain, stream):
    rig, market, chain = plain, plain.market, plain.chain
    taken, later = market.open_position("taken", 20_000, 20), market.open_position("later", 5000, 11)
    market.set_price(96_000)
    chain.rpc("evm_setAutomine", False)
    first = rig.configure(stream).start()
    first.wait_for(lambda: first.logs("sent", kind="liquidate"))
    first.kill()
    chain.mine()
    chain.rpc("evm_setAutomine", True)
    assert market.exposure(taken) == 0 < market.exposure(rig.us)

    market.outlast_price()
    rig.start(stream)
    rig.wait_hold("unwind_first")
    assert rig.daemon.metric("keeper_inherited_position_usd") == pytest.approx(19_200, rel=0.01)
    rig.publish(stream, 92_000)
    rig.wait_hold("loss_limit")  # the fall cost us far more than the default $100
    assert [line["kind"] for line in rig.daemon.logs("sent")] == ["unwind"]
    assert market.exposure(rig.us) == 0
    assert rig.ledger_profit() == pytest.approx(rig.gain(), abs=1e-9)
    assert rig.gain() < -500
    rig.wait_metric("keeper_limit_reached", 1, limit="loss")
    rig.wait_metric("keeper_accounts_liquidatable", 1)

    chain.warp(86_401)
    rig.publish(stream, 92_000)
    rig.wait_flat(later)
    rig.wait_metric("keeper_limit_reached", 0, limit="loss")


def test_a_position_left_by_an_earlier_run_is_unwound_first_and_in_parts_if_it_is_large(plain):
    rig, market = plain, plain.market
    inherited, other = market.open_position("large", -150_000, 15), market.open_position("other", -5000, 15)
    market.open_position("balance", 150_000, 2)
    market.set_price(105_000)
    market.liquidate(inherited, by=KEEPER.address)
    rig.start(max_slippage="0.2%")
    rig.wait_flat(other)
    sent = [line["kind"] for line in rig.daemon.logs("sent")]
    assert sent[:2] == ["unwind", "unwind"]
    assert sent.index("liquidate") > next(
        n for n, line in enumerate(rig.daemon.logs("sent")) if line["summary"].startswith("close our")
    )
    assert rig.nothing_reverted()


def test_a_spent_gas_budget_stops_a_liquidation_but_not_the_unwind(plain):
    rig, market = plain, plain.market
    taken, waiting = market.open_position("taken", 20_000, 20), market.open_position("waiting", 5000, 20)
    market.set_price(96_000)
    market.liquidate(taken, by=KEEPER.address)
    rig.start(tables={"limits": {"gas_per_day": 0.001}})
    rig.wait_flat()
    rig.wait_metric("keeper_holding", 1, reason="gas_limit")
    assert [line["kind"] for line in rig.daemon.logs("sent")] == ["unwind"]
    assert market.margin_ratio(waiting) < 20_000


def test_our_collateral_bounds_each_bite_and_too_little_of_it_stops_them(plain):
    rig, market = plain, plain.market
    who = market.open_position("long", 2000, 20)
    market.withdraw(rig.us, 49_999.5)
    market.set_price(92_000)
    rig.start(min_margin="50%")
    rig.wait_metric("keeper_limit_reached", 1, limit="margin")
    assert not rig.transactions()[1:], "nothing since the withdrawal"

    market.deposit(rig.us, 499.5)
    rig.wait_flat(who)
    assert [round(value) for _, _, value in rig.liquidations()] == [1000, 839]
    rig.wait_metric("keeper_limit_reached", 0, limit="margin")


def test_dust_is_left_unless_min_profit_pays_for_it_and_size_limits_split_an_account(plain):
    rig, market = plain, plain.market
    dust, large = market.open_position("dust", 100, 20), market.open_position("large", 9000, 20)
    market.set_price(90_000)
    market.liquidate(dust, new_rival(market), market.exposure(dust) * 995 // 1000)
    rig.start(max_position=3000)
    rig.wait_flat(large)
    rig.wait_hold("unprofitable")
    assert [(who, round(value)) for who, _, value in rig.liquidations()][:2] == [(large, 3000)] * 2
    assert rig.daemon.metric("keeper_bad_debt_usd") > 0
    assert rig.daemon.metric("keeper_insurance_fund_usd") < 0

    rig.daemon.stop()
    before = rig.gain()
    rig.start(min_profit=-0.5)
    rig.wait_flat(dust)
    assert -0.5 < rig.gain() - before < 0
