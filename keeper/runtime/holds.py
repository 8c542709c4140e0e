"""One market's current holds. Each is logged and counted when it begins, not on every pass."""

from collections.abc import Iterable

import structlog

from keeper.actions import Hold, Reason
from keeper.telemetry.metrics import Metrics

log = structlog.get_logger()

# These come and go with every action.
_ROUTINE = {Reason.IN_FLIGHT, Reason.RAMPING, Reason.AT_TARGET, Reason.ALL_HEALTHY}


class HoldBoard:
    def __init__(self, market: str, metrics: Metrics) -> None:
        self._market, self._metrics = market, metrics
        self.current: dict[Reason, Hold] = {}

    def show(self, holds: Iterable[Hold]) -> None:
        now: dict[Reason, Hold] = {}
        for hold in holds:
            now.setdefault(hold.reason, hold)
        for reason in now.keys() - self.current.keys():
            self._metrics.holds.labels(self._market, reason).inc()
            self._metrics.holding.labels(self._market, reason).set(1)
            say = log.debug if reason in _ROUTINE else log.info
            say("holding", market=self._market, reason=reason, detail=now[reason].detail)
        for reason in self.current.keys() - now.keys():
            self._metrics.holding.labels(self._market, reason).set(0)
        self.current = now
