"""Take in each block: the snapshot, and the accounts that it changed."""

from collections.abc import Callable, Sequence

import structlog

from keeper.chain.client import Chain
from keeper.chain.types import Call, Head, LogFilter
from keeper.denaria.reading.account_reader import AccountReader
from keeper.denaria.reading.book_sync import BookSync
from keeper.denaria.reading.checkpoint import CheckpointStore
from keeper.denaria.reading.deployment import Deployment, read_deployment
from keeper.denaria.reading.snapshot import Snapshot, SnapshotReader
from keeper.denaria.settings import DenariaSettings
from keeper.market import Update
from keeper.store.checkpoints import Checkpoints

log = structlog.get_logger()


class MarketFollower:
    def __init__(
        self, settings: DenariaSettings, chain: Chain, store: Checkpoints, found: Deployment, us: str
    ) -> None:
        self._settings, self._chain, self._us, self.reader = settings, chain, us, SnapshotReader(found, us)
        saved = CheckpointStore(store, settings.name, settings.engine, settings.from_block)
        self.accounts = BookSync(settings, chain, AccountReader(chain, found), saved)
        self.snapshot: Snapshot | None = None
        self.on_first_block: Callable[[], None] = lambda: None

    async def sync(self, head: Head) -> None:
        await self.accounts.sync(head)

    def calls(self) -> Sequence[Call]:
        return self.reader.calls

    def log_filters(self) -> Sequence[LogFilter]:
        return self.accounts.reader.filters

    async def observe(self, update: Update) -> None:
        snapshot = self.reader.decode(update.head, update.replies)
        if snapshot.is_outdated:
            snapshot = await self._rediscover(update.head)
        await self.accounts.follow(update, snapshot.market)
        is_first, self.snapshot = self.snapshot is None, snapshot
        if is_first:
            self.on_first_block()

    async def _rediscover(self, head: Head) -> Snapshot:
        """The market's admins can replace the oracle, and add stablecoins, at any time."""
        name, found = self._settings.name, await read_deployment(self._chain, self._settings.engine, head)
        reader = SnapshotReader(found, self._us)
        snapshot = await reader.read(self._chain, head)
        if found == self.reader.deployment:  # a node that is mining can answer from its next block
            return snapshot
        log.warning("contracts changed", market=name, oracle=found.oracle, coins=len(found.coins))
        if self._settings.streams and found.feed_id != self.reader.deployment.feed_id:
            log.error("the new oracle takes another feed; restart the keeper to stream it", market=name)
        self.reader, self.accounts.reader = reader, AccountReader(self._chain, found)
        return snapshot
