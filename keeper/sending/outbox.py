"""What this process has broadcast of each pending nonce, and what the nodes last said."""

import asyncio
import time
from typing import NamedTuple

import structlog

from keeper.chain.fees import COMMON_FEE_CAP, GasMarket
from keeper.chain.streak import Streak
from keeper.sending.broadcast import Broadcaster, Offers, Verdict, stated_fee_cap, stated_least_tip
from keeper.store.records import Attempt, Transaction

log = structlog.get_logger()

TAKEN = (Verdict.ACCEPTED, Verdict.NONCE_USED)


class Offer(NamedTuple):
    at: float  # by time.monotonic
    verdict: Verdict
    since: float  # when this run of the same verdict began


def about(tx: Transaction) -> dict[str, object]:
    """Log fields that tie a transaction's lines together."""
    tx_hash = tx.inclusion.tx_hash if tx.inclusion else tx.attempts[-1].hash
    return {"market": tx.action.market, "kind": tx.action.kind, "nonce": tx.nonce, "tx": tx_hash}


class Outbox:
    def __init__(self, broadcaster: Broadcaster, gas: GasMarket) -> None:
        self.broadcaster, self._gas = broadcaster, gas
        self.failures = Streak("sends keep failing")
        self.last: dict[int, Offer] = {}
        self.under_way: set[int] = set()  # the sender has yet to finish their first broadcast
        self.changed = asyncio.Event()

    def verdict(self, tx: Transaction) -> Verdict | None:
        return self.last[tx.nonce].verdict if tx.nonce in self.last else None

    async def send(self, tx: Transaction, begun: Offers | None = None) -> Verdict:
        attempt = tx.attempts[-1]
        verdict, cause = await self.broadcaster.verdict(begun or self.broadcaster.offer(attempt))
        if verdict not in TAKEN:
            self.failures.add(f"eth_sendRawTransaction: {cause}")
            self._learn(attempt, verdict, cause)
            if verdict is not self.verdict(tx):
                log.warning("broadcast failed", **about(tx), verdict=verdict, cause=cause)
        elif not attempt.cancels:
            self.failures.end()
        self.note(tx, verdict)
        return verdict

    def _learn(self, attempt: Attempt, verdict: Verdict, cause: str) -> None:
        if verdict is Verdict.OVER_FEE_CAP:
            offered = attempt.gas_limit * attempt.max_fee
            guesses = stated_fee_cap(cause), COMMON_FEE_CAP, offered // 2
            self._gas.fee_cap.learn(next((cap for cap in guesses if cap and cap < offered), 1))
        elif verdict is Verdict.UNDERPRICED and (least := stated_least_tip(cause)):
            self._gas.nodes_least_tip.learn(least)

    def note(self, tx: Transaction, verdict: Verdict) -> None:
        now = time.monotonic()
        since = self.last[tx.nonce].since if self.verdict(tx) is verdict else now
        self.last[tx.nonce] = Offer(now, verdict, since)

    def keep_only(self, waiting: list[Transaction]) -> None:
        self.last = {tx.nonce: self.last[tx.nonce] for tx in waiting if tx.nonce in self.last}
