"""Learn from the chain what became of each journalled nonce, and book it. It never sends."""

import time
from collections.abc import Callable, Sequence

import structlog

from keeper.actions import USD, Action, Entry
from keeper.chain.client import Chain
from keeper.chain.endpoint import Request, unwrap
from keeper.chain.errors import BlockUnknown, RpcError
from keeper.chain.fees import GasMarket
from keeper.chain.types import Head, Receipt
from keeper.sending.sender import about
from keeper.sending.wallet import Wallet
from keeper.store.journal import Journal
from keeper.store.records import Attempt, Inclusion, Outcome, Transaction
from keeper.telemetry.metrics import Metrics

log = structlog.get_logger()

# A nonce that is used, with no receipt of ours and no block to look in, is given up after this long.
_WAIT_FOR_RECEIPT = 600.0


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
        self._unexplained_since: dict[int, float] = {}
        self.on_change: Callable[[Transaction], None] = lambda _: None

    async def run(self) -> None:
        """One round. It makes no request when nothing is pending or due to become final."""
        await self._check_mined()
        if pending := self._journal.ledger.pending():
            await self._check_pending(pending)

    async def _check_mined(self) -> None:
        deep_enough = self._chain.head.number - self._chain.profile.confirmations + 1
        final = []
        for tx in list(self._journal.ledger.transactions.values()):
            if not (mined := tx.inclusion):
                continue
            ripe = not tx.final and mined.block_number <= deep_enough
            if not ripe and not tx.doubted:
                continue
            if mined.block_number > self._chain.head.number:
                continue  # the chain is shorter for now, or we lag: it cannot say yet
            if (await self._chain.header(mined.block_number)).hash != mined.block_hash:
                await self._orphan(tx)
                continue
            if tx.doubted:
                tx.doubted = False
                self.on_change(tx)
            if ripe:
                final.append(tx)
        if final:
            await self._journal.record_final(final)

    async def _orphan(self, tx: Transaction) -> None:
        log.warning("orphaned by a reorg", **about(tx))
        await self._journal.record_inclusion(tx, None)
        self._metrics.actions.labels(tx.action.market, tx.action.kind, "orphaned").inc()

    async def _check_pending(self, pending: list[Transaction]) -> None:
        watched = [(tx, attempt) for tx in pending for attempt in tx.attempts]
        requests: list[Request] = [("eth_getTransactionCount", (self._wallet.address, "latest"))]
        requests += [("eth_getTransactionReceipt", (attempt.hash,)) for _, attempt in watched]
        count, *receipts = await self._chain.rpc.batch(requests)
        self._wallet.mined_nonces = int(unwrap(count), 16)
        for (tx, attempt), receipt in zip(watched, receipts, strict=True):
            if isinstance(receipt, dict) and receipt.get("blockHash") and tx.inclusion is None:
                await self._book_receipt(tx, attempt, Receipt.parse(receipt))
        unexplained = [tx for tx in pending if tx.inclusion is None and tx.nonce < self._wallet.mined_nonces]
        now = time.monotonic()
        self._unexplained_since = {tx.nonce: self._unexplained_since.get(tx.nonce, now) for tx in unexplained}
        for tx in unexplained:
            if now > self._unexplained_since[tx.nonce]:  # the first time, the receipt is just a moment late
                await self._explain(tx, now - self._unexplained_since[tx.nonce])

    async def _book_receipt(self, tx: Transaction, attempt: Attempt, receipt: Receipt) -> None:
        block = self._chain.head
        if block.hash != receipt.block_hash:
            block = await self._chain.header(receipt.block_number)
            if block.hash != receipt.block_hash:
                return  # a node on a fork that has lost
            self._chain.heads.offer(block)  # sooner than the next poll would
        entries: Sequence[Entry] = ()
        if attempt.cancels:
            outcome = Outcome.CANCELLED
        elif receipt.success:
            outcome, entries = Outcome.CONFIRMED, self._read_outcome(tx.action, receipt)
        else:
            outcome = Outcome.REVERTED
        cost = (receipt.gas_used, receipt.gas_cost, self._gas.to_usd(receipt.gas_cost))
        where = (block.number, block.hash, block.timestamp)
        await self._book(tx, Inclusion(outcome, *where, receipt.tx_hash, *cost, tuple(entries)))
        self._wallet.balance -= receipt.gas_cost

    async def _explain(self, tx: Transaction, waited: float) -> None:
        """The nonce is used but no receipt of ours shows. Only the block itself can say whose it was."""
        try:
            block, ours = await self._find_user_of_nonce(tx)
        except (RpcError, BlockUnknown):  # the node keeps no state that old
            block, ours = self._chain.head, waited < _WAIT_FOR_RECEIPT
        if not ours:
            await self._book(tx, Inclusion(Outcome.DISPLACED, block.number, block.hash, block.timestamp))

    async def _find_user_of_nonce(self, tx: Transaction) -> tuple[Head, bool]:
        async def used_by(number: int) -> bool:
            count = await self._chain.rpc.request(
                "eth_getTransactionCount", self._wallet.address, hex(number)
            )
            return int(count, 16) > tx.nonce

        used = (await self._chain.heads.poll()).number
        if not await used_by(used):
            return self._chain.head, True  # the endpoints disagree; ask again later
        unused, stride = used - 1, 1
        while unused >= 0 and await used_by(unused):  # gallop back, as recent state is what nodes keep
            used, unused, stride = unused, max(unused - 2 * stride, -1), 2 * stride
        while used - unused > 1:
            middle = (used + unused) // 2
            used, unused = (middle, unused) if await used_by(middle) else (used, middle)
        block = await self._chain.rpc.request("eth_getBlockByNumber", hex(used), False)
        return Head.parse(block), any(attempt.hash in block["transactions"] for attempt in tx.attempts)

    async def _book(self, tx: Transaction, inclusion: Inclusion) -> None:
        await self._journal.record_inclusion(tx, inclusion)
        action, confirmed = tx.action, inclusion.outcome is Outcome.CONFIRMED
        for entry in inclusion.entries:
            self._metrics.actions.labels(action.market, entry.kind, inclusion.outcome).inc()
        if not inclusion.entries:
            self._metrics.actions.labels(
                action.market, action.kind, "no_effect" if confirmed else inclusion.outcome
            ).inc()
        (log.info if confirmed else log.warning)(
            inclusion.outcome.value,
            **about(tx),
            block=inclusion.block_number,
            result="; ".join(entry.summary for entry in inclusion.entries[:5]),
            profit_usd=inclusion.profit / USD,
            gas_usd=inclusion.gas_usd / USD,
        )
        self.on_change(tx)
