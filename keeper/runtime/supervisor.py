"""Tasks that are restarted when they fail, and periodic duties that are cut off when they hang."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import nullcontext
from datetime import UTC, datetime

import structlog

from contracts_abi.codec import BadReply
from keeper.chain.pace import Pace
from keeper.errors import KeeperError
from keeper.market import Duty
from keeper.runtime.scheduler import SteadyScheduler
from keeper.telemetry.metrics import Metrics

log = structlog.get_logger()

EXPECTED_FAILURES = (KeeperError, BadReply, TimeoutError)  # the world's faults; any other is a bug of ours
_REPEAT_LOG_AFTER = 60.0


def describe(error: Exception) -> str:
    return str(error) if isinstance(error, KeeperError | BadReply) else type(error).__name__


class Supervisor:
    def __init__(self, metrics: Metrics, pace: Pace) -> None:
        self._metrics, self._pace = metrics, pace
        self._tasks: set[asyncio.Task[None]] = set()
        self._scheduler = SteadyScheduler()
        self._logged: dict[str, tuple[str, float]] = {}

    def spawn(self, name: str, work: Callable[[], Awaitable[None]]) -> None:
        """Run `work` until it returns, again after each failure."""

        async def keep_running() -> None:
            pause = 0.25
            while True:
                started = time.monotonic()
                try:
                    return await work()
                except Exception as error:
                    self.report(name, error)
                pause = 0.25 if time.monotonic() - started > 10 else min(2 * pause, 4)
                await asyncio.sleep(pause)

        self._track(asyncio.create_task(keep_running(), name=name))

    def schedule(self, duty: Duty, owner: str = "", *, at_once: bool = False) -> None:
        name = f"{owner}/{duty.name}" if owner else duty.name

        async def run_once() -> None:
            try:
                if duty.paced:
                    await self._pace.wait_for_fresh_head()
                with self._pace.applied(min(duty.every, duty.timeout) / 2) if duty.paced else nullcontext():
                    async with asyncio.timeout(duty.timeout):
                        await duty.run()
            except Exception as error:
                self.report(name, error)

        async def job() -> None:
            # Waited for, not awaited: the scheduler would log a shutdown's cancellation as an error.
            await asyncio.wait([self._track(asyncio.create_task(run_once(), name=name))])

        if not self._scheduler.running:
            self._scheduler.start()
        first_run = {"next_run_time": datetime.now(UTC)} if at_once else {}
        self._scheduler.add_job(
            job,
            "interval",
            seconds=duty.every,
            jitter=duty.jitter,
            name=name,
            coalesce=True,
            misfire_grace_time=None,
            **first_run,
        )

    def report(self, name: str, error: Exception) -> None:
        """Count a failure, and log it unless it is the same as a moment ago."""
        self._metrics.task_failures.labels(name).inc()
        cause, now = describe(error), time.monotonic()
        last_cause, last_time = self._logged.get(name, ("", 0.0))
        if cause != last_cause or now - last_time > _REPEAT_LOG_AFTER:
            self._logged[name] = cause, now
            if isinstance(error, EXPECTED_FAILURES):
                log.warning("task failed", task=name, cause=cause)
            else:
                log.error("task failed", task=name, cause=cause, exc_info=error)

    async def stop(self) -> None:
        if self._scheduler.running:
            self._scheduler.pause()
        while self._tasks:
            for task in self._tasks:
                task.cancel()
            await asyncio.wait(self._tasks, timeout=1)
        if self._scheduler.running:
            await asyncio.sleep(0.01)  # lets the jobs see that their runs have ended
            self._scheduler.shutdown(wait=False)

    def _track(self, task: asyncio.Task[None]) -> asyncio.Task[None]:
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task
