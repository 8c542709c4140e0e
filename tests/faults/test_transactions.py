"""A transaction meets a node that answers badly, hides it, drops it or passes it over."""

import time
from itertools import pairwise

from tests.faults.rig import ADDED, LIQUIDATED
from tests.support.node_rules import (
    ESTIMATE,
    RECEIPT,
    SEND,
    Gate,
    answering,
    hiding_receipts,
    refusing,
    suggesting_tip,
)

GWEI = 10**9
CANCELLED = {("add_liquidity", "cancelled"): 1}


def added(times):
    return {("add_liquidity", "confirmed"): times}


def test_one_that_is_accepted_but_answered_badly_is_mined_once_as_first_signed(rig):
    rig.start(pool={}, request_timeout="3s")
    answers = [
        Gate(SEND, after=True),  # never opened: a time-out
        refusing(SEND, "already known", after=True),
        refusing(SEND, "context deadline exceeded", after=True),
        refusing(SEND, "nonce too low", after=True),
    ]
    for count, answer in enumerate(answers, 1):
        with rig.proxy.applying(answer):
            rig.raise_price()
            assert rig.outcomes() == added(count)
            rig.wait(lambda count=count: len(rig.daemon.logs("sent")) == count, "the broadcast to end")
    assert len(rig.node.offered) == len(answers)
    verdicts = [line["verdict"] for line in rig.daemon.logs("sent")]
    assert verdicts == ["unknown", "accepted", "unknown", "nonce_used"]


def test_one_whose_receipt_is_hidden_past_the_retry_timer_is_neither_replaced_nor_given_up(rig):
    rig.start(pool={})
    with rig.proxy.applying(hiding_receipts()):
        rig.raise_price()
        rig.wait(rig.audit.mined, "the add")
        rig.raise_price()  # more work, which must wait: the ledger does not know what the first add did
        long_after = time.monotonic() + 3
        rig.keep_mining_until(lambda: time.monotonic() > long_after, "seven retry timers")
        rig.wait_more(RECEIPT, 2)
        assert len(rig.node.offered) == rig.daemon.status()["pending"] == 1
    assert rig.outcomes() == added(2)


def test_a_receipt_that_one_endpoint_hides_is_taken_from_another(rig):
    rig.proxy.rules.append(hiding_receipts())
    rig.start(pool={}, rpc=[rig.proxy.url, rig.new_proxy().url])
    rig.raise_price()
    assert rig.outcomes() == ADDED


def test_a_receipt_that_cannot_be_read_holds_up_only_its_own_market(rig):
    def garbled(receipt):
        if not receipt or receipt["to"] != rig.pool.address:
            return receipt
        return receipt | {"logs": [log | {"data": "0x"} for log in receipt["logs"]]}

    rig.start(pool={}, market={})
    with rig.proxy.applying(answering(RECEIPT, garbled)):
        rig.raise_price()
        rig.wait_log("cannot read a receipt; it stays pending")
        rig.sink_account()
        rig.wait_log("confirmed", kind="unwind")
        assert rig.journal()[0].inclusion is None
    assert rig.outcomes() == ADDED | LIQUIDATED


def test_one_that_is_dropped_is_sent_again_and_not_bumped_while_the_chain_is_stalled(rig):
    rig.node.mining = False
    rig.start(pool={})
    rig.raise_price()
    first = rig.wait_pooled()
    rig.wait_more(SEND, 4)
    rig.node.pooled.clear()
    assert rig.wait_pooled() == first
    rig.mine_pool()
    assert rig.outcomes() == ADDED
    assert rig.node.offered == [first]


