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
    index, price = margin.funding_index(market), market.price / PRICE_UNIT
    return Survey(
        {move: _sunk_by(book, market, index, move) for move in (0, *_MOVES)},
        largest_liquidatable=book.largest(screen.margin_levels(market, index)) * price,
        bad_debt=book.bad_debt(market, index),
        nearest=_nearest(book, market, index),
    )


def _sunk_by(book: Book, market: MarketState, index: int, move: float) -> Band:
    def level(trigger: int, factor: float) -> float:
        return screen.margin_levels(market._replace(price=round(market.price * factor)), index)[trigger]

    sides = (screen.LONG_MARGIN, 1 - move), (screen.SHORT_MARGIN, 1 + move)
    count, size = book.tally({trigger: level(trigger, factor) for trigger, factor in sides})
    return Band(count, size * market.price / PRICE_UNIT)


def _nearest(book: Book, market: MarketState, index: int) -> list[dict[str, Any]]:
    price, limit = market.price / PRICE_UNIT, (market.terms.mmr + 1) / PPM
    # Dust that nobody will ever liquidate must not fill the list.
    sides = screen.LONG_MARGIN, screen.SHORT_MARGIN
    rows = np.concatenate([book.foremost(trigger, _NEAREST, least_size=1 / price) for trigger in sides])
    rows = rows[book.amounts(rows).asset != 0]  # a sync that is under way may have closed one
    amounts = book.amounts(rows)
    value = np.abs(amounts.asset) * price
    # How far the price must move against an account to use up its equity above the limit.
    equity = amounts.base + amounts.asset * (price - index / WAD)
    move = (equity - limit * value) / (value * (1 - limit * np.sign(amounts.asset)))
    return [_describe(book, rows[at], market, move[at]) for at in move.argsort()[:_NEAREST]]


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
