"""`setup`, `exit`, `plan` and `doctor` on a Denaria market, and the solvency metrics."""

import pytest

from keeper.denaria.devnet import staging as denaria
from keeper.devnet.world import KEEPER
from tests.denaria.rig import MAX_AGE, OWNER, WAD, Rig, engine_parameters, executor_of, wallet, words


@pytest.fixture
def two_coins(empty_chain):
    """A vault of 80% and 20%, which a deposit may move by one point. The keeper has nothing yet."""
    staging = {"keeper_collateral": 0, "keeper_wallet": 0, "max_report_age": MAX_AGE}
    market = denaria.stage(
        empty_chain, KEEPER.address, 0, lps=1, pool=160_000, stablecoins=(6, 18), **staging
    )
    market.deposit(empty_chain.fund("saver").address, 20_000, coin=1)
    market.limit_ratios(0.01)
    return market


def test_setup_deposits_what_the_wallet_has_and_the_vaults_mix_allows(two_coins, keeper):
    market, rig = two_coins, Rig(two_coins, keeper, with_executor=True)
    rig.configure(max_position=200_000)
    refusal = words(keeper.command("setup", "--yes", expect=1))
    assert "holds nothing that the vault will take" in refusal
    assert not rig.transactions()

    market.mint(KEEPER.address, 50_000)
    assert "short" in words(keeper.command("setup", "--yes"))
    # One coin alone: (80,000 + x) / (100,000 + x) stays under 81% up to x = 5,263.
    assert 3000 < rig.gain() < 5263

    market.mint(KEEPER.address, 50_000, coin=1)
    keeper.setup()
    assert rig.gain() == pytest.approx(20_000, abs=0.01)
    assert sum(wallet(market, KEEPER.address)) == pytest.approx(80_000, abs=0.01)
    sent = len(rig.transactions())
    keeper.setup()
    assert len(rig.transactions()) == sent
    assert rig.nothing_reverted()


def test_exit_closes_an_inherited_position_and_withdraws_everything_on_a_report(plain, stream):
    rig, market = plain, plain.market
    who = market.open_position("short", -20_000, 20)
    market.set_price(104_000)
    market.liquidate(who, by=KEEPER.address)
    market.outlast_price()
    refusal = words(rig.configure().command("exit", "--yes", expect=1))
    assert "price_stale" in refusal
    assert "$50,000.00 stays in the vault until our position is closed" in refusal

    rig.publish(stream, 104_000)
    rig.configure(stream).command("exit", "--yes")
    assert market.exposure(rig.us) == market.collateral(rig.us) == 0
    assert 100_100 < wallet(market, KEEPER.address)[0] < 100_300
    assert rig.nothing_reverted()


def test_exit_takes_what_an_insolvent_vault_has_and_keeps_our_claim_to_the_rest(plain):
    rig, market = plain, plain.market
    market.withdraw(market.lps[0], 860_000)
    for price, dollars in [(100_000, 100_000)] * 5 + [(149_000, -140_000)] * 5:
        market.chain.warp(7)
        market.set_price(price)
        market.trade(rig.us, dollars)
    market.close(rig.us)
    owed, in_vault = market.collateral(rig.us) / WAD, wallet(market, market.vault.address)[0]
    assert owed > in_vault

    refusal = words(rig.configure().command("exit", "--yes", expect=1))
    assert f"the vault owes us ${owed - in_vault + 1:,.2f}" in refusal
    assert wallet(market, rig.us) == [pytest.approx(50_000 + in_vault - 1, abs=0.01)]
    assert market.collateral(rig.us) / WAD == pytest.approx(owed - in_vault + 1, abs=0.01)

    market.withdraw(rig.us, 1)
    assert market.collateral(rig.us) == 0, "the last dollar takes the claim with it"


