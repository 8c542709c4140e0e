"""Get pending transactions mined or out of the way: resend, reprice or cancel."""

import time
from itertools import islice, takewhile
from math import inf

import structlog

from keeper import clock
from keeper.actions import Action, Gas
from keeper.chain.client import Chain
from keeper.chain.fees import Fees, GasMarket, bumped
from keeper.chain.types import Call
from keeper.sending.broadcast import Verdict
from keeper.sending.follow_up import TOO_LARGE, Situation, Step, is_due, next_step
from keeper.sending.outbox import Outbox, about
from keeper.sending.pricing import Price, price_for, replacing, trimmed, units_behind
from keeper.sending.sender import MOST_PENDING
from keeper.sending.simulation import Simulator
from keeper.sending.wallet import GuardedKey, Wallet
from keeper.store.journal import Journal, is_draft, may_pass_a_pause
from keeper.store.records import Transaction

log = structlog.get_logger()

_TRANSFER_GAS = Gas(21_000)
_LONGEST_BUSY = 300.0  # by then its words may have misled us, and it is this transaction that it refuses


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
        patience = {
            Verdict.REFUSED: 0 if urgent_waits else self._chain.profile.retry_after,
            Verdict.BUSY: _LONGEST_BUSY,
        }
        if last and last.at - last.since >= patience.get(last.verdict, inf):
            return True  # it would hold up every later nonce for ever
        return (
            self._expired(tx)
            or is_draft(tx)
            or (self._journal.paused and not may_pass_a_pause(action))
            or self._journal.ledger.superseded(tx)
            or not self._key.permits(action)
        )

    async def _follow_up(self, tx: Transaction, needed: Fees | None, urgent_waits: bool) -> None:
        if self._outbox.verdict(tx) is Verdict.UNDERPRICED:
            await self._chain.heads.poll()  # after a quiet spell our base fee may be old
        previous, action, head = tx.attempts[-1], tx.action, self._chain.head
        real, empty = await self._simulator.run([Call(action.to, action.data), self._cancellation])
        # After the simulation, which also fails when the transaction itself has just been mined.
        await self._wallet.refresh()
        if tx.nonce < self._wallet.mined_nonces:
            return
        verdict, profile = self._outbox.verdict(tx), self._chain.profile
        cancel_gas = empty.gas or _TRANSFER_GAS
        gas = cancel_gas if previous.cancels else self._gas_for(tx, real.gas)
        if verdict in TOO_LARGE:  # no node has taken it, so there is nothing to outbid
            again = trimmed(Price.of(previous), self._price(gas, action.urgent), gas.units, verdict)
        else:
            again = self._replacement(tx, gas, needed)
        cost = self._gas.cost_usd(gas.with_bid(again.fees.tip if again else previous.tip))
        pays = action.worth is None or cost <= action.worth
        # To cancel a race that still pays as it stands would cost gas, and make way for nothing.
        stands = (
            action.urgent and verdict is Verdict.ACCEPTED and not (pays or urgent_waits or previous.cancels)
        )
        step = next_step(
            Situation(
                verdict=verdict,
                has_pool=profile.has_pool,
                attempts_at_head=sum(attempt.block_number >= head.number for attempt in tx.attempts),
                stale=not (real.ok or self._builds_on_pending(tx))
                or (verdict in TOO_LARGE and not (again and pays))
                or self._is_unwanted(tx, urgent_waits),
                cancelling=previous.cancels,
                affordable=again is not None and not stands,
                worth_more=pays,
                blocks_urgent=needed is not None,
            )
        )
        if step is Step.WAIT:
            self._outbox.note(tx, Verdict.ACCEPTED)
            return
        if step is Step.CANCEL:
            await self._replace(tx, True, self._cancellation_price(tx, cancel_gas, needed))
        elif step is not Step.RESEND and again:
            await self._replace(tx, previous.cancels, again)
        await self._outbox.send(tx)

    def _builds_on_pending(self, tx: Transaction) -> bool:
        """It was planned on what an earlier one will leave, which no simulation shows yet."""
        earlier = (each for each in self._wallet.waiting() if each.nonce < tx.nonce)
        return any(
            each.action.market == tx.action.market and not each.attempts[-1].cancels for each in earlier
        )

    def _gas_for(self, tx: Transaction, estimate: Gas | None) -> Gas:
        gas = estimate or Gas(units_behind(tx.attempts[-1].gas_limit))
        if self._gas.crowded and tx.action.reduces_risk and self._outbox.verdict(tx) is Verdict.ACCEPTED:
            gas = gas.with_bid(self._chain.profile.max_fee)  # the usual tip has been passed over
        elif self._outbox.verdict(tx) in TOO_LARGE:
            gas = gas.with_bid(tx.attempts[-1].tip)
        return self._gas.offer(tx.action, gas)

    def _price(self, gas: Gas, urgent: bool) -> Price:
        return price_for(gas, urgent, self._gas, self._chain.profile)

    def _replacement(self, tx: Transaction, gas: Gas, needed: Fees | None) -> Price | None:
        previous, wanted = tx.attempts[-1], self._price(gas, tx.action.urgent)
        limit = wanted.limit if previous.cancels else max(wanted.limit, previous.gas_limit)
        wanted = Price(limit, needed or wanted.fees)
        return replacing(_fees(tx), wanted, gas.units, self._gas, self._chain.profile)

    def _cancellation_price(self, tx: Transaction, gas: Gas, needed: Fees | None) -> Price:
        price = self._price(gas, tx.action.urgent)
        if not self._chain.profile.has_pool or self._outbox.verdict(tx) in TOO_LARGE:
            return price  # there is nothing to outbid
        wanted = Price(price.limit, needed or price.fees)
        raised = replacing(_fees(tx), wanted, gas.units, self._gas, self._chain.profile)
        return raised or Price(price.limit, _fees(tx))

    async def _replace(self, tx: Transaction, cancel: bool, price: Price) -> None:
        """A cancelled transaction may still be mined, so every attempt stays watched."""
        attempt, fees = await self._key.sign(None if cancel else tx.action, tx.nonce, *price), price.fees
        await self._journal.record_attempt(tx, attempt)
        self._gas.note_own(fees)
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
        price = self._price(gas, tx.action.urgent)
        for nonce in gap:
            attempt = await self._key.sign(None, nonce, *price)
            await self._journal.record(filler := Transaction(nonce, nothing, clock.now(), [attempt]))
            log.warning("filling a nonce gap", **about(filler))
        self._outbox.changed.set()
        return True


def _fees(tx: Transaction) -> Fees:
    return Fees(tx.attempts[-1].max_fee, tx.attempts[-1].tip)
