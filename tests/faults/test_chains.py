"""Each chain's own rules, which the proxy adds to anvil."""

import time

from keeper.devnet.world import KEEPER
from tests.faults.rig import ADDED, ARBITRUM, LIQUIDATED
from tests.support.node_rules import (
    ESTIMATE,
    RECEIPT,
    SEND,
    Gate,
    Rounds,
    answering,
    base_fee_of,
    lacking,
    refusing,
)
from tests.support.proxy import Call

GWEI = 10**9


def test_on_arbitrum_sends_keep_their_order_and_nothing_is_replaced(rig_on):
    rig = rig_on(ARBITRUM)
    rig.start(pool={}, market={})
    with rig.proxy.applying(Gate(SEND)) as gate:
        rig.raise_price()
        rig.wait(gate.reached.is_set, "the add")
        time.sleep(0.5)  # an answer this late shows that the sequencer would not hold a later nonce for it
        rig.sink_account()
        rig.wait(lambda: len(rig.journal()) == 2, "the liquidation")
        assert rig.proxy.count(SEND) == 1
        gate.opened.set()
    assert rig.outcomes() == ADDED | LIQUIDATED

    first = len(rig.proxy.calls)
    with rig.proxy.applying(refusing(SEND, "context deadline exceeded")):
        rig.raise_price()
        rig.wait_log("broadcast failed")
        rig.sink_account()
        rig.wait_log("sent", verdict="queued")
        rig.wait_more(SEND, 2)
        assert len({call.params[0] for call in rig.proxy.calls[first:] if call.method == SEND}) == 1
    assert rig.outcomes() == dict.fromkeys(ADDED | LIQUIDATED, 2)
    assert not rig.node.refusals
    assert all(len(tx.attempts) == 1 and tx.attempts[0].tip == 0 for tx in rig.journal())


def test_on_arbitrum_ordered_transactions_share_a_block(rig_on):
    rig = rig_on(ARBITRUM)
    rig.proxy.rules[:] = [Rounds(KEEPER.address, length=2)]
    rig.sink_account()
    rig.sink_account()
    rig.start(market={}, retry_after="1m")
    assert rig.outcomes()["liquidate", "confirmed"] == 2
    first, second, *_ = rig.journal()
    assert first.inclusion.block_hash == second.inclusion.block_hash


def test_on_arbitrum_a_passing_refusal_is_resent_and_never_cancelled(rig_on):
    rig = rig_on(ARBITRUM)
    rig.start(pool={}, retry_after="100ms")
    refusals = "sequencer temporarily not available", "transaction queue is full", "please retry transaction"
    for count, words in enumerate(refusals, 1):
        with rig.proxy.applying(refusing(SEND, words)):
            rig.raise_price()
            rig.wait_more(SEND, 5)
        assert rig.outcomes() == {("add_liquidity", "confirmed"): count}
    assert all(len(tx.attempts) == 1 for tx in rig.journal())


def test_on_arbitrum_the_sequencer_is_connected_beforehand_gets_every_send_and_is_not_relied_on(rig_on):
    rig = rig_on(ARBITRUM)
    sequencer = rig.new_proxy()
    sequencer.rules.append(refusing(None, "method not found", -32601, when=lambda call: call.method != SEND))
    rig.start(pool={}, sequencer_rpc=sequencer.url)
    rig.wait(lambda: sequencer.calls, "the connection to be warmed")
    with rig.proxy.applying(Gate(SEND)):  # the provider never passes it on
        rig.raise_price()
        assert rig.outcomes() == ADDED
    with sequencer.applying(refusing(SEND, "sequencer temporarily not available")):
        rig.raise_price()
        assert rig.outcomes() == {("add_liquidity", "confirmed"): 2}
    assert {call.method for call in sequencer.calls} == {SEND, "eth_chainId"}


def test_on_arbitrum_work_that_pays_only_without_the_l1_fee_is_held(rig_on):
    rig = rig_on(ARBITRUM)
    rig.proxy.rules.append(base_fee_of(5 * GWEI))
    # At $1,000 a coin the add costs about $1 of its $7 allowance, and the liquidation $5 of its $32.
    with rig.proxy.applying(answering(ESTIMATE, lambda gas: hex(int(gas, 16) + 20_000_000))):
        rig.start(pool={"max_gas_share": "0.05%"}, market={}, native_usd=1000)
        rig.raise_price()
        rig.sink_account()
        rig.wait_hold("not_worth_gas")
        rig.wait_hold("unprofitable", "btc")
        rig.wait(lambda: not rig.journal(), "the liquidation's draft to be dropped")
        assert not rig.node.offered
    rig.chain.mine()
    assert rig.outcomes() == ADDED | LIQUIDATED


