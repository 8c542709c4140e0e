"""A liquidation is signed and journalled while it is being simulated."""

import pytest

from keeper.assembly import assemble
from keeper.config.loader import load_settings
from keeper.store.journal import Paused, is_draft
from tests.faults.rig import LIQUIDATED
from tests.support.node_rules import Gate, is_simulation, refusing
from tests.support.records import transaction


def wait_draft(rig):
    return rig.wait(lambda: [tx for tx in rig.journal() if is_draft(tx)], "a draft")[0]


def test_once_its_simulation_has_passed_it_leaves_without_another_write(rig):
    rig.start(market={})
    rig.sink_account()  # from this one it learns what gas to expect
    rig.settle()
    sent = len(rig.node.offered)
    with rig.proxy.applying(Gate(after=True, when=is_simulation)) as gate:
        rig.sink_account()
        draft = wait_draft(rig)
        with rig.store_locked():
            assert len(rig.node.offered) == sent
            gate.opened.set()
            assert rig.wait_offered(sent + 1).hash == draft.attempts[0].hash
    assert rig.outcomes() == dict.fromkeys(LIQUIDATED, 2)
    assert not any(map(is_draft, rig.journal()))


def test_if_its_simulation_fails_it_is_dropped_and_its_nonce_is_free(rig):
    rig.start(market={})
    failing = refusing(None, "execution reverted", 3, when=is_simulation)
    with rig.proxy.applying(failing), rig.proxy.applying(Gate(when=is_simulation)) as gate:
        rig.sink_account()
        wait_draft(rig)
        gate.opened.set()
        rig.wait(lambda: not rig.journal(), "the draft to go")
        rig.daemon.stop()
    assert not rig.node.offered and not rig.journal()
    rig.start()
    assert rig.outcomes() == LIQUIDATED


def test_after_a_crash_it_is_never_sent_even_though_it_would_now_pass(rig):
    rig.start(market={})
    with rig.proxy.applying(Gate(when=is_simulation)) as gate:
        rig.sink_account()
        draft = wait_draft(rig)
        rig.daemon.kill()
        gate.lose()
    rig.start()
    assert rig.outcomes() == LIQUIDATED | {("liquidate", "cancelled"): 1}
    assert draft.attempts[0].hash not in [tx.hash for tx in rig.node.offered]


async def test_a_pause_that_the_leader_has_yet_to_read_stops_all_but_what_reduces_risk(rig):
    rig.configure(pool={})
    async with assemble(load_settings(rig.keeper.path), live=True) as parts:
        with rig.store_locked() as store:
            store.execute("INSERT OR REPLACE INTO keeper_facts VALUES ('paused', 'yes')")
            store.commit()
        assert not parts.journal.paused
        for record in (parts.journal.record, parts.journal.record_draft):
            with pytest.raises(Paused):
                await record(transaction(90))
        await parts.journal.record(transaction(91, reduces_risk=True))
    assert [tx.nonce for tx in rig.journal()] == [91]
