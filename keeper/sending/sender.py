"""The one place that gives out nonces. An intent is signed, journalled and only then broadcast.

The signing and the journal may come first, as a draft, while the market still simulates. Only `send` makes a
draft a transaction: one that is found in the store is never broadcast, since its simulation may have failed.
What becomes of a transaction afterwards is the confirmer's and the resender's job.
"""

import asyncio
import time
from contextlib import suppress
from functools import partial
from typing import NamedTuple, Protocol

import structlog

from keeper import clock
from keeper.actions import Action, Gas, Hold, Reason
from keeper.chain.client import Chain
from keeper.chain.fees import GasMarket
from keeper.sending.broadcast import Offers, Verdict
from keeper.sending.outbox import TAKEN, Outbox, about
from keeper.sending.pricing import Price, price_for, serves, within_means
from keeper.sending.signers import SigningError
from keeper.sending.wallet import GuardedKey, Wallet
from keeper.store.database import StoreError
from keeper.store.journal import Journal, Paused
from keeper.store.lease import NotLeader
from keeper.store.records import Transaction
from keeper.telemetry.metrics import Metrics

log = structlog.get_logger()

MOST_PENDING = 16  # what geth's pool promises to keep for one account
# Long enough for the bytes to leave before the market computes again. It does not wait for a slow answer.
_HEAD_START = 0.005
# An older draft is journalled again: a process that has stalled may have lost the lead, or been paused.
_DRAFT_LASTS = 1.0
_SAME_IN_A_DRAFT = "market", "kind", "to", "data", "locks"
# A sequencer holds a nonce for a second while it waits for the one before, if that one is prompt.
_PROMPT_ANSWER = 0.5


class Sender(Protocol):
    def obstacle(self, action: Action) -> Hold | None:
        """Why it is not even worth simulating."""

    async def send(self, action: Action, gas: Gas, block: int) -> Transaction | Hold | None:
        """Act on a plan made at `block`. None: a dry run has noted it."""


class _HandOver(NamedTuple):
    at: float
    answered: asyncio.Event


