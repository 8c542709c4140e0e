"""Builds the live sender with its confirmer and resender, and turns the last two."""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from keeper.actions import Action, Entry
from keeper.chain.client import Chain
from keeper.chain.errors import BlockUnknown, NodeError
from keeper.chain.fees import GasMarket
from keeper.chain.streak import Streak
from keeper.chain.types import Receipt
from keeper.sending.broadcast import Broadcaster, Verdict
from keeper.sending.confirmer import Confirmer
from keeper.sending.outbox import Outbox
from keeper.sending.resender import Resender
from keeper.sending.sender import LiveSender
from keeper.sending.signers import Signer, SigningError
from keeper.sending.wallet import GuardedKey, Wallet
from keeper.store.journal import Journal
from keeper.store.lease import NotLeader
from keeper.telemetry.metrics import Metrics

_QUICKEST_ROUND, _SLOWEST_ROUND = 0.05, 1.0


class TransactionManager:
    def __init__(
        self,
        chain: Chain,
        gas: GasMarket,
        signer: Signer,
        wallet: Wallet,
        journal: Journal,
        metrics: Metrics,
        permits: Callable[[Action], bool],
        read_outcome: Callable[[Action, Receipt], Sequence[Entry]],
    ) -> None:
        key = GuardedKey(signer, chain, permits)
        self._journal, self._broadcaster = journal, Broadcaster(chain.rpc, metrics)
        outbox = self._outbox = Outbox(self._broadcaster, gas)
        self.sender = LiveSender(chain, gas, wallet, key, journal, outbox, metrics)
        self.confirmer = Confirmer(chain, gas, wallet, journal, metrics, read_outcome)
        self._resender = Resender(chain, gas, wallet, key, journal, outbox)
        self._failures = Streak("pending transactions cannot be followed")
        self._patience = max(60, 4 * chain.profile.retry_after)
        self._nudged = outbox.changed
        chain.heads.listeners.append(self._nudged.set)

    async def turn(self) -> None:
        try:
            # Either way the next turn knows better: the block was replaced, or the lead has passed.
            with suppress(BlockUnknown, NotLeader):
                for part in (self.confirmer, self._resender):
                    if self._journal.leading:
                        await part.run()
        except (NodeError, SigningError) as error:
            self._failures.add(str(error))
            raise
        self._failures.end()

    def trouble(self) -> str | None:
        """Why transactions do not get out, or do not get booked."""
        if not self._journal.leading:
            return None
        streaks = self._outbox.failures, self.confirmer.failures, self._failures
        return next(filter(None, (streak.trouble() for streak in streaks)), None) or self._unmined()

    def _unmined(self) -> str | None:
        nonce, last = min(self._outbox.last.items(), default=(0, None))
        if last and last.verdict is Verdict.ACCEPTED and time.monotonic() - last.since > self._patience:
            return f"the nodes have accepted nonce {nonce}, but not mined it in {self._patience:.0f} s"
        return None

    async def close(self) -> None:
        """Give the broadcasts that are under way a moment. The journal has them in any case."""
        if tasks := [*self._broadcaster.under_way]:
            await asyncio.wait(tasks, timeout=1)
        for task in self._broadcaster.under_way:
            task.cancel()

    async def run(self) -> None:
        warming = asyncio.create_task(self._broadcaster.keep_warm())
        try:
            await self._keep_turning()
        finally:
            warming.cancel()

    async def _keep_turning(self) -> None:
        """Turn at each head and each send, and in between at a slowing pace."""
        loop, pause = asyncio.get_running_loop(), _QUICKEST_ROUND
        newest = 0
        while True:
            self._nudged.clear()
            await self.turn()
            if self._journal.ledger.next_nonce != newest:
                newest, pause = self._journal.ledger.next_nonce, _QUICKEST_ROUND / 2
            pause = min(2 * pause, _SLOWEST_ROUND) if self._journal.ledger.pending() else _SLOWEST_ROUND
            timer = loop.call_later(pause, self._nudged.set)
            await self._nudged.wait()
            timer.cancel()
