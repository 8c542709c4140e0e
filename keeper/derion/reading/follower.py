"""Turn each block's replies into a reading of the pool, and hand it on."""

from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from contracts_abi.codec import BadReply
from contracts_abi.derion import AGGREGATOR, ANSWER_UPDATED
from keeper.chain.client import Chain
from keeper.chain.types import Call, Head, LogFilter, ReadError
from keeper.derion.reading.identify import Pool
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


async def moving_logs(chain: Chain, pool: Pool) -> tuple[LogFilter, ...]:
    """The pool's swaps and a feed's updates. A pair trades too often to wait for, and its TWAP is slow."""
    swaps, feed = LogFilter((pool.address,)), pool.oracle.source
    if not pool.oracle.is_feed:
        return (swaps,)
    (reply,) = await chain.read([Call(feed, AGGREGATOR())])
    with suppress(ReadError, BadReply):  # a proxy emits nothing itself
        (feed,) = reply.decode(AGGREGATOR)
    return swaps, LogFilter((feed,), ((ANSWER_UPDATED.topic,),))
