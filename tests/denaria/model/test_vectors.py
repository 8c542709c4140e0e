"""Our Denaria maths against what the real engine did."""

import math

import pytest

from keeper.denaria.model import curve, margin, settlement
from keeper.denaria.model.state import PPM, Curve, signed
from keeper.denaria.reading import decoding
from tests.support.vectors import load

TENTH_OF_A_CENT = 10**15
NO_RUN = [0, 0, 0, 0, 0, 0, False, 0]


def numbers(value):
    if isinstance(value, dict):
        return {key: numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [numbers(item) for item in value]
    return int(value) if isinstance(value, str) and value.removeprefix("-").isdigit() else value


def every(name, wanted=bool):
    cases = list(filter(wanted, load("denaria")[name]))
    return pytest.mark.parametrize("case", numbers(cases), ids=[f"{c['id']}-{c['tag']}" for c in cases])


def market_of(seen):
    names = "MMR lastOperationTimestamp globalLiquidityStable globalLiquidityAsset ReadFees ReadParameters"
    state = decoding.market_state(
        *(seen[name] for name in names.split()), seen.get("curveParameters", NO_RUN)
    )
    return state._replace(price=seen["price"], time=seen["time"])


def account_of(seen, market, order=(False, 0, 0), projected=True):
    position, provided = seen["userVirtualTraderPosition"], seen.get("liquidityPosition", [0] * 4)
    account = decoding.trader(seen["userCollateral"], position, provided, order)
    if not decoding.is_lp(provided):
        return account
    funding = signed(*seen["feeAtProjected" if projected else "feeAtStored"])
    index = margin.funding_index(market) if projected else market.funding_index
    return decoding.with_liquidity(
        account, position, provided, seen["getLpLiquidityBalance"], funding, index, epoch=0
    )


def event(events, name):
    return next((fields for found, *fields in events if found == name), None)


def near(amount):
    return pytest.approx(amount, abs=TENTH_OF_A_CENT, rel=0)


def refusal(code):
    return pytest.raises(settlement.Refused, check=lambda error: str(error) == code)


@every("margin")
def test_margin_ratio_is_exact(case):
    market = market_of(case["market"])
    assert margin.margin_ratio(market, account_of(case["account"], market)) == case["account"]["marginRatio"]


@every("margin")
def test_equity_projected_from_the_stored_funding_index_is_the_engines(case):
    market = market_of(case["market"])
    index = margin.funding_index(market)
    ours, engines = (account_of(case["account"], market, projected=flag) for flag in (False, True))
    assert margin.equity(market, ours, index) == pytest.approx(margin.equity(market, engines, index), abs=1e9)


@every("funding")
def test_funding_is_exact(case):
    market = market_of(case["market"])
    index = margin.funding_index(market)
    assert margin.funding_accrued(market, market.time - market.funded_at) == signed(
        *case["computeFundingRate"]
    )
    assert index == signed(*case["fundingAfter"])
    if "liquidityPosition" in case["account"]:
        lp = account_of(case["account"], market, projected=False)
        owed = signed(*case["account"]["feeAtStored"]) + margin.funding_owed(lp, index)
        assert owed == pytest.approx(signed(*case["feeAfter"]), abs=1e9)
    else:
        assert margin.funding_owed(account_of(case["account"], market), index) == signed(*case["feeAfter"])


QUOTES = {
    "computeLongReturn": curve.buy_proceeds,
    "computeShortReturn": curve.sell_proceeds,
    "computeExactAmountInLong": curve.buy_cost,
}


@every("curve", lambda case: case["tag"] in QUOTES)
def test_quotes_match(case):
    market, shape = market_of(numbers(load("denaria")["margin"][0]["market"])), Curve(case["A"], case["B"])
    market = market._replace(
        terms=market.terms._replace(sell_curve=shape, buy_curve=shape),
        pool_stable=case["stable"],
        pool_asset=case["asset"],
        price=case["price"],
    )
    assert QUOTES[case["tag"]](market, case["size"]) == pytest.approx(case["result"], rel=1e-9)


def liquidated(case):
    market = market_of(case["market"])
    user, keeper = account_of(case["user"], market), account_of(case["keeper"], market)
    done = settlement.liquidate(market, user, case["size"], 0 if case.get("basis") == "spot" else math.inf)
    keeper = settlement.settle_funding(market, keeper)
    return done, keeper._replace(stable=keeper.stable + done.stable, asset=keeper.asset + done.asset)


@every("liquidation")
def test_liquidation_matches(case):
    if case.get("revert", "LQ2") != "LQ2":
        with refusal(case["revert"]):
            liquidated(case)
        return
    done, keeper = liquidated(case)
    assert (margin.margin_ratio(done.market, keeper) <= done.market.terms.mmr) == ("revert" in case)
    if "revert" in case:
        return
    market, after = done.market, case["marketAfter"]
    _, _, fraction, fee, value, _, _, was_long = event(case["events"], "LiquidatedUser")
    assert (done.fraction, done.asset > 0) == (fraction, was_long)
    assert (market.value(case["size"]), value * done.discount // PPM) == (value, fee)
    assert market.funding_index == signed(*after["funding"])
    assert market.insurance == near(signed(*after["insurance"]))
    assert market.pool_stable == near(after["globalLiquidityStable"])
    assert market.value(market.pool_asset) == near(market.value(after["globalLiquidityAsset"]))
    if moved := event(case["events"], "LiquidityMoved"):
        assert done.liquidity_fee == near(moved[3])
    if closed := event(case["events"], "ClosedPosition"):
        assert done.user.stable == near(signed(*closed[1:]))
    else:
        assert done.user.stable == near(account_of(case["userAfter"], market).stable)
    expected = account_of(case["keeperAfter"], market)
    assert keeper.asset == pytest.approx(expected.asset, abs=10)
    assert keeper.stable == near(expected.stable)


@every("liquidation")
def test_largest_size_is_the_last_that_the_tier_allows(case):
    market = market_of(case["market"])
    user = account_of(case["user"], market)
    largest = margin.largest_size(market.terms, case["user"]["marginRatio"], user.asset)
    overshoots_a_short = (
        user.asset < 0 and case["size"] * PPM // -user.asset == PPM and largest == -user.asset
    )
    assert (case["size"] > largest and not overshoots_a_short) == (case.get("revert") == "LQ1")


@every("liquidation", lambda case: "unwind" in case and case["unwind"].get("revert", "T4") == "T4")
def test_unwind_matches(case):
    (done, keeper), unwind = liquidated(case), case["unwind"]
    market = done.market._replace(time=unwind["time"])
    market, keeper, _ = settlement.remove_liquidity(market, settlement.settle_funding(market, keeper), PPM)
    traded, frontend_fee = settlement.closing_trade(market, keeper.asset, unwind["frontend"] != "zero")
    slips_too_far = settlement.slippage(market, keeper.asset, traded) > unwind["maxSlippage"]
    assert slips_too_far == ("revert" in unwind)
    if not slips_too_far:
        rebate = frontend_fee if unwind["frontend"] == "keeper" else 0
        assert keeper.collateral + keeper.stable + traded + rebate == near(unwind["collateralAfter"])


@every("autoClose")
def test_an_order_is_triggered_when_the_engine_says_so(case):
    market = market_of(case["market"])
    user, pnl = account_of(case["user"], market, case["autoCloseUsersData"]), signed(*case["calcPnL"])
    ours = settlement.curve_pnl(market, user)
    assert ours == near(pnl)
    # Some thresholds sit on the engine's very wei, which its own solver decides: start from its figure.
    user = user._replace(stable=user.stable + pnl - ours)
    assert settlement.is_triggered(market, user) == (case.get("revert") != "A1")
