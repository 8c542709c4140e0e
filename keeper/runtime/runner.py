"""One market's two tasks: one takes in blocks, the other plans and acts."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from keeper.actions import Hold, Reason
from keeper.chain.types import Head
from keeper.market import Market, Update
from keeper.runtime.dispatcher import Dispatcher
from keeper.runtime.holds import HoldBoard
from keeper.runtime.supervisor import EXPECTED_FAILURES, Supervisor, describe
from keeper.store.journal import Journal
from keeper.store.records import Transaction

_IDLE_PASS_AFTER = 5.0  # holds also end without a block: a pause, a back-off, a top-up
_RETRY_AFTER = 1.0  # a pass that failed


class Runner:
    def __init__(
        self,
        market: Market,
        dispatcher: Dispatcher,
        journal: Journal,
        supervisor: Supervisor,
        holds: HoldBoard,
        max_head_age: float,
        queue: asyncio.Lock | None,
    ) -> None:
        """Markets that share a `queue` start their passes one at a time; one without it never waits."""
        self.market, self.holds = market, holds
        self._dispatcher, self._journal, self._supervisor = dispatcher, journal, supervisor
        self._max_head_age, self._queue = max_head_age, queue
        self.snapshot: Head | None = None  # the last block that the market took in
        self._planned_at: int | None = None
        self.failure: Hold | None = None  # why it could not take in a later one
        self._synced_to: Head | None = None
        self._rewind: int | None = None
        self._update: Update | None = None
        self._update_ready, self._wanted = asyncio.Event(), asyncio.Event()
        self.on_idle: Callable[[], None] = lambda: None
        self.on_observed: Callable[[Update], Awaitable[None]] | None = None
        holds.show([Hold(market.name, Reason.SYNCING)])

    @property
    def planned_at(self) -> int | None:
        """The block of the last whole pass; None while another is wanted or under way."""
        return None if self._wanted.is_set() else self._planned_at

    # The watcher's side

    def wants(self, head: Head) -> bool:
        idle = self._synced_to is not None and self._update is None
        return idle and (self.snapshot != head or self._rewind is not None)

    @property
    def log_cursor(self) -> int:
        """It needs the logs of the blocks after this one."""
        number = self._synced_to.number if self._synced_to else 0
        return number if self._rewind is None else min(number, self._rewind)

    def rewind(self, fork: int) -> None:
        self._rewind = fork if self._rewind is None else min(fork, self._rewind)
        self.market.trader.forget_credit()

    def deliver(self, update: Update) -> None:
        self._update = Update(update.head, update.replies, update.logs, self._rewind)
        self._rewind = None
        self._update_ready.set()

    def fail(self, error: Exception) -> None:
        """A failed read is never "nothing to do": hold, and say so."""
        self.failure = self._hold_for(error)
        self.holds.show([self.failure])

    def wake(self) -> None:
        self._wanted.set()

    # Its own tasks

    async def sync(self, head: Head) -> None:
        try:
            await self.market.follower.sync(head)
        except Exception as error:
            self.fail(error)
            raise
        self._synced_to = head

    async def keep_observing(self) -> None:
        while True:
            await self._update_ready.wait()
            self._update_ready.clear()
            if self._update:
                await self._observe(self._update)
            self.on_idle()

    async def _observe(self, update: Update) -> None:
        try:
            await self.market.follower.observe(update)
            self.snapshot = self._synced_to = update.head
            self.failure = None
            self.wake()
            await self._report_observed(update)
        except Exception as error:
            if update.rewound_to is not None:
                self.rewind(update.rewound_to)
            self.fail(error)
            self._supervisor.report(f"{self.market.name}/observe", error)
            await asyncio.sleep(0.5)  # the watcher tries again as soon as we are idle
        finally:
            self._update = None

    async def _report_observed(self, update: Update) -> None:
        """The paper run's failure is not the market's."""
        try:
            if self.on_observed:
                await self.on_observed(update)
        except Exception as error:
            self._supervisor.report(f"{self.market.name}/paper", error)

    async def keep_deciding(self) -> None:
        loop, pause = asyncio.get_running_loop(), _IDLE_PASS_AFTER
        while True:
            idle_pass, pause = loop.call_later(pause, self.wake), _IDLE_PASS_AFTER
            await self._wanted.wait()
            if self._queue:
                async with self._queue:
                    await asyncio.sleep(0)  # the loop reads its sockets between any two passes
            self._wanted.clear()
            self._planned_at, head = None, self.snapshot
            try:
                self.holds.show(await self._pass(head))
                self._planned_at = head.number if head else None
            except Exception as error:
                self.holds.show([self._hold_for(error)])
                self._supervisor.report(f"{self.market.name}/decide", error)
                pause = _RETRY_AFTER
            finally:
                idle_pass.cancel()
                self._dispatcher.end_pass(self.market.name)

    async def _pass(self, head: Head | None) -> list[Hold]:
        name, term = self.market.name, self._journal.term
        if self.failure or head is None:
            return [self.failure or Hold(name, Reason.SYNCING)]
        if self._rewind is not None or (self._update and self._update.rewound_to is not None):
            return [Hold(name, Reason.SYNCING, "the chain was reorganised")]
        if time.monotonic() - head.seen_at > self._max_head_age:
            self.market.trader.forget_credit()
            return [Hold(name, Reason.HEAD_STALE, f"nothing newer than block {head.number} has been read")]
        busy = self._journal.ledger.locked(name, head.number)
        decision = await self.market.trader.decide(busy)
        holds = [*decision.holds, *self._dispatcher.conditions(name)]
        for action in decision.actions:
            if not busy.isdisjoint(action.locks):
                holds.append(Hold(name, Reason.IN_FLIGHT, "an earlier transaction for it is not settled"))
                continue
            result = await self._dispatcher.submit(action, head.number, term)
            if isinstance(result, Transaction):
                self.market.trader.committed(result.action)
            elif result:
                holds.append(result)
        return holds

    def _hold_for(self, error: Exception) -> Hold:
        reason = Reason.READ_FAILED if isinstance(error, EXPECTED_FAILURES) else Reason.INTERNAL_ERROR
        return Hold(self.market.name, reason, describe(error))
