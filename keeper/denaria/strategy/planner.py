"""Choose whom to liquidate next, and by how much. No I/O and no clock.

A batch takes over several positions and then closes their sum once, which nets longs against shorts and pays
the flat fee and the close's gas once. The engine may price a liquidation on the curve or at spot, and does
not say which, so there is a plan for each; simulation then picks among them.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from keeper.actions import Reason
from keeper.denaria.model import margin, settlement
from keeper.denaria.model.curve import PoolTooThin
from keeper.denaria.model.state import PPM, Account, MarketState, signed

_SPARE_TARGETS = 4  # looked at beyond a full batch, in case some do not fit
_NEGLIGIBLE = 2000  # a trade under this part of the pool slips too little for a smaller one to earn more
_SEARCH_STEPS = 14
_SECONDS_TO_LAND = 15


class Target(NamedTuple):
    address: str
    account: Account
    ratio: int


class Limits(NamedTuple):
    """In dollars, but for `most_takes`."""

    max_position: int
    margin_room: int  # the largest position that our collateral supports
    min_profit: int  # for each liquidation, after gas
    loss_room: int  # for the batch
    take_gas: int
    unwind_gas: int
    most_takes: int


class Take(NamedTuple):
    target: Target
    size: int
    done: settlement.Liquidation
    profit: int  # what it adds to its batch, before gas


class Batch(NamedTuple):
    market: MarketState  # after the takes, before the close
    takes: tuple[Take, ...] = ()
    asset: int = 0  # our position before the close
    stable: int = 0
    profit: int = 0  # after the close, before gas

    @property
    def sizes(self) -> tuple[tuple[str, int], ...]:
        return tuple((take.target.address, take.size) for take in self.takes)


class Plan(NamedTuple):
    batch: Batch
    passed: dict[str, Reason]  # why each account that was looked at and found wanting was left


def lasting(market: MarketState, targets: Iterable[Target]) -> Iterator[Target]:
    """Each at the best ratio that funding may give it before our transaction lands, unless that saves it."""
    later = margin.funding_index(market._replace(time=market.time + _SECONDS_TO_LAND))
    for target in targets:
        ratio = max(target.ratio, margin.margin_ratio(market, target.account, later))
        if ratio <= market.terms.mmr:
            yield target._replace(ratio=ratio)


def candidates(
    market: MarketState, targets: Sequence[Target], limits: Limits
) -> tuple[list[Batch], dict[str, Reason]]:
    """The batches worth simulating: one, unless size matters or one account could spoil it for the rest."""
    hopeful = plan(market, targets, limits, at_spot=False)
    if len(targets) == 1 and hopeful.batch.takes:
        largest, _ = _largest(market, targets[0], limits)
        if _is_negligible(market, largest):  # then every plan takes just that
            return [hopeful.batch], hopeful.passed
    cautious = plan(market, targets, limits, at_spot=True)
    batches = [hopeful.batch, cautious.batch]
    if hopeful.batch.takes:
        first = hopeful.batch.takes[0]
        safe = dict(cautious.batch.sizes).get(first.target.address, first.size)
        # The curve may still apply to a size between the two.
        between = _extend(Batch(market), first.target, math.isqrt(safe * first.size), at_spot=False)
        batches += [between] if isinstance(between, Batch) else []
    return list({batch.sizes: batch for batch in batches if batch.takes}.values()), hopeful.passed


def plan(market: MarketState, targets: Sequence[Target], limits: Limits, at_spot: bool) -> Plan:
    """The most profitable account first; among equals, the one nearest to bad debt."""
    passed: dict[str, Reason] = {}
    alone: list[Batch] = []
    for target in sorted(targets, key=lambda each: (-most_to_earn(market, each), each.ratio)):
        best = _best_alone(market, target, limits, at_spot)
        if isinstance(best, Reason):
            passed[target.address] = best
        else:
            alone.append(best)
        if len(alone) == limits.most_takes + _SPARE_TARGETS:
            break
    alone.sort(key=lambda each: (-round(each.profit, -16), each.takes[0].target.ratio))

    batch = alone[0] if alone else Batch(market)
    for other in alone[1:]:
        if len(batch.takes) < limits.most_takes:
            batch = _joined(batch, other.takes[0], limits, at_spot)
    if batch.takes and (reason := _shortfall(batch, limits)):
        return Plan(Batch(market), passed | {each.takes[0].target.address: reason for each in alone})
    return Plan(batch, passed)


def most_to_earn(market: MarketState, target: Target) -> int:
    """The whole discount on the largest size, with no cost at all."""
    size = margin.largest_size(market.terms, target.ratio, target.account.asset)
    return market.value(size) * margin.discount(market.terms, target.ratio) // PPM


def _shortfall(batch: Batch, limits: Limits) -> Reason | None:
    count = len(batch.takes)
    net = batch.profit - count * limits.take_gas - limits.unwind_gas
    if net < count * limits.min_profit:
        return Reason.UNPROFITABLE
    return Reason.LOSS_LIMIT if net < -limits.loss_room else None


def _joined(batch: Batch, take: Take, limits: Limits, at_spot: bool) -> Batch:
    """The batch with this take too, unless it would do much better in the next batch."""
    larger = _extend(batch, take.target, take.size, at_spot)
    if isinstance(larger, Reason):
        return batch
    # Not the net position: a rival may win the very account that was to offset the others.
    side = sum(each.size for each in larger.takes if each.done.asset * take.done.asset > 0)
    fits = batch.market.value(side) <= min(limits.max_position, limits.margin_room)
    pays = larger.takes[-1].profit >= max(
        limits.min_profit + limits.take_gas, take.profit - abs(take.profit) // 2
    )
    return larger if fits and pays and _shortfall(larger, limits) is not Reason.LOSS_LIMIT else batch


def _best_alone(market: MarketState, target: Target, limits: Limits, at_spot: bool) -> Batch | Reason:
    floor = limits.min_profit + limits.take_gas
    if most_to_earn(market, target) < floor:
        return Reason.UNPROFITABLE
    largest, bound = _largest(market, target, limits)
    if not largest:
        return bound

    def profit(size: int) -> float:
        batch = _extend(Batch(market), target, size, at_spot)
        return batch.profit if isinstance(batch, Batch) else -math.inf

    size = largest
    if not _is_negligible(market, largest) and profit(largest) <= profit(largest * 99 // 100):
        size = _peak(profit, largest)
        if floor + limits.unwind_gas <= profit(size) < 0:  # we are paying for solvency, so buy all we can
            size = _last_above(profit, floor + limits.unwind_gas, size, largest)
    best = _extend(Batch(market), target, size, at_spot)
    if isinstance(best, Batch) and best.profit < floor:
        return bound if size == largest else Reason.UNPROFITABLE
    return best


def _is_negligible(market: MarketState, size: int) -> bool:
    return size * _NEGLIGIBLE < min(market.pool_asset, market.size(market.pool_stable))


def _largest(market: MarketState, target: Target, limits: Limits) -> tuple[int, Reason]:
    """The largest size that we may take, and what to blame if that does not pay."""
    asset = target.account.asset
    allowed = margin.largest_size(market.terms, target.ratio, asset)
    if target.account.liquidity and allowed < abs(asset):
        allowed = allowed * 99 // 100  # any trade that lands first moves an LP's position, and so this limit
    bounds = [
        (allowed, Reason.UNPROFITABLE),
        (market.size(limits.max_position), Reason.POSITION_LIMIT),
        (market.size(limits.margin_room), Reason.MARGIN_LIMIT),
    ]
    if asset < 0:
        bounds.append((market.pool_asset // 2, Reason.POOL_TOO_THIN))
    return min(bounds, key=lambda bound: bound[0])


def _extend(batch: Batch, target: Target, size: int, at_spot: bool) -> Batch | Reason:
    try:
        done = settlement.liquidate(batch.market, target.account, size, at_spot)
        market, asset, stable = done.market, batch.asset + done.asset, batch.stable + done.stable
        in_run = market.remembers(buy=asset < 0)
        if in_run and market.paused and asset < 0:
            return Reason.MARKET_PAUSED
        # The smallest trade the other way ends the run, and is then closed with the rest.
        extra = signed(market.size(market.terms.min_trade), asset > 0) if in_run and asset else 0
        profit = stable + sum(settlement.closing_trade(market, part)[0] for part in (-extra, asset + extra))
    except PoolTooThin:
        return Reason.POOL_TOO_THIN
    except settlement.Refused:
        return Reason.UNPROFITABLE
    return Batch(
        market, (*batch.takes, Take(target, size, done, profit - batch.profit)), asset, stable, profit
    )


def _peak(profit: Callable[[int], float], high: int) -> int:
    """Golden-section search: the discount grows with size, and slippage with its square."""
    low, left, right = 0, high * 382 // 1000, high * 618 // 1000
    at_left, at_right = profit(left), profit(right)
    for _ in range(_SEARCH_STEPS):
        if at_left >= at_right:
            high, right, at_right = right, left, at_left
            left = low + (high - low) * 382 // 1000
            at_left = profit(left)
        else:
            low, left, at_left = left, right, at_right
            right = low + (high - low) * 618 // 1000
            at_right = profit(right)
    return left if at_left >= at_right else right


def _last_above(profit: Callable[[int], float], floor: int, low: int, high: int) -> int:
    for _ in range(_SEARCH_STEPS):
        middle = (low + high) // 2
        low, high = (middle, high) if profit(middle) >= floor else (low, middle)
    return low