class LiveSender:
    def __init__(
        self,
        chain: Chain,
        gas: GasMarket,
        wallet: Wallet,
        key: GuardedKey,
        journal: Journal,
        outbox: Outbox,
        metrics: Metrics,
    ) -> None:
        self._chain, self._gas, self._wallet, self._key = chain, gas, wallet, key
        self._journal, self._outbox, self._metrics = journal, outbox, metrics
        self._nonce_lock, self._order_lock = asyncio.Lock(), asyncio.Lock()
        self._spawn = outbox.broadcaster.spawn
        self._drafting: dict[str, asyncio.Task[Transaction | None]] = {}  # by market
        self._drafted_at = 0.0
        self._unanswered: dict[int, _HandOver] = {}  # by nonce

    def obstacle(self, action: Action) -> Hold | None:
        hold = partial(Hold, action.market)
        if not self._journal.reachable:
            return hold(Reason.STORE_FAILED, "nothing is sent until the journal can be written")
        if not self._journal.leading:
            return hold(Reason.STANDBY, "another process leads")
        if action.lacks:
            return hold(Reason.SETUP_NEEDED, f"{action.lacks}; run `keeper setup`")
        # Routine work leaves half of the places to liquidations and unwinds.
        room = MOST_PENDING if action.urgent or action.reduces_risk else MOST_PENDING // 2
        if len(self._journal.ledger.pending()) >= room:
            return hold(Reason.IN_FLIGHT, f"{room} transactions are already pending")
        return None

    def prepare(self, action: Action, gas: Gas) -> None:
        """Begin a draft. It takes no nonce for good, and any other transaction may take its place."""
        self._drafting[action.market] = self._spawn(self._draft(action, gas))

    def abandon(self, market: str) -> None:
        if drafting := self._drafting.pop(market, None):
            self._spawn(self._drop(drafting))

    async def send(self, action: Action, gas: Gas, block: int) -> Transaction | Hold:
        try:
            async with self._nonce_lock:
                draft = self._journal.draft
                tx = await self._commit(action, gas, block)
        except NotLeader as error:
            return Hold(action.market, Reason.STANDBY, str(error))
        except Paused as error:
            return Hold(action.market, Reason.PAUSED, str(error))
        except StoreError as error:
            return Hold(action.market, Reason.STORE_FAILED, str(error))
        except SigningError as error:
            self._outbox.failures.add(str(error))
            return Hold(action.market, Reason.SEND_FAILED, str(error))
        if isinstance(tx, Transaction):
            self._outbox.under_way.add(tx.nonce)
            begun = None if self._must_queue(tx) else self._outbox.broadcaster.offer(tx.attempts[-1])
            broadcasting = self._spawn(self._broadcast(tx, begun))
            await asyncio.sleep(0)  # the bytes leave before anything else is done
            tx.action = tx.action.described()
            await asyncio.wait([broadcasting], timeout=_HEAD_START)
            if draft and draft.attempts is tx.attempts:
                self._spawn(self._mark_vetted(tx))
        return tx

    async def _draft(self, action: Action, gas: Gas) -> Transaction | None:
        await asyncio.sleep(0)  # the simulation's request leaves first
        async with self._nonce_lock:
            if self.obstacle(action):
                return None
            with suppress(StoreError, SigningError):  # `send` meets the same trouble, and reports it
                tx = await self._signed(action, self._price(action, gas))
                self._drafted_at = time.monotonic()
                await self._journal.record_draft(tx)
                return tx
        return None

    async def _drop(self, drafting: asyncio.Task[Transaction | None]) -> None:
        if draft := await drafting:
            async with self._nonce_lock:
                with suppress(StoreError):  # whoever loads it cancels it
                    await self._journal.drop_draft(draft)

    async def _mark_vetted(self, tx: Transaction) -> None:
        with suppress(StoreError):  # whoever loads it as a draft cancels it, unless it is mined first
            await self._journal.record_vetted(tx)

    async def _commit(self, action: Action, gas: Gas, block: int) -> Transaction | Hold:
        price = self._price(action, gas)
        if hold := self.obstacle(action):
            return hold
        ledger, spend = self._journal.ledger, action.spend
        if not ledger.locked(action.market, block).isdisjoint(action.locks):
            return Hold(action.market, Reason.IN_FLIGHT, "an earlier transaction for it is not settled")
        if spend and spend.amount + ledger.reserved(spend.token, block) > spend.balance:
            return Hold(
                action.market, Reason.WALLET_EMPTY, "other transactions are drawing on the same tokens"
            )
        if self._draft_serves(action, gas, price):
            return self._journal.adopt_draft(action)
        if not self._wallet.can_pay(*price, gas.l1_fee or 0):
            await self._wallet.refresh()  # it may just have been topped up
        if not self._wallet.can_pay(*price, gas.l1_fee or 0):
            return Hold(action.market, Reason.NO_GAS_MONEY, f"send native coins to {self._wallet.address}")
        tx = await self._signed(action.described(), price)
        await self._journal.record(tx)
        return tx

    def _price(self, action: Action, gas: Gas) -> Price:
        gas = within_means(gas, self._wallet.unpromised, self._gas, self._chain.profile)
        return price_for(gas, action.urgent, self._gas, self._chain.profile)

    def _draft_serves(self, action: Action, gas: Gas, wanted: Price) -> bool:
        draft = self._journal.draft
        if draft is None or time.monotonic() - self._drafted_at > _DRAFT_LASTS:
            return False
        signed = Price.of(draft.attempts[0])
        cost = self._gas.cost_usd(gas.with_bid(signed.fees.tip))
        return (
            draft.nonce == self._wallet.next_nonce
            and all(getattr(draft.action, name) == getattr(action, name) for name in _SAME_IN_A_DRAFT)
            and not self._journal.paused
            and serves(signed, wanted, gas, self._gas.base_fee)
            and (action.worth is None or cost <= action.worth)
            and self._wallet.can_pay(*signed, gas.l1_fee or 0)
        )

    async def _signed(self, action: Action, price: Price) -> Transaction:
        nonce = self._wallet.next_nonce
        return Transaction(nonce, action, clock.now(), [await self._key.sign(action, nonce, *price)])

    def _must_queue(self, tx: Transaction) -> bool:
        return not self._chain.profile.has_pool and any(it.nonce < tx.nonce for it in self._wallet.waiting())

    async def _broadcast(self, tx: Transaction, begun: Offers | None) -> None:
        verdict = None
        try:
            if begun or await self._may_follow(tx):
                verdict = await self._hand_over(tx, begun)
        finally:
            self._outbox.under_way.discard(tx.nonce)
            self._outbox.changed.set()
        action = tx.action.described()
        self._metrics.actions.labels(action.market, action.kind, "sent").inc()
        log.info(
            "sent", **about(tx), summary=action.summary, reason=action.reason, verdict=verdict or "queued"
        )

    async def _may_follow(self, tx: Transaction) -> bool:
        """Whether a sequencer will have the earlier nonces in time. If not, the resender sends it in turn.

        It answers only once a transaction is in a block, so to wait for each answer would cost a block.
        """
        async with self._order_lock:  # first come, first served: so in nonce order
            for earlier in [each for each in self._wallet.waiting() if each.nonce < tx.nonce]:
                if sent := self._unanswered.get(earlier.nonce):
                    if time.monotonic() - sent.at < _PROMPT_ANSWER:
                        continue
                    await sent.answered.wait()
                if self._outbox.verdict(earlier) not in TAKEN and earlier.nonce >= self._wallet.mined_nonces:
                    return False
        return True

    async def _hand_over(self, tx: Transaction, begun: Offers | None) -> Verdict:
        self._unanswered[tx.nonce] = sent = _HandOver(time.monotonic(), asyncio.Event())
        if tx.action.triggered_at is not None:
            self._metrics.reaction.observe(sent.at - tx.action.triggered_at)
        try:
            return await self._outbox.send(tx, begun)
        finally:
            del self._unanswered[tx.nonce]
            sent.answered.set()
