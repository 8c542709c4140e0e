"""Get pending transactions mined or out of the way: resend, reprice or cancel."""

import time

import structlog

from keeper.actions import Gas
from keeper.chain.client import Chain
from keeper.chain.fees import Fees, GasMarket, bumped
from keeper.chain.types import Call
from keeper.sending.broadcast import Verdict
from keeper.sending.follow_up import Situation, Step, next_step
from keeper.sending.sender import Broadcasts, about, gas_limit
from keeper.sending.simulation import Simulator
from keeper.sending.wallet import GuardedKey, Wallet
from keeper.store.journal import Journal
from keeper.store.records import Transaction

log = structlog.get_logger()

_RETRY_REFUSED_AFTER = 1.0


class Resender:
    def __init__(
        self,
        chain: Chain,
        gas: GasMarket,
        simulator: Simulator,
        wallet: Wallet,
        key: GuardedKey,
        journal: Journal,
        broadcasts: Broadcasts,
    ) -> None:
        self._chain, self._gas, self._simulator, self._wallet = chain, gas, simulator, wallet
        self._key, self._journal, self._broadcasts = key, journal, broadcasts

    async def run(self) -> None:
        """One round, in nonce order. It follows the confirmer's, which has just read the mined nonces."""
        waiting = [tx for tx in self._journal.ledger.pending() if tx.nonce >= self._wallet.mined_nonces]
        last = self._broadcasts.last
        for nonce in last.keys() - {tx.nonce for tx in waiting}:
            del last[nonce]
        for at, tx in enumerate(waiting):
            if tx.nonce in self._broadcasts.under_way:
                return
            needed = self._fees_of_urgent(tx, waiting[at + 1 :])
            if needed or self._is_due(tx):
                await self._follow_up(tx, needed)
            if last.get(tx.nonce, (0, None))[1] is not Verdict.ACCEPTED:
                return  # nothing behind it can be mined

    def _is_due(self, tx: Transaction) -> bool:
        if tx.nonce not in self._broadcasts.last:
            return True  # inherited from before a restart, or orphaned by a reorg
        sent_at, verdict = self._broadcasts.last[tx.nonce]
        patience = self._chain.profile.retry_after
        if verdict is not Verdict.ACCEPTED:
            patience = min(patience, _RETRY_REFUSED_AFTER)
        return time.monotonic() - sent_at >= patience

    def _fees_of_urgent(self, tx: Transaction, behind: list[Transaction]) -> Fees | None:
        """Fees that match those of an urgent transaction which this routine one is holding up."""
        if tx.action.urgent or not self._chain.profile.has_pool:
            return None
        for later in reversed(behind):
            if later.action.urgent and not _fees(tx).covers(_fees(later)):
                return bumped(_fees(tx), _fees(later), self._chain.profile.max_fee)
        return None

    async def _follow_up(self, tx: Transaction, needed: Fees | None) -> None:
        previous, action = tx.attempts[-1], tx.action
        cancel = Call(self._wallet.address, b"")
        real, empty = await self._simulator.run([Call(action.to, action.data), cancel])
        gas = (empty if previous.cancels else real).gas or Gas(previous.gas_limit)
        market = needed or self._gas.fees(gas, action.urgent)
        fees = bumped(_fees(tx), market, self._chain.profile.max_fee)
        cost = self._gas.to_usd(gas.units * (self._gas.base_fee + (fees or market).tip))
        expired = action.deadline is not None and self._chain.now() > action.deadline
        verdict = self._broadcasts.last.get(tx.nonce, (0, None))[1]
        step = next_step(
            Situation(
                verdict=verdict,
                has_pool=self._chain.profile.has_pool,
                chain_moved=self._chain.head.number > previous.block_number,
                stale=expired or not real.ok or not self._key.permits(action),
                cancelling=previous.cancels,
                affordable=fees is not None,
                worth_more=action.worth is None or cost <= action.worth,
                blocks_urgent=needed is not None,
            )
        )
        if step is Step.WAIT:
            self._broadcasts.last[tx.nonce] = time.monotonic(), Verdict.ACCEPTED
            return
        if step is Step.CANCEL or (step is Step.REPRICE and previous.cancels):
            limit = gas_limit(empty.gas or gas, self._chain)
            await self._replace(tx, True, limit, fees or _fees(tx))
        elif step is Step.REPRICE and fees:
            await self._replace(tx, False, max(gas_limit(gas, self._chain), previous.gas_limit), fees)
        await self._broadcasts.send(tx)

    async def _replace(self, tx: Transaction, cancel: bool, limit: int, fees: Fees) -> None:
        """A cancelled transaction may still be mined, so every attempt stays watched."""
        attempt = await self._key.sign(None if cancel else tx.action, tx.nonce, limit, fees)
        await self._journal.record_attempt(tx, attempt)
        log.warning("cancelling" if cancel else "repricing", **about(tx), max_fee=fees.max_fee, tip=fees.tip)


def _fees(tx: Transaction) -> Fees:
    return Fees(tx.attempts[-1].max_fee, tx.attempts[-1].tip)
