"""What our batches that are not yet mined will have done. Each carries that in its journalled details."""

from collections.abc import Mapping, Sequence
from typing import Any

from keeper.actions import Action, Kind
from keeper.denaria.model.state import MarketState, Memory


def effect(before: MarketState, after: MarketState, may_lose: int) -> dict[str, Any]:
    moved = after.pool_stable - before.pool_stable, after.pool_asset - before.pool_asset
    return {"pool": [str(amount) for amount in moved], "buys": after.memory.was_buy, "risk": str(may_lose)}


def can_follow(pending: Sequence[Action], most: int) -> bool:
    """Only an executor's batch says what it will do: it starts and ends flat, whatever went before it."""
    return len(pending) < most and all(
        each.kind is Kind.LIQUIDATE and "pool" in each.details for each in pending
    )


def after(pending: Sequence[Action], market: MarketState) -> MarketState:
    if not pending:
        return market
    effects: list[Mapping[str, Any]] = [each.details for each in pending]
    stable, asset = (sum(int(each["pool"][side]) for each in effects) for side in (0, 1))
    return market._replace(
        pool_stable=max(0, market.pool_stable + stable),
        pool_asset=max(0, market.pool_asset + asset),
        memory=Memory(market.time, effects[-1]["buys"], market.price),
    )


def at_risk(pending: Sequence[Action]) -> int:
    """What they are allowed to lose, where `min_profit` is below 0."""
    return sum(int(each.details["risk"]) for each in pending)
