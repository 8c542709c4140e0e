"""Each market's standing and charted figures over time, in the store. The older, the fewer are kept."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from keeper.profit.mark import Mark
from keeper.profit.statement import Standing
from keeper.store.ledger import DAY
from keeper.store.rows import is_first_format
from keeper.store.schema import samples

MINUTE, HOUR, WEEK = 60, 3600, 7 * DAY
_SPACING = ((HOUR, MINUTE), (DAY, 10 * MINUTE), (WEEK, HOUR))  # up to this age, one in this long; then daily

_DELETE = samples.delete().filter_by(market=sa.bindparam("its_market"), time=sa.bindparam("its_time"))


class Sample(NamedTuple):
    time: int  # the chain's, at the start of its minute
    standing: Standing
    trend: Mapping[str, float]  # what its protocol charts


def thinned(series: Sequence[Sample], now: int) -> list[Sample]:
    """The last of each period stays, so every day keeps its close."""
    last = {}
    for sample in series:
        spacing = next((spacing for age, spacing in _SPACING if now - sample.time <= age), DAY)
        last[spacing, sample.time // spacing] = sample
    return list(last.values())


def read_samples(connection: sa.Connection, market: str | None = None) -> dict[str, list[Sample]]:
    """By market, oldest first."""
    found = defaultdict(list)
    query = samples.select().order_by("market", "time")
    query = query if market is None else query.filter_by(market=market)
    for row in () if is_first_format(connection) else connection.execute(query):
        figures = row.figures
        mark = figures["mark"] and Mark(*figures["mark"])
        standing = Standing(figures["booked"], figures["gas"], mark)
        found[row.market].append(Sample(row.time, standing, figures["trend"]))
    return dict(found)


def write_samples(
    connection: sa.Connection, new: Mapping[str, Sample], dropped: Collection[tuple[str, int]]
) -> None:
    keys = [*dropped, *((market, sample.time) for market, sample in new.items())]
    connection.execute(_DELETE, [{"its_market": market, "its_time": time} for market, time in keys])
    connection.execute(samples.insert(), [_row(market, sample) for market, sample in new.items()])


def _row(market: str, sample: Sample) -> dict[str, object]:
    booked, gas, mark = sample.standing
    stored_mark = mark and [mark.gain, mark.symbol, mark.usd, mark.decimals]
    figures = {"booked": booked, "gas": gas, "mark": stored_mark, "trend": dict(sample.trend)}
    return {"market": market, "time": sample.time, "figures": figures}
