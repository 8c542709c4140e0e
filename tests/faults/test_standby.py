"""Two daemons on one PostgreSQL journal."""

import signal
import time
from datetime import datetime

import pytest

from tests.faults.rig import ADDED, LIQUIDATED
from tests.support.node_rules import SEND, Gate, is_simulation
from tests.support.postgres import PASSWORD


def start_pair(rig, **settings):
    """The leader and the standby, started together on an empty database. `rig.daemon` is the leader."""
    rig.configure(pool={}, market={}, **settings)
    daemons = [rig.keeper.start(ready=False) for _ in range(2)]
    for daemon in daemons:
        daemon.wait_ready()
    rig.daemon, standby = sorted(daemons, key=lambda daemon: not daemon.status()["leader"])
    assert rig.daemon.status()["leader"] and not standby.status()["leader"]
    return rig.daemon, standby


@pytest.fixture
def pair(rig, postgres):
    rig.store_url = postgres.new_database()
    leader, standby = start_pair(rig)
    yield leader, standby
    assert PASSWORD not in leader.output + standby.output


def seconds_until(daemon, event, since):
    """By the daemon's own log, so that our polling adds nothing."""
    line = daemon.wait_for(lambda: daemon.logs(event), event)[0]
    seconds = datetime.fromisoformat(line["timestamp"]).timestamp() - since
    print(f"the standby's first {event!r} came after {seconds:.1f} s")
    return seconds


def test_the_standby_finishes_what_a_killed_leader_had_journalled_and_takes_on_new_work(rig, pair):
    leader, standby = pair
    rig.raise_price()
    assert rig.outcomes() == ADDED
    standby.wait_for(lambda: standby.market("eth")["ledger"] == leader.market("eth")["ledger"], "the ledger")
    assert not standby.logs("sent")

    with rig.proxy.applying(Gate(SEND)) as gate:
        rig.raise_price()
        rig.wait(gate.reached.is_set, "the second add")
        leader.kill()
        killed_at = time.time()
        gate.lose()
    rig.daemon = standby
    rig.sink_account()
    assert seconds_until(standby, "sent", killed_at) < 10
    assert rig.outcomes() == LIQUIDATED | {("add_liquidity", "confirmed"): 2}


def test_a_leader_paused_with_a_plan_in_hand_sends_nothing_when_it_resumes(rig, pair):
    leader, standby = pair
    # Only the leader simulates an add: a standby stops short of that.
    with rig.proxy.applying(Gate(after=True, when=is_simulation)) as gate:
        rig.raise_price()
        rig.wait(gate.reached.is_set, "the leader's simulation")
        leader.process.send_signal(signal.SIGSTOP)
        paused_at = time.time()
        gate.opened.set()
    rig.daemon = standby
    assert seconds_until(standby, "sent", paused_at) < 10
    assert rig.outcomes() == ADDED

    leader.process.send_signal(signal.SIGCONT)
    leader.wait_for(lambda: leader.logs("no longer leading"), "it to step down")
    rig.sink_account()
    assert rig.outcomes() == ADDED | LIQUIDATED
    assert not leader.logs("sent") and len(rig.node.offered) == 3

    assert standby.stop() == 0  # which hands the lease back
    rig.daemon = leader
    rig.raise_price()
    assert rig.outcomes() == LIQUIDATED | {("add_liquidity", "confirmed"): 2}


def test_a_database_crash_loses_nothing_and_nothing_new_is_sent_meanwhile(rig, pair, postgres):
    rig.node.mining = False
    rig.raise_price()
    rig.wait_pooled()
    postgres.crash()
    try:
        for daemon in pair:
            daemon.wait_for(lambda daemon=daemon: daemon.metric("keeper_store_up") == 0, "the outage")
        rig.mine_pool()
        rig.sink_account()
        rig.wait_hold("store_failed", "btc")
        assert len({tx.nonce for tx in rig.node.offered}) == 1
    finally:
        postgres.start()
    rig.daemon = rig.wait(lambda: next((each for each in pair if each.status()["leader"]), None), "a leader")
    assert rig.outcomes() == ADDED | LIQUIDATED
