"""Add one account to a batch: in its largest bites, or in those that a search picks. No I/O and no clock."""

from typing import NamedTuple

from keeper.actions import Reason
from keeper.denaria.model import curve, margin
from keeper.denaria.model.state import PPM, WAD, MarketState
from keeper.denaria.strategy import sequence
from keeper.denaria.strategy.batch import Batch, Target, again
from keeper.denaria.strategy.sequence import Bounds, Step
from keeper.denaria.strategy.sketch import Sketch

MOST_BITES_EACH = 24
_NEGLIGIBLE = 2000  # a trade under this part of the pool slips too little to think about
_SEARCH_STEPS = 14


class Limits(NamedTuple):
    """The first six are in dollars."""

    max_position: int
    margin_room: int  # the largest position that our collateral supports
    min_profit: int  # for each liquidation, after gas
    loss_room: int  # for the batch
    take_gas: int
    unwind_gas: int
    most_takes: int
    take_units: int = 0  # of gas
    unwind_units: int = 0
    most_units: int = 0  # for the batch
    enough_units: int = 0  # no further account is begun past this
    clamps: bool = True  # sizes are cut on chain to what the engine allows
    closes_between: bool = True  # else only the bites up to the first close are sent
    ends_runs: bool = True
    is_unhurried: bool = True  # slicing for a few percent is worth its time, and its gas at our bid

    def units(self, batch: Batch) -> int:
        return len(batch.takes) * self.take_units + (len(batch.trades) + 1) * self.unwind_units

    def gas(self, batch: Batch) -> int:
        return len(batch.takes) * self.take_gas + (len(batch.trades) + 1) * self.unwind_gas


def most_to_earn(market: MarketState, target: Target) -> int:
    """The whole discount on the largest size, with no cost at all."""
    size = margin.largest_size(market.terms, target.ratio, target.account.asset)
    return market.value(size) * margin.discount(market.terms, target.ratio) // PPM


