"""The daemon: wiring only."""

import asyncio
import gc
import signal
import sys
import time
from contextlib import suppress
from functools import partial

import structlog

from keeper.assembly import Parts, assemble
from keeper.chain.endpoint import VERIFY_EVERY
from keeper.chain.pace import Pace
from keeper.chain.subscriptions import LogSubscriptions
from keeper.chain.transport import SocketTransport
from keeper.config.settings import Settings
from keeper.market import Duty
from keeper.runtime.attention import Attention
from keeper.runtime.dispatcher import Dispatcher
from keeper.runtime.holds import HoldBoard
from keeper.runtime.readiness import Readiness
from keeper.runtime.runner import Runner
from keeper.runtime.status import Status
from keeper.runtime.supervisor import Supervisor
from keeper.runtime.watcher import Watcher
from keeper.sending.dry import DrySender
from keeper.telemetry.http import serve_http

log = structlog.get_logger()

_PROGRESS_EVERY = 5.0
_LEAST_TIME_TO_REFRESH = 5.0
_THREAD_SLICE = 50e-6  # Python's own is 5 ms


class Daemon:
    def __init__(self, parts: Parts) -> None:
        pace = Pace(lambda: parts.ctx.chain.heads.is_quiet)
        parts.ctx.chain.heads.listeners.append(pace.note_block)
        self.parts, self.supervisor = parts, Supervisor(parts.metrics, pace)
        settings, journal, metrics = parts.settings, parts.journal, parts.metrics

        # The only place that knows the mode.
        self.manager = parts.manager() if parts.signer else None
        dry = DrySender(metrics)
        sender = self.manager.sender if self.manager else dry

        self.dispatcher = Dispatcher(parts.ctx, sender, journal, parts.sequencer, settings.limits)
        age = settings.chain.max_head_age + settings.chain.read_interval
        # A block wakes every pool at once, and a liquidation must not wait behind all of them.
        queue, shared = asyncio.Lock(), (self.dispatcher, journal, self.supervisor)
        self.runners = [
            Runner(market, *shared, HoldBoard(name, metrics), age, queue if market.takes_turns else None)
            for name, market in parts.markets.items()
        ]
        self.watcher = Watcher(parts.ctx.chain, parts.sequencer, journal.ledger, self.runners, metrics)
        self.status = Status(parts, self.watcher, self.runners, None if self.manager else dry)
        sends, simulations = (
            self.manager.trouble if self.manager else lambda: None,
            parts.ctx.simulator.trouble,
        )
        readiness = Readiness(parts.ctx.chain, self.runners, simulations, sends, metrics.registry)
        self.status.unable = readiness.problem

        parts.wakers.update({runner.market.name: runner.wake for runner in self.runners})
        for runner in self.runners:
            runner.on_observed = partial(self.status.earnings.observe, runner.market.name)
        journal.on_takeover = self._took_over
        if self.manager:
            self.manager.confirmer.on_booked = lambda tx: self.dispatcher.setbacks.learn(tx, time.monotonic())
            self.manager.confirmer.on_settled = lambda tx: parts.ctx.wake(tx.action.market)

    def start(self) -> None:
        parts, spawn, schedule = self.parts, self.supervisor.spawn, self.supervisor.schedule
        chain, settings = parts.ctx.chain, parts.settings.chain

        interval = max(settings.poll_interval, settings.read_interval)
        spawn("heads", partial(chain.heads.keep_polling, interval, settings.health_interval))
        logs, quiet = LogSubscriptions(chain.heads), min(settings.quiet_interval, settings.max_head_age / 3)
        attention = Attention(chain, logs, parts.journal.ledger, self.runners, quiet)
        self.watcher.on_logs = logs.expect_pushed
        for endpoint in chain.rpc.endpoints:
            if isinstance(socket := endpoint.transport, SocketTransport):
                spawn(f"heads/{endpoint.name}", partial(chain.heads.keep_listening, endpoint, socket))
                spawn(f"logs/{endpoint.name}", partial(logs.keep_listening, endpoint, socket))
        if quiet:
            spawn("attention", attention.run)
        spawn("watcher", partial(self.watcher.run, settings.read_interval))
        if self.manager:
            spawn("transactions", self.manager.run)
        for runner in self.runners:
            spawn(f"{runner.market.name}/sync", partial(self._start_market, runner))

        schedule(Duty("lease", min(1, parts.settings.store.lease / 4), parts.journal.sync))
        time_limit = max(settings.refresh_interval, _LEAST_TIME_TO_REFRESH)
        for name, refresh in ("fees", parts.ctx.gas.refresh), ("balance", parts.wallet.refresh_in_turn):
            schedule(Duty(name, settings.refresh_interval, refresh, time_limit, paced=True))
        alone = len(chain.rpc.endpoints) == 1  # then there is no lag to measure, only its chain id
        check_every = VERIFY_EVERY if alone else settings.health_interval
        schedule(Duty("endpoints", check_every, attention.check_endpoints, paced=True))
        schedule(self.status.earnings.duty, at_once=True)
        schedule(Duty("progress", _PROGRESS_EVERY, self.status.log_progress))

    async def stop(self) -> None:
        """What is pending stays in the journal, and the next start follows it up."""
        await self.supervisor.stop()
        if self.manager:
            await self.manager.close()
        closers = [(market.name, market.close) for market in self.parts.markets.values() if market.close]
        for name, close in [*closers, ("profit", self.status.earnings.close)]:
            try:
                await asyncio.wait_for(close(), 5)
            except Exception as error:
                self.supervisor.report(f"{name}/close", error)

    async def _start_market(self, runner: Runner) -> None:
        market = runner.market
        await runner.sync(self.watcher.head)
        log.info("synced", market=market.name)
        self.supervisor.spawn(f"{market.name}/observe", runner.keep_observing)
        self.supervisor.spawn(f"{market.name}/decide", runner.keep_deciding)
        if market.serve:
            self.supervisor.spawn(f"{market.name}/serve", market.serve)
        for duty in market.duties:
            self.supervisor.schedule(duty, market.name, at_once=True)
        runner.on_idle()

    def _took_over(self) -> None:
        for runner in self.runners:
            runner.market.trader.forget_credit()
            runner.wake()


async def _run(settings: Settings, live: bool) -> None:
    async with assemble(settings, live=live) as parts:
        daemon = Daemon(parts)
        async with serve_http(settings.http, daemon.status, parts.metrics.registry) as url:
            gc.freeze()  # imported modules never die, and scanning them would pause the loop for tens of ms
            # While a thread renders a scrape, the loop waits this long after each of its system calls.
            sys.setswitchinterval(_THREAD_SLICE)
            mode = "live" if live else "dry"
            log.info("started", mode=mode, chain=settings.chain.id, address=parts.ctx.address, http=url)
            try:
                daemon.start()
                await asyncio.Event().wait()
            finally:
                await daemon.stop()


async def run_until_signalled(settings: Settings, *, live: bool) -> None:
    task = asyncio.create_task(_run(settings, live))
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with suppress(asyncio.CancelledError):
        await task
    log.info("stopped")
