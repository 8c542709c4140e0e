"""`/status` put into words and tables. The status page and `keeper status` both show this."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from keeper.actions import Reason
from keeper.plugin import Plugin
from keeper.protocols import PROTOCOLS
from keeper.telemetry.cells import ENOUGH_RUNWAY, NOTHING, Cell, Section, Tone, dollars, number, warn_if

Report = Mapping[str, Any]

_RECENT = 10
_LONG_PENDING = 60  # seconds
# Holds that are the keeper working as it should.
_CALM = {
    *(Reason.AT_TARGET, Reason.ALL_HEALTHY, Reason.RAMPING, Reason.IN_FLIGHT, Reason.OBSERVING),
    *(Reason.SYNCING, Reason.STANDBY, Reason.NOT_WORTH_GAS, Reason.NOT_MATURED, Reason.CUSHION),
    *(Reason.UNPROFITABLE, Reason.UNWIND_FIRST, Reason.CURVE_MEMORY, Reason.NO_SHARES),
}


@dataclass(frozen=True)
class View:
    health: Cell
    mode: Cell
    facts: Mapping[str, Cell]
    sections: Sequence[Section]
    footer: str


def build_view(report: Report) -> View:
    markets = report["markets"]
    sections = [
        Section("Syncing", ("Market", "Step", "Progress"), list(_syncing(markets))),
        *(section for plugin in PROTOCOLS for section in _protocol(plugin, markets)),
        Section("Holds", ("Market", "Reason", "Detail"), _holds(markets), "Nothing is held."),
        Section(
            "Recent actions",
            ("Time (UTC)", "Market", "Action", "Outcome", "Profit", "Gas", "Transaction"),
            [_action(action) for action in report["recent"][:_RECENT]],
            "Nothing yet.",
        ),
    ]
    shown = [section for section in sections if section.rows or section.when_empty]
    footer = f"keeper {report['version']} · {report['address']} · started {_clock(report['started_at'])} UTC"
    return View(_health(report), _mode(report), _facts(report), shown, footer)


def _clock(unix_time: float) -> str:
    return f"{datetime.fromtimestamp(unix_time, UTC):%Y-%m-%d %H:%M:%S}"


def _health(report: Report) -> Cell:
    if report["problem"]:
        return Cell("Not ready", Tone.BAD, report["problem"])
    if not any(endpoint["up"] for endpoint in report["endpoints"]):
        return Cell("No node", Tone.BAD, "every endpoint is failing")
    if not report["store_up"]:
        return Cell("No store", Tone.BAD, "nothing is sent until it answers")
    if report["mode"] == "live" and not report["gas_runway"]:
        return Cell("No gas money", Tone.BAD, f"send native coins to {report['address']}")
    held = {hold["reason"] for market in report["markets"] for hold in market["holds"]} - _CALM
    if held:
        return Cell("Holding", Tone.WARN, ", ".join(sorted(held)))
    return Cell("Healthy", Tone.GOOD)


def _mode(report: Report) -> Cell:
    if report["paused"]:
        what = "Dry run" if report["mode"] == "dry" else "Live"
        return Cell(f"{what}, paused", Tone.WARN, "only actions that reduce risk go ahead")
    if report["mode"] == "dry":
        return Cell("Dry run", note="nothing is signed or sent")
    if not report["leader"] and report["store_up"]:  # without the store nobody knows who leads
        return Cell("Standby", note="it sends nothing until it leads")
    return Cell("Live", Tone.GOOD)


def _facts(report: Report) -> dict[str, Cell]:
    profit, gas = (sum(m["ledger"][key] for m in report["markets"]) for key in ("profit_usd", "gas_usd"))
    endpoints = report["endpoints"]
    faults = [f"{each['name']}: {each['problem']}" for each in endpoints if not each["up"]]
    tone = Tone.BAD if len(faults) == len(endpoints) else Tone.WARN if faults else Tone.PLAIN
    poor = report["mode"] == "live" and report["gas_runway"] < ENOUGH_RUNWAY
    coins, waited = number(report["gas_balance"], "coins"), report["oldest_pending_seconds"]
    # A pool's profit moves with the price and is never booked, so this must not read as the whole.
    unbooked = {plugin.name for plugin in PROTOCOLS if not plugin.view.books_profit}
    pools = any(market["protocol"] in unbooked for market in report["markets"])
    spent = "after gas; excludes pools" if pools else f"after {dollars(gas)} of gas"
    return {
        "Block": Cell(f"{report['block']:,}", note=f"{report['chain']}, {report['head_age']:.0f} s ago"),
        "Endpoints": Cell(f"{len(endpoints) - len(faults)} of {len(endpoints)} up", tone, "; ".join(faults)),
        "Gas money": Cell(dollars(report["gas_balance_usd"]), warn_if(poor), coins),
        "Booked profit": Cell(dollars(profit - gas), note=spent),
        "Pending": Cell(
            str(report["pending"]),
            warn_if(waited > _LONG_PENDING),
            f"the oldest for {waited:,.0f} s" if report["pending"] else "transactions",
        ),
    }


def _syncing(markets: Sequence[Report]) -> Iterator[list[Cell]]:
    for market in markets:
        if progress := market.get("progress"):
            done, total = progress["done"], progress["total"]
            bar = Cell(f"{done:,} of {total:,}", bar=(done, total))
            yield [Cell(market["name"]), Cell(progress["step"]), bar]
        elif market["block"] is None:
            yield [Cell(market["name"]), Cell("starting"), Cell(NOTHING)]


def market_facts(status: Report) -> dict[str, Cell]:
    return next((each.view.facts(status) for each in PROTOCOLS if each.name == status["protocol"]), {})


def _protocol(plugin: Plugin, markets: Sequence[Report]) -> list[Section]:
    its_own = [market for market in markets if market["protocol"] == plugin.name]
    known = {market["name"]: facts for market in its_own if (facts := plugin.view.facts(market))}
    rows = [[Cell(name), *row.values()] for name, row in known.items()]
    table = Section(plugin.view.title, ("Market", *next(iter(known.values()), {})), rows)
    return [table, *plugin.view.sections(its_own)]


def _holds(markets: Sequence[Report]) -> list[list[Cell]]:
    """Those that may need someone come first."""
    holds = [(market["name"], hold) for market in markets for hold in market["holds"]]
    return [
        [
            Cell(name),
            Cell(hold["reason"], Tone.PLAIN if hold["reason"] in _CALM else Tone.WARN),
            Cell(hold["detail"]),
        ]
        for name, hold in sorted(holds, key=lambda pair: pair[1]["reason"] in _CALM)
    ]


def _action(action: Report) -> list[Cell]:
    tones = {"confirmed": Tone.GOOD, "reverted": Tone.BAD, "cancelled": Tone.WARN, "displaced": Tone.WARN}
    return [
        Cell(_clock(action["time"])),
        Cell(action["market"]),
        Cell(re.sub(r"\b(0x[0-9a-f]{4})[0-9a-f]{32}([0-9a-f]{4})\b", r"\1…\2", action["summary"])),
        Cell(action["outcome"], tones.get(action["outcome"], Tone.PLAIN)),
        Cell(dollars(action.get("profit_usd") or None)),
        Cell(dollars(action.get("gas_usd"))),
        Cell(action["tx"], is_hex=True, is_hash=True) if action.get("tx") else Cell(NOTHING),
    ]
