"""Get pending transactions mined or out of the way: resend, reprice or cancel."""

import time
from itertools import islice, takewhile

import structlog

from keeper.actions import Action, Gas, Reason
from keeper.chain.client import Chain
from keeper.chain.fees import Fees, GasMarket, bumped
from keeper.chain.types import Call
from keeper.sending.broadcast import Verdict
from keeper.sending.follow_up import Situation, Step, is_due, next_step
from keeper.sending.outbox import Outbox, about
from keeper.sending.sender import MOST_PENDING, gas_limit
from keeper.sending.simulation import Simulator
from keeper.sending.wallet import GuardedKey, Wallet
from keeper.store.journal import Journal
from keeper.store.records import Transaction

log = structlog.get_logger()

_TRANSFER_GAS = Gas(21_000)


class Resender:
    def __init__(
        self, chain: Chain, gas: GasMarket, wallet: Wallet, key: GuardedKey, journal: Journal, outbox: Outbox
    ) -> None:
        self._chain, self._gas, self._simulator = chain, gas, Simulator(chain, wallet.address)
        self._wallet, self._key, self._journal, self._outbox = wallet, key, journal, outbox
        self._cancellation = Call(wallet.address, b"")

    async def run(self) -> None:
        """One round, in nonce order. It follows the confirmer's, which has just read the mined nonces."""
        waiting, outbox = self._wallet.waiting(), self._outbox
        outbox.keep_only(waiting)
        for at, tx in enumerate(waiting):
            if tx.nonce in outbox.under_way:
                return
            urgent = [later for later in waiting[at + 1 :] if later.action.urgent]
            needed = self._fees_to_match(tx, urgent)
            if self._is_due(tx, hurry=needed is not None):
                if at == 0 and await self._fill_gap_before(tx):
                    return
                await self._follow_up(tx, needed, bool(urgent))
            if outbox.verdict(tx) is not Verdict.ACCEPTED:
                return  # nothing behind it can be mined

    def _is_due(self, tx: Transaction, hurry: bool) -> bool:
        if hurry and self._outbox.verdict(tx) is Verdict.ACCEPTED:
            return True
        last, attempt = self._outbox.last.get(tx.nonce), tx.attempts[-1]
        expired = self._expired(tx) and not attempt.cancels and self._chain.head.number > attempt.block_number
        return is_due(last, time.monotonic(), self._chain.profile.retry_after, expired)

    def _expired(self, tx: Transaction) -> bool:
        return tx.action.deadline is not None and self._chain.now() > tx.action.deadline

    def _fees_to_match(self, tx: Transaction, urgent: list[Transaction]) -> Fees | None:
        """Fees that match those of an urgent transaction which this routine one is holding up."""
        if tx.action.urgent or not self._chain.profile.has_pool:
            return None
        dearer = next((later for later in reversed(urgent) if not _fees(tx).covers(_fees(later))), None)
        return bumped(_fees(tx), _fees(dearer), self._chain.profile.max_fee) if dearer else None

    def _is_unwanted(self, tx: Transaction, urgent_waits: bool) -> bool:
        action, last = tx.action, self._outbox.last.get(tx.nonce)
        patience = 0 if urgent_waits else self._chain.profile.retry_after
        if last and last.verdict is Verdict.REFUSED and last.at - last.since >= patience:
            return True  # it would hold up every later nonce for ever
        by_command = action.reason in (Reason.SETUP, Reason.EXIT)
        return (
            self._expired(tx)
            or (self._journal.paused and not action.reduces_risk and not by_command)
            or self._journal.ledger.superseded(tx)
            or not self._key.permits(action)
        )

    async def _follow_up(self, tx: Transaction, needed: Fees | None, urgent_waits: bool) -> None:
        previous, action, head = tx.attempts[-1], tx.action, self._chain.head
        real, empty = await self._simulator.run([Call(action.to, action.data), self._cancellation])
        # After the simulation, which also fails when the transaction itself has just been mined.
        await self._wallet.refresh()
        if tx.nonce < self._wallet.mined_nonces:
            return
        cancel_gas = empty.gas or _TRANSFER_GAS
        gas = cancel_gas if previous.cancels else real.gas or Gas(previous.gas_limit)
        market = needed or self._gas.fees(gas, action.urgent)
        fees = bumped(_fees(tx), market, self._chain.profile.max_fee)
        cost = self._gas.to_usd(gas.units * (self._gas.base_fee + (fees or market).tip))
        step = next_step(
            Situation(
                verdict=self._outbox.verdict(tx),
                has_pool=self._chain.profile.has_pool,
                attempts_at_head=sum(attempt.block_number >= head.number for attempt in tx.attempts),
                stale=not real.ok or self._is_unwanted(tx, urgent_waits),
                cancelling=previous.cancels,
                affordable=fees is not None,
                worth_more=action.worth is None or cost <= action.worth,
                blocks_urgent=needed is not None,
            )
        )
        if step is Step.WAIT:
            self._outbox.note(tx, Verdict.ACCEPTED)
            return
        if step is Step.CANCEL or (step is Step.REPRICE and previous.cancels):
            await self._replace(tx, True, gas_limit(cancel_gas, self._chain), fees or _fees(tx))
        elif step is Step.REPRICE and fees:
            await self._replace(tx, False, max(gas_limit(gas, self._chain), previous.gas_limit), fees)
        await self._outbox.send(tx)

    async def _replace(self, tx: Transaction, cancel: bool, limit: int, fees: Fees) -> None:
        """A cancelled transaction may still be mined, so every attempt stays watched."""
        attempt = await self._key.sign(None if cancel else tx.action, tx.nonce, limit, fees)
        await self._journal.record_attempt(tx, attempt)
        log.warning("cancelling" if cancel else "repricing", **about(tx), max_fee=fees.max_fee, tip=fees.tip)

    async def _fill_gap_before(self, tx: Transaction) -> bool:
        """We step over nonces that someone else has used, and a reorg can free them again."""
        if self._outbox.verdict(tx) not in (Verdict.ACCEPTED, Verdict.NONCE_GAP):
            return False
        unused = range(tx.nonce - 1, self._wallet.mined_nonces - 1, -1)
        gap = list(
            islice(takewhile(lambda n: n not in self._journal.ledger.transactions, unused), MOST_PENDING)
        )
        if not gap:
            return False
        gas = (await self._simulator.run([self._cancellation]))[0].gas or _TRANSFER_GAS
        why = tx.action.market, tx.action.kind, tx.action.reason
        nothing = Action(*why, *self._cancellation, (), "fill an unused nonce", urgent=tx.action.urgent)
        fees = self._gas.fees(gas, tx.action.urgent)
        for nonce in gap:
            attempt = await self._key.sign(None, nonce, gas_limit(gas, self._chain), fees)
            await self._journal.record(filler := Transaction(nonce, nothing, time.time(), [attempt]))
            log.warning("filling a nonce gap", **about(filler))
        self._outbox.changed.set()
        return True


def _fees(tx: Transaction) -> Fees:
    return Fees(tx.attempts[-1].max_fee, tx.attempts[-1].tip)
