"""One Denaria market, as the daemon sees it. This file only joins the parts."""

from collections.abc import Mapping, Sequence
from typing import Any

import structlog

from contracts_abi import denaria as abi
from keeper.actions import Action, Decision, Entry, Kind, Reason
from keeper.chain.types import Call, Head, LogFilter, Receipt
from keeper.config.denaria import DenariaSettings
from keeper.denaria import funds, outcomes, reporting
from keeper.denaria.account_reader import AccountReader
from keeper.denaria.checkpoint import CheckpointStore
from keeper.denaria.checks import run_checks
from keeper.denaria.deployment import discover, read_deployment
from keeper.denaria.desk import Desk
from keeper.denaria.index import AccountIndex
from keeper.denaria.liquidator import Liquidator
from keeper.denaria.metrics import DenariaMetrics
from keeper.denaria.preview import preview_at, remaining_liquidations
from keeper.denaria.reports import Report
from keeper.denaria.routes import choose_route
from keeper.denaria.snapshot import Snapshot, SnapshotReader
from keeper.denaria.stream_api import StreamError
from keeper.denaria.streams import StreamClient
from keeper.denaria.survey import survey
from keeper.denaria.unwinder import unwind
from keeper.denaria.upkeep import Upkeep
from keeper.market import Check, Context, Duty, Update

log = structlog.get_logger()

_CHECKPOINT_EVERY = 300
_SMALL_BOOK = 2000  # surveyed after every pass; a larger book only once a second
_AT_REST = {Reason.ALL_HEALTHY, Reason.PRICE_STALE}


