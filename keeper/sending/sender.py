"""The one place that gives out nonces. An intent is signed, journalled and only then broadcast.

What becomes of it afterwards is the confirmer's and the resender's job.
"""

import asyncio
import time
from functools import partial
from typing import Protocol

import structlog

from keeper.actions import Action, Gas, Hold, Reason
from keeper.chain.client import Chain
from keeper.chain.fees import GasMarket
from keeper.sending.broadcast import Verdict
from keeper.sending.outbox import Outbox, about
from keeper.sending.signers import SigningError
from keeper.sending.wallet import GuardedKey, Wallet
from keeper.store.database import StoreError
from keeper.store.journal import Journal
from keeper.store.lease import NotLeader
from keeper.store.records import Transaction
from keeper.telemetry.metrics import Metrics

log = structlog.get_logger()

MOST_PENDING = 16  # what geth's pool promises to keep for one account
_SPARE_GAS = 150_000
# Long enough for the bytes to leave before the market computes again. It does not wait for a slow answer.
_HEAD_START = 0.005
_TAKEN = (Verdict.ACCEPTED, Verdict.NONCE_USED)


class Sender(Protocol):
    def obstacle(self, action: Action) -> Hold | None:
        """Why it is not even worth simulating."""

    async def send(self, action: Action, gas: Gas, block: int) -> Transaction | Hold | None:
        """Act on a plan made at `block`. None: a dry run has noted it."""


def gas_limit(gas: Gas, chain: Chain) -> int:
    """Room for the state to change between simulation and execution. Unused gas is not charged."""
    return min(gas.units * 3 // 2 + _SPARE_GAS, chain.profile.max_gas)


def units_behind(limit: int) -> int:
    """The estimate for which `gas_limit` gives this limit."""
    return max((limit - _SPARE_GAS) * 2 // 3, 1)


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

    async def send(self, action: Action, gas: Gas, block: int) -> Transaction | Hold:
        try:
            async with self._nonce_lock:
                tx = await self._commit(action, gas, block)
        except NotLeader as error:
            return Hold(action.market, Reason.STANDBY, str(error))
        except StoreError as error:
            return Hold(action.market, Reason.STORE_FAILED, str(error))
        except SigningError as error:
            return Hold(action.market, Reason.SEND_FAILED, str(error))
        if isinstance(tx, Transaction):
            self._outbox.under_way.add(tx.nonce)
            await asyncio.wait([self._outbox.broadcaster.spawn(self._broadcast(tx))], timeout=_HEAD_START)
        return tx

    async def _commit(self, action: Action, gas: Gas, block: int) -> Transaction | Hold:
        limit, fees = gas_limit(gas, self._chain), self._gas.fees(gas, action.urgent)
        if hold := self.obstacle(action):
            return hold
        ledger, spend = self._journal.ledger, action.spend
        if not ledger.locked(action.market, block).isdisjoint(action.locks):
            return Hold(action.market, Reason.IN_FLIGHT, "an earlier transaction for it is not settled")
        if spend and spend.amount + ledger.reserved(spend.token, block) > spend.balance:
            return Hold(
                action.market, Reason.WALLET_EMPTY, "other transactions are drawing on the same tokens"
            )
        if not self._wallet.can_pay(limit, fees):
            await self._wallet.refresh()  # it may just have been topped up
        if not self._wallet.can_pay(limit, fees):
            return Hold(action.market, Reason.NO_GAS_MONEY, f"send native coins to {self._wallet.address}")
        nonce = self._wallet.next_nonce
        tx = Transaction(nonce, action, time.time(), [await self._key.sign(action, nonce, limit, fees)])
        await self._journal.record(tx)
        return tx

    async def _broadcast(self, tx: Transaction) -> None:
        action, verdict = tx.action, None
        try:
            if self._chain.profile.has_pool:
                verdict = await self._hand_over(tx)
            else:
                async with self._order_lock:  # first come, first served: so in nonce order
                    earlier = [each for each in self._wallet.waiting() if each.nonce < tx.nonce]
                    # Else the sequencer would refuse it. The resender sends it in its turn.
                    if all(self._outbox.verdict(each) in _TAKEN for each in earlier):
                        verdict = await self._hand_over(tx)
        finally:
            self._outbox.under_way.discard(tx.nonce)
            self._outbox.changed.set()
        self._metrics.actions.labels(action.market, action.kind, "sent").inc()
        log.info(
            "sent", **about(tx), summary=action.summary, reason=action.reason, verdict=verdict or "queued"
        )

    async def _hand_over(self, tx: Transaction) -> Verdict:
        if tx.action.triggered_at is not None:
            self._metrics.reaction.observe(time.monotonic() - tx.action.triggered_at)
        return await self._outbox.send(tx)