def test_only_the_owner_can_allow_losses_or_exit_an_executor(executor):
    rig, market, keeper = executor, executor.market, executor.keeper
    trader = market.open_position("trader", 1000, 1)
    market.engine.send("trade", True, 900 * WAD, 0, 0, rig.us, 1, b"", sender=trader)  # it earns $0.306
    market.trade(KEEPER.address, 100)
    rig.configure(min_profit=-1, max_daily_loss=25)
    findings = words(keeper.command("doctor", expect=1))
    assert "with the owner's key to allow losses" in findings
    assert "a position that nothing will unwind" in findings
    assert f'executor = "{rig.us}"' in words(keeper.command("exit", "--yes", expect=1))
    assert len(rig.transactions()) == 1, "only that trade"

    as_owner = {"signer": {"private_key": OWNER.key}, "store": {"url": "sqlite:///owner.db"}}
    rig.configure(tables=as_owner, executor=rig.us, min_profit=-1, max_daily_loss=25).setup()
    assert executor_of(market).call("daily_loss") == 25 * WAD
    keeper.command("exit", "--yes")
    assert wallet(market, OWNER.address) == [pytest.approx(50_000.306, abs=1e-5)]
    assert market.collateral(rig.us) == 0


def test_plan_foretells_a_fall_and_the_metrics_show_it(plain):
    rig, market, keeper = plain, plain.market, plain.keeper
    broke, under, near, far = (market.open_position(f"long/{n}", 10_000, n) for n in (16, 9, 7, 2))
    market.open_position("short", -50_000, 2)
    rig.configure(tables={"signer": {"private_key": None, "address": KEEPER.address}})
    assert keeper.json("plan")["actions"] == []
    plan = keeper.json("plan", "--price", "btc=-10%")
    forecast = plan["markets"][0]["forecast"]
    assert {(each["account"], each["amount"]) for each in plan["actions"]} == {
        (who, market.exposure(who)) for who in (broke, under)
    }
    assert forecast["collateral_needed"] == pytest.approx(0.1 * 18_000, rel=0.01)
    assert forecast["bad_debt_left"] == 0

    market.set_price(90_000)
    daemon = rig.start(live=False)
    rig.wait_metric("keeper_accounts_liquidatable", 2)
    values = {who: market.exposure(who) * 90_000 / WAD for who in (broke, under, near, far)}
    assert market.price_for_ratio(near, 40_000) / 90_000 == pytest.approx(0.992, abs=0.001)
    assert daemon.metric("keeper_accounts_at_risk", move="0.01") == 3
    assert daemon.metric("keeper_value_at_risk_usd", move="0.2") == pytest.approx(
        values[broke] + values[under] + values[near]
    )
    loss = market.engine.call("userVirtualTraderPosition", broke)[2] / WAD - values[broke]
    bad_debt = loss - market.collateral(broke) / WAD
    assert daemon.metric("keeper_bad_debt_usd") == pytest.approx(bad_debt, abs=0.01)
    exposure = -engine_parameters(market)[14] * 90_000 / WAD
    assert daemon.metric("keeper_trader_exposure_usd") == pytest.approx(exposure)
    accrued = funding_per_day(market, 90_000)
    assert daemon.metric("keeper_funding_daily_ratio") == pytest.approx(accrued, rel=1e-3)
    market.mint(market.vault.address, 123)
    held = wallet(market, market.vault.address)[0]
    rig.wait_metric("keeper_vault_balance_usd", pytest.approx(held))
    assert daemon.metric("keeper_vault_owed_usd") == pytest.approx(held - 123)
    insurance = daemon.metric("keeper_insurance_fund_usd")
    assert insurance == engine_parameters(market)[8] / WAD > 0
    daemon.stop()

    rig.start()
    rig.wait_flat(broke, under)
    assert len(rig.liquidations()) == 2
    gas = rig.daemon.market("btc")["ledger"]["gas_usd"]
    assert rig.gain() - gas == pytest.approx(forecast["profit"], rel=0.05)
    assert forecast["bad_debt_to_insurance"] == pytest.approx(bad_debt + 0.015 * values[broke], rel=0.01)


def funding_per_day(market, price):
    """What longs pay while the traders are net short, from the engine's own rate for the last hour."""
    accrued, _ = market.engine.call("computeFundingRate", price * 10**8, market.chain.head().timestamp - 3600)
    return -24 * accrued / WAD / price
