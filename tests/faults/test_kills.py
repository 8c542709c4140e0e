"""SIGKILL at each step of a send. After the restart the work is done exactly once."""

import pytest

from keeper.store.journal import is_draft
from tests.faults.rig import ADDED, LIQUIDATED
from tests.support.node_rules import RECEIPT, SEND, Gate, is_simulation


def before_the_journal(rig, give_work):
    """It has its simulation, and meets a store that we have locked."""
    with rig.proxy.applying(Gate("eth_getLogs")) as news, rig.proxy.applying(Gate("eth_call")) as state:
        give_work()
        with rig.store_locked(), rig.proxy.applying(Gate(after=True, when=is_simulation)) as simulated:
            for gate in (news, state, simulated):
                gate.opened.set()
            rig.wait(simulated.reached.is_set, "the simulation")
            rig.wait_more("eth_getBlockByNumber", 3)
            rig.daemon.kill()
    assert not rig.journal() and not rig.node.offered


def kill_at(rig, gate, give_work):
    with rig.proxy.applying(gate):
        give_work()
        rig.wait(gate.reached.is_set, "the gate")
        rig.wait(lambda: not any(map(is_draft, rig.journal())), "its mark of a draft to go")
        rig.daemon.kill()
        gate.lose()
    (tx,) = rig.journal()
    assert tx.inclusion is None
    return tx


def after_the_journal(rig, give_work):
    kill_at(rig, Gate(SEND), give_work)
    assert not rig.node.offered


def after_the_broadcast(rig, give_work):
    rig.node.mining = False
    tx = kill_at(rig, Gate(SEND, after=True), give_work)
    assert rig.node.pooled[tx.nonce].hash == tx.attempts[0].hash and not rig.audit.mined()


def after_mining(rig, give_work):
    with rig.proxy.applying(receipts := Gate(RECEIPT)):
        kill_at(rig, Gate(SEND, after=True), give_work)
        receipts.lose()
    assert len(rig.audit.mined()) == 1


@pytest.mark.parametrize("step", [before_the_journal, after_the_journal, after_the_broadcast, after_mining])
@pytest.mark.parametrize("work", ["add", "liquidation"])
def test_a_kill_loses_nothing_and_repeats_nothing(rig, work, step):
    rig.start(**{"pool" if work == "add" else "market": {}})
    rig.settle()
    step(rig, rig.raise_price if work == "add" else rig.sink_account)
    inherited = [tx.attempts[0].hash for tx in rig.journal()]

    rig.start()
    if step is after_the_broadcast:  # it has planned again, with its old transaction still in the pool
        rig.wait_hold("in_flight", "eth" if work == "add" else "btc")
        rig.mine_pool()
    assert rig.outcomes() == (ADDED if work == "add" else LIQUIDATED)
    assert all(tx_hash == rig.journal()[0].attempts[0].hash for tx_hash in inherited)


def test_what_was_journalled_but_has_gone_stale_by_the_restart_is_cancelled_and_planned_afresh(rig):
    rig.start(pool={})
    after_the_journal(rig, rig.raise_price)
    rig.raise_price()
    rig.start()
    assert rig.outcomes() == ADDED | {("add_liquidity", "cancelled"): 1}
    assert rig.journal()[0].attempts[0].hash not in [tx.hash for tx in rig.node.offered]
