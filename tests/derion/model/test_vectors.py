"""Our integer maths against swaps recorded from the real contracts, with no tolerance."""

import pytest

from keeper.derion.model.curve import MAX_UINT, least_coefficient
from keeper.derion.model.funding import fund, fund_for_swap
from keeper.derion.model.holdings import Lot
from keeper.derion.model.pool import Snapshot
from keeper.derion.model.swap import UNDERFLOW, Refused, Target, payout, retarget, settle
from tests.derion.model.cases import CASES, LIVE, integers, state_of, terms_of

# A case with impossible sides stops before any maths; the stand-ins' test covers those.
SWAPS = [case for case in CASES if case["action"]["kind"] != "invalid"]


def stock_target(funded, supply, amount, adding):
    """The protocol's own helper, which recorded most cases. The keeper never calls it."""
    if not adding and amount == 0:
        raise Refused(UNDERFLOW)
    liquidity = funded.liquidity - (funded.liquidity > 1)
    reserve = funded.reserve + (amount if adding else -(liquidity * (amount - 1) // supply))

    def inverse(x, value):
        if value <= reserve // 2:
            return least_coefficient(x, value, reserve)
        return -(-reserve * reserve // ((reserve - value) * x >> 126))

    return Target(reserve, inverse(funded.xk, funded.long), inverse(MAX_UINT // funded.xk, funded.short))


def replay(case):
    """Every stage of the swap that our maths reaches, in the recording's form."""
    terms, state, pre, time = terms_of(case), state_of(case["pre"]), integers(case["pre"]), case["timestamp"]
    adding, amount, helper = (
        case["action"]["side_in"] == 0,
        int(case["action"]["amount"]),
        case["action"]["helper"],
    )
    lot = Lot("us", pre["balance"], pre["maturity"])
    funded = fund_for_swap(terms, Snapshot(time, state, int(case["twap"]), int(case["spot"])), adding)
    stages = dict.fromkeys(("target", "result", "post", "revert"))
    stages["funded"] = {
        "xk": funded.xk,
        "R": funded.reserve,
        "rA": funded.long,
        "rB": funded.short,
        "fee": funded.fee,
    }
    try:
        if helper == "stock":
            target = stock_target(funded, state.supply, amount, adding)
        else:
            target = retarget(funded, amount if adding else -amount, keep_curve=helper == "coefficients")
        stages["target"] = dict(zip("Rab", target, strict=True))
        swap = settle(funded, state.supply, target, adding)
        if adding and not lot.accepts(time + terms.maturity, time):
            raise Refused("MATURITY_ORDER")
        if lot.shares + swap.shares < 0:
            raise Refused("INSUFFICIENT_BALANCE")
    except Refused as refusal:
        return stages | {"revert": str(refusal)}
    out = swap.shares if adding else payout(terms, -swap.amount, lot.matures_at, time)
    stages["result"] = {
        "amount_in": swap.amount if adding else -swap.shares,
        "amount_out": out,
        "price": funded.price,
    }
    withheld = 0 if adding else -swap.amount - out
    stages["post"] = swap.state._replace(reserve=swap.state.reserve + withheld), lot.shares + swap.shares
    return stages


@pytest.mark.parametrize("case", SWAPS, ids=lambda case: case["id"])
def test_every_stage_of_a_recorded_swap_is_reproduced_exactly(case):
    expected = {stage: integers(case[stage]) for stage in ("funded", "target", "result")}
    expected["post"] = case["post"] and (state_of(case["post"]), int(case["post"]["balance"]))
    assert replay(case) == expected | {"revert": case["revert"]}


if LIVE:  # third-party readings, present only in a folder named by KEEPER_VECTORS

    @pytest.mark.parametrize("case", LIVE, ids=lambda case: case["id"])
    def test_readings_from_a_public_chain_are_reproduced_exactly(case):
        terms, state = terms_of({"version": "v1-pol", "oracle": "uniswap3"} | case), state_of(case["pre"])
        both = [fund(terms, state, int(case[price]), case["timestamp"]) for price in ("twap", "spot")]
        assert integers(case["view"]) == {
            "R": min(funded.reserve for funded in both),
            "rA": min(funded.long for funded in both),
            "rB": min(funded.short for funded in both),
            "rC": max(funded.liquidity for funded in both),
        }
