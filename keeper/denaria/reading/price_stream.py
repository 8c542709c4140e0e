"""One market's price reports: from a WebSocket, and by polling whenever that is not delivering."""

import asyncio
import random
import time
from collections import deque
from collections.abc import Callable
from contextlib import aclosing
from functools import cache, partial
from typing import Any, Literal, NamedTuple

import aiohttp
import structlog
from prometheus_client import CollectorRegistry

from keeper.denaria.reading.price_reports import BadReport, Flaw, Report, decode_report, require_fresh
from keeper.denaria.reading.price_stream_api import StreamApi, StreamError, open_session, unwrap
from keeper.denaria.settings import StreamsSettings
from keeper.telemetry.metrics import Families

Source = Literal["ws", "rest"]

_LONGEST_PAUSE = 10  # poll intervals
# Our estimate of chain time trails a block that jumps ahead, so a report from the future may wait briefly.
_EARLY_WAIT = 3.0
_EARLY_ROOM = 16


class _Arrival(NamedTuple):
    report: Report
    source: Source
    at: float


@cache  # one set for all markets: a registry takes each name only once
class StreamMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        gauge = Families(registry, ["market"]).gauge
        counter = Families(registry, ["market", "source"]).counter
        self.reports = counter("stream_reports_total", "Price reports received, by outcome", ["outcome"])
        self.failures = counter("stream_failures_total", "Failed polls and lost connections", ["cause"])
        self.socket_up = gauge("stream_socket_up", "1 while the WebSocket delivers usable reports")
        self.silence = gauge("stream_silence_seconds", "Time since a report was accepted, or since the start")
        self.skew = gauge("stream_clock_skew_seconds", "The least that our clock is ahead of the service's")


