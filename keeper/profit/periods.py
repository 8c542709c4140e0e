"""Profit over a period and by day, from the store alone."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from keeper.profit.mark import Mark
from keeper.profit.samples import Sample
from keeper.profit.statement import Standing, statement
from keeper.store.ledger import DAY, Charge

Row = dict[str, Any]

DAY_COLUMNS = ("day", "market", "usd", "booked_usd", "marked_usd", "gas_usd", "unpriced_tokens", "token")


def summarise(
    charges: Iterable[Charge], samples: Mapping[str, Sequence[Sample]], since: float
) -> tuple[Row, list[Row]]:
    """The statement for the charges and the marks' change from `since` on, and the days that sum to it."""
    by_market = defaultdict(list)
    for charge in charges:
        by_market[charge.market].append(charge)
    standings, days = {}, list[Row]()
    for market in by_market.keys() | samples.keys():
        its_own, series = by_market[market], samples.get(market, ())
        opening = next((each.standing.mark for each in reversed(series) if each.time < since), None)
        change = _change(opening, series[-1].standing.mark) if series else None
        standings[market] = Standing.of(sum(c.profit for c in its_own), sum(c.gas for c in its_own), change)
        days += _days(market, its_own, [each for each in series if each.time >= since], opening)
    marked_at = max((series[-1].time for series in samples.values()), default=None)
    days.sort(key=lambda row: (row["day"], row["market"]))
    return statement(standings) | {"marked_at": marked_at}, days


def _days(
    market: str, charges: Sequence[Charge], series: Sequence[Sample], mark: Mark | None
) -> Iterator[Row]:
    closes = {sample.time // DAY: sample.standing.mark for sample in series}
    profit, gas = Counter[int](), Counter[int]()
    for charge in charges:
        profit[charge.time // DAY] += charge.profit
        gas[charge.time // DAY] += charge.gas
    for day in sorted(closes.keys() | gas.keys()):
        before, mark = mark, closes.get(day, mark)
        standing = Standing.of(profit[day], gas[day], _change(before, mark))
        # Where the token gained or lost its dollar price, the days must still sum to the total.
        marked = Standing(0, 0, mark).marked - Standing(0, 0, before).marked
        yield {
            "day": f"{datetime.fromtimestamp(day * DAY, UTC):%Y-%m-%d}",
            "market": market,
            "usd": standing.booked + marked - standing.gas,
            "booked_usd": standing.booked,
            "marked_usd": marked,
            "gas_usd": standing.gas,
            "unpriced_tokens": next(iter(standing.unpriced.values()), None),
            "token": mark and mark.symbol,
        }


def _change(before: Mark | None, after: Mark | None) -> Mark | None:
    if not before or not after:
        return after
    # An earlier gain has been repriced since, and that difference belongs to this period.
    known = before.gain * (before.usd or 0) / after.usd if after.usd else before.gain
    return after._replace(gain=after.gain - known)
