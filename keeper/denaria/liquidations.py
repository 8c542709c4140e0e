"""Planned liquidations as the daemon's actions and holds."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from keeper.actions import Action, Gas, Hold, Kind, Reason
from keeper.chain.types import Call
from keeper.denaria.desk import Desk
from keeper.denaria.planner import Take
from keeper.denaria.prices import Quote
from keeper.denaria.routes import Conditions, Rehearsed
from keeper.denaria.state import PPM, PRICE_UNIT, MarketState, dollars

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


def explain(desk: Desk, reasons: Iterable[Reason]) -> list[Hold]:
    return [desk.hold(why, f"{count} liquidatable {WHY[why]}") for why, count in Counter(reasons).items()]


def ready_to_send(
    desk: Desk, trial: Trial, quote: Quote, conditions: Conditions, triggered_at: float
) -> list[Action]:
    legs, actions = desk.route.legs(trial.batch, conditions), []
    for call, takes, units in legs:
        gas = Gas(units + trial.node_gas, trial.tip)
        profit = trial.batch.profit if len(legs) == 1 else sum(take.profit for take in takes)
        action = desk.action(
            Kind.LIQUIDATE,
            Reason.UNDER_MARGIN,
            call,
            _summary(takes, quote.market, profit),
            locks=tuple(take.target.address for take in takes),
            account=takes[0].target.address,
            amount=sum(take.size for take in takes),
            worth=desk.ctx.gas.cost_usd(gas, urgent=True) + trial.surplus // len(legs),
            gas=gas,
            deadline=quote.deadline,
            urgent=True,
            triggered_at=triggered_at,
            details={"sizes": {take.target.address: str(take.size) for take in takes}},
        )
        actions.append(action)
    return actions


def unsimulated(desk: Desk, take: Take, market: MarketState, lacks: str | None = None) -> Action:
    """A liquidation by our own maths alone. It has no calldata: it is to be reported, never sent."""
    who = take.target.address
    return desk.action(
        Kind.LIQUIDATE,
        Reason.UNDER_MARGIN,
        Call(desk.deployment.engine, b""),
        _summary([take], market, take.profit),
        locks=(who,),
        account=who,
        amount=take.size,
        gas=Gas(desk.gas.take),
        lacks=lacks,
    )


def _summary(takes: Sequence[Take], market: MarketState, profit: int) -> str:
    target, whom = takes[0].target, f"{len(takes)} accounts"
    if len(takes) == 1:
        side = "long" if target.account.asset > 0 else "short"
        whom = f"{side} {target.address} ({target.ratio / PPM:.2%} margin)"
    value = dollars(sum(market.value(take.size) for take in takes))
    return (
        f"liquidate {value} of {whom} at {market.price / PRICE_UNIT:,.2f}, for {dollars(profit)} before gas"
    )
