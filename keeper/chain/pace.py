"""Spread periodic upkeep over blocks, so that no block costs more than its reads and one other request."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

LONGEST_GAP = 0.5  # seconds between two turns where blocks are slow, or have stopped
_QUIET_GAP = 0.05  # blocks pass unseen, and the one that the job reads at is ageing
_LONGEST_WAIT = 5.0  # a read is pinned to a block before it waits, and nodes drop old state

_paced: ContextVar["tuple[Pace, float] | None"] = ContextVar("paced", default=None)


class Pace:
    """Each new block gives one waiting request its turn."""

    def __init__(self, is_quiet: Callable[[], bool] = lambda: False) -> None:
        self._is_quiet, self._blocks = is_quiet, 0
        self._queue, self._new_block = asyncio.Lock(), asyncio.Event()

    def note_block(self) -> None:
        self._blocks += 1
        self._new_block.set()

    async def wait_for_fresh_head(self) -> None:
        """In a quiet spell the last head may be older than the state that a node keeps."""
        seen = self._blocks
        while self._is_quiet():
            has_come = self._blocks != seen
            await asyncio.sleep(LONGEST_GAP)  # once more after it, for the markets to take it in
            if has_come:
                return

    @contextmanager
    def applied(self, patience: float) -> Iterator[None]:
        """Requests made inside wait for turns, but not beyond `patience` seconds from now."""
        token = _paced.set((self, asyncio.get_running_loop().time() + patience))
        try:
            yield
        finally:
            _paced.reset(token)

    async def turn(self, deadline: float) -> None:
        """Wait behind the others, and then for the start of a block."""
        deadline = min(deadline, asyncio.get_running_loop().time() + _LONGEST_WAIT)
        gap = _QUIET_GAP if self._is_quiet() else LONGEST_GAP
        with suppress(TimeoutError):
            async with asyncio.timeout_at(deadline), self._queue, asyncio.timeout(gap):
                self._new_block.clear()
                await self._new_block.wait()


async def wait_for_turn() -> None:
    """Returns at once, unless the caller is inside `Pace.applied`."""
    if paced := _paced.get():
        pace, deadline = paced
        await pace.turn(deadline)
