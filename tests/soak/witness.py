"""Looks into the store whenever bytes reach the node, and after each kill."""

import json
import sqlite3
import time
from contextlib import closing

from tests.support.node_rules import SEND, Signed


class Witness:
    def __init__(self, rig):
        self._path = rig.keeper.folder / "keeper.db"
        self._seen, self._unvetted, self._not_durable = set(), set(), []

    async def __call__(self, call, forward):
        if call.method == SEND and (tx := Signed.parse(call.params[0])).hash not in self._seen:
            self._seen.add(tx.hash)
            stored = self._query("SELECT raw FROM keeper_attempts WHERE nonce = ?", tx.nonce)
            if (bytes.fromhex(tx.raw[2:]),) not in stored:
                self._not_durable.append(tx.hash)
        return await forward(call)

    def wait_for_a_draft(self, seconds):
        """Not every simulation has one."""
        deadline = time.monotonic() + seconds
        while not self._unsent_drafts(self._pending()) - self._unvetted and time.monotonic() < deadline:
            time.sleep(0.005)

    def after_a_kill(self, no_simulation_passed):
        """What the kill has left behind, as names to count."""
        pending = self._pending()
        if no_simulation_passed:
            self._unvetted |= self._unsent_drafts(pending)
        batches = sum(kind == "liquidate" and tx_hash in self._seen for kind, _, tx_hash in pending)
        return {
            "a_pending_transaction": int(bool(pending)),
            "several_liquidations_in_flight": int(batches > 1),
        }

    def verdict(self, left):
        assert not self._not_durable, f"broadcast before they were durable: {self._not_durable}"
        assert not (sent := self._unvetted & self._seen), f"sent though no simulation had passed: {sent}"
        counts = {f"kills_with_{name}": count for name, count in left.items()}
        return counts | {"unvetted_drafts_never_sent": len(self._unvetted), "found_durable": len(self._seen)}

    def _unsent_drafts(self, pending):
        return {
            tx_hash for _, action, tx_hash in pending if "draft" in json.loads(action)["details"]
        } - self._seen

    def _pending(self):
        """The kind, action and first hash of each."""
        if not self._path.exists() or not self._query(
            "SELECT 1 FROM sqlite_master WHERE name = 'keeper_attempts'"
        ):
            return []
        return self._query(
            "SELECT kind, action, hash FROM keeper_transactions JOIN keeper_attempts USING (nonce)"
            " WHERE outcome IS NULL AND position = 0"
        )

    def _query(self, statement, *values):
        with closing(sqlite3.connect(self._path, timeout=60)) as store:
            return store.execute(statement, values).fetchall()
