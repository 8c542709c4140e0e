"""Choose whom to liquidate next, and in what bites. No I/O and no clock.

A batch takes over several positions and closes their sum, which nets longs against shorts and pays the flat
fee and the close's gas once. The engine prices a bite on its curve up to some slippage, and beyond that at
spot. It does not say how much that is, so there is a plan for each of a few guesses; simulation then picks.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from keeper.actions import Reason
from keeper.denaria.model import margin
from keeper.denaria.model.state import PPM, WAD, MarketState, signed
from keeper.denaria.strategy.batch import Batch, Target, again
from keeper.denaria.strategy.sizing import (
    MOST_BITES_EACH,
    largest_bite,
    most_to_earn,
    reasons_to_search,
    room_left,
    slippage_of,
    with_largest,
    with_sequence,
)
from keeper.denaria.strategy.sizing import Limits as Limits

_MOST_MISFITS = 4  # accounts put off to a later batch, after which this one counts as full
_MOST_SEARCHES = 3  # in one batch; they take milliseconds
_MOST_GUESSES, _MOST_REHEARSED = 32, 144  # plans, and bites in all of them
_ALIKE = 0.015  # a guess between two whose profits differ by less than this is not worth a plan
_CLOSE = 1.03  # nor is one between two tolerances that are this close


class Plan(NamedTuple):
    batch: Batch
    passed: dict[str, Reason]  # why each account that was looked at and found wanting was left
    doubt: Target | None = None  # the first account for which the engine's pricing matters


def candidates(
    market: MarketState, targets: Sequence[Target], limits: Limits, is_cautious: bool = False
) -> tuple[list[Batch], dict[str, Reason]]:
    """The batches worth simulating: one, unless the engine's pricing matters.

    If it `is_cautious`, that one must pay even at spot.
    """
    first = plan(market, targets, limits, 0 if is_cautious else math.inf)
    if not first.doubt:
        return [first.batch] if first.batch.takes else [], first.passed
    other = plan(market, targets, limits, math.inf if is_cautious else 0)
    cautious, hopeful = (first, other) if is_cautious else (other, first)
    plans = _guesses(market, targets, limits, first.doubt, cautious, hopeful)
    batches = {each.batch.sizes: each.batch for each in reversed(plans) if each.batch.takes}
    taken = {who for sizes in batches for who, _ in sizes}
    return [*reversed(batches.values())], {
        who: why for who, why in hopeful.passed.items() if who not in taken
    }


def _guesses(
    market: MarketState,
    targets: Sequence[Target],
    limits: Limits,
    doubt: Target,
    cautious: Plan,
    hopeful: Plan,
) -> list[Plan]:
    """Plans for ever more tolerances, each between the two neighbours whose profits differ most."""
    size = largest_bite(market, doubt, limits)[0]
    widest = slippage_of(market, signed(size, doubt.account.asset > 0)) / max(market.value(size), 1)
    plans = {0.0: cautious, widest: hopeful}
    is_fragile = (
        0 < doubt.ratio < margin.discount(market.terms, doubt.ratio) and hopeful.batch.profit > 100 * WAD
    )

    def gap(pair: tuple[float, float]) -> float:
        low, high = (plans[tolerance].batch.profit for tolerance in pair)
        is_wide = pair[1] > max(pair[0] * _CLOSE, widest / MOST_BITES_EACH / 2)
        apart = abs(high - low) / max(high, low, 1) if abs(high - low) > WAD // 4 else 0
        # Where the account's equity bounds the profit, a plan for too low a tolerance sinks it.
        return is_wide * max(apart, is_fragile * _ALIKE * (1.5 - pair[0] / pair[1]))

    while (
        1 < len(plans) < _MOST_GUESSES
        and sum(len(each.batch.takes) for each in plans.values()) < _MOST_REHEARSED
    ):
        if gap(pair := max(pairwise(sorted(plans)), key=gap)) <= _ALIKE:
            break
        middle = math.sqrt(pair[0] * pair[1]) or pair[1] / 3
        plans[middle] = plan(market, targets, limits, middle)
    return [plans[tolerance] for tolerance in sorted(plans, reverse=True)]


def plan(market: MarketState, targets: Sequence[Target], limits: Limits, tolerance: float) -> Plan:
    """The most profitable account first; among equals, the one nearest to bad debt."""
    batch, doubt, searches, misfits = Batch(market, tolerance, limits.ends_runs), None, 0, 0
    passed: dict[str, Reason] = {}
    for first in sorted(targets, key=lambda each: (-round(most_to_earn(market, each), -16), each.ratio)):
        if most_to_earn(market, first) < limits.min_profit + limits.take_gas:
            passed[first.address] = Reason.UNPROFITABLE
            continue
        is_enough = 0 < limits.enough_units < limits.units(batch) + limits.take_units
        if misfits == _MOST_MISFITS or (batch.takes and (is_enough or room_left(batch, limits) < 1)):
            break
        moved = batch.moved(first.account)
        if not (target := first if moved is first.account else again(batch.market, first, moved)):
            continue
        needs, gains = reasons_to_search(batch.market, target, limits)
        may_search = not batch.takes or (limits.closes_between and searches < _MOST_SEARCHES)
        if needs or (gains and limits.is_unhurried and may_search and len(targets) <= _MOST_SEARCHES):
            doubt, searches = doubt or first, searches + 1
            larger = with_sequence(batch, target, limits, limits.closes_between) if may_search else None
        else:
            larger = with_largest(batch, target, limits)
        if isinstance(larger, Batch) and not (reason := _shortfall(larger, limits, alone=False)):
            batch = larger
        elif batch.takes:  # it may well pay in a batch of its own
            misfits += 1
        else:
            passed[first.address] = larger if isinstance(larger, Reason) else reason or Reason.UNPROFITABLE
        if batch.trades and not limits.closes_between:
            break
    if batch.takes and (reason := _shortfall(batch, limits, alone=True)):
        return Plan(Batch(market), passed | {who: reason for who, _ in batch.sizes}, doubt)
    return Plan(batch, passed, doubt)


def fund_room(batch: Batch) -> int | None:
    """What the insurance fund may lose when the batch is mined. None if no account is finished in slices."""
    last = [take for take in batch.takes if take.done.fraction == PPM]
    sliced = [take.target.allowance for take in last if take.target.allowance is not None]
    at_once = sum(take.done.bad_debt for take in last if take.target.allowance is None)
    return sum(sliced) + at_once * 102 // 100 if sliced else None


def _shortfall(batch: Batch, limits: Limits, alone: bool) -> Reason | None:
    """Unless the batch is to go `alone` as it is, later bites may yet pay for its close."""
    net = batch.profit - limits.gas(batch)
    if alone and net < len(batch.takes) * limits.min_profit:
        return Reason.UNPROFITABLE
    return Reason.LOSS_LIMIT if net < -limits.loss_room else None
