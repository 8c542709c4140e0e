"""Notice that the chain was reorganised, and find where it forked."""

from collections import deque

from keeper.chain.client import Chain
from keeper.chain.types import Head

_REMEMBERED = 1024
# How far to go back when the fork is older than every head that this process has seen.
BLIND_REWIND = 256


class Lineage:
    """The heads that the daemon has built on."""

    def __init__(self, chain: Chain, first: Head) -> None:
        self._chain = chain
        self._built_on = deque([(first.number, first.hash)], maxlen=_REMEMBERED)

    async def advance(self, head: Head) -> int | None:
        """Move to `head`. After a reorg, return a block number that both forks share."""
        fork = None
        if not await self._leads_to(head, *self._built_on[-1]):
            # Everything up to the fork still leads to the head and nothing after it does, so bisect.
            shared, lost = -1, len(self._built_on) - 1
            while lost - shared > 1:
                middle = (shared + lost) // 2
                if await self._leads_to(head, *self._built_on[middle]):
                    shared = middle
                else:
                    lost = middle
            oldest = min(self._built_on[0][0], head.number)
            fork = self._built_on[shared][0] if shared >= 0 else max(oldest - BLIND_REWIND, 0)
            while len(self._built_on) > lost:
                self._built_on.pop()
        if not self._built_on or self._built_on[-1][1] != head.hash:
            self._built_on.append((head.number, head.hash))
        return fork

    async def _leads_to(self, head: Head, number: int, block_hash: str) -> bool:
        return number <= head.number and await self._chain.ancestor(head, number) == block_hash
