"""The daemon on a store that is not its own, is in use, or cannot be written."""

import sqlite3
from contextlib import closing

from keeper.devnet.chain import actor
from tests.faults.rig import ADDED
from tests.support.node_rules import answering


def execute(rig, statement):
    with closing(sqlite3.connect(rig.keeper.folder / "keeper.db", timeout=60)) as store, store:
        store.execute(statement)


def test_a_store_in_use_or_from_another_key_chain_or_release_is_refused_and_untouched(rig):
    def refusal(expect=2):
        return rig.keeper.command("run", "--live", expect=expect).stderr

    rig.start(pool={})
    assert "another keeper process is using" in refusal(expect=1)
    rig.raise_price()
    assert rig.outcomes() == ADDED
    assert rig.daemon.stop() == 0
    path = rig.keeper.folder / "keeper.db"
    before = path.read_bytes()

    rig.configure(pool={}, signer={"private_key": actor("another").key})
    assert f"not {actor('another').address}" in refusal()
    with rig.proxy.applying(answering("eth_chainId", lambda _: "0x5")):
        rig.configure(pool={}, id=5)
        assert "the store has chain = 31337, not 5" in refusal()
    assert path.read_bytes() == before

    execute(rig, "UPDATE keeper_schema SET version_num = '9999'")
    before = path.read_bytes()
    rig.configure(pool={})
    assert "from a newer release" in refusal()
    assert path.read_bytes() == before


def test_nothing_is_sent_while_the_journal_cannot_be_written(rig):
    rig.start(pool={})
    # On the second of its two rows, so that the first has to be rolled back.
    execute(
        rig, "CREATE TRIGGER full BEFORE INSERT ON keeper_attempts BEGIN SELECT RAISE(FAIL, 'disk full'); END"
    )
    rig.raise_price()
    assert "disk full" in rig.wait_log("holding", reason="store_failed")["detail"]
    rig.wait(lambda: len(rig.daemon.logs("leading")) >= 3, "more tries")
    assert not rig.node.offered and not rig.journal()
    execute(rig, "DROP TRIGGER full")
    assert rig.outcomes() == ADDED
