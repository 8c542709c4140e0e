"""One market's state in human units, for `/status`, `plan` and the metrics."""

from typing import Any

from keeper.denaria.model import margin
from keeper.denaria.model.state import PPM, PRICE_UNIT, WAD, MarketState
from keeper.denaria.operating.at_risk import survey
from keeper.denaria.operating.metrics import DenariaMetrics
from keeper.denaria.reading.book import Book
from keeper.denaria.reading.follower import MarketFollower
from keeper.denaria.reading.price_stream import StreamClient
from keeper.denaria.reading.prices import Prices
from keeper.denaria.reading.snapshot import Snapshot
from keeper.denaria.trading.limits import Limiter
from keeper.denaria.trading.reconciler import Reconciler
from keeper.denaria.trading.trader import MarketTrader
from keeper.profit.mark import NOTHING_HELD, Mark

_DAY = 86400


class MarketStatus:
    def __init__(
        self,
        follower: MarketFollower,
        trader: MarketTrader,
        stream: StreamClient | None,
        metrics: DenariaMetrics,
        reconciler: Reconciler,
    ) -> None:
        self._follower, self._trader, self._stream, self._metrics = follower, trader, stream, metrics
        self._settings, self._reconciler = trader.limiter.settings, reconciler
        self.facts: dict[str, Any] = {}

    def refresh(self) -> None:
        snapshot, book, trader = self._follower.snapshot, self._follower.accounts.book, self._trader
        if snapshot and (market := trader.prices.last_known(snapshot)).price > 0:
            self.facts = describe(book, trader.prices, trader.limiter, snapshot, market)
            self.facts["races"] = trader.races.report()
            self.facts["planned_ahead"] = trader.lookahead.used
            self.facts["differences"] = self._reconciler.last_differences()
            self._metrics.publish(self._settings.name, self.facts, trader.last.holds)

    def mark(self) -> Mark | None:
        """What our account is worth beyond its collateral, which is what the ledger has."""
        snapshot = self._follower.snapshot
        if not snapshot or snapshot.is_lp or not self._reconciler.agrees_with(snapshot):
            return None
        own, market = snapshot.own, self._trader.prices.last_known(snapshot)
        if not own.asset:
            return NOTHING_HELD._replace(gain=own.stable / WAD)
        if market.price <= 0:
            return None
        equity = margin.equity(market, own, margin.funding_index(market))
        return NOTHING_HELD._replace(gain=(max(equity, 0) - own.collateral) / WAD)

    def report(self) -> dict[str, Any]:
        progress = self._follower.accounts.progress
        return {
            "protocol": "denaria",
            "engine": self._settings.engine,
            "executor": self._trader.route.account if self._settings.owner else None,
            **self.facts,
            **({"progress": progress} if progress else {}),
            **({"stream": self._stream.status()} if self._stream else {}),
        }


def describe(
    book: Book, prices: Prices, limiter: Limiter, snapshot: Snapshot, market: MarketState
) -> dict[str, Any]:
    price, own, found = market.price / PRICE_UNIT, snapshot.own, survey(book, market)
    latest = prices.latest(snapshot.stored)
    epochs = [share.epoch for share in book.lps.values()] or [0]
    return {
        "price": price,
        "price_age": market.time - latest.valid_from,
        "price_source": "oracle" if latest is snapshot.stored else "stream",
        "price_fresh": prices.quotes(snapshot).newest is not None,
        "trading_paused": market.paused,
        "mmr": market.terms.mmr / PPM,
        "accounts": len(book),
        "lps": len(book.lps),
        "lp_epochs_behind": max(epochs) - min(epochs),
        "liquidatable": found.liquidatable.accounts,
        "liquidatable_value": found.liquidatable.value,
        "largest_liquidatable": found.largest_liquidatable,
        "bad_debt": found.bad_debt,
        "insurance_fund": market.insurance / WAD,
        "funding_per_day": margin.funding_accrued(market, _DAY) / WAD / price,
        "trader_exposure": market.exposure / WAD * price,
        "pool": {"stable": market.pool_stable / WAD, "asset": market.pool_asset / WAD * price},
        "collateral": own.collateral / WAD,
        "position": own.asset / WAD * price,
        "daily_loss_left": max(0, limiter.loss_left()) / WAD,
        "at_risk": [{"move": move, **band._asdict()} for move, band in found.within.items() if move],
        "nearest": found.nearest,
        "vault": [
            {"token": each.coin.symbol, "balance": each.held / WAD, "owed": each.owed / WAD}
            for each in snapshot.reserves
        ],
    }
