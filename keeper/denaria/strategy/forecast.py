"""What a price would lead to, batch after batch, by our own maths. No I/O and no clock.

It assumes that every liquidation is priced at spot, that nobody else acts, and that LPs' shares do not move.
"""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from keeper.actions import Reason
from keeper.denaria.model import curve, margin
from keeper.denaria.model.state import PPM, MarketState, Memory
from keeper.denaria.strategy import planner
from keeper.denaria.strategy.planner import Batch, Limits, Take, Target

_MOST_ROUNDS_EACH = 50  # bites of one account


class Forecast(NamedTuple):
    takes: list[Take]
    passed: dict[str, Reason]
    profit: int  # after gas
    largest_position: int
    bad_debt_absorbed: int  # by the insurance fund
    bad_debt_cleared: int  # the negative equity that the takes removed from the book


def forecast(market: MarketState, targets: Iterable[Target], limits: Limits) -> Forecast:
    market, queue = market._replace(memory=Memory()), deque(targets)
    window: dict[str, Target] = {}
    takes: list[Take] = []
    passed: dict[str, Reason] = {}
    profit = largest = cleared = 0
    for _ in range(_MOST_ROUNDS_EACH * len(queue)):
        while queue and len(window) < 2 * limits.most_takes:
            window[queue[0].address] = queue[0]
            queue.popleft()
        if not window:
            break
        batch, left = planner.plan(market, list(window.values()), limits, at_spot=True)
        passed |= left if batch.takes else {who: left.get(who, Reason.UNPROFITABLE) for who in window}
        window = {who: target for who, target in window.items() if who not in passed}
        position = 0
        for take in batch.takes:
            position += take.done.asset
            largest = max(largest, market.value(abs(position)))
            cleared += _deficit(market, take.target) - _deficit(market, rest := _rest(market, take))
            window[rest.address] = rest
            if not margin.largest_size(market.terms, rest.ratio, rest.account.asset):
                del window[rest.address]
        if batch.takes:
            takes += batch.takes
            profit += batch.profit - len(batch.takes) * limits.take_gas - limits.unwind_gas
            market = _after_close(batch)
    return Forecast(takes, passed, profit, largest, sum(take.done.bad_debt for take in takes), cleared)


def _rest(market: MarketState, take: Take) -> Target:
    account = take.done.user
    if take.done.fraction == PPM:
        account = account._replace(collateral=0, stable=0, asset=0)
    return Target(take.target.address, account, margin.margin_ratio(market, account))


def _deficit(market: MarketState, target: Target) -> int:
    return max(0, -margin.equity(market, target.account, margin.funding_index(market)))


def _after_close(batch: Batch) -> MarketState:
    market = batch.market
    return market._replace(
        pool_stable=market.pool_stable - curve.closing_quote(market, batch.asset),
        pool_asset=market.pool_asset + batch.asset,
    )
