"""The stand-ins, put into each recorded state, must do what Denaria's real contracts did."""

from functools import cache

import pytest
from eth_utils.abi import collapse_if_tuple

from contracts_abi import artifact
from contracts_abi.codec import ZERO_ADDRESS, Event
from keeper.denaria.devnet import staging as denaria
from keeper.denaria.devnet.price_stream import encode_report
from keeper.devnet.anvil import run_anvil
from keeper.devnet.chain import DevChain, Reverted, actor
from tests.support.vectors import load

ROLES = {role: actor(role).address for role in ("user", "keeper", "other")} | {"zero": ZERO_ADDRESS}
USER, KEEPER = ROLES["user"], ROLES["keeper"]
TENTH_OF_A_CENT = 10**15


def cases(kind):
    return pytest.mark.parametrize(
        "case", integers(load("denaria")[kind]), ids=lambda c: f"{c['id']}-{c['tag']}"
    )


def integers(recorded):
    if isinstance(recorded, dict):
        return {key: integers(value) for key, value in recorded.items()}
    if isinstance(recorded, list):
        return [integers(value) for value in recorded]
    return int(recorded) if isinstance(recorded, str) and recorded.lstrip("-").isdigit() else recorded


def signed(magnitude, plus):
    return magnitude if plus else -magnitude


def dollars(expected):
    return pytest.approx(expected, rel=0, abs=TENTH_OF_A_CENT)


@pytest.fixture(scope="module")
def deployed():
    with run_anvil("--timestamp", "1700000000") as url:
        chain = DevChain(url)
        chain.prepare()
        market = denaria.deploy(chain)
        market.deposit(chain.admin, 10**9)
        tokens = market.mint(chain.admin, 10**12)
        chain.at("Token", market.stablecoins[0]).send("approve", market.vault.address, tokens)
        chain.fund("keeper")
        chain.fund("user")
        chain.rpc("anvil_setBlockTimestampInterval", 0)
        yield market


def put_market(market, state):
    fees, more = state["ReadFees"], state["ReadParameters"]
    market.chain.rpc("evm_setNextBlockTimestamp", state["time"])
    report = encode_report(state["price"], state["time"])
    market.oracle.send("verifyReportIfNecessary", report)
    market.engine.send("configure", denaria.Parameters(state["MMR"], *fees[:9], *more[2:7], *more[10:14]))
    sides = state["globalLiquidityStable"], state["globalLiquidityAsset"]
    books = signed(*more[14:16]), signed(*more[8:10]), signed(*fees[9:11])
    market.engine.send("put_pool", *sides, *books, state["lastOperationTimestamp"])
    if "curveParameters" in state:
        at, _, was_buy, price = state["curveParameters"][4:]
        # The amounts in the curve's memory are not public; no case depends on more than there being some.
        market.engine.send("put_run", (at, was_buy, price, 1, 0))


def put_account(market, who, state):
    market.vault.send("put_crowd", [(who, state["userCollateral"])])
    market.engine.send("put_position", who, position(state["userVirtualTraderPosition"]))
    if "liquidityPosition" in state:
        stake = state["liquidityPosition"], state["getLpLiquidityBalance"], signed(*state["feeAtStored"])
        market.engine.send("put_stake", who, *stake)


def position(fields):
    return [*fields[:4], signed(*fields[4:6]), signed(*fields[6:8])]


def ratio(market, who, price):
    return market.engine.call("marginCheckData", who, price, market.collateral(who))[0]


def funding_index(market):
    (*_, magnitude), plus = market.engine.call("ReadFees")
    return magnitude, plus


@cache
def known_events():
    entries = [e for name in ("DenariaEngine", "Token") for e in artifact(name).abi if e["type"] == "event"]
    declared = {
        e["name"]: [collapse_if_tuple(f) + " indexed" * f["indexed"] for f in e["inputs"]] for e in entries
    }
    events = [Event(f"{name}({','.join(fields)})") for name, fields in declared.items()]
    return {event.topic: event for event in events}


def assert_events(market, receipt, expected, price):
    """Amounts that rest on a curve quote are held to a tenth of a cent; all else is exact."""
    asset_tolerance = TENTH_OF_A_CENT * denaria.PRICE // price
    roles = ROLES | {"vault": market.vault.address}
    events = [(known_events()[log.topics[0]], log) for log in receipt.logs]
    assert [event.name for event, _ in events] == [name for name, *_ in expected]
    for (event, log), (name, *fields) in zip(events, expected, strict=True):
        trade = (TENTH_OF_A_CENT, asset_tolerance) if fields[1] is True else (0, TENTH_OF_A_CENT)
        tolerances = {
            "ExecutedTrade": {2: trade[0], 3: trade[1]},
            "ClosedPosition": {1: TENTH_OF_A_CENT},
            "LiquidatedUser": {6: TENTH_OF_A_CENT},
            "LiquidityMoved": {1: TENTH_OF_A_CENT, 2: asset_tolerance, 3: TENTH_OF_A_CENT},
            "Transfer": {2: 1_000},
        }.get(name, {})
        for at, (got, want) in enumerate(zip(event.decode(log.topics, log.data), fields, strict=True)):
            close = abs(got - want) <= tolerances[at] if at in tolerances else got == roles.get(want, want)
            assert close, f"field {at} of {name} is {got}, not {want}"


def assert_outcome(market, send, expected, price):
    """Returns whether the transaction went through."""
    if "revert" not in expected:
        assert_events(market, send(), expected["events"], price)
        return True
    with pytest.raises(Reverted) as failure:
        send()
    assert failure.value.reason == expected["revert"]
    return False


