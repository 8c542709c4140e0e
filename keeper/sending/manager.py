"""Builds the live sender with its confirmer and resender, and turns the last two."""

import asyncio
from collections.abc import Callable, Sequence

from keeper.actions import Action, Entry
from keeper.chain.types import Receipt
from keeper.market import Context
from keeper.sending.broadcast import Broadcaster
from keeper.sending.confirmer import Confirmer
from keeper.sending.resender import Resender
from keeper.sending.sender import Broadcasts, LiveSender
from keeper.sending.signers import Signer
from keeper.sending.wallet import GuardedKey, Wallet
from keeper.store.journal import Journal
from keeper.telemetry.metrics import Metrics

_QUICKEST_ROUND, _SLOWEST_ROUND = 0.05, 1.0


class TransactionManager:
    def __init__(
        self,
        ctx: Context,
        signer: Signer,
        wallet: Wallet,
        journal: Journal,
        metrics: Metrics,
        permits: Callable[[Action], bool],
        read_outcome: Callable[[Action, Receipt], Sequence[Entry]],
    ) -> None:
        chain, gas = ctx.chain, ctx.gas
        key = GuardedKey(signer, chain, permits)
        self._journal, self._broadcasts = journal, Broadcasts(Broadcaster(chain.rpc, metrics))
        self.sender = LiveSender(chain, gas, wallet, key, journal, self._broadcasts, metrics)
        self.confirmer = Confirmer(chain, gas, wallet, journal, metrics, read_outcome)
        self._resender = Resender(chain, gas, ctx.simulator, wallet, key, journal, self._broadcasts)
        self._nudged = self._broadcasts.sent
        chain.heads.listeners.append(self._nudged.set)

    async def turn(self) -> None:
        if self._journal.leading:
            await self.confirmer.run()
            await self._resender.run()

    async def run(self) -> None:
        """Turn at each head and each send, and in between at a slowing pace."""
        loop, pause = asyncio.get_running_loop(), _QUICKEST_ROUND
        while True:
            self._nudged.clear()
            await self.turn()
            pause = min(2 * pause, _SLOWEST_ROUND) if self._journal.ledger.pending() else _SLOWEST_ROUND
            timer = loop.call_later(pause, self._nudged.set)
            newest = self._journal.ledger.next_nonce
            await self._nudged.wait()
            timer.cancel()
            if self._journal.ledger.next_nonce != newest:
                pause = _QUICKEST_ROUND / 2
