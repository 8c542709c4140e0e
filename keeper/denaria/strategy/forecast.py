"""What a price would lead to, batch after batch, by our own maths. No I/O and no clock.

It assumes that every liquidation is priced at spot, that nobody else acts, and that an LP's share moves only
with the closes of its own batch.
"""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from keeper.actions import Reason
from keeper.denaria.model import margin
from keeper.denaria.model.state import Account, MarketState, Memory
from keeper.denaria.strategy import planner
from keeper.denaria.strategy.batch import Take, Target, again
from keeper.denaria.strategy.sizing import Limits

_MOST_ROUNDS_EACH = 50  # batches for one account
_WINDOW = 128  # accounts that a batch is chosen from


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
        while queue and len(window) < _WINDOW:
            window[queue[0].address] = queue[0]
            queue.popleft()
        if not window:
            break
        batch, left, _ = planner.plan(market, list(window.values()), limits, tolerance=0)
        passed |= left if batch.takes else {who: left.get(who, Reason.UNPROFITABLE) for who in window}
        window = {who: target for who, target in window.items() if who not in passed}
        if not batch.takes:
            continue
        takes += batch.takes
        profit += batch.profit - limits.gas(batch)
        market, largest = batch.after, max(largest, batch.largest_position)
        last = {take.target.address: take.target for take in batch.takes}
        for who, account in batch.accounts().items():
            cleared += _deficit(market, window.pop(who).account) - _deficit(market, account)
            if rest := again(market, last[who], account):
                window[who] = rest if rest.ratio else rest._replace(allowance=None)
    return Forecast(takes, passed, profit, largest, sum(take.done.bad_debt for take in takes), cleared)


def _deficit(market: MarketState, account: Account) -> int:
    return max(0, -margin.equity(market, account, margin.funding_index(market)))
