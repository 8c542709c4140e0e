"""For each new head, read what all markets need in one call and one log query, and hand it out."""

import asyncio
import time
from collections.abc import Callable, Sequence

import structlog

from keeper.chain.client import Chain
from keeper.chain.errors import BlockUnknown
from keeper.chain.reorgs import Lineage
from keeper.chain.sequencer import Sequencer
from keeper.chain.types import Head, Log
from keeper.market import Update
from keeper.runtime.runner import Runner
from keeper.store.ledger import Ledger
from keeper.telemetry.metrics import Metrics

log = structlog.get_logger()

_FIRST_PAUSE = 0.05


class Watcher:
    def __init__(
        self, chain: Chain, sequencer: Sequencer, ledger: Ledger, runners: Sequence[Runner], metrics: Metrics
    ) -> None:
        self._chain, self._sequencer, self._ledger = chain, sequencer, ledger
        self._runners, self._metrics = sorted(runners, key=lambda each: each.market.takes_turns), metrics
        self._lineage = Lineage(chain, chain.head)
        self._nudged = asyncio.Event()
        self.head = chain.head  # the last one checked for a reorg; a sync starts from it
        self.turned_at = time.monotonic()
        self.on_logs: Callable[[Sequence[Log]], None] = lambda _: None
        chain.heads.listeners.append(self._nudged.set)
        for runner in runners:
            runner.on_idle = self._nudged.set

    async def run(self, read_interval: float) -> None:
        loop, pause = asyncio.get_running_loop(), _FIRST_PAUSE
        while True:
            self.turned_at = time.monotonic()
            self._nudged.clear()
            try:
                if await self.turn():
                    await asyncio.sleep(self.turned_at + read_interval - time.monotonic())
            except BlockUnknown:  # the head was replaced under us, or its node has fallen back
                await asyncio.sleep(pause)
                pause = min(2 * pause, 1)
                await self._chain.heads.poll()
                continue
            pause = _FIRST_PAUSE
            heartbeat = loop.call_later(1, self._nudged.set)
            await self._nudged.wait()
            heartbeat.cancel()

    async def turn(self) -> bool:
        """Serve the newest head to every market that is ready for it. False if none was."""
        head = self._chain.head
        try:
            if head != self.head:
                await self._advance(head)
            if runners := [runner for runner in self._runners if runner.wants(head)]:
                await self._serve(head, runners)
        except BlockUnknown:
            raise
        except Exception as error:
            for runner in self._runners:
                if runner.wants(head):
                    runner.fail(error)
            raise
        return bool(runners)

    async def _advance(self, head: Head) -> None:
        if (fork := await self._lineage.advance(head)) is not None:
            log.warning("reorg", back_to=fork, was_at=self.head.number, now_at=head.number)
            self._metrics.reorgs.inc()
            self._ledger.doubt(fork)
            for runner in self._runners:
                runner.rewind(fork)
        # A receipt can come from a block that we skipped, whose loss would show as no reorg at all.
        for tx in list(self._ledger.transactions.values()):
            if not (mined := tx.inclusion) or not self.head.number < mined.block_number <= head.number:
                continue
            if await self._chain.ancestor(head, mined.block_number) != mined.block_hash:
                self._ledger.set_doubted(tx, True)
        self.head = head

    async def _serve(self, head: Head, runners: list[Runner]) -> None:
        own_calls = self._sequencer.calls()
        followers = [(each, each.market.follower) for each in runners]
        needs = [(each, it.calls(), it.log_filters(), each.log_cursor) for each, it in followers]
        calls = [*own_calls, *(call for _, some, _, _ in needs for call in some)]
        filters = [wanted for _, _, some, _ in needs for wanted in some]
        oldest = min((cursor for _, _, some, cursor in needs if some), default=head.number)
        replies, logs = await asyncio.gather(
            self._chain.read(calls, head),
            self._chain.logs.since(filters, oldest, head),
            return_exceptions=True,
        )
        if isinstance(replies, BaseException):
            raise replies

        at = len(own_calls)
        self._sequencer.observe(head, replies[:at])
        for runner, its_calls, its_filters, cursor in needs:
            its_replies, at = replies[at : at + len(its_calls)], at + len(its_calls)
            if runner.market.takes_turns:
                await asyncio.sleep(0)  # or a price report would wait while every pool takes the block in
            if self._sequencer.trouble:
                runner.market.trader.forget_credit()
            if not its_filters:
                runner.deliver(Update(head, its_replies, ()))
            elif isinstance(logs, list):
                new = [each for each in logs if each.block_number > cursor]
                runner.deliver(
                    Update(head, its_replies, [n for n in new if any(f.matches(n) for f in its_filters)])
                )
        if isinstance(logs, BaseException):  # only after the markets that need no logs have been served
            raise logs
        self.on_logs(logs)
