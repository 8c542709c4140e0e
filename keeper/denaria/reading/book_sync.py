"""Keep the account book equal to the chain.

Logs only tell which accounts to read; every figure comes from a getter. So a reorg, a restart and a doubt all
have one remedy: read those accounts again.
"""

import asyncio
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

import structlog

from contracts_abi import denaria as abi
from keeper.chain.client import Chain
from keeper.chain.errors import HistoryPruned
from keeper.chain.types import Head, Log
from keeper.denaria.model.state import Account, MarketState, signed
from keeper.denaria.reading.account_reader import AccountReader
from keeper.denaria.reading.address_index import AddressIndex
from keeper.denaria.reading.book import Book
from keeper.denaria.reading.checkpoint import Checkpoint, CheckpointStore, Proof
from keeper.denaria.reading.recent_changes import Block, RecentChanges
from keeper.denaria.settings import DenariaSettings
from keeper.market import Update

log = structlog.get_logger()

SWEEP_ROWS = 500
_FIRST_REMEMBERED = 512  # blocks; deeper than any reorg that the daemon reports
_SYNC_CHUNK = 240  # accounts in one request
_LIVE_CHUNK = 60  # smaller, because a price report waits while a reply is decoded
_CHECK_CHUNK = 175  # in between: checks are rare, and a provider bills each request
_AT_ONCE = 4  # requests


class Shown(NamedTuple):
    head: Head
    market: MarketState

    @property
    def pool(self) -> tuple[int, ...]:
        """If this is unchanged, so is every LP's share. An LP's refresh has no event, but settles funding."""
        market = self.market
        return market.pool_stable, market.pool_asset, market.exposure, market.funded_at