def test_on_arbitrum_routine_work_waits_for_the_sequencers_grace_period_but_a_liquidation_does_not(rig_on):
    rig = rig_on(ARBITRUM)
    feed = rig.chain.deploy("Feed", 0)
    feed.send("set", 1)
    rig.start(pool={}, market={}, sequencer_feed=feed.address)
    rig.raise_price()
    rig.sink_account()
    rig.wait(lambda: rig.daemon.market("btc")["liquidatable"] == 1, "the account to be seen")
    rig.daemon.wait_idle(lambda: rig.chain.head().number)
    assert "sequencer_down" in rig.daemon.holds("eth").keys() & rig.daemon.holds("btc").keys()
    assert not rig.journal()

    feed.send("set", 0)
    rig.wait_log("confirmed", kind="unwind")
    assert rig.daemon.holds("eth")["sequencer_down"] == "the sequencer is only just back"
    assert len(rig.journal()) == 2
    rig.chain.warp(3600)
    assert rig.outcomes() == ADDED | LIQUIDATED


def test_on_polygon_the_tip_is_at_least_25_gwei_whatever_the_node_suggests(rig_on):
    rig = rig_on(137)
    rig.node.least_tip = 25 * GWEI
    rig.start(pool={})
    rig.raise_price()
    assert rig.outcomes() == ADDED
    assert [tx.tip for tx in rig.node.offered] == [25 * GWEI]


def test_on_bsc_a_base_fee_of_zero_and_long_extra_data_are_no_obstacle(rig_on):
    rig = rig_on(56)
    as_on_bsc = {"baseFeePerGas": "0x0", "extraData": "0x" + "ab" * 1000}
    rig.proxy.rules.append(answering("eth_getBlockByNumber", lambda block: block and block | as_on_bsc))
    rig.start(pool={})
    rig.raise_price()
    assert rig.outcomes() == ADDED
    assert [(tx.max_fee, tx.tip) for tx in rig.node.offered] == [(GWEI, GWEI)]


def test_on_linea_each_transaction_gets_the_tip_that_the_node_quotes_for_it(rig_on):
    rig = rig_on(59144)

    async def linea(call, forward):
        if call.method != "linea_estimateGas":
            return await forward(call)
        assert call.params[0]["from"] == KEEPER.address
        gas = await forward(Call(ESTIMATE, [call.params[0], "latest", *call.params[1:]]))
        tip = len(call.params[0]["data"]) // 2 * 10**7
        return {"gasLimit": gas, "baseFeePerGas": "0x7", "priorityFeePerGas": hex(tip)}

    rig.proxy.rules.append(linea)
    rig.start(pool={})
    rig.raise_price()
    assert rig.outcomes() == ADDED
    (tx,) = rig.node.offered
    assert tx.tip == (len(tx.data) + 1) * 10**7
    assert rig.proxy.count(ESTIMATE) == 0


def test_on_linea_a_provider_without_its_estimate_serves_too(rig_on):
    rig = rig_on(59144)
    rig.proxy.rules.append(lacking("linea_estimateGas"))
    rig.start(pool={}, market={})
    rig.raise_price()
    rig.sink_account()
    assert rig.outcomes() == ADDED | LIQUIDATED
    assert min(tx.tip for tx in rig.node.offered) >= GWEI  # what the node suggests


def test_on_base_the_l1_fee_is_counted_beforehand_and_booked_even_if_the_receipt_omits_it(rig_on):
    rig, fee = rig_on(8453), 2 * 10**18  # $60: more than the add's allowance, or the liquidation's profit

    async def oracle(call, forward):
        is_asked = call.method == "eth_call" and call.params[0]["to"] == "0x42" + "f".rjust(38, "0")
        if is_asked:
            assert call.params[0]["data"].startswith("0x49948e0e")  # getL1Fee(bytes)
        return f"0x{fee:064x}" if is_asked else await forward(call)

    def charged(receipt):
        return receipt and (
            receipt if receipt["to"] == rig.pool.address else receipt | {"l1Fee": hex(fee + 1)}
        )

    rig.proxy.rules += [oracle, answering(RECEIPT, charged)]
    rig.start(pool={"max_gas_share": "0.05%"}, market={})
    rig.raise_price()
    rig.sink_account()
    rig.wait_hold("not_worth_gas")
    rig.wait(
        lambda: {"unprofitable", "not_worth_gas"} & rig.daemon.holds("btc").keys(), "the liquidation's hold"
    )
    assert not rig.node.offered

    fee = 10**15
    rig.chain.warp(600)
    rig.wait_log("confirmed", kind="unwind")
    rig.settle()
    paid = {receipt.tx_hash: receipt.gas_cost for _, receipt, _ in rig.audit.mined()}
    extra = {tx.action.kind: tx.inclusion.gas_wei - paid[tx.inclusion.tx_hash] for tx in rig.journal()}
    assert extra == {"add_liquidity": fee, "liquidate": fee + 1, "unwind": fee + 1}
