"""APScheduler keeps its appointments by the wall clock. These move with it, so intervals stay true."""

import time
from datetime import UTC, timedelta
from typing import Any

import structlog
from apscheduler.schedulers.asyncio import AsyncIOScheduler

from keeper import clock

log = structlog.get_logger()

_STEP = 0.5  # seconds; a smaller difference is left to add up
_LONGEST_SLEEP = 1.0  # in case the clock is set in the middle of a round


class SteadyScheduler(AsyncIOScheduler):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(timezone=UTC)
        self._offset = time.time() - clock.now()

    def add_job(self, *args: Any, **options: Any) -> Any:
        self._follow_the_clock()
        return super().add_job(*args, **options)

    def _process_jobs(self) -> float | None:
        self._follow_the_clock()
        wait = super()._process_jobs()
        return wait and min(wait, _LONGEST_SLEEP)

    def _follow_the_clock(self) -> None:
        step = time.time() - clock.now() - self._offset
        if abs(step) < _STEP:
            return
        self._offset += step
        log.warning("the wall clock was set", by_seconds=round(step))
        for job in self.get_jobs():
            job.modify(next_run_time=job.next_run_time + timedelta(seconds=step))
