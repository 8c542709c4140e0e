"""Learn from the chain what became of each journalled nonce, and book it. It never sends."""

from collections.abc import Callable, Sequence
from typing import Any

import structlog

from keeper import clock
from keeper.actions import USD, Action, Entry
from keeper.chain.client import Chain
from keeper.chain.endpoint import Request, unwrap
from keeper.chain.errors import RpcError
from keeper.chain.fees import GasMarket
from keeper.chain.streak import Streak
from keeper.chain.types import Head, Receipt
from keeper.sending.lost_nonce import LostNonces
from keeper.sending.outbox import about
from keeper.sending.receipts import IncompleteReceipt, whole_receipt
from keeper.sending.wallet import Wallet
from keeper.store.journal import Journal
from keeper.store.records import Attempt, Inclusion, Outcome, Transaction
from keeper.telemetry.metrics import Metrics

log = structlog.get_logger()


class Confirmer:
    def __init__(
        self,
        chain: Chain,
        gas: GasMarket,
        wallet: Wallet,
        journal: Journal,
        metrics: Metrics,
        read_outcome: Callable[[Action, Receipt], Sequence[Entry]],
    ) -> None:
        self._chain, self._gas, self._wallet, self._journal = chain, gas, wallet, journal
        self._metrics, self._read_outcome = metrics, read_outcome
        self._lost = LostNonces(chain, wallet.address)
        self._unreadable: set[str] = set()  # receipts that have been logged as such
        self._causes: dict[int, str] = {}  # by nonce, in this round: why it could not be booked
        self.failures = Streak("a mined transaction cannot be booked")
        self.on_booked: Callable[[Transaction], None] = lambda _: None
        self.on_settled: Callable[[Transaction], None] = lambda _: None  # its locks are free again

    async def run(self) -> None:
        """One round. It makes no request when nothing is pending or due to become final."""
        if pending := self._journal.ledger.pending():
            await self._check_pending(pending)
        else:
            self.failures.end()
        if await self._check_mined():
            await self._check_pending(self._journal.ledger.pending())

    async def _check_mined(self) -> bool:
        """Whether any turned out to be orphaned."""
        head = self._chain.head
        deep_enough = head.number - self._chain.profile.confirmations + 1
        final, orphans = [], False
        for tx in list(self._journal.ledger.transactions.values()):
            if not (mined := tx.inclusion):
                continue
            ripe = not tx.final and mined.block_number <= deep_enough
            if not ripe and not tx.doubted:
                continue
            if mined.block_number > head.number:
                continue  # the chain is shorter for now, or we lag: it cannot say yet
            if await self._chain.ancestor(head, mined.block_number) != mined.block_hash:
                await self._orphan(tx)
                orphans = True
                continue
            newest = self._chain.head
            if newest.number < head.number or await self._chain.ancestor(newest, head.number) != head.hash:
                break  # the head that vouched for it is gone already
            if tx.doubted:
                self._journal.ledger.set_doubted(tx, False)
                self.on_settled(tx)
            if ripe:
                final.append(tx)
        if final:
            await self._journal.record_final(final)
        return orphans

    async def _orphan(self, tx: Transaction) -> None:
        log.warning("orphaned by a reorg", **about(tx))
        await self._journal.record_inclusion(tx, None)
        tx.orphaned_at = clock.now()
        self._metrics.actions.labels(tx.action.market, tx.action.kind, "orphaned").inc()

    async def _check_pending(self, pending: list[Transaction]) -> None:
        watched = [(tx, attempt) for tx in pending for attempt in tx.attempts]
        requests: list[Request] = [("eth_getTransactionCount", (self._wallet.address, "latest"))]
        requests += [("eth_getTransactionReceipt", (attempt.hash,)) for _, attempt in watched]
        count, *results = await self._chain.rpc.batch(requests)
        self._wallet.mined_nonces = int(unwrap(count), 16)
        self._causes.clear()
        for (tx, attempt), result in zip(watched, results, strict=True):
            if isinstance(result, RpcError):
                self._causes[tx.nonce] = f"eth_getTransactionReceipt: {result}"
            elif isinstance(result, dict) and tx.inclusion is None:
                await self._book_receipt(tx, attempt, result)
        lost = [tx for tx in pending if tx.inclusion is None and tx.nonce < self._wallet.mined_nonces]
        for tx in self._lost.due(lost):
            found = await self._lost.search(tx)
            if isinstance(found, Head):
                await self._book(tx, Inclusion(Outcome.DISPLACED, found.number, found.hash, found.timestamp))
            elif found:
                await self._book_receipt(tx, *found)
        if stuck := next((tx for tx in lost if tx.inclusion is None), None):
            cause = self._causes.get(stuck.nonce, "eth_getTransactionReceipt gives no receipt")
            self.failures.add(f"nonce {stuck.nonce}: {cause}")
        else:
            self.failures.end()

    async def _book_receipt(self, tx: Transaction, attempt: Attempt, answer: dict[str, Any]) -> None:
        try:
            receipt = await whole_receipt(self._chain, self._wallet.address, tx.action, attempt, answer)
        except IncompleteReceipt as error:
            self._report_unreadable(tx, attempt, str(error))
            return
        if receipt is None:
            return
        block = self._chain.head
        if block.hash != receipt.block_hash:
            block = await self._chain.header(receipt.block_number)
            if block.hash != receipt.block_hash:
                return  # a node on a fork that has lost
            self._chain.heads.offer(block)  # sooner than the next poll would
        entries: Sequence[Entry] = ()
        outcome = Outcome.CANCELLED if attempt.cancels else Outcome.REVERTED
        if receipt.success and not attempt.cancels:
            try:
                outcome, entries = Outcome.CONFIRMED, self._read_outcome(tx.action, receipt)
            except Exception as error:
                # Booked as nothing, it would free its budget. Unbooked, it holds up only its own locks.
                self._report_unreadable(tx, attempt, repr(error))
                return
        cost = (receipt.gas_used, receipt.gas_cost, self._gas.to_usd(receipt.gas_cost))
        where = (block.number, block.hash, block.timestamp)
        await self._book(tx, Inclusion(outcome, *where, receipt.tx_hash, *cost, tuple(entries)))
        self._wallet.balance -= receipt.gas_cost

    def _report_unreadable(self, tx: Transaction, attempt: Attempt, cause: str) -> None:
        if attempt.hash not in self._unreadable:
            log.error("cannot read a receipt; it stays pending", **about(tx), cause=cause)
        self._unreadable.add(attempt.hash)
        self._causes[tx.nonce] = cause

    async def _book(self, tx: Transaction, inclusion: Inclusion) -> None:
        await self._journal.record_inclusion(tx, inclusion)
        # A reorg that was seen while we were reading and writing has not doubted this one.
        linked = self._chain.heads.ancestor(self._chain.head, inclusion.block_number)
        self._journal.ledger.set_doubted(tx, linked != inclusion.block_hash)
        action, confirmed = tx.action, inclusion.outcome is Outcome.CONFIRMED
        outcome = "no_effect" if confirmed and not inclusion.entries else inclusion.outcome
        for kind in [entry.kind for entry in inclusion.entries] or [action.kind]:
            self._metrics.actions.labels(action.market, kind, outcome).inc()
        (log.info if confirmed else log.warning)(
            inclusion.outcome.value,
            **about(tx),
            block=inclusion.block_number,
            result="; ".join(entry.summary for entry in inclusion.entries),
            profit_usd=inclusion.profit / USD,
            gas_usd=inclusion.gas_usd / USD,
        )
        self.on_booked(tx)
        self.on_settled(tx)
