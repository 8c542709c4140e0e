"""Keep work that has just failed from being simulated again at every block and price."""

import time
from typing import NamedTuple

from keeper.actions import Hold
from keeper.denaria.model.state import Account, MarketState

_FIRST, _LONGEST = 1.0, 60.0
_MOVE = 1000  # a move of one part in this many is news


class Situation(NamedTuple):
    """What a simulation's result depended on."""

    account: Account | None = None
    in_run: bool = False  # its close would continue a run of trades
    levels: tuple[int, ...] = ()


def situation_of(market: MarketState, account: Account) -> Situation:
    levels = market.price, market.pool_stable, market.pool_asset, market.terms.discount
    return Situation(account, market.remembers(buy=account.asset < 0), levels)


class Rest(NamedTuple):
    until: float
    length: float
    situation: Situation
    hold: Hold | None  # None if nothing is wrong: the work has just been proposed


class BackOff:
    """A rest doubles with each failure, and ends early when the account or the market changes."""

    def __init__(self) -> None:
        self._rests: dict[str, Rest] = {}

    def begin(self, key: str, situation: Situation, hold: Hold | None) -> None:
        last = self._rests.get(key)
        length = (
            min(2 * last.length, _LONGEST) if last and last.situation.account == situation.account else _FIRST
        )
        self._rests[key] = Rest(time.monotonic() + length, length, situation, hold)

    def current(self, key: str, situation: Situation) -> Rest | None:
        rest = self._rests.get(key)
        return (
            rest if rest and time.monotonic() < rest.until and _is_alike(rest.situation, situation) else None
        )

    def end(self, key: str) -> None:
        self._rests.pop(key, None)

    def prune(self) -> None:
        long_ago = time.monotonic() - _LONGEST
        self._rests = {key: rest for key, rest in self._rests.items() if rest.until > long_ago}


def _is_alike(then: Situation, now: Situation) -> bool:
    moves = (abs(new - old) * _MOVE > new for old, new in zip(then.levels, now.levels, strict=True))
    return (then.account, then.in_run) == (now.account, now.in_run) and not any(moves)
