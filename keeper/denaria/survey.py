"""The whole book at one price, for people and for metrics. In floats, and never on the hot path."""

from typing import Any, NamedTuple

import numpy as np

from keeper.denaria import margin
from keeper.denaria.book import Book
from keeper.denaria.state import PPM, PRICE_UNIT, WAD, MarketState

BANDS = (0, 0.01, 0.02, 0.05, 0.1, 0.2)  # price moves
_NEAREST = 10


class Band(NamedTuple):
    accounts: int
    value: float


class Survey(NamedTuple):
    within: dict[
        float, Band
    ]  # the accounts that a move of this size would make liquidatable; 0 for those that are
    largest_liquidatable: float
    bad_debt: float
    nearest: list[dict[str, Any]]

    @property
    def liquidatable(self) -> Band:
        return self.within[0]


def survey(book: Book, market: MarketState) -> Survey:
    rows, index = book.rows, margin.funding_index(market)
    price, limit = market.price / PRICE_UNIT, (market.terms.mmr + 1) / PPM
    asset = np.ascontiguousarray(rows["asset"])
    equity = rows["base"] + asset * (price - index / WAD)
    value = np.abs(asset) * price
    # How far the price must move against an account to use up its equity above the limit.
    move = np.full(len(rows), np.inf)
    np.divide(equity - limit * value, value * (1 - limit * np.sign(asset)), out=move, where=asset != 0)

    near = np.flatnonzero(move < BANDS[-1])
    near_move, near_value = move[near], value[near]
    within = {band: Band(int((hit := near_move < band).sum()), float(near_value @ hit)) for band in BANDS}
    # Dust that nobody will ever liquidate must not fill the list.
    matters = near if len(near) > 100 * _NEAREST else np.flatnonzero(asset)
    matters = matters[value[matters] >= 1]
    if len(matters) > _NEAREST:
        matters = matters[move[matters].argpartition(_NEAREST)[:_NEAREST]]
    return Survey(
        within,
        largest_liquidatable=float(near_value[near_move < 0].max(initial=0)),
        bad_debt=abs(float(equity[equity < 0].sum())),
        nearest=[_describe(book, row, market, move[row]) for row in matters[move[matters].argsort()]],
    )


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