def assert_account(market, who, expected, price):
    got = position(market.engine.call("userVirtualTraderPosition", who))
    want = position(expected["userVirtualTraderPosition"])
    assert [got[1], got[3], got[5]] == [want[1], want[3], want[5]]
    assert [got[0], got[2], got[4]] == dollars([want[0], want[2], want[4]])
    assert market.collateral(who) == dollars(expected["userCollateral"])
    for getter, absent in (("liquidityPosition", [0] * 4), ("getLpLiquidityBalance", [0] * 2)):
        got, want = market.engine.call(getter, who), expected.get(getter, absent)
        assert list(got[::2]) == dollars(want[::2])
        assert [asset * price // denaria.PRICE for asset in got[1::2]] == dollars(
            [asset * price // denaria.PRICE for asset in want[1::2]]
        )


def assert_books(market, expected):
    *_, insurance, insurance_plus, _, exposure, exposure_plus = market.engine.call("ReadParameters")
    assert market.engine.call("globalLiquidityStable") == dollars(expected["globalLiquidityStable"])
    assert market.engine.call("globalLiquidityAsset") == expected["globalLiquidityAsset"]
    assert signed(*funding_index(market)) == signed(*expected["funding"])
    assert signed(insurance, insurance_plus) == dollars(signed(*expected["insurance"]))
    assert signed(exposure, exposure_plus) == signed(*expected["exposure"])


@cases("margin")
def test_the_margin_ratio_is_exact(market, case):
    put_market(market, case["market"])
    put_account(market, USER, case["account"])
    price, expected = case["market"]["price"], case["account"]["marginRatio"]
    assert ratio(market, USER, price) == expected
    assert market.batcher.call("batchCalcMR", [USER], price, market.engine.address) == (expected,)


@cases("funding")
def test_funding_accrues_exactly(market, case):
    state = case["market"]
    put_market(market, state)
    put_account(market, USER, case["account"])
    step = market.engine.call("computeFundingRate", state["price"], state["lastOperationTimestamp"])
    assert signed(*step) == signed(*case["computeFundingRate"])

    market.engine.send("updateFG", b"")
    assert signed(*funding_index(market)) == signed(*case["fundingAfter"])
    assert market.engine.call("lastOperationTimestamp") == case["lastOperationTimestampAfter"]
    fee = signed(*market.engine.call("_computeFundingFee", USER, *funding_index(market)))
    rounding = 10**6 if "liquidityPosition" in case["account"] else 0
    assert abs(fee - signed(*case["feeAfter"])) <= rounding


@cases("curve")
def test_the_curve_gives_the_recorded_quotes(market, case):
    pool = case["stable"], case["asset"], case["price"], case["A"], case["B"]
    buy, exact_output = "Long" in case["tag"], "Exact" in case["tag"]
    tolerance = 1e-6 if case["tag"] == "computeExactAmountInShort" else 1e-9
    quote = market.engine.call("quote", pool, buy, exact_output, case["size"])
    assert quote == pytest.approx(case["result"], rel=tolerance)


@cases("liquidation")
def test_a_liquidation_and_its_unwind_end_as_recorded(market, case):
    price = case["market"]["price"]
    # The average slippage is not public. Where another rule forces the fallback, leave it to that rule.
    by_slippage = case.get("basis") == "spot" and not case["tag"].endswith(("bad-debt", "exceeds-pool"))
    put_market(market, case["market"])
    market.set_usual_slippage(0 if by_slippage else 1)
    put_account(market, USER, case["user"])
    put_account(market, KEEPER, case["keeper"])
    assert ratio(market, USER, price) == case["user"]["marginRatio"]

    def liquidate():
        return market.engine.send("liquidate", USER, case["size"], b"", sender=KEEPER)

    if not assert_outcome(market, liquidate, case, price):
        return
    assert_books(market, case["marketAfter"])
    assert_account(market, USER, case["userAfter"], price)
    assert_account(market, KEEPER, case["keeperAfter"], price)

    unwind = case["unwind"]
    market.chain.rpc("evm_setNextBlockTimestamp", unwind["time"])

    def close():
        limits = unwind["maxSlippage"], 0, ROLES[unwind["frontend"]]
        return market.engine.send("closeAndWithdraw", *limits, b"", sender=KEEPER)

    if assert_outcome(market, close, unwind, price):
        assert market.collateral(KEEPER) == dollars(unwind["collateralAfter"])


@cases("autoClose")
def test_an_auto_close_ends_as_recorded(market, case):
    price = case["market"]["price"]
    put_market(market, case["market"])
    put_account(market, USER, case["user"])
    pnl, recorded = signed(*market.engine.call("calcPnL", USER, price)), signed(*case["calcPnL"])
    assert pnl == dollars(recorded)
    on, profit, loss, *limits = case["autoCloseUsersData"]
    if on:
        # Some thresholds lie within a wei of the result, which is finer than two solvers agree on.
        thresholds = [level and level + abs(pnl) - abs(recorded) for level in (profit, loss)]
        market.engine.send("enableAutoClose", *thresholds, *limits, sender=USER)

    def close():
        return market.engine.send("autoCloseUserPosition", USER, ROLES[case["frontend"]], b"", sender=KEEPER)

    if assert_outcome(market, close, case, price):
        assert market.collateral(USER) == dollars(case["userCollateralAfter"])
        assert market.engine.call("userVirtualTraderPosition", KEEPER)[0] == dollars(case["keeperStableGain"])
