"""Planned work as the daemon's actions and holds."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from keeper.actions import Action, Gas, Hold, Kind, Reason
from keeper.chain.fees import GasMarket
from keeper.chain.types import Call
from keeper.denaria.model.state import PPM, PRICE_UNIT, MarketState, dollars
from keeper.denaria.reading.prices import Quote
from keeper.denaria.strategy.planner import Take
from keeper.denaria.trading.limits import Limiter
from keeper.denaria.trading.routes import Leg, Rehearsed

WHY = {
    Reason.UNPROFITABLE: "would earn less than min_profit after fees, slippage and gas",
    Reason.POSITION_LIMIT: "cannot be taken at a profit within max_position",
    Reason.MARGIN_LIMIT: "cannot be taken at a profit with our collateral and min_margin",
    Reason.LOSS_LIMIT: "would lose more than max_daily_loss, or the executor's allowance, has left",
    Reason.POOL_TOO_THIN: "cannot be unwound in this pool",
    Reason.MARKET_PAUSED: "cannot be unwound while trading is paused and the curve remembers a buy",
}


class Trial(NamedTuple):
    batch: Rehearsed
    node_gas: int  # what the node's estimate adds for each transaction, where gas pays for L1 too
    tip: int | None
    surplus: int  # above min_profit, after all gas


def action(
    name: str, kind: Kind, reason: Reason, call: Call, summary: str, locks: tuple[str, ...] = (), **more: Any
) -> Action:
    """Unless it has other locks, it locks out only actions of its own kind."""
    return Action(name, kind, reason, *call, locks or (kind.value,), summary, **more)


def explain(name: str, reasons: Iterable[Reason]) -> list[Hold]:
    return [Hold(name, why, f"{count} liquidatable {WHY[why]}") for why, count in Counter(reasons).items()]


def ready_to_send(
    name: str, legs: Sequence[Leg], trial: Trial, quote: Quote, fees: GasMarket, triggered_at: float
) -> list[Action]:
    actions = []
    for call, takes, units in legs:
        gas = Gas(units + trial.node_gas, trial.tip)
        profit = trial.batch.profit if len(legs) == 1 else sum(take.profit for take in takes)
        ready = _liquidation(
            name,
            call,
            takes,
            _summary(takes, quote.market, profit),
            worth=fees.cost_usd(gas, urgent=True) + trial.surplus // len(legs),
            gas=gas,
            deadline=quote.deadline,
            urgent=True,
            triggered_at=triggered_at,
            details={"sizes": {take.target.address: str(take.size) for take in takes}},
        )
        actions.append(ready)
    return actions


def unsimulated(limiter: Limiter, take: Take, market: MarketState, lacks: str | None = None) -> Action:
    """A liquidation by our own maths alone. It has no calldata: it is to be reported, never sent."""
    call, summary = Call(limiter.settings.engine, b""), _summary([take], market, take.profit)
    return _liquidation(limiter.settings.name, call, [take], summary, gas=Gas(limiter.gas.take), lacks=lacks)


def _liquidation(name: str, call: Call, takes: Sequence[Take], summary: str, **more: Any) -> Action:
    whom, size = tuple(take.target.address for take in takes), sum(take.size for take in takes)
    return Action(name, Kind.LIQUIDATE, Reason.UNDER_MARGIN, *call, whom, summary, whom[0], size, **more)


def _summary(takes: Sequence[Take], market: MarketState, profit: int) -> str:
    target, whom = takes[0].target, f"{len(takes)} accounts"
    if len(takes) == 1:
        side = "long" if target.account.asset > 0 else "short"
        whom = f"{side} {target.address} ({target.ratio / PPM:.2%} margin)"
    value = dollars(sum(market.value(take.size) for take in takes))
    return (
        f"liquidate {value} of {whom} at {market.price / PRICE_UNIT:,.2f}, for {dollars(profit)} before gas"
    )