class StreamClient:
    """`on_report` gets each report of the feed that is fresh and newer than the last, once."""

    def __init__(
        self,
        settings: StreamsSettings,
        feed_id: bytes,
        market: str,
        registry: CollectorRegistry,
        on_report: Callable[[Report], None],
        chain_time: Callable[[], int],
    ) -> None:
        self.latest: Report | None = None  # fresh when it came; it is kept as it ages
        self._settings, self._feed_id, self._market = settings, feed_id, market
        self._on_report, self._chain_time = on_report, chain_time
        self._api = StreamApi(settings, feed_id)
        self._log = structlog.get_logger().bind(market=market)
        self._socket_down = asyncio.Event()
        self._socket_down.set()
        self._early: deque[_Arrival] = deque()
        self._some_early = asyncio.Event()
        self._accepted_at = time.monotonic()
        self._problems: dict[Source, tuple[str, str]] = {}  # cause and message

        self._metrics = metrics = StreamMetrics(registry)
        self._reports = cache(partial(metrics.reports.labels, market))
        metrics.socket_up.labels(market).set_function(lambda: not self._socket_down.is_set())
        metrics.silence.labels(market).set_function(lambda: time.monotonic() - self._accepted_at)
        metrics.skew.labels(market).set_function(lambda: self._api.skew)

    async def run(self) -> None:
        """Until cancelled. Raises only what the two callbacks raise."""
        async with open_session() as session, asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_listening(session))
            tasks.create_task(self._keep_polling(session))
            tasks.create_task(self._retry_early())

    async def fetch_latest(self) -> Report:
        """One fresh report over REST, without `on_report`. Raises StreamError, a KeeperError."""
        async with open_session() as session:
            message = await self._api.latest(session)
        try:
            report = self._read(message)
            require_fresh(report, self._chain_time(), self._settings.max_report_age)
        except BadReport as bad:
            suspect = "the RPC node is in sync" if bad.cause is Flaw.FUTURE else "the feed is live"
            raise StreamError(bad.cause, f"{bad}; check that {suspect}") from None
        return report

    async def check(self) -> str | None:
        """What is wrong with the credentials, the clock or the feed, and how to fix it."""
        try:
            await self.fetch_latest()
        except StreamError as error:
            return str(error)
        return str(fault) if (fault := self._api.clock_fault()) else None

    def status(self) -> dict[str, Any]:
        latest = self.latest
        return {
            "source": "rest" if self._socket_down.is_set() else "ws",
            "price": latest.price / 10**8 if latest else None,
            "age": self._chain_time() - latest.valid_from if latest else None,
            "clock_skew": round(self._api.skew, 1),
            "problems": {source: message for source, (_, message) in self._problems.items()},
        }

    async def _keep_listening(self, session: aiohttp.ClientSession) -> None:
        failures = 0
        while True:
            try:
                await self._listen(session)
            except StreamError as error:
                self._failed("ws", error)
                failures = failures + 1 if self._socket_down.is_set() else 0
            finally:
                self._socket_down.set()
            await self._pause(failures)

    async def _listen(self, session: aiohttp.ClientSession) -> None:
        """One connection. It counts as up only while its reports are usable, however much else it sends."""
        limit, clock = self._settings.max_silence, asyncio.get_running_loop().time
        try:
            async with aclosing(self._api.messages(session)) as messages, asyncio.timeout(limit) as silence:
                newest = 0
                async for message in messages:
                    report = self._receive(message, "ws")
                    await asyncio.sleep(0)  # the market acts on it first
                    if report and report.observed_at > newest and not silence.expired():
                        newest = report.observed_at
                        self._socket_down.clear()
                        silence.reschedule(clock() + limit)
        except TimeoutError:
            raise StreamError("silent", f"the WebSocket gave no usable report for {limit:g} s") from None

    async def _keep_polling(self, session: aiohttp.ClientSession) -> None:
        failures = 0
        while True:
            if not self._socket_down.is_set():
                self._problems.pop("rest", None)
                await self._socket_down.wait()
            try:
                self._receive(await self._api.latest(session), "rest")
                failures = 0
            except StreamError as error:
                self._failed("rest", error)
                failures += 1
            await self._pause(failures)

    async def _pause(self, failures: int) -> None:
        intervals = min(2 ** min(failures, 8) * random.uniform(0.8, 1), _LONGEST_PAUSE)
        await asyncio.sleep(self._settings.poll_interval * intervals)

    async def _retry_early(self) -> None:
        while True:
            await self._some_early.wait()
            await asyncio.sleep(0.02)
            self._some_early.clear()
            for _ in range(len(self._early)):
                self._judge(self._early.popleft())

    def _read(self, message: bytes | str) -> Report:
        report = decode_report(unwrap(message))
        if report.feed_id != self._feed_id:
            raise BadReport(Flaw.WRONG_FEED, f"the report is of feed 0x{report.feed_id.hex()}")
        return report

    def _receive(self, message: bytes | str, source: Source) -> Report | None:
        """The message's report if it is usable, even if the other source brought it first."""
        try:
            report = self._read(message)
        except BadReport as bad:
            self._dropped(source, bad)
            return None
        return report if self._judge(_Arrival(report, source, time.monotonic())) else None

    def _judge(self, arrival: _Arrival) -> bool:
        report, source, arrived_at = arrival
        now, max_age = self._chain_time(), self._settings.max_report_age
        try:
            require_fresh(report, now, max_age)
        except BadReport as bad:
            may_wait = time.monotonic() - arrived_at < _EARLY_WAIT and len(self._early) < _EARLY_ROOM
            if bad.cause is Flaw.FUTURE and may_wait:
                self._early.append(arrival)
                self._some_early.set()
            else:
                self._dropped(source, bad)
            return False

        if self._problems.pop(source, None):
            self._log.info("price stream recovered", source=source)
        # If chain time has been set back, the last report is from the future and must not block the rest.
        if self.latest and report.observed_at <= self.latest.observed_at <= now + max_age:
            self._reports(source, "duplicate").inc()
        else:
            self.latest, self._accepted_at = report, time.monotonic()
            self._on_report(report)
            self._reports(source, "accepted").inc()
        return True

    def _dropped(self, source: Source, bad: BadReport) -> None:
        self._reports(source, bad.cause).inc()
        self._note(source, bad.cause, str(bad))

    def _failed(self, source: Source, error: StreamError) -> None:
        self._metrics.failures.labels(self._market, source, error.cause).inc()
        self._note(source, error.cause, str(error))

    def _note(self, source: Source, cause: str, message: str) -> None:
        """A problem is logged when it begins; metrics count its repeats."""
        if source not in self._problems or self._problems[source][0] != cause:
            self._log.warning("price stream problem", source=source, cause=cause, detail=message)
        self._problems[source] = cause, message
