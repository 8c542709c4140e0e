"""What `keeper plan` shows beyond the daemon's next pass: a line for each account, and other prices."""

from dataclasses import replace
from typing import Any

from keeper.actions import Action, Decision, Hold, Kind, Reason
from keeper.denaria.model.state import PPM, WAD, MarketState
from keeper.denaria.operating import status
from keeper.denaria.reading.book import Book
from keeper.denaria.reading.snapshot import Snapshot
from keeper.denaria.strategy.batch import Target
from keeper.denaria.strategy.forecast import forecast
from keeper.denaria.trading.actions import explain, summary, unsimulated
from keeper.denaria.trading.limits import lacks, margin_needed
from keeper.denaria.trading.trader import MarketTrader


def remaining_liquidations(
    trader: MarketTrader, book: Book, snapshot: Snapshot, decision: Decision
) -> Decision:
    """The pass's own batch, an account at a time, and then the accounts that later batches would take."""
    quote, limiter = trader.prices.quotes(snapshot).newest, trader.limiter
    taken = {who for action in decision.actions if action.kind is Kind.LIQUIDATE for who in action.locks}
    if not taken or not quote:
        return decision
    others = [
        target for target in _targets(book, quote.market, trader.route.account) if target.address not in taken
    ]
    later = forecast(quote.market, others, limiter.at(snapshot)).takes
    actions = [part for action in decision.actions for part in _by_account(action, quote.market)]
    actions += unsimulated(limiter, later, quote.market, lacks(limiter.settings, snapshot))
    return Decision(tuple(actions), decision.holds)


def preview_at(
    trader: MarketTrader, book: Book, snapshot: Snapshot, factor: float
) -> tuple[Decision, dict[str, Any]]:
    """The liquidations that a price would lead to if we had the collateral, and the market's status there."""
    prices, limiter, name = trader.prices, trader.limiter, trader.limiter.settings.name
    market = prices.last_known(snapshot)
    if market.price <= 0:
        return Decision(holds=(prices.no_price(),)), {}
    market = market._replace(price=max(1, round(market.price * factor)))
    limits, targets = limiter.at(snapshot), _targets(book, market, trader.route.account)
    result = forecast(market, targets, limits._replace(margin_room=limits.max_position))
    facts = status.describe(book, prices, limiter, snapshot, market)
    facts["forecast"] = {
        "accounts_liquidated": len({take.target.address for take in result.takes}),
        "value_liquidated": sum(market.value(take.size) for take in result.takes) / WAD,
        "profit": result.profit / WAD,
        "collateral_needed": result.largest_position * margin_needed(limiter.settings, market) / PPM / WAD,
        "bad_debt_to_insurance": result.bad_debt_absorbed / WAD,
        "bad_debt_left": max(0.0, round(facts["bad_debt"] - result.bad_debt_cleared / WAD, 6)),
    }
    holds = explain(name, result.passed.values()) if targets else [Hold(name, Reason.ALL_HEALTHY)]
    return Decision(tuple(unsimulated(limiter, result.takes, market)), tuple(holds)), facts


def _targets(book: Book, market: MarketState, us: str) -> list[Target]:
    return [Target(*found) for found in book.liquidatable(market) if found[0] != us]


def _by_account(action: Action, market: MarketState) -> list[Action]:
    """Each with its own profit, and an even part of the gas."""
    sizes, profits = action.details.get("sizes", {}), action.details.get("profits", {})
    if len(sizes) < 2:
        return [action]
    return [
        replace(
            action,
            account=who,
            amount=int(size),
            profit=int(profits[who]),
            gas=action.gas and action.gas.with_units(action.gas.units // len(sizes)),
            summary=summary(who, int(size), market, int(profits[who])),
            note=f"one of {len(sizes)} accounts in one transaction",
            details={"sizes": {who: size}, "profits": {who: profits[who]}},
        )
        for who, size in sizes.items()
    ]
