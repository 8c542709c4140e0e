"""The next step in getting a plain account flat. No I/O and no clock.

No step leaves a larger position than it found. So unlike an executor we never trade the other way to end a
run of trades: someone else may start the next run before our close, again and again.
"""

from collections.abc import Iterator
from typing import NamedTuple

from contracts_abi import denaria as abi
from contracts_abi.codec import ZERO_ADDRESS
from keeper.actions import Reason
from keeper.denaria.model import curve, settlement
from keeper.denaria.model.settlement import SLIPPAGE_UNIT
from keeper.denaria.model.state import WAD, MarketState, dollars

# How much worse than planned a step may do, in SLIPPAGE_UNIT: 0.05%, then 0.2%, and so on to `max_slippage`.
_TOLERANCES = tuple(50 * 4**n for n in range(7))
_SMALLER_PARTS = 2  # halvings to try, when a run of trades spoils the size that the pool could take


class Step(NamedTuple):
    trial: bytes  # with a tighter limit than `data`: if this passes now, that has room for others' trades
    data: bytes
    size: int
    summary: str


class Stuck(NamedTuple):
    reason: Reason
    detail: str


class Terms(NamedTuple):
    max_slippage: float
    report: bytes
    failures: int = 0  # our steps that reverted in a row; each widens the next one's limit
    has_waited: bool = False  # for a run of trades to end, in vain


def describe(market: MarketState, asset: int) -> str:
    return f"{dollars(market.value(abs(asset)))} {'short' if asset < 0 else 'long'}"


def next_steps(market: MarketState, asset: int, terms: Terms) -> list[Step] | Stuck:
    """Best first. The first that passes in simulation is to be sent."""
    part = asset
    while not _slips_within(market, part, terms.max_slippage):
        part = int(part / 2)
        if abs(part) < _smallest(market):
            detail = f"no part of our {describe(market, asset)} can be traded within max_slippage"
            return Stuck(Reason.POOL_TOO_THIN, detail)
    if part != asset and market.paused:
        detail = f"our {describe(market, asset)} is too large to close at once, and trading is paused"
        return Stuck(Reason.MARKET_PAUSED, detail)

    # What a run's tail costs is not public, so only simulations at several limits can tell.
    must_search = market.remembers(buy=asset < 0) and (terms.has_waited or terms.failures > 0)
    rungs = range(min(terms.failures, len(_TOLERANCES) - 2), len(_TOLERANCES) - 1)
    steps = [
        step
        for rung in (rungs if must_search else rungs[:1])
        for step in _steps(market, asset, part, rung, terms)
    ]
    if must_search and not market.paused:
        parts = [int(part / 2**n) for n in range(1, _SMALLER_PARTS + 1)]
        large_enough = [each for each in parts if abs(each) >= _smallest(market)]
        steps += [step for each in large_enough for step in _steps(market, asset, each, rungs[-1], terms)]
    return list(dict.fromkeys(steps))


def _steps(market: MarketState, asset: int, part: int, rung: int, terms: Terms) -> Iterator[Step]:
    what, report = describe(market, asset), terms.report
    stable = settlement.closing_trade(market, part)[0]
    planned = settlement.slippage(market, part, stable)
    # Fees count as slippage to the engine, but not to `max_slippage`.
    widest = max(_TOLERANCES[1], round((terms.max_slippage - _slippage(market, part)) * SLIPPAGE_UNIT))
    wide = min(_TOLERANCES[rung + 1], widest)
    tolerances = min(_TOLERANCES[rung], wide - _TOLERANCES[0]), wide

    if part != asset:
        size, expected = (part, stable) if part > 0 else (-stable, -part)
        trial, data = (
            _trade(part < 0, size, expected * (SLIPPAGE_UNIT - each) // SLIPPAGE_UNIT, report)
            for each in tolerances
        )
        yield Step(trial, data, abs(part), f"trade away {dollars(market.value(abs(part)))} of our {what}")
        return

    trial, data = (
        abi.CLOSE(min(planned + each, SLIPPAGE_UNIT), 0, ZERO_ADDRESS, report) for each in tolerances
    )
    options = [Step(trial, data, abs(asset), f"close our {what}")]
    if asset < 0 and not market.paused:
        # The engine refuses to close a short after any buy, and in a pool with little asset left. A purchase
        # works, and the small long that it leaves always closes.
        tight, loose = (
            max(WAD - stable * (SLIPPAGE_UNIT + each) // SLIPPAGE_UNIT, market.terms.min_trade)
            for each in tolerances
        )
        if loose < 2 * market.value(-asset):
            trial, data = (_trade(True, size, -asset, report) for size in (tight, loose))
            overbuy = Step(trial, data, -asset, f"buy back a little more than our {what}")
            options.insert(0 if terms.failures else 1, overbuy)  # another's buy cannot make this one revert
    yield from options


def _trade(buy: bool, size: int, least: int, report: bytes) -> bytes:
    return abi.TRADE(buy, size, least, 0, ZERO_ADDRESS, 1, report)


def _smallest(market: MarketState) -> int:
    return market.size(market.terms.min_trade * 101 // 100)


def _slippage(market: MarketState, asset: int) -> float:
    value = market.value(abs(asset))
    return abs(abs(curve.closing_quote(market, asset)) - value) / max(value, 1)


def _slips_within(market: MarketState, asset: int, limit: float) -> bool:
    try:
        return _slippage(market, asset) <= limit
    except curve.PoolTooThin:
        return False
