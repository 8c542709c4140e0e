"""Keep the account book equal to the chain.

Logs only tell which accounts to read; every figure comes from a getter. So a reorg, a restart and a doubt all
have one remedy: read those accounts again.
"""

import asyncio
from collections.abc import Callable, Collection, Iterable, Sequence

import structlog

from contracts_abi import denaria as abi
from keeper.chain.client import Chain
from keeper.chain.types import Head, Log
from keeper.denaria.model.state import Account, MarketState, signed
from keeper.denaria.reading.account_reader import AccountReader
from keeper.denaria.reading.book import Book
from keeper.denaria.reading.checkpoint import Checkpoint, CheckpointStore
from keeper.denaria.reading.recent_changes import Block, RecentChanges
from keeper.denaria.settings import DenariaSettings
from keeper.market import Update

log = structlog.get_logger()

SWEEP_ROWS = 500
_FIRST_REMEMBERED = 512  # blocks; deeper than any reorg that the daemon reports
_SYNC_CHUNK = 240  # accounts in one request
_LIVE_CHUNK = 60  # smaller, because a price report waits while a reply is decoded


class BookSync:
    def __init__(
        self, settings: DenariaSettings, chain: Chain, reader: AccountReader, store: CheckpointStore
    ) -> None:
        self._name, self._chain, self.reader, self._store = settings.name, chain, reader, store
        self._from_block = settings.from_block
        self.book = Book()
        self.on_drift: Callable[[int], None] = lambda _: None
        self.on_logs: Callable[[Sequence[Log]], None] = lambda _: None  # of a block that the book now shows
        self.suspects: set[str] = set()  # accounts on which the engine disagreed with us
        self._recent: RecentChanges | None = None  # None until the engine's history has been scanned
        self._scanned = self._from_block - 1  # how far that scan has come
        self._block: Block | None = None  # the book shows this block, but for the `_unread`
        self._unread: set[str] = set()
        self._head: Head | None = None
        self._pool: tuple[int, ...] = ()
        self._funding_index = 0
        self._sweep_row = 0
        self._restored = False
        self.progress: dict[str, str | int] | None = None  # of a sync that is under way

    async def sync(self, head: Head) -> None:
        """From the checkpoint if there is one. After a failure it goes on from where it was."""
        if not self._restored:
            if checkpoint := await self._store.load():
                self.book, self._recent, self._block = checkpoint
            self._restored = True
        if self._block and self._recent and not await self._chain.is_canonical(*self._block):
            floor_stands = await self._chain.is_canonical(*self._recent.floor)
            self._unread |= self._recent.changed_after(self._recent.floor.number)
            self._block = self._recent.floor
            if not floor_stands:
                self._start_over()
        if self._block is None:
            await self._scan_history(head)
        assert self._block
        filters = self.reader.filters  # the engine's comes first, since it tells whose transfers matter
        async for logs in self._chain.logs.pieces(filters, self._block.number, head):
            self._unread |= self._touched([each for each in logs if any(f.matches(each) for f in filters)])
        self._block, self._pool = Block(head.number, head.hash), ()
        await self._read_backlog(head)
        self.progress = None

    async def follow(self, update: Update, market: MarketState) -> None:
        """Read what a block changed. The book changes only after the last `await`."""
        assert self._recent
        if update.rewound_to is not None and update.rewound_to < self._recent.floor.number:
            self._start_over()
        if self._block is None or self._unread:
            await self.sync(update.head)
        stale = self._touched(update.logs)
        if update.rewound_to is not None:
            stale |= self._recent.changed_after(update.rewound_to)
        is_traded = any(each.address == self.reader.engine for each in update.logs)
        if update.rewound_to is not None or is_traded or _pool_of(market) != self._pool:
            stale |= self.book.lps.keys()
        self.book.update(await self._read(stale, market.funding_index, update.head))
        self._head, self._block = update.head, Block(update.head.number, update.head.hash)
        self._pool, self._funding_index = _pool_of(market), market.funding_index
        self.on_logs(update.logs)

    async def sweep(self) -> None:
        """Check the next part of the book, and every LP's epoch."""
        first = self._sweep_row if self._sweep_row < len(self.book.rows) else 0
        self._sweep_row = first + SWEEP_ROWS
        await self._reconcile({*self.book.addresses(first, first + SWEEP_ROWS), *self.book.lps})

    async def check_suspects(self) -> int:
        suspects, self.suspects = self.suspects, set()
        return await self._reconcile(suspects)

    async def save(self) -> None:
        if self._recent and self._block and not self._unread:
            await self._store.save(Checkpoint(self.book, self._recent, self._block))

    async def _reconcile(self, addresses: Collection[str]) -> int:
        """A little at a time, so that a price report never waits for much of it."""
        return sum([await self._reconcile_chunk(chunk) for chunk in _chunks(addresses, _LIVE_CHUNK)])

    async def _reconcile_chunk(self, addresses: Collection[str]) -> int:
        head = self._head
        if head is None or self._recent is None:
            return 0
        before = {who: self.book.get(who) for who in addresses}
        found = await self._read(addresses, self._funding_index, head)
        # An account that a later block has changed meanwhile is already more current than our read.
        differing = {who: account for who, account in found.items() if account != before[who]}
        current = {who: account for who, account in differing.items() if self.book.get(who) == before[who]}
        self.book.update(current)
        drifted = [who for who in current if _balances(self.book.get(who)) != _balances(before[who])]
        for who in drifted:
            self._recent.note(Block(head.number, head.hash), who)
        if drifted:
            self.on_drift(len(drifted))
            log.warning("accounts had drifted", market=self._name, count=len(drifted), first=drifted[0])
        return len(drifted)

    def _start_over(self) -> None:
        if self._block is not None:
            log.warning("reorg past what the book remembers; reading it all again", market=self._name)
            self._unread |= set(self.book.addresses())
            self._block, self._head, self._scanned = None, None, self._from_block - 1

    async def _scan_history(self, head: Head) -> None:
        """Deposits and withdrawals can be left out here, since every account is about to be read."""
        floor = await self._chain.header(max(0, head.number - _FIRST_REMEMBERED, self._from_block - 1))
        async for upto, logs in self._chain.scan(self.reader.engine_filter, self._scanned + 1, floor.number):
            self._unread.update(who for each in logs for who in self.reader.named_in(each))
            self._scanned = upto
            self._report("reading logs", upto - self._from_block, floor.number - self._from_block)
        self._block = Block(floor.number, floor.hash)
        self._recent = RecentChanges(self._block)

    async def _read_backlog(self, head: Head) -> None:
        if not self._unread:
            return
        index = signed(*(await self._chain.view(self.reader.engine, abi.READ_FEES))[9:11])
        total = len(self._unread)
        for chunk in _chunks(self._unread, _SYNC_CHUNK):
            # Nodes drop old state, so follow the chain. The next update has the logs after `head`.
            newest = max(head, self._chain.head, key=lambda block: block.number)
            self.book.update(await self.reader.read(chunk, self.book.lps, index, newest))
            self._unread.difference_update(chunk)
            self._report("reading accounts", total - len(self._unread), total)
        self._unread = set()  # gives its memory back
        self.book.sort()

    async def _read(self, addresses: Collection[str], funding_index: int, head: Head) -> dict[str, Account]:
        lps, places = set(self.book.lps) if addresses else (), asyncio.Semaphore(4)

        async def read(chunk: list[str]) -> dict[str, Account]:
            async with places:
                return await self.reader.read(chunk, lps, funding_index, head)

        parts = await asyncio.gather(*map(read, _chunks(addresses, _LIVE_CHUNK)))
        return {who: account for part in parts for who, account in part.items()}

    def _touched(self, logs: Sequence[Log]) -> set[str]:
        assert self._recent
        touched: set[str] = set()
        for each in logs:
            is_engine = each.address == self.reader.engine
            for who in self.reader.named_in(each):
                # Collateral matters only to an open account, and opening one is logged by the engine.
                if is_engine or who in touched or who in self._unread or who in self.book:
                    touched.add(who)
                    self._recent.note(Block(each.block_number, each.block_hash), who)
        return touched

    def _report(self, step: str, done: int, total: int) -> None:
        self.progress = {"step": step, "done": done, "total": total}


def _pool_of(market: MarketState) -> tuple[int, ...]:
    """If this is unchanged, so is every LP's share. An LP's refresh has no event, but settles funding."""
    return market.pool_stable, market.pool_asset, market.exposure, market.funded_at


def _balances(account: Account | None) -> object:
    """What a sweep compares. An LP's stable and epoch are restated by a refresh, which changes nothing."""
    if account and account.liquidity:
        return account.collateral, account.order, round(account.asset, -6)
    return account


def _chunks(addresses: Iterable[str], size: int) -> list[list[str]]:
    listed = list(addresses)
    return [listed[at : at + size] for at in range(0, len(listed), size)]