class DenariaMarket:
    def __init__(self, settings: DenariaSettings, ctx: Context, metrics: DenariaMetrics) -> None:
        self.name, self._settings, self._ctx, self._metrics = settings.name, settings, ctx, metrics
        self._snapshot: Snapshot | None = None
        self._stream: StreamClient | None = None
        self._last = Decision()
        self._facts: dict[str, Any] = {}

    async def open(self, head: Head) -> None:
        settings, ctx = self._settings, self._ctx
        deployment = await discover(settings, ctx.chain, head)
        route = await choose_route(settings, deployment, ctx.chain, ctx.address)
        self._checkpoints = CheckpointStore(ctx.checkpoints, self.name, settings.engine, settings.from_block)
        accounts = AccountReader(ctx.chain, deployment)
        self._index = AccountIndex(self.name, ctx.chain, accounts, self._checkpoints, settings.from_block)
        self._desk = desk = Desk(settings, ctx, self._metrics, deployment, route, self._index)
        self._reader = SnapshotReader(deployment, route.account)
        self._liquidator, self._upkeep = Liquidator(desk), Upkeep(desk)
        unpaid = abi.UPDATE_FUNDING, abi.UPDATE_LP_SNAPSHOT
        self._permissions = route.permissions | {(settings.engine, function.selector) for function in unpaid}
        for counter in (self._metrics.drift, self._metrics.reports_ignored):
            counter.labels(self.name)
        if settings.streams:
            self._stream = StreamClient(
                settings.streams, deployment.feed_id, self.name, ctx.registry, self._on_report, ctx.chain.now
            )

    # Watching

    async def sync(self, head: Head) -> None:
        await self._index.sync(head)

    def calls(self) -> Sequence[Call]:
        return self._reader.calls

    def log_filters(self) -> Sequence[LogFilter]:
        return self._index.reader.filters

    async def observe(self, update: Update) -> None:
        snapshot = self._reader.decode(update.head, update.replies)
        if snapshot.is_outdated:
            snapshot = await self._rediscover(update.head)
        accounts = await self._index.changes(update, snapshot.market)
        self._index.apply(accounts, update.head, snapshot.market)
        is_first, self._snapshot = self._snapshot is None, snapshot
        if is_first:
            self._report()

    async def _rediscover(self, head: Head) -> Snapshot:
        """The market's admins can replace the oracle, and add stablecoins, at any time."""
        desk, chain = self._desk, self._ctx.chain
        found = await read_deployment(chain, self._settings.engine, head)
        reader = SnapshotReader(found, desk.route.account)
        snapshot = reader.decode(head, await chain.read(reader.calls, head))
        log.warning("contracts changed", market=self.name, oracle=found.oracle, coins=len(found.coins))
        if self._stream and found.feed_id != desk.deployment.feed_id:
            log.error("the new oracle takes another feed; restart the keeper to stream it", market=self.name)
        desk.deployment, self._reader, self._index.reader = found, reader, AccountReader(chain, found)
        return snapshot

    def _on_report(self, report: Report) -> None:
        self._desk.prices.offer(report)
        self._desk.wake()

    async def serve(self) -> None:
        if self._stream:
            await self._stream.run()

    # Acting

    async def decide(self, busy: frozenset[str]) -> Decision:
        assert self._snapshot
        self._last = await self._decide(self._snapshot, busy)
        if not self._last.actions and len(self._index.book) < _SMALL_BOOK:
            self._report()
        return self._last

    async def _decide(self, snapshot: Snapshot, busy: frozenset[str]) -> Decision:
        desk = self._desk
        if snapshot.is_lp:
            return desk.holding(Reason.SETUP_NEEDED, "our account is an LP here, which a close would end")
        # Each batch moves the pool and our margin, so the next is planned only once it shows.
        unsettled = self._ctx.ledger.unsettled(self.name, snapshot.head.number) if busy else ()
        if any(tx.action.kind in (Kind.LIQUIDATE, Kind.UNWIND) for tx in unsettled):
            return desk.holding(Reason.IN_FLIGHT, "our last liquidation or unwind is not settled")
        if snapshot.own.asset:
            return await unwind(desk, snapshot, Reason.POSITION_OPEN)
        if desk.loss_left() <= 0:
            return desk.holding(Reason.LOSS_LIMIT, "the last 24 hours have lost max_daily_loss")
        quotes = desk.quotes(snapshot)
        if quotes.newest is None:
            return Decision(holds=(desk.no_price(),))

        first = await self._liquidator.decide(snapshot, quotes, busy)
        if first.actions and not self._liquidator.is_repeating:
            return first
        taken = busy.union(*(each.locks for each in first.actions))
        then = await self._upkeep.decide(snapshot, quotes, taken)
        ignored = (desk.report_ignored(),) if desk.prices.is_ignored() else ()
        return Decision(first.actions + then.actions, ignored + first.holds + then.holds)

    def committed(self, action: Action) -> None:
        self._liquidator.proposed.clear()
        self._upkeep.committed(action)

    def forget_credit(self) -> None:
        self._liquidator.proposed.clear()

    def outcome(self, action: Action, receipt: Receipt) -> Sequence[Entry]:
        if action.kind is Kind.REFRESH_LP and action.account:
            self._index.suspects.add(action.account)  # its new epoch shows in no log
        return outcomes.entries(action, receipt, self._desk.deployment, self._desk.route.account)

    def permissions(self) -> set[tuple[str, bytes]]:
        return self._permissions

    # Duties

    def duties(self) -> Sequence[Duty]:
        return (
            Duty("tick", 1, self._tick),
            Duty("funding", min(5, self._settings.funding_interval), self._check_funding),
            Duty("sweep", self._settings.sweep_interval, self._sweep, paced=True),
            Duty("checkpoint", _CHECKPOINT_EVERY, self._index.save, timeout=_CHECKPOINT_EVERY),
        )

    async def _tick(self) -> None:
        """Rests and the curve's memory end with time, with or without a block."""
        self._report()
        self._desk.gas.forget_if_old()
        self._liquidator.rests.prune()
        self._upkeep.rests.prune()
        if self._index.suspects:
            self._count_drift(await self._index.check_suspects())
        if self._last.actions or any(hold.reason not in _AT_REST for hold in self._last.holds):
            self._desk.wake()

    async def _check_funding(self) -> None:
        if self._snapshot:
            self._upkeep.check_funding(self._snapshot)
            if self._upkeep.funding_due:
                self._desk.wake()

    async def _sweep(self) -> None:
        self._count_drift(await self._index.sweep())
        self._desk.wake()  # an LP's new epoch is no drift, but may call for refreshes

    def _count_drift(self, accounts: int) -> None:
        if accounts:
            self._metrics.drift.labels(self.name).inc(accounts)
            self._desk.wake()

    async def close(self) -> None:
        await self._index.save()

    # Reporting

    def _report(self) -> None:
        desk, snapshot = self._desk, self._snapshot
        if snapshot and (market := desk.last_known(snapshot)).price > 0:
            self._facts = reporting.status(desk, snapshot, market, survey(self._index.book, market))
            reporting.publish(desk, self._facts, {hold.reason for hold in self._last.holds})

    def status(self) -> Mapping[str, Any]:
        return {
            "protocol": "denaria",
            "engine": self._settings.engine,
            "executor": self._desk.route.account if self._settings.owner else None,
            **self._facts,
            **({"progress": self._index.progress} if self._index.progress else {}),
            **({"stream": self._stream.status()} if self._stream else {}),
        }

    # Commands

    async def preview(self, price_factor: float | None) -> Decision:
        assert self._snapshot
        stream_holds = await self._fetch_report()
        self._report()
        if price_factor is None:
            await self._check_funding()
            decision = remaining_liquidations(self._desk, self._snapshot, await self.decide(frozenset()))
        else:
            decision, self._facts = preview_at(self._desk, self._snapshot, price_factor)
        return Decision(decision.actions, stream_holds.holds + decision.holds)

    async def setup_steps(self) -> Sequence[Action]:
        return await funds.setup_steps(self._desk, await self._read_now())

    async def exit_steps(self) -> Decision:
        snapshot = self._snapshot
        assert snapshot
        if snapshot.is_lp:
            return self._desk.holding(
                Reason.SETUP_NEEDED, "our account is an LP here; take that liquidity out first"
            )
        stream_holds = Decision() if self._desk.quotes(snapshot).stored else await self._fetch_report()
        if snapshot.own.asset:
            decision = await unwind(self._desk, snapshot, Reason.EXIT)
        else:
            decision = await funds.withdrawal_steps(self._desk, snapshot)
        return Decision(decision.actions, decision.holds and stream_holds.holds + decision.holds)

    async def checks(self) -> Sequence[Check]:
        return await run_checks(self._desk, await self._read_now(), self._stream)

    async def _read_now(self) -> Snapshot:
        head = self._ctx.chain.head
        return self._reader.decode(head, await self._ctx.chain.read(self._reader.calls, head))

    async def _fetch_report(self) -> Decision:
        """Commands have no running stream. Holds if it gives no report."""
        try:
            if self._stream:
                self._desk.prices.offer(await self._stream.fetch_latest())
        except StreamError as error:
            return self._desk.holding(Reason.PRICE_STALE, f"the stream failed: {error}")
        return Decision()
