"""One market's passes, in order of need: get flat, liquidate, and then keep up."""

from collections.abc import Callable, Sequence
from functools import partial

from contracts_abi import denaria as abi
from keeper.actions import Action, Decision, Entry, Hold, Kind, Reason, holding
from keeper.chain.types import Log, Receipt
from keeper.denaria.reading.follower import MarketFollower
from keeper.denaria.reading.prices import Prices
from keeper.denaria.reading.snapshot import Snapshot
from keeper.denaria.settings import DenariaSettings
from keeper.denaria.trading import in_flight, receipts
from keeper.denaria.trading.limits import Limiter
from keeper.denaria.trading.liquidator import Liquidator
from keeper.denaria.trading.races import Races
from keeper.denaria.trading.routes import Route
from keeper.denaria.trading.unwinder import Unwinder
from keeper.denaria.trading.upkeep import Upkeep
from keeper.market import Context

_SMALL_BOOK = 2000  # surveyed after every pass; a larger book only once a second
_AT_REST = {Reason.ALL_HEALTHY, Reason.PRICE_STALE}


class MarketTrader:
    def __init__(
        self, settings: DenariaSettings, ctx: Context, route: Route, follower: MarketFollower, prices: Prices
    ) -> None:
        self._name, self._ledger, self._follower, self._accounts = (
            settings.name,
            ctx.ledger,
            follower,
            follower.accounts,
        )
        self.route, self.prices, self.limiter = route, prices, Limiter(settings, ctx, route)
        self._liquidator = Liquidator(ctx, route, self._accounts, prices, self.limiter)
        self.lookahead = self._liquidator.lookahead
        self.races = Races(settings.name, ctx, route.account, self.limiter.bidder.share)
        self._accounts.on_logs = self._watch
        self._upkeep = Upkeep(settings, ctx, route, self._accounts, prices)
        self.unwind = Unwinder(settings, ctx, prices).next_step
        self.wake, self.last = partial(ctx.wake, settings.name), Decision()
        unpaid = abi.UPDATE_FUNDING, abi.UPDATE_LP_SNAPSHOT
        self.permissions = route.permissions | {(settings.engine, function.selector) for function in unpaid}
        self.doubt: Callable[[Snapshot], Hold | None] = lambda _: None  # a reason to take no new risk
        self.on_lull: Callable[[], None] = lambda: None  # there is time to survey the book

    async def decide(self, busy: frozenset[str]) -> Decision:
        snapshot = self._follower.snapshot
        assert snapshot
        self.last = await self._decide(snapshot, busy)
        if not self.last.actions and not busy:
            self._liquidator.look_ahead(snapshot)
        if not self.last.actions and len(self._accounts.book) < _SMALL_BOOK:
            self.on_lull()
        return self.last

    async def _decide(self, snapshot: Snapshot, busy: frozenset[str]) -> Decision:
        name, prices = self._name, self.prices
        if snapshot.is_lp:
            return holding(name, Reason.SETUP_NEEDED, "our account is an LP here, which a close would end")
        unsettled = self._ledger.unsettled(name, snapshot.head.number) if busy else ()
        pending = [tx.action for tx in unsettled if tx.action.kind in (Kind.LIQUIDATE, Kind.UNWIND)]
        if pending and not in_flight.can_follow(pending, self.limiter.settings.max_batches):
            return holding(name, Reason.IN_FLIGHT, "our last liquidation or unwind is not settled")
        if snapshot.own.asset:
            return await self.unwind(snapshot, Reason.POSITION_OPEN)
        if hold := self.doubt(snapshot):
            return Decision(holds=(hold,))
        if self.limiter.loss_left() <= 0:
            return holding(name, Reason.LOSS_LIMIT, "the last 24 hours have lost max_daily_loss")
        quotes = prices.quotes(snapshot)
        if quotes.newest is None:
            return Decision(holds=(prices.no_price(),))

        first = await self._liquidator.decide(snapshot, quotes, busy, pending)
        if pending and not first.actions:
            return holding(name, Reason.IN_FLIGHT, "our last liquidation is not settled")
        if first.actions and not self._liquidator.is_repeating:
            return first
        taken = busy.union(*(each.locks for each in first.actions))
        then = await self._upkeep.decide(snapshot, quotes, taken)
        ignored = (prices.report_ignored(),) if prices.is_ignored() else ()
        return Decision(first.actions + then.actions, ignored + first.holds + then.holds)

    def committed(self, action: Action) -> None:
        self._liquidator.proposed.clear()
        self._upkeep.committed(action)
        if action.kind is Kind.LIQUIDATE:
            self._liquidator.committed()
            self.races.enter(action)

    def _watch(self, logs: Sequence[Log]) -> None:
        if logs and self._follower.snapshot:
            self.races.watch(logs, self._follower.snapshot.market.terms)

    def forget_credit(self) -> None:
        self._liquidator.proposed.clear()

    def outcome(self, action: Action, receipt: Receipt) -> Sequence[Entry]:
        if action.kind is Kind.REFRESH_LP and action.account:
            self._accounts.suspects.add(action.account)  # its new epoch shows in no log
        return receipts.entries(action, receipt, self._follower.reader.deployment, self.route.account)

    async def tick(self) -> None:
        """A back-off and the curve's memory end with time, with or without a block."""
        self.on_lull()
        self.limiter.gas.forget_if_old()
        self._liquidator.back_off.prune()
        self._upkeep.back_off.prune()
        drifted = await self._accounts.check_suspects()
        if drifted or self.last.actions or any(hold.reason not in _AT_REST for hold in self.last.holds):
            self.wake()
        await self.races.learn()

    async def check_funding(self) -> None:
        if self._follower.snapshot:
            self._upkeep.check_funding(self._follower.snapshot)
            if self._upkeep.funding_due:
                self.wake()

    async def sweep(self) -> None:
        await self._accounts.sweep()
        self.wake()  # an LP's new epoch is no drift, but may call for refreshes