class BookSync:
    def __init__(
        self, settings: DenariaSettings, chain: Chain, reader: AccountReader, store: CheckpointStore
    ) -> None:
        self._name, self._chain, self.reader, self.store = settings.name, chain, reader, store
        self._from_block = settings.from_block
        self.book, self.proof = Book(), Proof()
        self.shown: Shown | None = None  # None while the book shows no one block
        self.on_drift: Callable[[int], None] = lambda _: None
        self.on_logs: Callable[[Sequence[Log]], None] = lambda _: None  # of a block that the book now shows
        self.suspects: set[str] = set()  # accounts on which the engine disagreed with us
        self._recent: RecentChanges | None = None  # None until the engine's history has been scanned
        self._scanned = self._from_block - 1  # how far that scan has come
        self._block: Block | None = None  # the book shows this block, but for the `_unread`
        self._unread = AddressIndex()
        self._sweep_row = 0
        self._restored = False
        self.progress: dict[str, str | int] | None = None  # of a sync that is under way

    async def sync(self, head: Head) -> None:
        """From the checkpoint if there is one. After a failure it goes on from where it was."""
        self.shown = None
        if not self._restored:
            await self._restore(head)
        if self._block and self._recent and not await self._chain.is_canonical(*self._block):
            floor_stands = await self._chain.is_canonical(*self._recent.floor)
            self._unread.update(self._recent.changed_after(self._recent.floor.number))
            self.proof.rewind(self._recent.floor.number)
            self._block = self._recent.floor
            if not floor_stands:
                self._start_over()
        if self._block is None:
            await self._scan_history(head)
        assert self._block
        filters = self.reader.filters  # the engine's comes first, since it tells whose transfers matter
        async for logs in self._chain.logs.pieces(filters, self._block.number, head):
            self._unread.update(self._touched(logs))
        self._block = Block(head.number, head.hash)
        if self.proof.read_twice is None:  # the engine's totals vouch for history
            self.proof.read_twice = head.number
        await self._read_backlog(head)
        self.progress = None

    async def follow(self, update: Update, market: MarketState) -> None:
        """Read what a block changed. The book changes only after the last `await`."""
        assert self._recent
        if update.rewound_to is not None and update.rewound_to < self._recent.floor.number:
            self._start_over()
        if self._block is None or self._unread:
            await self.sync(update.head)
        stale, shown = self._touched(update.logs), Shown(update.head, market)
        if update.rewound_to is not None:
            stale |= self._recent.changed_after(update.rewound_to)
            self.proof.rewind(update.rewound_to)
        is_traded = any(each.address == self.reader.engine for each in update.logs)
        if update.rewound_to is not None or is_traded or not self.shown or self.shown.pool != shown.pool:
            stale |= self.book.lps.keys()
        self.book.update(await self._read(_chunks(stale, _LIVE_CHUNK), shown))
        self.shown, self._block = shown, Block(update.head.number, update.head.hash)
        self.on_logs(update.logs)

    async def sweep(self) -> None:
        """Check the next part of the book, and every LP's epoch."""
        first = self._sweep_row if self._sweep_row < self.book.end else 0
        self._sweep_row = first + SWEEP_ROWS
        await self.reconcile({*self.book.addresses(first, first + SWEEP_ROWS), *self.book.lps})

    async def check_suspects(self) -> int:
        suspects, self.suspects = self.suspects, set()
        return await self.reconcile(suspects)

    async def save(self) -> None:
        await self.store.save(self.book, self._checkpoint)

    async def reconcile(self, addresses: Collection[str]) -> int:
        """Read accounts again, a few at a time so that no price waits long. Returns how many differed."""
        return sum([await self._reconcile_chunk(chunk) for chunk in _chunks(addresses, _CHECK_CHUNK)])

    def named_in(self, logs: Sequence[Log]) -> dict[tuple[Block, str], None]:
        """In order, each account that these logs may have changed, with the block."""
        named: dict[tuple[Block, str], None] = {}
        traded, filters = set(), self.reader.filters
        for each in logs:
            if not any(wanted.matches(each) for wanted in filters):
                continue
            for who in self.reader.named_in(each):
                if each.address == self.reader.engine:
                    traded.add(who)
                # Collateral matters only to an open account, and opening one is logged by the engine.
                if who in traded or who in self._unread or who in self.book:
                    named[Block(each.block_number, each.block_hash), who] = None
        return named

    def overlooked_in(self, logs: Sequence[Log]) -> set[str]:
        """The accounts of those logs that we do not remember having taken in."""
        assert self._recent
        return {who for _, who in self.named_in(logs).keys() - self._recent.noted()} if logs else set()

    def _checkpoint(self) -> Checkpoint | None:
        if self._unread or not self._recent or not self._block:
            return None
        return Checkpoint(self.book, self._recent, self._block, self.proof)

    async def _restore(self, head: Head) -> None:
        self.proof.resync = order = await self.store.resync_order()
        checkpoint = await self.store.load(order)
        if order and not checkpoint:
            try:
                await self._scan_history(head)
            except HistoryPruned:  # a resync must not cost the only book that there can be
                if not (checkpoint := await self.store.load()):
                    raise
        if checkpoint:
            self.book, self._recent, self._block, self.proof = checkpoint
        self._restored = True

    async def _reconcile_chunk(self, addresses: list[str]) -> int:
        if (shown := self.shown) is None or self._recent is None:
            return 0
        before = {who: self.book.get(who) for who in addresses}
        found = await self._read([addresses], shown)
        differing = [who for who, read in found.items() if (read if read.is_open else None) != before[who]]
        # An account that a later block has changed meanwhile is, or will be, more current than our read.
        later = self._recent.changed_after(shown.head.number) if differing else ()
        current = {
            who: found[who] for who in differing if self.book.get(who) == before[who] and who not in later
        }
        self.book.update(current)
        drifted = [who for who in current if _balances(self.book.get(who)) != _balances(before[who])]
        for who in drifted:
            self._recent.note(Block(shown.head.number, shown.head.hash), who)
        if drifted:
            self.on_drift(len(drifted))
            log.warning("accounts had drifted", market=self._name, count=len(drifted), first=drifted[0])
        return len(drifted)

    def _start_over(self) -> None:
        if self._block is not None:
            log.warning("reorg past what the book remembers; reading it all again", market=self._name)
            self._unread.update(self.book.addresses())
            self._block, self.shown, self._scanned = None, None, self._from_block - 1
            self.proof = Proof(resync=self.proof.resync)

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
        unread, total = self._unread, len(self._unread)
        while unread:
            # From the last row down, which leaves no holes in the index.
            chunks = _chunks(reversed(unread.among(max(0, unread.end - _AT_ONCE * _SYNC_CHUNK))), _SYNC_CHUNK)
            # Nodes drop old state, so follow the chain. The next update has the logs after `head`.
            newest = max(head, self._chain.head, key=lambda block: block.number)
            reads = [self.reader.read(chunk, self.book.lps, index, newest) for chunk in chunks]
            results = await asyncio.gather(*reads, return_exceptions=True)
            for chunk, found in zip(chunks, results, strict=True):
                if isinstance(found, BaseException):  # what came before it is kept
                    raise found
                self.book.update(found, rank=False)
                for who in chunk:
                    unread.discard(who)
            self._report("reading accounts", total - len(unread), total)
        self._unread = AddressIndex()  # gives its memory back
        self.book.sort()

    async def _read(self, chunks: list[list[str]], at: Shown) -> dict[str, Account]:
        lps, places = set(self.book.lps) if chunks else (), asyncio.Semaphore(_AT_ONCE)

        async def read(chunk: list[str]) -> dict[str, Account]:
            async with places:
                return await self.reader.read(chunk, lps, at.market.funding_index, at.head)

        parts = await asyncio.gather(*map(read, chunks))
        return {who: account for part in parts for who, account in part.items()}

    def _touched(self, logs: Sequence[Log]) -> set[str]:
        assert self._recent
        named = self.named_in(logs)
        for block, who in named:
            self._recent.note(block, who)
        return {who for _, who in named}

    def _report(self, step: str, done: int, total: int) -> None:
        self.progress = {"step": step, "done": done, "total": total}


def _balances(account: Account | None) -> object:
    """What a sweep compares. An LP's stable and epoch are restated by a refresh, which changes nothing."""
    if account and account.liquidity:
        return account.collateral, account.order, round(account.asset, -6)
    return account


def _chunks(addresses: Iterable[str], size: int) -> list[list[str]]:
    listed = list(addresses)
    return [listed[at : at + size] for at in range(0, len(listed), size)]
