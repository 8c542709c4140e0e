"""The hot path: from a price to liquidations that are ready to sign, in one round trip."""

import asyncio
from collections.abc import Sequence
from itertools import islice

from keeper.actions import Action, Decision, Hold, Reason
from keeper.denaria.model import margin
from keeper.denaria.model.state import MarketState
from keeper.denaria.reading.book_sync import BookSync
from keeper.denaria.reading.prices import Prices, Quote, Quotes
from keeper.denaria.reading.snapshot import Snapshot
from keeper.denaria.strategy import planner
from keeper.denaria.strategy.batch import Batch, Target, lasting
from keeper.denaria.strategy.sizing import Limits
from keeper.denaria.trading import in_flight
from keeper.denaria.trading.actions import explain, unsimulated
from keeper.denaria.trading.back_off import situation_of
from keeper.denaria.trading.limits import Limiter, lacks
from keeper.denaria.trading.lookahead import Lookahead
from keeper.denaria.trading.rehearser import Rehearser
from keeper.denaria.trading.routes import Route
from keeper.denaria.trading.trials import propose
from keeper.market import Context

MOST_TARGETS = 160  # the largest ones; this bounds a pass however many accounts fall at once
_MOST_AT_ONCE = 4  # batches that one pass adds to those in flight
_PRICE_GAP = 2000  # one part in this many is a fifth of the least that a liquidation earns


