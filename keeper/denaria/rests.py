"""Keep work that has just failed from being simulated again at every block and price."""

import time
from typing import NamedTuple

from keeper.actions import Hold
from keeper.denaria.state import Account

_FIRST, _LONGEST = 1.0, 60.0
_PRICE_MOVE = 1000  # a move of one part in this many is news


class Rest(NamedTuple):
    until: float
    length: float
    price: int
    account: Account | None
    hold: Hold | None  # None if nothing is wrong: the work has just been proposed


class Rests:
    """A rest doubles with each failure, and ends early when the account or the price changes."""

    def __init__(self) -> None:
        self._rests: dict[str, Rest] = {}

    def begin(self, key: str, price: int, account: Account | None, hold: Hold | None) -> None:
        last = self._rests.get(key)
        length = min(2 * last.length, _LONGEST) if last and last.account == account else _FIRST
        self._rests[key] = Rest(time.monotonic() + length, length, price, account, hold)

    def current(self, key: str, price: int, account: Account | None) -> Rest | None:
        rest = self._rests.get(key)
        if rest is None or rest.account != account or abs(price - rest.price) * _PRICE_MOVE > price:
            return None
        return rest if time.monotonic() < rest.until else None

    def end(self, key: str) -> None:
        self._rests.pop(key, None)

    def prune(self) -> None:
        long_ago = time.monotonic() - _LONGEST
        self._rests = {key: rest for key, rest in self._rests.items() if rest.until > long_ago}
