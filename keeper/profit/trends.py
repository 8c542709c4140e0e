"""From samples to the lines of the page's charts."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from keeper.profit.samples import WEEK, Sample
from keeper.protocols import PROTOCOLS
from keeper.store.ledger import DAY

SPANS = {"day": DAY, "week": WEEK}
_MOST_MARKETS = 4  # of each protocol get a chart of their own
_MOST_LINES = 3  # of markets, beside the total


class Trend(NamedTuple):
    title: str
    times: Sequence[int]
    lines: Sequence[tuple[str, Sequence[float]]]  # each with its name


def trends(report: Mapping[str, Any], series: Mapping[str, Sequence[Sample]], span: str) -> list[Trend]:
    """Each ends with the report's own figures, so that a chart never disagrees with the tables."""
    now = max([report["block_time"], *(each[-1].time for each in series.values())]) + 1
    found = [
        _profit(report, series, now - SPANS[span], now),
        *_markets(report, series, now - SPANS[span], now),
    ]
    return [trend for trend in found if len(trend.times) > 1]


def _profit(report: Mapping[str, Any], series: Mapping[str, Sequence[Sample]], start: int, now: int) -> Trend:
    markets = (report["paper"] or report["profit"])["markets"]
    times = sorted({sample.time for each in series.values() for sample in each if sample.time >= start})
    lines = {name: [*_carried(series.get(name, ()), times), it["usd"]] for name, it in markets.items()}
    total = [sum(column) for column in zip(*lines.values(), strict=True)]
    shown = list(lines.items()) if 1 < len(lines) <= _MOST_LINES else []
    return Trend(
        "Paper profit, $" if report["paper"] else "Profit, $", [*times, now], [("total", total), *shown]
    )


def _carried(series: Sequence[Sample], times: Sequence[int]) -> Iterator[float]:
    """A market keeps its last figure until it has a newer one."""
    at, usd = 0, 0.0
    for time in times:
        while at < len(series) and series[at].time <= time:
            usd, at = series[at].standing.usd, at + 1
        yield usd


def _markets(
    report: Mapping[str, Any], series: Mapping[str, Sequence[Sample]], start: int, now: int
) -> Iterator[Trend]:
    for plugin in PROTOCOLS:
        its_own = [market for market in report["markets"] if market["protocol"] == plugin.name]
        for market in its_own[:_MOST_MARKETS]:
            points = [(s.time, s.trend) for s in series.get(market["name"], ()) if s.time >= start]
            points = [point for point in (*points, (now, plugin.view.trend(market))) if point[1]]
            names = points[-1][1].keys() if points else set[str]()
            points = [(time, figures) for time, figures in points if names <= figures.keys()]
            lines = [(name, [figures[name] for _, figures in points]) for name in names]
            yield Trend(f"{market['name']}: {plugin.view.trend_title}", [time for time, _ in points], lines)