class Liquidator:
    def __init__(
        self, ctx: Context, route: Route, accounts: BookSync, prices: Prices, limiter: Limiter
    ) -> None:
        self._ctx, self._route, self._accounts, self._prices = ctx, route, accounts, prices
        self._limiter, self._settings, self._name = limiter, limiter.settings, limiter.settings.name
        self._rehearser = Rehearser(ctx, route, accounts, prices, limiter)
        self.lookahead = Lookahead(route, limiter, self._rehearser, self._new_targets)
        self.back_off, self._allowances = self._rehearser.back_off, self._rehearser.allowances
        # Accounts that we proposed but that were not sent, as in a dry run. The others get their turn first.
        self.proposed: set[str] = set()
        self.is_repeating = False
        self._in_flight = Hold(self._name, Reason.IN_FLIGHT, "its last transaction is not settled")
        self._has_more = False  # than the last batch took

    async def decide(
        self, snapshot: Snapshot, quotes: Quotes, busy: frozenset[str], pending: Sequence[Action] = ()
    ) -> Decision:
        """The next batch; or, if some are `pending`, the next few on the market that those will leave."""
        quote = quotes.newest
        assert quote
        triggered_at = max(self._prices.arrived_at, snapshot.head.seen_at)
        if not busy and (ready := self.lookahead.take(snapshot, self._accounts.book, quote)):
            _, proposal, limits, draft = ready
            self._allowances.apply([], quote.market)
            self.is_repeating = False
            result = await self._rehearser.actions(
                [proposal], quote, quotes, limits, triggered_at, draft=draft
            )
            return self._decision([result], [], targets=1)

        targets, holds = self._targets(quote.market, busy)
        if not targets:
            self.proposed.clear()
            return Decision(holds=tuple(holds or [Hold(self._name, Reason.ALL_HEALTHY)]))
        self.lookahead.forget()  # this pass may change whom we go for
        stored = quotes.stored if quotes.stored and self._is_safe(quotes.stored, snapshot) else None
        if not quote.report and not stored:
            return Decision(holds=(self._prices.no_price(),))
        # A batch in flight may be about to store the newer price.
        if quote.report and stored and not pending and (same := _at_price(targets, stored.market)):
            quote, targets = stored, same

        limits = self._limiter.at(snapshot, pending)
        targets = self._allowances.apply(targets, quote.market)
        results: Sequence[list[Action] | Hold]
        if pending:
            results = await self._follow(pending, targets, quote, quotes, limits, triggered_at)
        elif not (batches := self._plan(quote.market, targets, limits, holds)):
            results = []
        elif missing := lacks(self._settings, snapshot):
            results = [unsimulated(self._limiter, batches[-1].takes, quote.market, missing)]
        else:
            proposals = propose(self._route, batches, limits, quote.report)
            results = [await self._rehearser.actions(proposals, quote, quotes, limits, triggered_at)]
        return self._decision(results, holds, len(targets))

    def committed(self) -> None:
        """One of the last decision's actions has been sent."""
        self._allowances.commit()
        if self._has_more and self._route.is_atomic:
            self._ctx.wake(self._name)

    def look_ahead(self, snapshot: Snapshot) -> None:
        if quote := self._prices.quotes(snapshot).newest:
            self.lookahead.renew(snapshot, self._accounts.book, quote)

    def _decision(self, results: Sequence[list[Action] | Hold], holds: list[Hold], targets: int) -> Decision:
        actions = [action for result in results if isinstance(result, list) for action in result]
        holds += [result for result in results if isinstance(result, Hold)]
        taken = [lock for action in actions for lock in action.locks]
        self.proposed.update(taken)
        self._has_more = targets > len(taken)
        return Decision(tuple(actions), tuple(holds))

    def _new_targets(self, market: MarketState) -> list[Target]:
        """None, if one is in the middle of a sequence."""
        targets, _ = self._targets(market, frozenset())
        return [] if any(self._allowances.covers(each.address) for each in targets) else targets

    async def _follow(
        self,
        pending: Sequence[Action],
        targets: list[Target],
        quote: Quote,
        quotes: Quotes,
        limits: Limits,
        triggered_at: float,
    ) -> list[list[Action] | Hold]:
        """Several batches at once, to keep up with the chain. They cannot be simulated after those before
        them, so they are planned with caution; what they leave gets a fair trial once all are mined.
        """
        market, attempts = in_flight.after(pending, quote.market), []
        # Batches that may lose must not count on the same room for it.
        most = min(self._settings.max_batches - len(pending), _MOST_AT_ONCE if limits.min_profit >= 0 else 1)
        for _ in range(most):
            if not (batches := planner.candidates(market, targets, limits, is_cautious=True)[0]):
                break
            attempts.append(
                (propose(self._route, batches, limits, quote.report), quote._replace(market=market))
            )
            taken = {who for batch in batches for who, _ in batch.sizes}
            market, targets = batches[-1].after, [each for each in targets if each.address not in taken]
        rehearse = self._rehearser.actions
        return await asyncio.gather(
            *(rehearse(*each, quotes, limits, triggered_at, follows=True) for each in attempts)
        )

    def _plan(
        self, market: MarketState, targets: list[Target], limits: Limits, holds: list[Hold]
    ) -> list[Batch]:
        waiting = [target for target in targets if target.address not in self.proposed]
        batches, passed = planner.candidates(market, waiting, limits)
        self.is_repeating = not batches and len(waiting) < len(targets)
        if self.is_repeating:
            self.proposed.clear()
            batches, passed = planner.candidates(market, targets, limits)
        if not passed:
            return batches
        explained = {hold.reason: hold for hold in explain(self._name, passed.values())}
        holds += explained.values()
        for target in targets:  # searching for a size that pays is slow when none does
            if (why := passed.get(target.address)) in (Reason.UNPROFITABLE, Reason.POOL_TOO_THIN):
                self.back_off.begin(target.address, situation_of(market, target.account), explained[why])
        return batches

    def _is_safe(self, stored: Quote, snapshot: Snapshot) -> bool:
        """Anyone can store the newer price before a plain account has closed what it took at the older."""
        price, latest = stored.market.price, self._prices.latest(snapshot.stored).price
        return self._route.is_atomic or abs(latest - price) * _PRICE_GAP <= price

    def _targets(self, market: MarketState, busy: frozenset[str]) -> tuple[list[Target], list[Hold]]:
        holds: dict[Reason, Hold] = {}
        resting = self._ctx.dispatch.resting_locks(self._name)

        def is_free(target: Target) -> bool:
            if target.address in busy:
                hold: Hold | None = self._in_flight
            elif target.address in resting:  # else it would hold up every account in its batch
                hold = Hold(self._name, Reason.BACKING_OFF, f"{target.address} keeps failing on the chain")
            else:
                rest = self.back_off.current(target.address, situation_of(market, target.account))
                hold = rest.hold if rest else None
            if hold:
                holds[hold.reason] = hold
            return not hold and target.address != self._route.account

        found = (Target(*each) for each in self._accounts.book.liquidatable(market))
        return list(islice(lasting(market, filter(is_free, found)), MOST_TARGETS)), list(holds.values())


def _at_price(targets: Sequence[Target], market: MarketState) -> list[Target] | None:
    """The targets at another price, if each is in the same tier there."""
    terms, index = market.terms, margin.funding_index(market)
    repriced = (each._replace(ratio=margin.margin_ratio(market, each.account, index)) for each in targets)
    moved = list(lasting(market, repriced))
    tiers = [[margin.largest_fraction(terms, each.ratio) for each in some] for some in (targets, moved)]
    return moved if tiers[0] == tiers[1] else None
