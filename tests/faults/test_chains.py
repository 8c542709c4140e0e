"""Each chain's own rules, which the proxy adds to anvil."""

import time

from keeper.devnet.world import KEEPER
from tests.faults.rig import ADDED, ARBITRUM, LIQUIDATED
from tests.support.node_rules import ESTIMATE, SEND, Gate, answering, refusing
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


def test_on_arbitrum_work_that_pays_only_without_the_l1_fee_is_held(rig_on):
    rig = rig_on(ARBITRUM)

    def block_at_base_fee(block):
        return block and block | {"baseFeePerGas": hex(5 * GWEI)}

    rig.proxy.rules.append(answering("eth_getBlockByNumber", block_at_base_fee))
    # At $1,000 a coin the add costs about $1 of its $7 allowance, and the liquidation $5 of its $32.
    with rig.proxy.applying(answering(ESTIMATE, lambda gas: hex(int(gas, 16) + 20_000_000))):
        rig.start(pool={"max_gas_share": "0.05%"}, market={}, native_usd=1000)
        rig.raise_price()
        rig.sink_account()
        rig.wait_hold("not_worth_gas")
        rig.wait_hold("unprofitable", "btc")
        assert not rig.journal()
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
