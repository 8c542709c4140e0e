"""Joins one market's parts for the daemon."""

from functools import cache, partial

from keeper.chain.types import Head, LogFilter
from keeper.denaria.operating.metrics import DenariaMetrics
from keeper.denaria.operating.operator import MarketOperator
from keeper.denaria.operating.status import MarketStatus
from keeper.denaria.reading.book_audit import BookAudit
from keeper.denaria.reading.deployment import discover
from keeper.denaria.reading.follower import MarketFollower
from keeper.denaria.reading.price_reports import Report
from keeper.denaria.reading.price_stream import StreamClient
from keeper.denaria.reading.prices import Prices
from keeper.denaria.settings import DenariaSettings
from keeper.denaria.trading.paper import PaperMarket
from keeper.denaria.trading.reconciler import Reconciler, ReconcilingFollower
from keeper.denaria.trading.routes import choose_route
from keeper.denaria.trading.trader import MarketTrader
from keeper.market import Context, Duty, Market

_CHECKPOINT_EVERY = 300
_metrics = cache(DenariaMetrics)  # one set for all markets: a registry takes each name only once


async def open_market(settings: DenariaSettings, ctx: Context, head: Head) -> Market:
    name, chain, metrics = settings.name, ctx.chain, _metrics(ctx.registry)
    deployment = await discover(settings, chain, head)
    route = await choose_route(settings, deployment, chain, ctx.address)
    follower = MarketFollower(settings, chain, ctx.checkpoints, deployment, route.account)
    prices = Prices(settings, chain, on_ignored=metrics.reports_ignored.labels(name).inc)
    trader = MarketTrader(settings, ctx, route, follower, prices)

    def on_report(report: Report) -> None:
        prices.offer(report)
        trader.wake()

    async def save() -> None:
        await reconciler.save()
        await follower.accounts.save()

    streams, feed = settings.streams, deployment.feed_id
    stream = StreamClient(streams, feed, name, ctx.registry, on_report, chain.now) if streams else None
    reconciler = Reconciler(name, ctx, route.account)
    reconciler.on_booked, trader.doubt = trader.wake, reconciler.doubt
    status = MarketStatus(follower, trader, stream, metrics, reconciler)
    follower.on_first_block = trader.on_lull = status.refresh
    follower.accounts.on_drift = metrics.drift.labels(name).inc
    duties = (
        Duty("tick", 1, trader.tick),
        Duty("funding", min(5, settings.funding_interval), trader.check_funding),
        Duty("sweep", settings.sweep_interval, trader.sweep, paced=True),
        Duty("reconcile", 1, reconciler.reconcile),
        Duty("checkpoint", _CHECKPOINT_EVERY, save, timeout=_CHECKPOINT_EVERY),
        *BookAudit(settings, chain, follower.accounts, ctx.registry, trader.wake).duties,
    )
    operator = MarketOperator(ctx, follower, trader, status, stream, reconciler)
    return Market(
        name,
        ReconcilingFollower(follower, reconciler),
        trader,
        operator,
        status.report,
        duties,
        serve=stream.run if stream else None,
        close=save,
        wakes_on=lambda: [LogFilter((settings.engine, follower.reader.deployment.oracle))],
        owner_steps=operator.owner_steps if settings.owner else None,
        mark=status.mark,
        paper=partial(PaperMarket, ctx, follower, trader),
    )