def room_left(batch: Batch, limits: Limits, each_closed: bool = False) -> int:
    """How many more bites fit."""
    units = limits.take_units + each_closed * limits.unwind_units
    spare = limits.most_units - limits.units(batch) + (each_closed and not batch.takes) * limits.unwind_units
    return min(limits.most_takes - len(batch.takes), spare // units if units else limits.most_takes)


def reasons_to_search(market: MarketState, target: Target, limits: Limits) -> tuple[bool, bool]:
    """Whether largest bites could do harm or lose much, and whether others could earn a little more."""
    terms, asset = market.terms, target.account.asset
    size, value = largest_bite(market, target, limits)[0], market.value(abs(asset))
    discount, least = margin.discount(terms, target.ratio), int(sequence.LEAST_GAIN * WAD)
    # An LP also pays a fee to leave the pool.
    may_sink = target.ratio > 0 and (target.ratio < discount * 11 // 10 or bool(target.account.liquidity))
    if target.allowance is not None or (may_sink and size < abs(asset)):
        return True, True
    slippage = 0 if _is_negligible(market, size) else slippage_of(market, size if asset > 0 else -size)
    # Half is allowed right up to the MMR, so a first bite that stops there makes room for a second.
    to_edge = min((terms.mmr - target.ratio) * PPM // max(terms.mmr - discount, 1), PPM // 2)
    by_tiers = value * to_edge // PPM * terms.discount // (4 * PPM) if size < abs(asset) or may_sink else 0
    return slippage * 30 > market.value(size) * discount // PPM, max(slippage // 2, by_tiers) > least


def _is_negligible(market: MarketState, size: int) -> bool:
    return size * _NEGLIGIBLE < min(market.pool_asset, market.size(market.pool_stable))


def slippage_of(market: MarketState, asset: int) -> int:
    value = market.value(abs(asset))
    try:
        return abs(abs(curve.closing_quote(market, asset)) - value)
    except curve.PoolTooThin:
        return value


def largest_bite(market: MarketState, target: Target, limits: Limits) -> tuple[int, Reason]:
    """The largest size that we may take, and what to blame if that does not pay."""
    asset = target.account.asset
    allowed = margin.largest_size(market.terms, target.ratio, asset)
    if (share := target.account.liquidity) and not limits.clamps:
        pool = market.pool_stable + market.value(market.pool_asset)
        part = (share.stable + market.value(share.asset)) / max(pool, 1)
        allowed -= market.size(int(sequence.lp_spare(market.value(allowed) / WAD, part) * WAD))
    bounds = [
        (allowed, Reason.UNPROFITABLE),
        (market.size(limits.max_position), Reason.POSITION_LIMIT),
        (market.size(limits.margin_room), Reason.MARGIN_LIMIT),
    ]
    if asset < 0:
        bounds.append((market.pool_asset // 2, Reason.POOL_TOO_THIN))
    return min(bounds, key=lambda bound: bound[0])


def with_largest(batch: Batch, first: Target, limits: Limits) -> Batch | Reason:
    """The batch with the largest bite of this account, and then the next largest, while they pay."""
    target: Target | None = first
    count, why = len(batch.takes), Reason.UNPROFITABLE
    while target and (not batch.takes or room_left(batch, limits) > 0):
        size, why = largest_bite(batch.market, target, limits)
        start = batch.closed() if _should_close(batch, target, size, limits) else batch
        if not size or (start is not batch and not _may_close(start, target, limits)):
            break
        larger = start.plus(target, size)
        if isinstance(larger, Reason) or larger.takes[-1].profit < limits.min_profit + limits.take_gas:
            why = larger if isinstance(larger, Reason) else why
            break
        batch = larger
        # A transaction of a plain account may land without the one before it, so each stands alone.
        target = again(batch.market, target, batch.takes[-1].rest) if limits.closes_between else None
    return batch if len(batch.takes) > count else why


def _may_close(closed: Batch, target: Target, limits: Limits) -> bool:
    return limits.closes_between and room_left(closed, limits) > 0 and not target.account.liquidity


def _should_close(batch: Batch, target: Target, size: int, limits: Limits) -> bool:
    """Before this bite: because the position would pass a limit, or would slip more than a close costs."""
    market, is_long = batch.market, target.account.asset > 0
    if not any(batch.sides):
        return False
    # Not the net position: a rival may win the very account that was to offset the others.
    side = market.value(batch.sides[is_long] + size)
    if batch.takes[-1].is_planned or side > min(limits.max_position, limits.margin_room):
        return True
    joined = batch.asset + (size if is_long else -size)
    if abs(joined) <= size or _is_negligible(market, abs(joined)):
        return False
    saved = slippage_of(market, joined) * (joined**2 - size**2) // joined**2
    if not limits.closes_between:  # a close ends the batch, and the next must wait for it
        return saved * 4 > market.value(abs(joined)) * margin.discount(market.terms, target.ratio) // PPM
    return saved > 2 * (limits.unwind_gas + int(sequence.LEAST_GAIN * WAD))


def with_sequence(before: Batch, first: Target, limits: Limits, may_dip: bool) -> Batch | Reason:
    """The batch with the best sequence of bites of this account, each closed before the next."""
    batch, target, count, start = before, first, len(before.takes), before.closed()
    steps = _search(
        start, target, limits, min(room_left(batch, limits, each_closed=True), MOST_BITES_EACH), may_dip
    )
    account, why = target.account, largest_bite(batch.market, target, limits)[1]
    if count:  # it did not suffer the close just made
        account = start.moved(account, len(batch.trades))
    if target.allowance is None and not sequence.is_at_once(steps, target.ratio > 0):
        target = target._replace(allowance=int(sequence.allowance(Sketch(start.market, account, 0)) * WAD))
    for step in steps:
        if not (found := again(start.market, target, account)):
            break
        size = largest_bite(start.market, found, limits)[0]
        size = size if step.is_largest else min(size, start.market.size(int(step.size * WAD)))
        if isinstance(larger := start.plus(found, size, is_planned=True), Reason):
            why = larger
            break
        batch, start = larger, larger.closed()
        account = start.moved(larger.takes[-1].rest, len(larger.trades))
    if account.asset and first.address in batch.dipping:  # in whole numbers it does not come out even
        return with_sequence(before, first, limits, may_dip=False) if may_dip else why
    if len(batch.takes) > count:
        return batch
    return _subsidised(batch, target, limits) if limits.min_profit < 0 and not count else why


def _search(batch: Batch, target: Target, limits: Limits, room: int, may_dip: bool) -> tuple[Step, ...]:
    market, terms = batch.market, batch.market.terms
    ending_run = (terms.flat_fee + 2 * terms.min_trade * terms.trade_fee // WAD) / WAD * limits.ends_runs
    # Else each bite is a transaction or two of its own, and rivals get a turn in between.
    risk = (
        0 if limits.closes_between else max(2 * sequence.LEAST_GAIN, most_to_earn(market, target) / WAD / 200)
    )
    bounds = Bounds(
        largest=min(limits.max_position, limits.margin_room) / WAD,
        cost=(limits.take_gas + limits.unwind_gas) / WAD + ending_run * (1 - terms.frontend_share / PPM),
        min_profit=limits.min_profit / WAD,
        most_bites=max(room, 0 if batch.takes else 1),
        least_gain=max(sequence.LEAST_GAIN, risk),
        allowance=None if target.allowance is None else target.allowance / WAD,
        spares_lps=not limits.clamps,
        may_dip=may_dip,
    )
    if bounds.most_bites < (MOST_BITES_EACH // 4 if batch.takes else 1) or not bounds.largest:
        return ()
    return sequence.search(Sketch(market, target.account, batch.tolerance), bounds)


def _subsidised(batch: Batch, target: Target, limits: Limits) -> Batch | Reason:
    """We are paying for solvency, so buy all that we can of an account under water."""
    low, high = 0, 0 if target.ratio else largest_bite(batch.market, target, limits)[0]
    best: Batch | Reason = Reason.UNPROFITABLE
    for _ in range(_SEARCH_STEPS):
        larger = batch.plus(target, middle := (low + high) // 2)
        if isinstance(larger, Batch) and larger.profit - limits.gas(larger) >= limits.min_profit:
            low, best = middle, larger
        else:
            high = middle
    return best
