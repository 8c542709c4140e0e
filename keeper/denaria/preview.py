"""What `keeper plan` shows beyond the daemon's next pass: a line for each account, and other prices."""

from dataclasses import replace
from typing import Any

from keeper.actions import Action, Decision, Kind, Reason
from keeper.denaria import reporting
from keeper.denaria.desk import Desk
from keeper.denaria.forecast import forecast
from keeper.denaria.liquidations import explain, unsimulated
from keeper.denaria.planner import Target
from keeper.denaria.snapshot import Snapshot
from keeper.denaria.state import PPM, WAD, MarketState
from keeper.denaria.survey import survey


def remaining_liquidations(desk: Desk, snapshot: Snapshot, decision: Decision) -> Decision:
    """The pass's own batch, an account at a time, and then the accounts that later batches would take."""
    quote = desk.quotes(snapshot).newest
    taken = {who for action in decision.actions if action.kind is Kind.LIQUIDATE for who in action.locks}
    if not taken or not quote:
        return decision
    others = [target for target in _targets(desk, quote.market) if target.address not in taken]
    later = forecast(quote.market, others, desk.limits(snapshot)).takes
    actions = [part for action in decision.actions for part in _by_account(action)]
    actions += [unsimulated(desk, take, quote.market, desk.lacks(snapshot)) for take in later]
    return Decision(tuple(actions), decision.holds)


def preview_at(desk: Desk, snapshot: Snapshot, factor: float) -> tuple[Decision, dict[str, Any]]:
    """The liquidations that a price would lead to if we had the collateral, and the market's status there."""
    market = desk.last_known(snapshot)
    if market.price <= 0:
        return Decision(holds=(desk.no_price(),)), {}
    market = market._replace(price=max(1, round(market.price * factor)))
    limits, targets = desk.limits(snapshot), _targets(desk, market)
    result = forecast(market, targets, limits._replace(margin_room=limits.max_position))
    found = survey(desk.index.book, market)
    facts = reporting.status(desk, snapshot, market, found)
    facts["forecast"] = {
        "accounts_liquidated": len({take.target.address for take in result.takes}),
        "value_liquidated": sum(market.value(take.size) for take in result.takes) / WAD,
        "profit": result.profit / WAD,
        "collateral_needed": result.largest_position * desk.margin_needed(market) / PPM / WAD,
        "bad_debt_to_insurance": result.bad_debt_absorbed / WAD,
        "bad_debt_left": max(0.0, round(found.bad_debt - result.bad_debt_cleared / WAD, 6)),
    }
    holds = explain(desk, result.passed.values()) if targets else [desk.hold(Reason.ALL_HEALTHY)]
    return Decision(tuple(unsimulated(desk, take, market) for take in result.takes), tuple(holds)), facts


def _targets(desk: Desk, market: MarketState) -> list[Target]:
    return [
        Target(*found) for found in desk.index.book.liquidatable(market) if found[0] != desk.route.account
    ]


def _by_account(action: Action) -> list[Action]:
    sizes = action.details.get("sizes", {})
    if len(sizes) < 2:
        return [action]
    return [
        replace(
            action, account=who, amount=int(size), summary=f"{who}, in one transaction to {action.summary}"
        )
        for who, size in sizes.items()
    ]
