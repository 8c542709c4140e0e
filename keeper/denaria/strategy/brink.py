"""Plan for an account before it is under: for the prices that will just sink it. No I/O and no clock."""

import math
from typing import NamedTuple

from keeper.denaria.model import margin
from keeper.denaria.model.state import PPM, Account, MarketState
from keeper.denaria.strategy import planner
from keeper.denaria.strategy.batch import SECONDS_TO_LAND, Batch, Target
from keeper.denaria.strategy.sizing import Limits, reasons_to_search

LASTS = 10  # seconds of funding that such a plan allows for
_REACH = 2000  # it holds until the price is past the account's threshold by one part in this many
_HEADROOM = 101  # percent of its position that the limits must allow, since that is valued at another price


class Band(NamedTuple):
    """The prices at which one account is under, and the next of its side is not."""

    near: int
    far: int

    def holds(self, price: int) -> bool:
        return self.near <= price <= self.far or self.far <= price <= self.near


def band(market: MarketState, account: Account, next_account: Account | None = None) -> Band | None:
    """None if the account is under already, or if the next one is too close behind it."""
    way = -1 if account.asset > 0 else 1  # that the price must go
    times = [market._replace(time=market.time + seconds) for seconds in (0, LASTS + SECONDS_TO_LAND)]
    near = max(way * _threshold(each, account, market.terms.mmr) for each in times)
    ends = [near + abs(near) // _REACH]
    if next_account:
        ends += [way * _threshold(each, next_account, market.terms.mmr + 2) for each in times]
    found = Band(way * near, way * min(ends))
    if not way * market.price < near < min(ends) or min(found) <= 0:
        return None
    ratios = [margin.margin_ratio(each._replace(price=end), account) for each in times for end in found]
    return found if max(ratios) <= market.terms.mmr else None


def plan(market: MarketState, prices: Band, target: Target, limits: Limits) -> Batch | None:
    """For the target as the far price finds it. None unless one largest bite is right throughout the band."""
    terms, asset = market.terms, target.account.asset
    near, far = (market._replace(price=price) for price in prices)
    size = margin.largest_size(terms, terms.mmr, asset)
    if target.account.liquidity or margin.largest_size(terms, target.ratio, asset) != size:
        return None
    if any(
        reasons_to_search(far, target, limits)
        + reasons_to_search(near, target._replace(ratio=terms.mmr), limits)
    ):
        return None
    batch = planner.plan(far, [target], limits, tolerance=math.inf).batch
    has_room = batch.largest_position * _HEADROOM <= min(limits.max_position, limits.margin_room) * 100
    return batch if has_room and batch.sizes == ((target.address, size),) else None


def _threshold(market: MarketState, account: Account, ratio: int) -> int:
    """The price at which the account has that margin ratio; 0 if there is none."""
    slope = PPM - ratio if account.asset > 0 else -PPM - ratio
    for _ in range(3):  # the funding that is yet to be settled depends on the price as well
        value = market.value(abs(account.asset))
        if not value or not slope:
            return 0
        spare = margin.equity(market, account, margin.funding_index(market)) * PPM - ratio * value
        market = market._replace(price=max(0, market.price - market.price * spare // (value * slope)))
    return market.price
