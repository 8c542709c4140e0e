"""What this process has broadcast of each pending nonce, and what the nodes last said."""

import asyncio
import time
from typing import NamedTuple

import structlog

from keeper.sending.broadcast import Broadcaster, Verdict
from keeper.store.records import Transaction

log = structlog.get_logger()


class Offer(NamedTuple):
    at: float  # by time.monotonic
    verdict: Verdict
    since: float  # when this run of the same verdict began


def about(tx: Transaction) -> dict[str, object]:
    """Log fields that tie a transaction's lines together."""
    tx_hash = tx.inclusion.tx_hash if tx.inclusion else tx.attempts[-1].hash
    return {"market": tx.action.market, "kind": tx.action.kind, "nonce": tx.nonce, "tx": tx_hash}


class Outbox:
    def __init__(self, broadcaster: Broadcaster) -> None:
        self.broadcaster = broadcaster
        self.last: dict[int, Offer] = {}
        self.under_way: set[int] = set()  # the sender has yet to finish their first broadcast
        self.changed = asyncio.Event()

    def verdict(self, tx: Transaction) -> Verdict | None:
        return self.last[tx.nonce].verdict if tx.nonce in self.last else None

    async def send(self, tx: Transaction) -> Verdict:
        verdict, cause = await self.broadcaster.send(tx.attempts[-1])
        if verdict not in (Verdict.ACCEPTED, Verdict.NONCE_USED, self.verdict(tx)):
            log.warning("broadcast failed", **about(tx), verdict=verdict, cause=cause)
        self.note(tx, verdict)
        return verdict

    def note(self, tx: Transaction, verdict: Verdict) -> None:
        now = time.monotonic()
        since = self.last[tx.nonce].since if self.verdict(tx) is verdict else now
        self.last[tx.nonce] = Offer(now, verdict, since)

    def keep_only(self, waiting: list[Transaction]) -> None:
        self.last = {tx.nonce: self.last[tx.nonce] for tx in waiting if tx.nonce in self.last}
