"""The float screen: the points at which an account needs an exact look.

With p the price and f the funding index, both in dollars, an account's equity is `base + asset·(p − f)`.
So a long falls under a margin m once `p·(1 − m) − f` is below `−base/asset`, a number that belongs to the
account alone: no change of price, funding or MMR moves it. Shorts and auto-close orders work likewise.

Each of the four triggers fires when the market's level is at or under the account's key. Keys and levels are
widened past any rounding, so the screen lets through a little more than it must, never less.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from keeper.denaria.model import curve, margin
from keeper.denaria.model.state import PPM, PRICE_UNIT, WAD, MarketState

LONG_MARGIN, SHORT_MARGIN, ORDER_ON_FALL, ORDER_ON_RISE = TRIGGERS = range(4)
NEVER = -np.inf

DOLLAR_SLACK = 2 * margin.DUST_VALUE / WAD
_RELATIVE_SLACK = 1e-12

Floats = NDArray[np.float64]


class Amounts(NamedTuple):
    """Of some accounts, in whole units."""

    collateral: Floats
    stable: Floats
    asset: Floats
    funding_index: Floats
    profit: Floats  # the order's thresholds
    loss: Floats

    @property
    def base(self) -> Floats:
        return self.collateral + self.stable + self.asset * self.funding_index


def keys(amounts: Amounts) -> Floats:
    """For each trigger, each account's key."""
    collateral, stable, asset, index, profit, loss = amounts
    base, is_long, is_short, is_flat = amounts.base, asset > 0, asset < 0, asset == 0
    gain, size = base - collateral, np.where(is_flat, 1, np.abs(asset))
    slack = DOLLAR_SLACK + _RELATIVE_SLACK * (collateral + np.abs(stable) + np.abs(asset * index))
    sunk = (slack - base) / size
    losing = np.where(loss > 0, (slack - gain - loss * (1 - _RELATIVE_SLACK)) / size, NEVER)
    winning = np.where(profit > 0, (slack + gain - profit * (1 - _RELATIVE_SLACK)) / size, NEVER)

    found = np.empty((len(TRIGGERS), len(asset)))
    found[LONG_MARGIN], found[SHORT_MARGIN] = np.where(is_long, sunk, NEVER), np.where(is_short, sunk, NEVER)
    found[ORDER_ON_FALL] = np.where(is_long, losing, winning)
    found[ORDER_ON_RISE] = np.where(is_long, winning, losing)
    # Nothing about an account with no position depends on the price, so bad debt or an order is worth a look.
    found[LONG_MARGIN, is_flat & (base < 0)] = np.inf
    found[ORDER_ON_FALL, is_flat & (profit + loss > 0)] = np.inf
    return found


def margin_levels(market: MarketState, index: int, ratio: float | None = None) -> dict[int, float]:
    """At which an account is under a margin `ratio`, by default the one that lets it be liquidated."""
    fall, rise = _levels(market, index, (market.terms.mmr + 1) / PPM if ratio is None else ratio)
    return {LONG_MARGIN: fall, SHORT_MARGIN: rise}


def order_levels(market: MarketState, index: int, largest: int) -> dict[int, float]:
    """Orders are tested net of slippage, which is at most that of the `largest` position with an order."""
    value = max(market.value(largest), WAD)
    try:
        size = market.size(value)
        slippage = (
            max(value - curve.sell_proceeds(market, size), curve.buy_cost(market, size) - value) / value
        )
    except curve.PoolTooThin:
        slippage = 1e18
    fall, rise = _levels(market, index, slippage + 1e-9)
    return {ORDER_ON_FALL: fall, ORDER_ON_RISE: rise}


def _levels(market: MarketState, index: int, share: float) -> tuple[float, float]:
    price, funding = market.price / PRICE_UNIT, index / WAD
    reach = price * share + _RELATIVE_SLACK * (price + abs(funding))
    return price - funding - reach, funding - price - reach
