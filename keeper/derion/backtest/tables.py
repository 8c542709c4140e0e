"""A study's summary in words and tables: the same for the terminal and the report."""

from collections.abc import Iterator, Mapping
from math import floor, log10
from typing import Any, NamedTuple

from keeper.actions import Reason

Summary = Mapping[str, Any]

PARTS = {"price_result": "price", "funding": "funding", "fees": "fees", "gas": "gas", "profit": "profit"}
_FINE_ROWS = 300  # seconds
_LIMITS = {
    Reason.BUDGET_SPENT: "the budget was spent",
    Reason.NO_SHARES: "we had no shares to remove",
    Reason.CUSHION: "min_cushion kept R above its target",
    Reason.GIFT_LIMIT: "max_gift refused an add",
    Reason.STOP_LOSS: "the stop-loss had ended adds",
    Reason.TOO_VOLATILE: "max_volatility held adds, and took out what min_cushion allowed",
    Reason.PRICE_DEVIATION: "spot was too far from the TWAP",
    Reason.NOT_WORTH_GAS: "a step was not worth its gas",
    Reason.NOT_MATURED: "our shares had not matured",
    Reason.NO_HOLDING_ADDRESS: "no holding address was free",
    Reason.SIMULATION_REVERTED: "the pool would have refused the step",
}


class Table(NamedTuple):
    title: str
    headings: tuple[str, ...]
    rows: list[tuple[str, ...]]


class Rate(NamedTuple):
    name: str
    yearly: float  # on a position's value
    kind: str  # "interest", "exchange", "theory" or a strategy


def duration(seconds: float) -> str:
    unit, size = next((u for u in (("d", 86400), ("h", 3600), ("m", 60)) if seconds >= u[1]), ("s", 1))
    return f"{round(seconds / size, 2):g}{unit}"


def label(strategy: str, base_doubling_time: float | None) -> str:
    if base_doubling_time is None:
        return "fixed R"
    return f"{strategy} {duration(base_doubling_time)}" if base_doubling_time else f"{strategy}, no ramp"


def amount(value: float, scale: float, sign: str = "") -> str:
    """With as many decimals as show `scale` to six digits."""
    if abs(value) >= 1e15:
        return f"{value:{sign}.3e}"
    places = min(max(5 - floor(log10(scale)), 0), 20) if scale > 0 else 0
    return f"{value:{sign}z,.{places}f}" if round(value, places) else "0"


def best_run(summary: Summary) -> Summary:
    runs: list[Summary] = summary["runs"]
    return max(runs, key=lambda run: run["profit"])


def verdict(summary: Summary) -> str:
    runs, pool = summary["runs"], summary["pool"]
    best, paid = best_run(summary), sum(run["hedged_profit"] > 0 for run in runs)
    profit, hedged = (amount(best[key], pool["reserve"], "+") for key in ("profit", "hedged_profit"))
    outcome = f"{profit} {pool['symbol']}, or {hedged} with the price's direction hedged"
    if windows := summary.get("windows"):
        return (
            f"{'Best over' if len(runs) > 1 else 'Over'} {_count(len(windows), 'window')}: {_name(best)} "
            f"made {outcome}. It gained in {best['profitable']:.0%} of them, and its worst return was "
            f"{best['returns']['worst']:+z,.1%}."
        )
    if len(runs) == 1:
        return f"On this path {_name(best)} made {outcome}."
    return (
        f"Best on this path: {_name(best)} made {outcome}. Hedged, {paid} of {len(runs)} runs made a profit."
    )


def setting(summary: Summary) -> list[str]:
    """What was replayed."""
    prices, pool, rates = summary["prices"], summary["pool"], summary["rates"]
    first, last, size, symbol = prices["first"], prices["last"], pool["reserve"], pool["symbol"]
    budget = summary["settings"]["max_deployed"]
    return [
        f"Prices: {prices['source']}, {prices['rows']:,} rows {duration(prices['interval'])} apart, "
        f"{_minute(prices['start'])} to {_minute(prices['end'])} UTC. From {first:,.7g} to {last:,.7g} "
        f"({last / first - 1:+,.1%}), with {prices['volatility']:,.0%} yearly volatility.",
        f"Pool: {pool['name']} ({pool['version']}, {pool['leverage']:g}× leverage) with {amount(size, size)} "
        f"{symbol}, {pool['long'] / size:.0%} long and {pool['short'] / size:.0%} short, charging "
        f"{rates['interest']:,.0%} interest and up to {rates['premium']:,.0%} premium a year.",
        f"We hold {pool['share']:.0%} of the LP side, may add {amount(budget, size)} {symbol}, and pay "
        f"{pool['gas_per_transaction']:.3g} a transaction.{_limit(summary['settings']['max_volatility'])}",
        _others(summary),
    ]


def _limit(max_volatility: float | str | None) -> str:
    if max_volatility is None:
        return ""
    line = "break-even" if isinstance(max_volatility, str) else f"{100 * max_volatility:g}%"
    return f" We leave while the last week's volatility is over {line}."


