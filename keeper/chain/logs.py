"""Logs over any range of blocks, in pieces that the provider accepts."""

from collections.abc import AsyncIterator, Sequence
from typing import Any

from keeper.chain.endpoint import unwrap
from keeper.chain.errors import BlockUnknown, NodeError, RpcError, TooLarge
from keeper.chain.limit import LearntLimit
from keeper.chain.rpc import Rpc
from keeper.chain.types import Head, Log, LogFilter

_WIDEST_SPAN = 5_000_000
_LOGS_A_PIECE = 2000  # aimed at, since a price report waits while a reply is parsed
_QUICK_SPAN = 1000  # too few blocks to be the cause of a time-out
_SAFE_SPAN = 10  # the tightest limit that a provider is known to set
# Merging filters saves requests but also fetches, say, every transfer of a busy stablecoin.
_WIDEST_MERGED_SPAN = 256


class LogReader:
    def __init__(self, rpc: Rpc) -> None:
        self._rpc = rpc
        self._span = LearntLimit(_WIDEST_SPAN)

    async def scan(
        self, wanted: LogFilter, first: int, last: int, last_hash: str | None = None
    ) -> AsyncIterator[tuple[int, list[Log]]]:
        """Yield (block reached, logs) piece by piece."""
        fitting = _WIDEST_SPAN
        while first <= last:
            upto = min(last, first + min(fitting, self._span.value) - 1)
            try:
                logs = await self._range(wanted, first, upto, last_hash if upto == last else None)
            except BlockUnknown:
                raise
            except NodeError as error:
                span = upto - first + 1
                if span > 1 and (isinstance(error, TooLarge) or getattr(error, "log_limit", False)):
                    self._span.failed_at(span, getattr(error, "suggested_span", None))
                    continue
                # A time-out, or words that we do not know, may mean a limit too. The next try asks for less.
                if span > (_SAFE_SPAN if isinstance(error, RpcError) else _QUICK_SPAN):
                    self._span.failed_at(span, span // 4)
                raise
            self._span.worked()
            fitting = max(1, (upto - first + 1) * _LOGS_A_PIECE // max(len(logs), _LOGS_A_PIECE // 8))
            yield upto, logs
            first = upto + 1

    async def since(self, filters: Sequence[LogFilter], after: int, head: Head) -> list[Log]:
        """In order, at least the logs that match any filter in the blocks past `after`, up to `head`."""
        pieces = self.pieces(filters, after, head)
        found = {(log.block_number, log.index): log async for logs in pieces for log in logs}
        return [found[place] for place in sorted(found)]

    async def pieces(self, filters: Sequence[LogFilter], after: int, head: Head) -> AsyncIterator[list[Log]]:
        """The same logs, too many to hold at once: they may come filter by filter, and more than once."""
        if not filters or after >= head.number:
            return
        if after == head.number - 1:
            query = {**_query(_merged(filters)), "blockHash": head.hash}
            yield list(map(Log.parse, await self._rpc.request("eth_getLogs", query)))
            return
        for wanted in [_merged(filters)] if head.number - after <= _WIDEST_MERGED_SPAN else filters:
            async for _, logs in self.scan(wanted, after + 1, head.number, head.hash):
                yield logs

    async def _range(self, wanted: LogFilter, first: int, last: int, last_hash: str | None) -> list[Log]:
        # A node that is behind answers for the blocks it has without saying so; make it show the last.
        query = {**_query(wanted), "fromBlock": hex(first), "toBlock": hex(last)}
        block, logs = await self._rpc.batch(
            [("eth_getBlockByNumber", (hex(last), False)), ("eth_getLogs", (query,))]
        )
        if last_hash not in (None, unwrap(block)["hash"]):
            raise BlockUnknown(f"block {last} was replaced while its logs were being read")
        return list(map(Log.parse, unwrap(logs)))


def _merged(filters: Sequence[LogFilter]) -> LogFilter:
    addresses = tuple(sorted({address for each in filters for address in each.addresses}))
    events = [each.topics[0] if each.topics else None for each in filters]
    if None in events:
        return LogFilter(addresses)
    return LogFilter(addresses, (tuple(sorted({topic for some in events for topic in some or ()})),))


def _query(wanted: LogFilter) -> dict[str, Any]:
    topics = [some and ["0x" + topic.hex() for topic in some] for some in wanted.topics]
    return {"address": wanted.addresses, "topics": topics}
