"""Prove the book complete, since a node can leave a log out and say nothing.

The asset is virtual: all that the pool and the accounts hold, some account owes. So a position that the book
lacks shows as a gap in that sum. What leaves no gap, such as a withdrawal, shows when logs are read again.
"""

import time
from collections.abc import Callable
from functools import cache

import structlog
from prometheus_client import CollectorRegistry

from keeper.chain.blooms import logs_from_receipts
from keeper.chain.client import Chain
from keeper.chain.errors import HistoryPruned
from keeper.denaria.model.state import WAD, MarketState, dollars
from keeper.denaria.reading.address_index import AddressIndex
from keeper.denaria.reading.book_sync import SWEEP_ROWS, BookSync, Shown
from keeper.denaria.settings import DenariaSettings
from keeper.market import Duty
from keeper.telemetry.metrics import Families

log = structlog.get_logger()

_EVERY = 5  # seconds; it costs no request while all is well
_READ_AGAIN_AFTER, _READ_AGAIN_IF_IDLE = 20, 600
_LONGEST_RUN = 7 * 86_400
_NEAR_BLOCKS = 2000  # searched header by header; history before them only by its logs
_DUST = WAD  # in dollars: each close may write off a little, and no smaller position is worth its gas


@cache  # one set for all markets: a registry takes each name only once
class AuditMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        families = Families(registry, ["market"])
        self.repairs = families.counter("book_repairs_total", "Accounts mended after lost logs", ["source"])
        self.gap = families.gauge(
            "book_gap_usd", "Positions that the engine's totals have and the book lacks"
        )


class BookAudit:
    def __init__(
        self,
        settings: DenariaSettings,
        chain: Chain,
        accounts: BookSync,
        registry: CollectorRegistry,
        on_repair: Callable[[], None],
    ) -> None:
        self._name, self._from_block = settings.name, settings.from_block
        self._chain, self._accounts, self._on_repair = chain, accounts, on_repair
        metrics = AuditMetrics(registry)
        self._gap_usd = metrics.gap.labels(self._name)
        sources = "second_read", "receipts", "history"
        self._repairs = {source: metrics.repairs.labels(self._name, source) for source in sources}
        self._earlier: Shown | None = None  # at the last check
        self._read_at = time.monotonic()
        self._read_pool: tuple[int, ...] = ()
        self._order: str | None = None  # the resync that is under way
        self.duties = (
            Duty("audit", _EVERY, self.check, timeout=_LONGEST_RUN),
            Duty("resync", _EVERY, self.resync, timeout=_LONGEST_RUN),
        )

    async def check(self) -> None:
        shown, earlier = self._accounts.shown, self._earlier
        self._earlier = shown
        if shown is None:
            return
        with self._chain.rpc.elsewhere():
            if not self._adds_up():
                await self._search(shown)
            elif earlier and self._is_second_read_due(earlier):  # by now a slow indexer has those blocks
                await self._read_again(earlier)

    async def resync(self) -> None:
        """Read history again, while the book goes on serving. A failure does not start it over."""
        accounts, order = self._accounts, await self._accounts.store.resync_order()
        proof = accounts.proof
        if order not in (proof.resync, self._order):
            self._order, proof.rescan_from = order, self._from_block
        if proof.rescan_from is None or accounts.shown is None:
            return
        log.info("resync started", market=self._name, from_block=proof.rescan_from)
        with self._chain.rpc.elsewhere():
            read = await self._rescan(proof.rescan_from, accounts.shown.head.number)
            for first in range(0, accounts.book.end if self._order else 0, SWEEP_ROWS):
                known = accounts.book.addresses(first, first + SWEEP_ROWS)
                await self._mend({who for who in known if who not in read}, "history")
        proof.rescan_from, proof.resync, self._order = None, order, None
        await accounts.save()
        log.info("resync finished", market=self._name, accounts=len(accounts.book))

    async def _rescan(self, first: int, last: int) -> AddressIndex:
        """Returns the accounts that it has read."""
        accounts, read = self._accounts, AddressIndex()
        try:
            async for upto, logs in self._chain.scan(accounts.reader.engine_filter, first, last):
                named = {who for _, who in accounts.named_in(logs) if who not in read}
                await self._mend(named, "history")
                read.update(named)
                accounts.proof.rescan_from = upto + 1
        except HistoryPruned as error:  # asking again would not help
            log.error("resync could not read history", market=self._name, cause=str(error))
        return read

    def _gap(self, market: MarketState) -> int:
        return -market.pool_asset - self._accounts.book.asset_outside_pool

    def _adds_up(self) -> bool:
        """Whether there is no gap, or only the one that has been searched for."""
        shown, proof = self._accounts.shown, self._accounts.proof
        if shown is None:
            return True
        market, gap = shown.market, self._gap(shown.market)
        self._gap_usd.set(market.value(abs(gap)) / WAD)
        if min(market.value(abs(gap)), market.value(abs(gap - proof.gap))) > _DUST:
            return False
        proof.added_up, proof.gap = shown.head.number, gap
        return True

    def _is_second_read_due(self, shown: Shown) -> bool:
        # All that can sink an account also settles funding, which shows in the pool.
        wait = _READ_AGAIN_IF_IDLE if shown.pool == self._read_pool else _READ_AGAIN_AFTER
        return time.monotonic() - self._read_at >= wait

    async def _read_again(self, shown: Shown) -> None:
        accounts, proof, head = self._accounts, self._accounts.proof, shown.head
        if proof.read_twice is not None and proof.read_twice < head.number:
            after = max(0, min(proof.read_twice, head.number - 2))  # as a range, and not by hash as at first
            async for logs in self._chain.logs.pieces(accounts.reader.filters, after, head):
                await self._mend(accounts.overlooked_in(logs), "second_read")
            proof.read_twice = head.number
        self._read_at, self._read_pool = time.monotonic(), shown.pool

    async def _search(self, shown: Shown) -> None:
        """For the gap: in the logs again, then without them, and then in all history."""
        accounts, proof, wanted = self._accounts, self._accounts.proof, self._accounts.reader.engine_filter
        head, gap = shown.head, self._gap(shown.market)
        since = max(self._from_block, proof.added_up)
        near = max(since, head.number - _NEAR_BLOCKS)
        for source, pieces in (
            ("second_read", self._chain.scan(wanted, near, head.number)),
            ("receipts", logs_from_receipts(self._chain.rpc, wanted, near, head.number)),
        ):
            async for _, logs in pieces:
                await self._mend({who for _, who in accounts.named_in(logs)}, source)
            if self._adds_up():
                return
        if since < near:
            proof.rescan_from = min(since, near if proof.rescan_from is None else proof.rescan_from)
        # As it was at `head`: a gap that has opened since gets a search of its own.
        proof.added_up, proof.gap = head.number, gap
        missing = dollars(shown.market.value(abs(gap)))
        log.warning("the book does not add up", market=self._name, gap=missing, since_block=since)

    async def _mend(self, addresses: set[str], source: str) -> None:
        if repaired := await self._accounts.reconcile(addresses):
            self._repairs[source].inc(repaired)
            self._on_repair()
