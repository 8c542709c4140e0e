"""Logs over any range of blocks, in pieces that the provider accepts."""

from collections.abc import AsyncIterator, Callable, Sequence

from keeper.chain.endpoint import unwrap
from keeper.chain.errors import BlockUnknown, HistoryPruned, NodeError, TooLarge
from keeper.chain.limit import LearntLimit, smaller_try
from keeper.chain.rpc import Rpc
from keeper.chain.types import Head, Log, LogFilter, Pinned

_WIDEST_SPAN = 5_000_000
_LOGS_A_PIECE = 2000  # aimed at, since a price report waits while a reply is parsed
_FIRST_SPAN = 16  # how dense the logs are is not known yet
_WIDEST_FIRST_SPAN, _MOST_REMEMBERED = 4096, 256
_LONGEST_LAG = 2048  # blocks
# Merging filters saves requests but also fetches, say, every transfer of a busy stablecoin.
_WIDEST_MERGED_SPAN = 256


class LogReader:
    def __init__(self, rpc: Rpc, newest: Callable[[], int]) -> None:
        self._rpc, self._newest = rpc, newest
        self._span = LearntLimit(_WIDEST_SPAN)
        self._fitted: dict[LogFilter, int] = {}

    async def scan(
        self, wanted: LogFilter, first: int, last: int, last_hash: str | None = None
    ) -> AsyncIterator[tuple[int, list[Log]]]:
        """Yield (block reached, logs) piece by piece. Raises HistoryPruned."""
        fitting, failed_at = _FIRST_SPAN, None
        if last_hash:  # catching up with the head, so about as dense as the last time
            is_short = last - first < _WIDEST_MERGED_SPAN
            fitting = _WIDEST_MERGED_SPAN if is_short else self._fitted.get(wanted, _FIRST_SPAN)
        while first <= last:
            span = min(last - first + 1, fitting, self._span.value)
            upto = first + span - 1
            try:
                logs = await self._range(wanted, first, upto, last_hash if upto == last else None)
            except NodeError as error:
                self._rule_out_pruning(error, first, upto)
                is_limit = isinstance(error, TooLarge) or getattr(error, "log_limit", False)
                fitting, failed_at = smaller_try(error, span, is_limit), span
                continue
            # Where logs are that dense, it was their number that was too large, and not the span.
            self._span.worked(span, failed_at if len(logs) < _LOGS_A_PIECE else None)
            fitting, failed_at = max(1, span * _LOGS_A_PIECE // max(len(logs), _LOGS_A_PIECE // 8)), None
            if last_hash and (len(self._fitted) < _MOST_REMEMBERED or wanted in self._fitted):
                self._fitted[wanted] = min(fitting, _WIDEST_FIRST_SPAN)
            yield upto, logs
            first = upto + 1

    async def since(self, filters: Sequence[LogFilter], after: int, head: Head) -> list[Log]:
        """In order, at least the logs that match any filter in the blocks past `after`, up to `head`."""
        pieces = self.pieces(filters, after, head)
        found = {(log, log.tx_index, log.tx_hash): log async for logs in pieces for log in logs}
        return sorted(found.values(), key=lambda log: log.place)

    async def pieces(self, filters: Sequence[LogFilter], after: int, head: Head) -> AsyncIterator[list[Log]]:
        """The same logs, too many to hold at once: they may come filter by filter, and more than once."""
        if not filters or after >= head.number:
            return
        if after == head.number - 1:
            yield (await self._rpc.request("eth_getLogs", Pinned(head, **_merged(filters).query))).parsed
            return
        for wanted in [_merged(filters)] if head.number - after <= _WIDEST_MERGED_SPAN else filters:
            async for _, logs in self.scan(wanted, after + 1, head.number, head.hash):
                yield logs

    async def _range(self, wanted: LogFilter, first: int, last: int, last_hash: str | None) -> list[Log]:
        # A node that is behind answers for the blocks it has without saying so; make it show the last.
        query = {**wanted.query, "fromBlock": hex(first), "toBlock": hex(last)}
        block, logs = await self._rpc.batch(
            [("eth_getBlockByNumber", (hex(last), False)), ("eth_getLogs", (query,))]
        )
        if last_hash not in (None, unwrap(block)["hash"]):
            raise BlockUnknown(f"block {last} was replaced while its logs were being read")
        return sorted(unwrap(logs).parsed, key=lambda log: log.place)

    def _rule_out_pruning(self, error: NodeError, first: int, last: int) -> None:
        """Some nodes only deny that they have an old block, as one that lags would of a new one."""
        is_old = isinstance(error, BlockUnknown) and last < self._newest() - _LONGEST_LAG
        if is_old or getattr(error, "pruned", False):
            raise HistoryPruned(
                f"the logs from block {first:,} are pruned on every endpoint ({error}); "
                "add one that keeps them to chain.rpc"
            ) from None


def _merged(filters: Sequence[LogFilter]) -> LogFilter:
    addresses = tuple(sorted({address for each in filters for address in each.addresses}))
    events = [each.topics[0] if each.topics else None for each in filters]
    if None in events:
        return LogFilter(addresses)
    return LogFilter(addresses, (tuple(sorted({topic for some in events for topic in some or ()})),))
