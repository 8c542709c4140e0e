"""The audit on which the fault tests and the soak rely does notice what it is there for."""

import sqlite3
from contextlib import closing, suppress

import pytest

from keeper.devnet.chain import Reverted
from keeper.devnet.world import KEEPER
from tests.faults.rig import ADDED, LIQUIDATED
from tests.soak.endurance import Sample, check_levels


def test_it_notices_a_wrong_ledger_an_overrun_and_each_kind_of_repeat(rig):
    rig.raise_price()
    rig.sink_account()
    rig.start(pool={}, market={})
    assert rig.outcomes() == ADDED | LIQUIDATED
    rig.daemon.kill()
    with pytest.raises(AssertionError, match="overran the ramp"):
        rig.audit.check_ramp(rate=1, max_step=0.05)

    for tx in rig.journal():
        fork_point = rig.fork_point()
        with suppress(Reverted):
            rig.chain.send(tx.action.to, tx.action.data, sender=KEEPER.address)
        with pytest.raises(AssertionError, match="repeats a"):
            rig.audit.check(rig.store_url)
        rig.chain.rpc("evm_revert", fork_point)

    for change, words in [
        ("UPDATE keeper_totals SET deposited = '1'", "totals"),
        ("UPDATE keeper_transactions SET gas_wei = '1'", "the journal and the chain differ"),
        ("UPDATE keeper_transactions SET nonce = nonce + 10", "nonce gap"),
    ]:
        with closing(sqlite3.connect(rig.keeper.folder / "keeper.db")) as store, store:
            store.execute(change)
        with pytest.raises(AssertionError, match=words):
            rig.audit.check(rig.store_url)


@pytest.mark.parametrize(
    ("leak", "words"),
    [
        (lambda block: {"memory": 1000 * block}, "memory grows"),
        (lambda block: {"tasks": block // 500}, "tasks pile up"),
        (lambda block: {"files": block // 500}, "files pile up"),
        (lambda block: {"store": block**2 // 10}, "ever faster"),
    ],
)
def test_the_soak_notices_a_leak(leak, words):
    level = [Sample(block, 10**8, 13, 20, 300 * block) for block in range(250, 10_001, 250)]
    check_levels(level)
    with pytest.raises(AssertionError, match=words):
        check_levels([sample._replace(**leak(sample.block)) for sample in level])
