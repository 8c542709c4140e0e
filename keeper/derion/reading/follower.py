"""Turn each block's replies into a reading of the pool, and hand it on."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from keeper.chain.client import Chain
from keeper.chain.types import Call, Head, LogFilter
from keeper.derion.reading.reader import Reader, Reading
from keeper.market import Update


@dataclass
class PoolFollower:
    reader: Reader
    chain: Chain
    on_sync: Callable[[Reading], Awaitable[None]]
    on_block: Callable[[Reading, bool], None]  # and whether it follows a reorg

    async def sync(self, head: Head) -> None:
        await self.on_sync(await self.reader.read(self.chain, head))

    def calls(self) -> Sequence[Call]:
        return self.reader.calls

    def log_filters(self) -> Sequence[LogFilter]:
        return ()  # prices, time and plain transfers move a pool without any event, so it is read instead

    async def observe(self, update: Update) -> None:
        self.on_block(self.reader.decode(update.head, update.replies), update.rewound_to is not None)
