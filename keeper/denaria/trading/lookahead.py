"""Keep a liquidation ready for the next long and the next short to sink, so that its price finds it planned.

Only the planning is done ahead. The simulation, and every check after it, go by the price that came.
"""

from collections.abc import Callable
from typing import NamedTuple

from keeper.actions import Action
from keeper.denaria.model.state import PPM, WAD, MarketState
from keeper.denaria.reading import screen
from keeper.denaria.reading.book import Book
from keeper.denaria.reading.prices import Quote
from keeper.denaria.reading.snapshot import Snapshot
from keeper.denaria.strategy import brink
from keeper.denaria.strategy.batch import Target
from keeper.denaria.strategy.sizing import Limits, most_to_earn
from keeper.denaria.trading.limits import Limiter, lacks
from keeper.denaria.trading.rehearser import Rehearser
from keeper.denaria.trading.routes import Route
from keeper.denaria.trading.trials import Proposal, propose

_RENEWED_AFTER = 4  # fees and our bid change without a block, and an idle market has a pass every 5 s

Finder = Callable[[MarketState], list[Target]]  # whom a pass would go for, in that market


class Ready(NamedTuple):
    prices: brink.Band
    proposal: Proposal
    limits: Limits
    draft: Action


class _Basis(NamedTuple):
    snapshot: Snapshot
    book: Book
    book_version: int
    time: int  # the chain's


class Lookahead:
    def __init__(self, route: Route, limiter: Limiter, rehearser: Rehearser, find: Finder) -> None:
        self._route, self._limiter, self._rehearser, self._find = route, limiter, rehearser, find
        self._ready: list[Ready] = []
        self._basis: _Basis | None = None
        self.used = 0

    def renew(self, snapshot: Snapshot, book: Book, quote: Quote) -> None:
        """For a moment with nothing to send, and nothing in flight."""
        if self._stands(snapshot, book, quote, _RENEWED_AFTER):
            return
        self._ready, self._basis = [], _Basis(snapshot, book, book.version, quote.market.time)
        limits = self._limiter.at(snapshot)
        # Only that executor's call is sent as it was simulated, and a loss must be weighed when it is taken.
        if self._route.clamps and limits.min_profit >= 0 and not lacks(self._limiter.settings, snapshot):
            sides = screen.LONG_MARGIN, screen.SHORT_MARGIN
            self._ready = [ready for side in sides if (ready := self._prepare(book, side, quote, limits))]

    def take(self, snapshot: Snapshot, book: Book, quote: Quote) -> Ready | None:
        """What is ready for this price, with its report. It is given once: a second try is planned afresh."""
        for prices, (batch, later, bites, conditions, _), limits, draft in self._ready:
            if prices.holds(quote.market.price) and self._stands(snapshot, book, quote, brink.LASTS):
                self.forget()
                self.used += 1
                conditions = conditions._replace(report=quote.report)
                call = self._route.rehearse(bites, conditions)
                return Ready(prices, Proposal(batch, later, bites, conditions, call), limits, draft)
        return None

    def forget(self) -> None:
        self._ready, self._basis = [], None

    def _stands(self, snapshot: Snapshot, book: Book, quote: Quote, seconds: int) -> bool:
        basis = self._basis
        if not basis or basis.snapshot is not snapshot or basis.book is not book:
            return False
        return basis.book_version == book.version and 0 <= quote.market.time - basis.time <= seconds

    def _prepare(self, book: Book, side: int, quote: Quote, limits: Limits) -> Ready | None:
        market, least = quote.market, limits.min_profit + limits.take_gas
        # At the MMR half of a position may be taken, at half the discount.
        least_size = market.size(4 * least * PPM // max(market.terms.discount, 1)) / WAD
        accounts = book.nearest(side, 2, least_size)
        if not accounts or not (prices := brink.band(market, *accounts)):
            return None
        far = quote._replace(market=market._replace(price=prices.far))
        targets = [each for each in self._find(far.market) if most_to_earn(far.market, each) >= least]
        if [each.account for each in targets] != accounts[:1]:
            return None
        if not (batch := brink.plan(market, prices, targets[0], limits)):
            return None
        (proposal,) = propose(self._route, [batch], limits, quote.report)
        draft = self._rehearser.expected(proposal, far)
        return Ready(prices, proposal, limits, draft) if draft else None
