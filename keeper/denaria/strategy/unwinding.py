"""The next step in getting a plain account flat. No I/O and no clock."""

from typing import NamedTuple

from contracts_abi import denaria as abi
from contracts_abi.codec import ZERO_ADDRESS
from keeper.actions import Reason
from keeper.denaria.model import curve, settlement
from keeper.denaria.model.settlement import SLIPPAGE_UNIT
from keeper.denaria.model.state import WAD, MarketState, dollars

_TOLERANCE = 200  # a step reverts if it does 0.2% worse than planned, as when it is front-run


class Step(NamedTuple):
    data: bytes
    size: int
    summary: str


class Stuck(NamedTuple):
    reason: Reason
    detail: str


def next_steps(market: MarketState, asset: int, max_slippage: float, report: bytes) -> list[Step] | Stuck:
    """The best step, and then one to take if the engine refuses that."""
    step = _next_step(market, asset, max_slippage, report)
    if isinstance(step, Stuck):
        return step
    if asset > 0 or market.paused or not step.data.startswith(abi.CLOSE.selector):
        return [step]
    # In a pool with little asset left, the engine's solver buys a short back a hair short and reverts.
    size = max(market.size(WAD) - asset, _smallest(market))
    summary = f"buy back a little more than our {dollars(market.value(-asset))} short"
    overbuy = _trade(market, -size, report, summary)
    return [step] if isinstance(overbuy, Stuck) else [step, overbuy]


def _next_step(market: MarketState, asset: int, max_slippage: float, report: bytes) -> Step | Stuck:
    """Close the position; or first end a run of trades that would spoil the close; or trade a part of it."""
    is_short, value = asset < 0, market.value(abs(asset))
    what = f"{dollars(value)} {'short' if is_short else 'long'}"
    smallest = _smallest(market)
    if market.remembers(buy=is_short):
        if not market.paused:
            summary = (
                f"make the smallest {'sale' if is_short else 'purchase'}, so that our {what} closes afresh"
            )
            return _trade(market, smallest if is_short else -smallest, report, summary)
        return Stuck(Reason.CURVE_MEMORY, f"our {what} waits a few seconds for the curve to forget a trade")

    part = asset
    while not _slips_within(market, part, max_slippage):
        part = int(part / 2)
        if abs(part) < smallest:
            return Stuck(Reason.POOL_TOO_THIN, f"no part of our {what} can be traded within max_slippage")
    if part == asset:
        planned = settlement.slippage(market, asset, settlement.closing_trade(market, asset)[0])
        data = abi.CLOSE(min(planned + _TOLERANCE, SLIPPAGE_UNIT), 0, ZERO_ADDRESS, report)
        return Step(data, abs(asset), f"close our {what}")
    if market.paused:
        return Stuck(Reason.MARKET_PAUSED, f"our {what} is too large to close at once, and trading is paused")
    return _trade(market, part, report, f"trade away {dollars(market.value(abs(part)))} of our {what}")


def _smallest(market: MarketState) -> int:
    return market.size(market.terms.min_trade * 101 // 100)


def _slips_within(market: MarketState, asset: int, limit: float) -> bool:
    value = market.value(abs(asset))
    try:
        return abs(abs(curve.closing_quote(market, asset)) - value) <= value * limit
    except curve.PoolTooThin:
        return False


def _trade(market: MarketState, asset: int, report: bytes, summary: str) -> Step | Stuck:
    """Sell `asset`, or buy if it is negative."""
    try:
        stable = abs(settlement.closing_trade(market, asset)[0])
    except curve.PoolTooThin:
        return Stuck(Reason.POOL_TOO_THIN, f"the pool is too empty to {summary}")
    size, expected = (asset, stable) if asset > 0 else (stable, -asset)
    least = expected * (SLIPPAGE_UNIT - _TOLERANCE) // SLIPPAGE_UNIT
    return Step(abi.TRADE(asset < 0, size, least, 0, ZERO_ADDRESS, 1, report), abs(asset), summary)
