"""When to follow every block, and when to wait for a log or a timer instead."""

import asyncio
import time
from collections.abc import Sequence

from keeper.chain.client import Chain
from keeper.chain.subscriptions import LogSubscriptions
from keeper.chain.types import LogFilter
from keeper.runtime.runner import Runner
from keeper.store.ledger import Ledger

_TICK = 0.25
_TICKS_BETWEEN_FILTERS = 4
_SPARE_BLOCKS = 16  # followed after the last need
_BLOCKS_A_READ = 2  # following so many costs about as much as one read out of turn
_QUIET_CHECK_EVERY = 120.0


class Attention:
    """Blocks are followed while that is needed, or no dearer: where they are few, or most have news."""

    def __init__(
        self, chain: Chain, logs: LogSubscriptions, ledger: Ledger, runners: Sequence[Runner], interval: float
    ) -> None:
        self._chain, self._logs, self._ledger, self._runners = chain, logs, ledger, runners
        self._interval, self._checked_at = interval, 0.0

    async def run(self) -> None:
        heads, credit, ticks, has_filters = self._chain.heads, float(_SPARE_BLOCKS), 0, False
        number, pushed = heads.latest.number, self._logs.blocks_pushed
        try:
            while True:
                if ticks % _TICKS_BETWEEN_FILTERS == 0 and (has_filters := bool(filters := self._filters())):
                    self._logs.want(filters)
                await asyncio.sleep(_TICK)
                reads = self._logs.blocks_pushed - pushed + _TICK / self._interval
                credit += _BLOCKS_A_READ * reads - (heads.latest.number - number)
                number, pushed, ticks = heads.latest.number, self._logs.blocks_pushed, ticks + 1
                credit = min(max(credit, 0), _SPARE_BLOCKS)
                if not has_filters or self._is_needed():
                    credit = _SPARE_BLOCKS
                if credit in (0, _SPARE_BLOCKS):
                    heads.set_quiet(None if credit else self._interval)
        finally:
            heads.set_quiet(None)

    async def check_endpoints(self) -> None:
        """Seldom while it is quiet: an endpoint that fails or freezes ends the quiet."""
        if not self._chain.heads.is_quiet or time.monotonic() - self._checked_at > _QUIET_CHECK_EVERY:
            self._checked_at = time.monotonic()
            await self._chain.rpc.check()

    def _is_needed(self) -> bool:
        if not self._logs.is_reliable or self._chain.heads.is_stalled or self._ledger.pending():
            return True
        return any(runner.failure for runner in self._runners)

    def _filters(self) -> list[LogFilter]:
        """Empty if any market needs every block."""
        filters: list[LogFilter] = []
        for runner in self._runners:
            if runner.snapshot is None or (waking := runner.market.wakes_on()) is None:
                return []
            filters += [*waking, *runner.market.follower.log_filters()]
        return filters
