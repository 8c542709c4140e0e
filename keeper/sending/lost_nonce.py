"""A nonce is used, but no receipt of ours shows. Find out whose transaction it was."""

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import cycle
from typing import Any

from keeper.chain.client import Chain
from keeper.chain.endpoint import Endpoint, unwrap
from keeper.chain.errors import NodeError, RpcError
from keeper.chain.types import Head
from keeper.store.records import Attempt, Transaction

# With no block to look in, a nonce for which every node denies a receipt is given up after this long.
_WAIT_FOR_RECEIPT = 600.0
_LONGEST_PAUSE = 10.0


@dataclass
class _Search:
    began: float
    next_look: float
    ours_in: Head | None = None  # a block that lists one of our hashes


class LostNonces:
    def __init__(self, chain: Chain, address: str) -> None:
        self._chain, self._address = chain, address
        self._searches: dict[int, _Search] = {}

    def due(self, lost: list[Transaction]) -> list[Transaction]:
        """Those to search for now. Not the first time: then the receipt is usually just a moment late."""
        now = time.monotonic()
        self._searches = {tx.nonce: self._searches.get(tx.nonce) or _Search(now, now) for tx in lost}
        return [tx for tx in lost if now > self._searches[tx.nonce].next_look]

    async def search(self, tx: Transaction) -> tuple[Attempt, dict[str, Any]] | Head | None:
        """Our receipt; or the block in which another transaction took the nonce; or None, to ask again."""
        search, now = self._searches[tx.nonce], time.monotonic()
        waited = now - search.began
        search.next_look = now + min(waited, _LONGEST_PAUSE)
        asked = await asyncio.gather(*[self._receipts(each, tx) for each in self._chain.rpc.healthy()])
        answers = [answer for some in asked for answer in some]
        for attempt, answer in zip(cycle(tx.attempts), answers):
            if isinstance(answer, dict):
                return attempt, answer
        if search.ours_in and await self._chain.is_canonical(search.ours_in.number, search.ours_in.hash):
            return await self._from_block(tx, search.ours_in)  # only a receipt says what it did
        try:
            block = await self._block_that_used(tx.nonce)
        except RpcError:  # the node keeps no state that old
            denied = bool(answers) and not any(answers)
            return self._chain.head if denied and waited > _WAIT_FOR_RECEIPT else None
        if block and any(attempt.hash in block["transactions"] for attempt in tx.attempts):
            search.ours_in = Head.parse(block)
            return None
        return Head.parse(block) if block else None

    async def _receipts(self, endpoint: Endpoint, tx: Transaction) -> list[Any]:
        with suppress(NodeError):
            return await endpoint.batch([("eth_getTransactionReceipt", (each.hash,)) for each in tx.attempts])
        return []

    async def _from_block(self, tx: Transaction, block: Head) -> tuple[Attempt, dict[str, Any]] | None:
        """A node that has no index of transactions may still serve a whole block's receipts."""
        ours = {attempt.hash: attempt for attempt in tx.attempts}
        with suppress(NodeError, LookupError, TypeError):
            for receipt in await self._chain.rpc.request("eth_getBlockReceipts", hex(block.number)):
                if receipt["transactionHash"] in ours:
                    return ours[receipt["transactionHash"]], receipt
        return None

    async def _block_that_used(self, nonce: int) -> Any:
        """None if the nodes disagree, or the chain changed during the search."""
        rpc = self._chain.rpc

        async def used_by(number: int) -> bool:
            return int(await rpc.request("eth_getTransactionCount", self._address, hex(number)), 16) > nonce

        used = (await self._chain.heads.poll()).number
        unused, stride = used - 1, 1
        while unused >= 0 and await used_by(unused):  # gallop back, as recent state is what nodes keep
            used, unused, stride = unused, max(unused - 2 * stride, -1), 2 * stride
        while used - unused > 1:
            middle = (used + unused) // 2
            used, unused = (middle, unused) if await used_by(middle) else (used, middle)
        block = await rpc.request("eth_getBlockByNumber", hex(used), False)
        # The search went by numbers; only hashes prove that this very block used the nonce.
        pins = [{"blockHash": block[which]} for which in ("parentHash", "hash")]
        counts = await rpc.batch([("eth_getTransactionCount", (self._address, pin)) for pin in pins])
        before, after = (int(unwrap(count), 16) for count in counts)
        return block if before <= nonce < after else None
