"""The distant past, for commands: nodes prune it, and providers time out on it."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

from contracts_abi.common import MULTICALL3
from keeper.chain.client import Chain
from keeper.chain.errors import BlockUnknown, HistoryPruned, NodeError, RpcError
from keeper.chain.types import Log, LogFilter

_MOST_FAILURES = 10  # in a row; their pauses outlast the 30 s for which a throttled endpoint rests
_LONGEST_PAUSE = 8


async def deployment_block(chain: Chain, address: str) -> int | None:
    """The block that created a contract. None if the node keeps no state that old."""

    async def exists(block: int, contract: str = address) -> bool:
        return bool(await chain.rpc.request("eth_getCode", contract, hex(block)) != "0x")

    try:
        block = await _first_where(exists, -1, chain.head.number)
        # A pruned node may answer "no code" rather than fail, and a late start would miss logs.
        return block if not block or await exists(block - 1, MULTICALL3) else None
    except NodeError:
        return None


async def _first_where(holds: Callable[[int], Awaitable[bool]], without: int, within: int) -> int:
    while within - without > 1:
        middle = (without + within) // 2
        without, within = (without, middle) if await holds(middle) else (middle, within)
    return within


class PastLogs:
    """The logs from `first` to the head, as far as they can be had. It says which blocks could not."""

    def __init__(self, chain: Chain, wanted: LogFilter, first: int) -> None:
        self._chain, self._wanted = chain, wanted
        self.first, self.last = first, chain.head.number
        self.blocks, self.task = (
            self.last + 1 - first,
            f"Reading the logs of blocks {first:,} to {self.last:,}",
        )
        self.reached = first - 1  # the last block that was read
        self._unread: list[dict[str, Any]] = []

    async def read(self, advance: Callable[[int], None]) -> AsyncIterator[list[Log]]:
        """Piece by piece, oldest first. `advance` is told of blocks done."""
        at, failures, margin = self.first, 0, 0
        while at <= self.last:
            try:
                if not await self._is_kept(at):
                    oldest = min(await _first_where(self._is_kept, at, self.last) + margin, self.last)
                    margin = 4 * margin + 16  # in case the pruning moves on faster than we can find its edge
                    self._leave_out(at, oldest - 1, None)
                    advance(oldest - at)
                    at = oldest
                async for reached, logs in self._chain.scan(self._wanted, at, self.last):
                    advance(reached + 1 - at)
                    self.reached, at, failures = reached, reached + 1, 0
                    yield logs
            except NodeError as error:
                if (failures := failures + 1) < _MOST_FAILURES:
                    pause = 0.25 if isinstance(error, RpcError) else min(2**failures / 8, _LONGEST_PAUSE)
                    await asyncio.sleep(pause)
                elif self.reached < self.first:
                    raise NodeError(f"no logs can be read from block {at:,} on: {error}") from None
                else:
                    self._leave_out(at, self.last, str(error))
                    return

    def coverage(self) -> dict[str, Any]:
        """JSON. An unread range has the `error` that ended the search, or none if it is pruned."""
        return {"from_block": self.first, "block": self.last, "unread": self._unread}

    def _leave_out(self, first: int, last: int, error: str | None) -> None:
        if self._unread and not error and self._unread[-1]["to_block"] == first - 1:
            first = self._unread.pop()["from_block"]
        self._unread.append({"from_block": first, "to_block": last, "error": error})

    async def _is_kept(self, block: int) -> bool:
        """Nodes word it in many ways, so a block refused twice, while the newest is not, is pruned too."""
        for _ in range(2):
            try:
                await self._ask(block)
            except HistoryPruned:
                return False
            except (RpcError, BlockUnknown):  # not a time-out, which says nothing of the block
                await self._ask(self.last)
            else:
                return True
        return False

    async def _ask(self, block: int) -> None:
        async for _ in self._chain.scan(self._wanted, block, block):
            pass