def _others(summary: Summary) -> str:
    flow, window = summary["flow"], summary["pool"]["twap_window"]
    traders = (
        f"Traders open {100 * flow['turnover']:.4g}% of the opening R a day in {flow['trades']:g} trades "
        f"(seed {flow['seed']}), pay {100 * flow['open_fee']:.3g}% to open, and close as often"
        if flow["turnover"]
        else "Traders neither open nor close"
    )
    return f"{traders}. " + (
        f"The TWAP averages spot over {duration(window)}." if window else "TWAP equals spot."
    )


def warnings(summary: Summary) -> Iterator[str]:
    """What is odd about the prices, and what held a strategy back."""
    prices = summary["prices"]
    if count := prices["gaps"]:
        longest = ", ".join(
            f"{duration(g['seconds'])} after {_minute(g['after'])}" for g in prices["longest_gaps"]
        )
        yield f"{_count(count, 'gap')} in the prices, held at the last price. Longest: {longest}."
    yield from (f"{note}." for note in prices["notes"])
    if prices["interval"] > _FINE_ROWS:
        yield "Rows this far apart flatter pin and ratchet, which miss the moves between them. Use minutes."
    if 0 < summary["pool"]["twap_window"] < prices["interval"]:
        yield "The rows are further apart than the TWAP's window, which understates spot's lead."
    if (windows := summary.get("windows")) and windows[-1]["end"] != prices["end"]:
        yield f"The prices after {_minute(windows[-1]['end'])} do not fill a window, and are left out."
    for reason, meaning in _LIMITS.items():
        shares = {_name(run): run["reasons"].get(reason, 0) for run in summary["runs"]}
        if (most := max(shares.values())) >= 0.05:
            yield f"In up to {most:.0%} of the rows ({max(shares, key=shares.__getitem__)}), {meaning}."


def results(summary: Summary) -> Table:
    pool, runs = summary["pool"], summary["runs"]
    parts = {key: name for key, name in PARTS.items() if key != "fees" or summary["flow"]["turnover"]}
    parts["hedged_profit"] = "hedged"
    rows = [(_name(run), *(amount(run[key], pool["reserve"], "+") for key in parts)) for run in runs]
    summed = ", summed over the windows" * ("windows" in summary)
    return Table(f"Our result, in {pool['symbol']}{summed}", ("", *parts.values()), rows)


def spread(summary: Summary) -> Table:
    rows = [
        (_name(run), f"{run['profitable']:.0%}", *(f"{value:+z,.1%}" for value in run["returns"].values()))
        for run in summary["runs"]
    ]
    headings = ("", "gained in", "mean", "worst", "10th", "median", "90th", "best")
    return Table(f"Returns in {_count(len(summary['windows']), 'window')}", headings, rows)


def each_window(summary: Summary) -> Table:
    rows = [
        (
            _minute(window["start"]),
            f"{window['last'] / window['first'] - 1:+z,.1%}",
            f"{window['volatility']:,.0%}",
            *(f"{run['return'] or 0:+z,.1%}" for run in window["runs"]),
        )
        for window in summary["windows"]
    ]
    return Table("Each window's return", ("from", "price", "volatility", *map(_name, summary["runs"])), rows)


def effort(summary: Summary) -> Table:
    rows = [
        (
            _name(run),
            *(amount(run[key], summary["pool"]["reserve"]) for key in ("capital", "max_drawdown")),
            "" if run["return"] is None else f"{run['return']:+z,.1%}",
            f"{run['mean_leverage']:.2f}×",
            f"{sum(run['transactions'].values()):,}",
        )
        for run in summary["runs"]
    ]
    return Table("What it took", ("", "capital", "drawdown", "return", "leverage", "txs"), rows)


def rates_compared(summary: Summary) -> list[Rate]:
    given = summary["rates"]
    lines = [
        ("this pool's interest", given["interest"], "interest"),
        ("an exchange's funding", given["cex_funding"], "exchange"),
        ("break-even in theory, longs dominant", given["break_even_longs"], "theory"),
        ("break-even in theory, shorts dominant", given["break_even_shorts"], "theory"),
        *(
            (f"break-even measured, {_name(run)}", run.get("break_even"), run["strategy"])
            for run in summary["runs"]
        ),
    ]
    return [Rate(*line) for line in lines if line[1] is not None]


def rates(summary: Summary) -> Table:
    leverage = summary["pool"]["leverage"]
    rows: list[tuple[str, ...]] = [
        (name, f"{rate:,.1%}", f"{rate / leverage:,.1%}") for name, rate, _ in rates_compared(summary)
    ]
    return Table("Yearly rates", ("", "on position value", "on notional"), rows)


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def _minute(time: str) -> str:
    return time[:16].replace("T", " ")


def _name(run: Summary) -> str:
    return label(run["strategy"], run["base_doubling_time"])