def test_bumps_are_accepted_while_market_fees_fall_and_end_at_the_ceiling_and_any_attempt_may_win(rig):
    rig.node.mining = False
    with rig.proxy.applying(suggesting_tip(10)):
        rig.start(pool={}, refresh_interval="100ms", max_fee_gwei=16)
        rig.raise_price()
        first = rig.wait_pooled()
    rig.wait_more("eth_maxPriorityFeePerGas", 2)  # now a tenth of what it offered
    rig.keep_mining_until(lambda: rig.node.offered[-1].max_fee * 1.1 > 16 * GWEI, "the ceiling")
    sends = rig.proxy.count(SEND)
    rig.keep_mining_until(lambda: rig.proxy.count(SEND) > sends + 2, "more retries")

    attempts = rig.node.offered
    assert first.tip == 10 * GWEI and len(attempts) >= 4
    assert all(new.outbids(old) and new.data == first.data for old, new in pairwise(attempts))
    assert attempts[-1].max_fee <= 16 * GWEI
    assert set(rig.node.refusals) == {"already known"}

    rig.chain.rpc("eth_sendRawTransactionSync", attempts[1].raw)  # a miner had kept an early one
    assert rig.outcomes() == ADDED
    assert rig.journal()[0].inclusion.tx_hash == attempts[1].hash


def test_one_that_goes_stale_in_the_pool_is_cancelled_and_planned_afresh(rig):
    rig.node.mining = False
    rig.start(pool={})
    rig.raise_price()
    rig.wait_pooled()
    rig.raise_price()
    rig.wait(lambda: not rig.node.offered[-1].data, "a cancellation")
    rig.mine_pool()
    assert rig.outcomes() == ADDED | CANCELLED


def test_a_pause_cancels_what_is_pending(rig):
    rig.node.mining = False
    rig.start(pool={})
    rig.raise_price()
    rig.wait_pooled()
    rig.keeper.command("pause")
    rig.keep_mining_until(lambda: not rig.node.offered[-1].data, "a cancellation")
    rig.mine_pool()
    rig.wait_hold("paused")
    assert rig.audit.check(rig.store_url) == CANCELLED


def test_a_stale_one_at_the_fee_ceiling_does_not_block_its_nonce_once_dropped(rig):
    rig.node.mining = False
    rig.proxy.rules.append(suggesting_tip(9.5))
    rig.start(pool={}, max_fee_gwei=10)
    rig.raise_price()
    rig.wait_pooled()
    rig.raise_price()
    rig.wait(
        lambda: "replacement transaction underpriced" in rig.node.refusals, "a cancellation to be refused"
    )
    rig.node.pooled.clear()
    rig.mine_pool()
    assert rig.outcomes() == ADDED | CANCELLED
    assert max(tx.max_fee for tx in rig.node.offered) <= 10 * GWEI


def test_one_that_the_node_refuses_for_no_known_cause_is_cancelled(rig):
    rig.start(pool={})
    with rig.proxy.applying(refusing(SEND, "not allowed here", when=lambda call: len(call.params[0]) > 500)):
        rig.raise_price()
        rig.wait_hold("backing_off")
    assert rig.outcomes()["add_liquidity", "confirmed"] == 1
    assert "not allowed here" in rig.daemon.logs("broadcast failed")[0]["cause"]


def test_one_that_needs_ten_times_the_estimated_gas_gets_it(rig):
    rig.proxy.rules.append(answering(ESTIMATE, lambda gas: hex(int(gas, 16) // 10)))
    # The allowance for a change of state would cover a swap, so the work is a liquidation's unwind.
    rig.start(market={})
    rig.sink_account()
    first = rig.outcomes()
    assert 1 <= first.pop(("unwind", "reverted")) <= 2 and first == LIQUIDATED
    reverted = rig.daemon.metric("keeper_actions_total", outcome="reverted")
    rig.sink_account()
    assert rig.outcomes()["unwind", "reverted"] == reverted  # it has learnt


def test_a_liquidation_is_not_stuck_behind_a_cheap_routine_transaction(rig):
    rig.node.least_tip = 2 * GWEI  # the node suggests 1 gwei, and an urgent transaction offers twice that
    rig.start(pool={}, market={}, retry_after="1h")
    rig.raise_price()
    assert rig.wait_pooled().tip == GWEI
    rig.sink_account()
    assert rig.outcomes() == ADDED | LIQUIDATED
    assert len(rig.journal()[0].attempts) == 2
