"""Planned work as the daemon's actions and holds."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from keeper.actions import Action, Gas, Hold, Kind, Reason
from keeper.chain.types import Call
from keeper.denaria.model import margin
from keeper.denaria.model.state import PPM, PRICE_UNIT, MarketState, dollars
from keeper.denaria.reading.prices import Quote
from keeper.denaria.strategy.batch import Take
from keeper.denaria.trading import in_flight
from keeper.denaria.trading.limits import Limiter
from keeper.denaria.trading.routes import Route, own_gas
from keeper.denaria.trading.trials import Trial

_LOST_RACE = 4  # it reverts after about one part in this many of its gas, which must fit the loss limit
WHY = {
    Reason.UNPROFITABLE: "would earn less than min_profit after fees, slippage and gas, or make bad debt",
    Reason.POSITION_LIMIT: "cannot be taken at a profit within max_position",
    Reason.MARGIN_LIMIT: "cannot be taken at a profit with our collateral and min_margin",
    Reason.LOSS_LIMIT: "would lose more than max_daily_loss, or the executor's allowance, has left",
    Reason.POOL_TOO_THIN: "cannot be unwound in this pool",
    Reason.MARKET_PAUSED: "cannot be unwound while trading is paused and the curve remembers a buy",
}


def action(
    name: str, kind: Kind, reason: Reason, call: Call, summary: str, locks: tuple[str, ...] = (), **more: Any
) -> Action:
    """Unless it has other locks, it locks out only actions of its own kind."""
    return Action(name, kind, reason, *call, locks or (kind.value,), summary, **more)


def explain(name: str, reasons: Iterable[Reason]) -> list[Hold]:
    return [Hold(name, why, f"{count} liquidatable {WHY[why]}") for why, count in Counter(reasons).items()]


def ready_to_send(
    limiter: Limiter,
    route: Route,
    trial: Trial,
    quote: Quote,
    triggered_at: float | None,
    draft: Action | None = None,
) -> list[Action]:
    """`draft` is what has been signed for it during its simulation."""
    batch, conditions = trial.proposal.batch, trial.proposal.conditions
    sendables, actions = route.sendables(trial.rehearsal, conditions), []
    for call, indexes, units in sendables:
        takes = [batch.takes[at]._replace(size=trial.rehearsal.sizes[at]) for at in indexes]
        profits = trial.profits(indexes)
        profit = sum(profits.values())
        part = min(max(profit, 0) / trial.profit, 1) if trial.profit > 0 else 1 / len(sendables)
        spare = trial.surplus if len(sendables) == 1 else int(trial.surplus * part)
        signed = draft if draft and draft.data == call.data else None
        worth, gas = _offer(limiter, trial, units, profit, spare, signed)
        may_lose = max(0, -conditions.min_profit) * len(indexes)
        ready = _liquidation(
            limiter.settings.name,
            call,
            takes,
            quote.market,
            profits,
            in_flight.effect(quote.market, batch.after, may_lose) if route.is_atomic else {},
            worth=worth,
            gas=gas,
            deadline=quote.deadline,
            urgent=True,
            triggered_at=triggered_at,
        )
        actions.append(ready)
    return actions


def borne_out(
    limiter: Limiter, route: Route, trial: Trial, quote: Quote, triggered_at: float, draft: Action
) -> Action:
    """The draft of the very call that has passed, on the simulation's terms. Its words can wait."""
    units = route.gas_of(trial.rehearsal, own_gas(trial.proposal.call))
    worth, gas = _offer(limiter, trial, units, trial.profit, trial.surplus, draft)

    def describe() -> Action:
        (whole,) = ready_to_send(limiter, route, trial, quote, triggered_at, draft)
        return replace(whole, worth=worth, gas=gas)

    return replace(draft, worth=worth, gas=gas, triggered_at=triggered_at, describe=describe)


def _offer(
    limiter: Limiter, trial: Trial, units: int, profit: int, spare: int, draft: Action | None
) -> tuple[int, Gas]:
    """The most that one transaction's gas may cost, and its gas with our bid."""
    bidder, gas = limiter.bidder, trial.overhead.with_units(units + trial.overhead.units)
    worth = bidder.least_cost(gas) + min(spare, _LOST_RACE * max(0, limiter.loss_left()))
    return worth, bidder.offer(gas, profit, worth, draft.gas.bid if draft and draft.gas else None)


def unsimulated(
    limiter: Limiter, takes: Iterable[Take], market: MarketState, lacks: str | None = None
) -> list[Action]:
    """One for each account, by our own maths alone. They have no calldata: they are reported, never sent."""
    by_account: dict[str, list[Take]] = {}
    for take in takes:
        by_account.setdefault(take.target.address, []).append(take)
    name, call, needs = limiter.settings.name, Call(limiter.settings.engine, b""), limiter.gas
    return [
        _liquidation(
            name,
            call,
            bites,
            market,
            {who: sum(take.profit for take in bites)},
            {},
            gas=Gas(sum(needs.take + needs.unwind * take.closes for take in bites)),
            lacks=lacks,
        )
        for who, bites in by_account.items()
    ]


def summary(whom: str, size: int, market: MarketState, profit: int) -> str:
    value, price = dollars(market.value(size)), market.price / PRICE_UNIT
    return f"liquidate {value} of {whom} at {price:,.2f}, for {dollars(profit)} before gas"


def _liquidation(
    name: str,
    call: Call,
    takes: Sequence[Take],
    market: MarketState,
    profits: Mapping[str, int],
    details: dict[str, Any],
    **more: Any,
) -> Action:
    sizes = dict.fromkeys(profits, 0)
    for take in takes:
        sizes[take.target.address] += take.size
    target, size, profit = takes[0].target, sum(sizes.values()), sum(profits.values())
    whom = f"{len(sizes)} accounts"
    if len(sizes) == 1:
        side = "long" if target.account.asset > 0 else "short"
        bites = f" in {len(takes)} bites" if len(takes) > 1 else ""
        whom = (
            f"{side} {target.address} ({margin.margin_ratio(market, target.account) / PPM:.2%} margin){bites}"
        )
    for key, amounts in (("sizes", sizes), ("profits", profits)):
        details[key] = {who: str(amount) for who, amount in amounts.items()}
    text = summary(whom, size, market, profit)
    more |= {"account": target.address, "amount": size, "profit": profit, "details": details}
    return Action(name, Kind.LIQUIDATE, Reason.UNDER_MARGIN, *call, tuple(sizes), text, **more)
