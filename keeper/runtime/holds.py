"""One market's current holds. Each is logged and counted when it begins, not on every pass."""

import time
from collections.abc import Iterable

import structlog

from keeper.actions import Hold, Reason
from keeper.telemetry.metrics import Metrics

log = structlog.get_logger()

# These come and go with every action.
_ROUTINE = {Reason.IN_FLIGHT, Reason.RAMPING, Reason.AT_TARGET, Reason.ALL_HEALTHY}
_NEWS_AFTER = 300.0  # a reason that comes back sooner than this is not logged as news


class HoldBoard:
    def __init__(self, market: str, metrics: Metrics) -> None:
        self._market, self._metrics = market, metrics
        self.current: dict[Reason, Hold] = {}
        self._began_at: dict[Reason, float] = {}
        self._ended_at: dict[Reason, float] = {}

    def age(self, reason: Reason) -> float:
        """For how long it has held for this reason without a break."""
        return time.monotonic() - self._began_at[reason] if reason in self.current else 0

    def show(self, holds: Iterable[Hold]) -> None:
        now: dict[Reason, Hold] = {}
        for hold in holds:
            now.setdefault(hold.reason, hold)
        for reason in now.keys() - self.current.keys():
            self._began_at[reason] = time.monotonic()
            self._metrics.holds.labels(self._market, reason).inc()
            self._metrics.holding.labels(self._market, reason).set(1)
            recent = reason in self._ended_at and time.monotonic() - self._ended_at[reason] < _NEWS_AFTER
            say = log.debug if reason in _ROUTINE or recent else log.info
            say("holding", market=self._market, reason=reason, detail=now[reason].detail)
        for reason in self.current.keys() - now.keys():
            self._metrics.holding.labels(self._market, reason).set(0)
            self._ended_at[reason] = time.monotonic()
        self.current = now
