"""Nodes that suggest no tip or a wild one, and that put limits of their own on what they take."""

import pytest

from keeper.devnet.world import KEEPER
from tests.faults.rig import ADDED, LIQUIDATED
from tests.support.node_rules import (
    ESTIMATE,
    SEND,
    Signed,
    answering,
    base_fee_of,
    capping_fees,
    lacking,
    refusing,
    suggesting_tip,
)

GWEI = 10**9
PRIORITY_FEE, HISTORY, GAS_PRICE = "eth_maxPriorityFeePerGas", "eth_feeHistory", "eth_gasPrice"
# A third of these blocks is empty, and says nothing about tips.
PAID = {"reward": [["0x0"], ["0x0"], *[[hex(n * GWEI)] for n in (9, 7, 5)]], "gasUsedRatio": [0, 0, 1, 1, 1]}


@pytest.mark.parametrize(
    ("missing", "gwei"),
    [((PRIORITY_FEE,), 7), ((PRIORITY_FEE, HISTORY), 4), ((PRIORITY_FEE, HISTORY, GAS_PRICE), 3)],
    ids=["fee history", "gas price", "the least tip"],
)
def test_a_node_that_suggests_no_tip_is_asked_in_another_way(rig, missing, gwei):
    rules = (
        base_fee_of(GWEI),
        answering(HISTORY, lambda _: PAID),
        answering(GAS_PRICE, lambda _: hex(5 * GWEI)),
    )
    rig.proxy.rules += [*rules, lacking(*missing)]
    rig.start(pool={}, min_tip_gwei=3)
    rig.raise_price()
    assert rig.outcomes() == ADDED
    assert [tx.tip for tx in rig.node.offered] == [gwei * GWEI]
    assert "native_usd" not in rig.keeper.command("doctor").stdout


def test_tips_over_the_ceiling_hold_up_nothing_and_a_liquidation_still_pays(rig):
    rig.start(pool={}, market={"min_profit": 20}, refresh_interval="100ms", native_usd=300)
    with rig.proxy.applying(suggesting_tip(5000)):
        rig.wait_more(PRIORITY_FEE, 2)
        rig.sink_account()
        rig.raise_price()
        assert rig.outcomes() == ADDED | LIQUIDATED
    assert not rig.daemon.logs("holding", reason="fee_ceiling")
    assert max(tx.max_fee for tx in rig.node.offered) <= 500 * GWEI
    race = [tx.inclusion for tx in rig.journal() if tx.action.market == "btc"]
    assert sum(each.profit - each.gas_usd for each in race) >= 20 * 10**18


def test_a_bid_that_the_gas_money_cannot_cover_is_lowered_and_not_held(rig):
    rig.chain.rpc("anvil_setBalance", KEEPER.address, hex(10**16))
    rig.start(market={}, native_usd=1, refresh_interval="100ms")  # even 1% of the profit is 0.3 coins
    with rig.proxy.applying(suggesting_tip(5000)):
        rig.wait_more(PRIORITY_FEE, 2)
        rig.sink_account()
        assert rig.outcomes() == LIQUIDATED
    assert rig.node.offered[0].tip > 2 * GWEI and not rig.node.refusals


def test_on_polygon_at_400_gwei_the_first_offer_is_within_one_coin(rig_on):
    rig = rig_on(137)
    rig.proxy.rules += [base_fee_of(400 * GWEI), answering(ESTIMATE, lambda _: hex(730_000)), capping_fees(1)]
    rig.start(pool={}, native_usd=0.2)
    rig.raise_price()
    assert rig.outcomes() == ADDED
    (tx,) = (Signed.parse(call.params[0]) for call in rig.proxy.calls if call.method == SEND)
    assert tx.gas > 730_000 and tx.max_fee > 425 * GWEI


def test_a_lower_cap_is_learnt_from_one_refusal_and_what_cannot_fit_under_it_is_held(rig):
    rig.proxy.rules += [answering(ESTIMATE, lambda _: hex(500_000)), capping_fees(0.1)]
    with rig.proxy.applying(base_fee_of(100 * GWEI)):
        rig.start(pool={}, native_usd=0.2)
        for count in (1, 2):
            rig.raise_price()
            assert rig.outcomes() == {("add_liquidity", "confirmed"): count}
    assert [len(tx.attempts) for tx in rig.journal()] == [2, 1]
    with rig.proxy.applying(base_fee_of(300 * GWEI)):
        rig.raise_price()
        rig.wait_hold("fee_ceiling")
    assert "the node's cap" in rig.daemon.logs("holding", reason="fee_ceiling")[0]["detail"]
    assert len(rig.journal()) == 2


def test_a_gas_limit_that_is_refused_is_trimmed_and_a_stated_least_tip_is_paid(rig):
    def sent(call):
        return Signed.parse(call.params[0])

    least = "transaction gas price below minimum: gas tip cap 1000000000, minimum needed 30000000000"
    rig.proxy.rules += [
        answering(ESTIMATE, lambda _: hex(1_000_000)),
        refusing(SEND, "exceeds block gas limit", when=lambda call: sent(call).gas > 1_200_000),
    ]
    rig.start(pool={})
    rig.raise_price()
    assert rig.outcomes() == ADDED
    rig.proxy.rules[-1] = refusing(SEND, least, when=lambda call: sent(call).tip < 30 * GWEI)
    rig.raise_price()
    assert rig.outcomes() == {("add_liquidity", "confirmed"): 2}
    assert [len(tx.attempts) for tx in rig.journal()] == [2, 2]
