"""What the commands ask of one market."""

from collections.abc import Sequence

from keeper.actions import Action, Decision, Hold, Reason, holding
from keeper.denaria.operating import checks, preview, setup
from keeper.denaria.operating.exit import withdrawal_steps
from keeper.denaria.operating.status import MarketStatus
from keeper.denaria.reading.follower import MarketFollower
from keeper.denaria.reading.price_stream import StreamClient
from keeper.denaria.reading.price_stream_api import StreamError
from keeper.denaria.trading.trader import MarketTrader
from keeper.market import Check, Context


class MarketOperator:
    def __init__(
        self,
        ctx: Context,
        follower: MarketFollower,
        trader: MarketTrader,
        status: MarketStatus,
        stream: StreamClient | None,
    ) -> None:
        self._ctx, self._follower, self._trader, self._status = ctx, follower, trader, status
        self._settings, self._route, self._prices = trader.limiter.settings, trader.route, trader.prices
        self._stream = stream

    async def preview(self, price_factor: float | None) -> Decision:
        snapshot, book, trader = self._follower.snapshot, self._follower.accounts.book, self._trader
        assert snapshot
        stream_holds = await self._fetch_report()
        self._status.refresh()
        if price_factor is None:
            await trader.check_funding()
            decision = preview.remaining_liquidations(
                trader, book, snapshot, await trader.decide(frozenset())
            )
        else:
            decision, self._status.facts = preview.preview_at(trader, book, snapshot, price_factor)
        return Decision(decision.actions, stream_holds + decision.holds)

    async def setup_steps(self) -> Sequence[Action]:
        snapshot = await self._follower.reader.read(self._ctx.chain, self._ctx.chain.head)
        return await setup.setup_steps(self._settings, self._ctx, self._route, snapshot)

    async def exit_steps(self) -> Decision:
        snapshot = self._follower.snapshot
        assert snapshot
        if snapshot.is_lp:
            detail = "our account is an LP here; take that liquidity out first"
            return holding(self._settings.name, Reason.SETUP_NEEDED, detail)
        stream_holds = () if self._prices.quotes(snapshot).stored else await self._fetch_report()
        if snapshot.own.asset:
            decision = await self._trader.unwind(snapshot, Reason.EXIT)
        else:
            decision = await withdrawal_steps(self._settings, self._ctx, self._route, self._prices, snapshot)
        return Decision(decision.actions, decision.holds and stream_holds + decision.holds)

    async def checks(self) -> Sequence[Check]:
        ctx, settings, us, accounts = self._ctx, self._settings, self._route.account, self._follower.accounts
        snapshot = await self._follower.reader.read(ctx.chain, ctx.chain.head)
        unwatched = ctx.address not in (us, settings.owner)
        return [
            checks.contracts(snapshot.deployment),
            *await checks.executor(settings, ctx.chain, us, snapshot),
            *(await checks.left_behind(ctx.address, accounts.reader, snapshot.head) if unwatched else ()),
            checks.collateral(settings, snapshot),
            await checks.overrides(ctx.simulator, ctx.address),
            await checks.price(self._prices, snapshot, self._stream),
        ]

    async def _fetch_report(self) -> tuple[Hold, ...]:
        """Commands have no running stream. Holds if it gives no report."""
        try:
            if self._stream:
                self._prices.offer(await self._stream.fetch_latest())
        except StreamError as error:
            return (Hold(self._settings.name, Reason.PRICE_STALE, f"the stream failed: {error}"),)
        return ()
