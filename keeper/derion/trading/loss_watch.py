"""Add up a pool's unexplained losses, book them, and hold adds until the operator resumes."""

import json
from collections.abc import Mapping

from keeper.actions import Entry, Kind
from keeper.chain.types import Head
from keeper.derion.model.funding import fund
from keeper.derion.model.pool import Snapshot, State
from keeper.derion.model.swap import share_value
from keeper.derion.reading.identify import Pool
from keeper.derion.strategy.policy import Policy
from keeper.derion.strategy.unexplained import Sighting, unexplained_loss
from keeper.market import Context

_KEY = "derion/unexplained/1"
_SAVE_EVERY = 600  # seconds of chain time
_LONGEST_GAP = 1800  # unwatched for longer, traders may have come and gone at prices that we never saw


class LossWatch:
    def __init__(self, name: str, pool: Pool, policy: Policy, tolerance: float, ctx: Context) -> None:
        self._name, self._pool, self._policy, self._tolerance, self._ctx = name, pool, policy, tolerance, ctx
        self._last: Sighting | None = None
        self._saved: Sighting | None = None
        self._interrupted = False
        self._running = 0  # losses less gains, never below 0, so that small ones add up
        self._unbooked = 0
        self._halted_at: int | None = None  # the count of resumes at the last loss

    @property
    def halted(self) -> bool:
        return self._halted_at is not None and self._ctx.resumes() <= self._halted_at

    @property
    def total(self) -> int:
        return self._ctx.ledger.adjusted(self._name, Kind.UNEXPLAINED_LOSS).amount + self._unbooked

    def interrupt(self) -> None:
        self._interrupted = True

    def see(self, now: Sighting, dust: int) -> None:
        last, self._last, interrupted, self._interrupted = self._last, now, self._interrupted, False
        if last is None or last.snapshot.state == now.snapshot.state:
            return
        then, terms = last.snapshot, self._pool.terms
        if now.snapshot.time < then.time or (interrupted and now.snapshot.time - then.time > _LONGEST_GAP):
            return
        self._running = max(self._running + unexplained_loss(terms, self._policy, last, now), 0)
        stake = share_value(fund(terms, then.state, then.twap, then.time), then.state.supply, last.shares)
        if self._running > max(stake * self._tolerance, dust):
            self._unbooked, self._running = self._unbooked + self._running, 0
            self._halted_at = self._ctx.resumes()

    async def book(self, head: Head) -> None:
        """Only a leader can. The loss is in the position's value already, so it has no profit of its own."""
        if (loss := self._unbooked) and await self._ctx.adjustments.settle(self._name):
            summary = f"lost {self._pool.asset.show(loss)} to neither price nor funding"
            entry = Entry(Kind.UNEXPLAINED_LOSS, amount=loss, summary=summary)
            if await self._ctx.adjustments.book(self._name, head, [entry], {_KEY: self._dump()}):
                self._unbooked -= loss

    async def save(self) -> None:
        last, saved = self._last, self._saved
        if last is None or self._unbooked:
            return
        same = saved and (saved.snapshot.state, saved.shares) == (last.snapshot.state, last.shares)
        if saved and same and last.snapshot.time - saved.snapshot.time < _SAVE_EVERY:
            return
        if await self._ctx.checkpoints.save(self._name, {_KEY: self._dump()}):
            self._saved = last

    def restore(self, stored: Mapping[str, bytes]) -> None:
        """What is stored is the leader's, and agrees with the ledger."""
        self.interrupt()
        if _KEY in stored:
            fields = json.loads(stored[_KEY])
            (time, state, *prices), *books = fields["last"]
            self._saved = self._last = Sighting(Snapshot(time, State(*state), *prices), *books)
            self._running, self._halted_at, self._unbooked = fields["running"], fields["halted_at"], 0

    def _dump(self) -> bytes:
        return json.dumps(
            {"last": self._last, "running": self._running, "halted_at": self._halted_at}
        ).encode()
