"""The float screen: the points at which an account needs an exact look.

With p the price and f the funding index, both in dollars, an account's equity is `base + asset·(p − f)`.
So a long falls under a margin m once `p·(1 − m) − f` is below `−base/asset`, a number that belongs to the
account alone: no change of price, funding or MMR moves it. Shorts and auto-close orders work likewise.

Each of the four triggers fires when the market's level is at or under the account's key. Keys and levels are
widened past any rounding, so the screen lets through a little more than it must, never less.
"""

import math

from keeper.denaria.model import curve, margin
from keeper.denaria.model.state import PPM, PRICE_UNIT, WAD, Account, MarketState

LONG_MARGIN, SHORT_MARGIN, ORDER_ON_FALL, ORDER_ON_RISE = TRIGGERS = range(4)
NEVER = -math.inf

_DOLLAR_SLACK = 2 * margin.DUST_VALUE / WAD
_RELATIVE_SLACK = 1e-12


def base_equity(account: Account) -> float:
    return (account.collateral + account.stable + account.asset * account.funding_index // WAD) / WAD


def keys(account: Account) -> list[float]:
    """The account's key for each trigger."""
    found = [NEVER] * len(TRIGGERS)
    asset, base = account.asset / WAD, base_equity(account)
    if not asset:
        # Nothing about it depends on the price, so bad debt or an order is always worth a look.
        found[LONG_MARGIN] = math.inf if base < 0 else NEVER
        found[ORDER_ON_FALL] = math.inf if account.order else NEVER
        return found

    def key(dollars: float) -> float:
        slack = _DOLLAR_SLACK + _RELATIVE_SLACK * (abs(base) + abs(dollars))
        return (dollars + slack) / abs(asset)

    found[LONG_MARGIN if asset > 0 else SHORT_MARGIN] = key(-base)
    if account.order:
        gain = base - account.collateral / WAD
        losing, winning = (ORDER_ON_FALL, ORDER_ON_RISE) if asset > 0 else (ORDER_ON_RISE, ORDER_ON_FALL)
        if account.order.loss:
            found[losing] = key(-gain - account.order.loss / WAD)
        if account.order.profit:
            found[winning] = key(gain - account.order.profit / WAD)
    return found


def margin_levels(market: MarketState, index: int) -> dict[int, float]:
    fall, rise = _levels(market, index, (market.terms.mmr + 1) / PPM)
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
