"""The whole book at one price, for people and for metrics. In floats.

It shares the event loop with the hot path, so it goes by the book's order and never walks the table.
"""

from typing import Any, NamedTuple

import numpy as np

from keeper.denaria.model import margin
from keeper.denaria.model.state import PPM, PRICE_UNIT, WAD, MarketState
from keeper.denaria.reading import screen
from keeper.denaria.reading.book import Book

_MOVES = (0.01, 0.02, 0.05, 0.1, 0.2)  # of the price
_NEAREST = 10


class Band(NamedTuple):
    accounts: int
    value: float


class Survey(NamedTuple):
    # The accounts that a move of this size would make liquidatable; 0 for those that are.
    within: dict[float, Band]
    largest_liquidatable: float
    bad_debt: float
    nearest: list[dict[str, Any]]

    @property
    def liquidatable(self) -> Band:
        return self.within[0]


def survey(book: Book, market: MarketState) -> Survey:
    index = margin.funding_index(market)
    price, limit = market.price / PRICE_UNIT, (market.terms.mmr + 1) / PPM
    levels = screen.margin_levels(market, index)
    # Dust that nobody will ever liquidate must not fill the list.
    foremost = [row for trigger in levels for row in book.foremost(trigger, _NEAREST, least_size=1 / price)]
    near = np.array(list({*book.screen(levels), *foremost}), np.int64)
    asset = book.rows["asset"][near]
    equity = book.rows["base"][near] + asset * (price - index / WAD)
    value = np.abs(asset) * price
    # How far the price must move against an account to use up its equity above the limit.
    move = np.full(len(near), np.inf)
    np.divide(equity - limit * value, value * (1 - limit * np.sign(asset)), out=move, where=asset != 0)

    under, matters = value[move < 0], np.flatnonzero(value >= 1)
    nearest = matters[move[matters].argsort()[:_NEAREST]]
    return Survey(
        {0: Band(len(under), float(under.sum())), **_at_risk(book, market, index)},
        largest_liquidatable=float(under.max(initial=0)),
        bad_debt=abs(float(equity[equity < 0].sum())),
        nearest=[_describe(book, near[at], market, move[at]) for at in nearest],
    )


def _at_risk(book: Book, market: MarketState, index: int) -> dict[float, Band]:
    def tally(trigger: int, direction: int) -> list[tuple[int, float]]:
        moved = [market._replace(price=round(market.price * (1 + direction * move))) for move in _MOVES]
        return book.tally(trigger, [screen.margin_levels(each, index)[trigger] for each in moved])

    sides = zip(_MOVES, tally(screen.LONG_MARGIN, -1), tally(screen.SHORT_MARGIN, 1), strict=True)
    return {
        move: Band(longs + shorts, (bought + sold) * market.price / PRICE_UNIT)
        for move, (longs, bought), (shorts, sold) in sides
    }


def _describe(book: Book, row: int, market: MarketState, move: float) -> dict[str, Any]:
    address, account = book.at(int(row))
    is_long = account.asset > 0
    return {
        "account": address,
        "side": "long" if is_long else "short",
        "is_lp": account.liquidity is not None,
        "value_usd": market.value(abs(account.asset)) / WAD,
        "margin_ratio": margin.margin_ratio(market, account) / PPM,
        "liquidation_price": max(0.0, float(market.price / PRICE_UNIT * (1 - move if is_long else 1 + move))),
        "distance": max(0.0, float(move)),
    }
