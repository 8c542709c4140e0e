"""Receipts that lack something. The audit holds what is booked against anvil's own, to the wei."""

from tests.faults.rig import ADDED, LIQUIDATED
from tests.support.node_rules import RECEIPT, SEND, Gate, answering, lacking

FIELDS = "effectiveGasPrice", "status", "gasUsed", "logs", "blockHash", "blockNumber", "transactionHash"
PLACES = "blockHash", "blockNumber", "logIndex", "transactionHash", "transactionIndex"


def without(*names):
    return lambda fields: {name: value for name, value in fields.items() if name not in names}


def changing(change):
    return answering(RECEIPT, lambda receipt: receipt and change(receipt))


def test_a_liquidation_is_booked_without_effective_gas_price_and_the_next_one_follows(rig):
    rig.proxy.rules.append(changing(without("effectiveGasPrice")))
    rig.start(market={})
    for count in (1, 2):
        rig.sink_account()
        assert rig.outcomes() == dict.fromkeys(LIQUIDATED, count)


def test_whatever_a_receipt_lacks_or_shapes_otherwise_it_is_booked_exactly(rig):
    changes = [
        *map(without, FIELDS[1:]),
        lambda receipt: receipt | {"effectiveGasPrice": None, "status": None, "logs": None, "gasUsed": None},
        lambda receipt: receipt | {"effectiveGasPrice": "0x0", "logs": []},
        lambda receipt: receipt | {"status": True, "gasUsed": int(receipt["gasUsed"], 16)},
        lambda receipt: receipt | {"logs": [*map(without(*PLACES), receipt["logs"])]},
    ]
    rig.start(pool={})
    for count, change in enumerate(changes, 1):
        with rig.proxy.applying(changing(change)):
            rig.pool.set_price(3000 * (1 + 0.005 * count))
            assert rig.outcomes() == {("add_liquidity", "confirmed"): count}


def test_a_revert_is_not_booked_as_a_success_for_want_of_a_status(rig):
    rig.proxy.rules.append(changing(without("status")))
    rig.start(pool={})
    with rig.proxy.applying(Gate(SEND)) as gate:
        rig.raise_price()
        rig.wait(gate.reached.is_set, "the add")
        rig.raise_price()
        gate.opened.set()
    assert rig.outcomes() == ADDED | {("add_liquidity", "reverted"): 1}


def test_a_node_that_serves_receipts_only_by_the_block_is_enough(rig):
    rig.proxy.rules.append(lacking(RECEIPT))
    rig.start(pool={}, market={})
    rig.raise_price()
    rig.sink_account()
    assert rig.outcomes() == ADDED | LIQUIDATED
