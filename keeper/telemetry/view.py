"""`/status` put into words and tables. The status page and `keeper status` both show this."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from keeper.actions import Kind, Reason
from keeper.plugin import Plugin
from keeper.protocols import PROTOCOLS
from keeper.telemetry import profit_view
from keeper.telemetry.cells import ENOUGH_RUNWAY, NOTHING, Cell, Section, Tone, dollars, number, warn_if

Report = Mapping[str, Any]

_RECENT = 10
_LONG_PENDING = 60  # seconds
# Holds that are the keeper working as it should.
_CALM = {
    *(Reason.AT_TARGET, Reason.ALL_HEALTHY, Reason.RAMPING, Reason.IN_FLIGHT, Reason.OBSERVING),
    *(Reason.SYNCING, Reason.STANDBY, Reason.NOT_WORTH_GAS, Reason.NOT_MATURED, Reason.CUSHION),
    *(Reason.UNPROFITABLE, Reason.UNWIND_FIRST, Reason.CURVE_MEMORY, Reason.NO_SHARES),
    *(Reason.EXITED, Reason.TOO_VOLATILE),
}
# Those that mean lost money, or a keeper that cannot work.
_GRAVE = {
    *(Reason.STOP_LOSS, Reason.UNEXPLAINED_LOSS, Reason.LOSS_LIMIT, Reason.MODEL_MISMATCH),
    *(Reason.NO_GAS_MONEY, Reason.STORE_FAILED, Reason.INTERNAL_ERROR),
}
_OUTCOME_TONES = {
    "confirmed": Tone.GOOD,
    "reverted": Tone.BAD,
    "cancelled": Tone.WARN,
    "displaced": Tone.WARN,
}
_CAUSE_TONES = {
    Kind.UNEXPLAINED_LOSS: Tone.BAD,
    Kind.LIQUIDATED: Tone.BAD,
    Kind.UNKNOWN: Tone.BAD,
    Kind.MOVED_BY_HAND: Tone.WARN,
}
_HOLD_HEADINGS = ("Market", "Reason", "Detail")


@dataclass(frozen=True)
class View:
    health: Cell
    mode: Cell
    facts: Mapping[str, Cell]
    trouble: Section  # the holds that may need someone
    sections: Sequence[Section]
    footer: str


def build_view(report: Report) -> View:
    markets, holds = report["markets"], _holds(report["markets"])
    sections = [
        Section("Syncing", ("Market", "Step", "Progress"), list(_syncing(markets))),
        *_profit(report),
        *(section for plugin in PROTOCOLS for section in _protocol(plugin, markets)),
        Section("Holds", _HOLD_HEADINGS, [row for row in holds if row[1].tone is Tone.PLAIN]),
        Section(
            "Recent actions",
            ("Time (UTC)", "Market", "Action", "Outcome", "Profit", "Gas", "Transaction"),
            [_action(action) for action in report.get("activity", report["recent"])[:_RECENT]],
            "Nothing yet.",
        ),
    ]
    shown = [section for section in sections if section.rows or section.when_empty]
    footer = f"keeper {report['version']} · {report['address']} · started {_clock(report['started_at'])} UTC"
    trouble = Section("Needs a look", _HOLD_HEADINGS, [row for row in holds if row[1].tone is not Tone.PLAIN])
    return View(_health(report), _mode(report), _facts(report), trouble, shown, footer)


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
        return Cell("Holding", Tone.BAD if held & _GRAVE else Tone.WARN, ", ".join(sorted(held)))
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
    endpoints = report["endpoints"]
    faults = [f"{each['name']}: {each['problem']}" for each in endpoints if not each["up"]]
    tone = Tone.BAD if len(faults) == len(endpoints) else Tone.WARN if faults else Tone.PLAIN
    poor = report["mode"] == "live" and report["gas_runway"] < ENOUGH_RUNWAY
    coins, waited = number(report["gas_balance"], "coins"), report["oldest_pending_seconds"]
    gas_money = f"${usd:,.0f}" if (usd := report["gas_balance_usd"]) >= 1000 else dollars(usd)
    return {
        **{name: _total(profit) for name, profit in _statements(report).items()},
        "Block": Cell(f"{report['block']:,}", note=f"{report['chain']}, {report['head_age']:.0f} s ago"),
        "Endpoints": Cell(f"{len(endpoints) - len(faults)} of {len(endpoints)} up", tone, "; ".join(faults)),
        "Gas money": Cell(gas_money, warn_if(poor), coins),
        "Pending": Cell(
            str(report["pending"]),
            warn_if(waited > _LONG_PENDING),
            f"the oldest for {waited:,.0f} s" if report["pending"] else "transactions",
        ),
    }


def _statements(report: Report) -> dict[str, Report]:
    """A dry run shows the store's own profit only if a live keeper has left some. Older keepers give none."""
    paper, real = report.get("paper"), report.get("profit")
    found = {"Paper profit": paper, "Profit": real if not paper or (real and real["gas_usd"]) else None}
    return {name: profit for name, profit in found.items() if profit}


def _total(profit: Report) -> Cell:
    total = profit_view.headline(profit)
    return replace(total, note=total.note or f"after {dollars(profit['gas_usd'])} of gas")


def _profit(report: Report) -> Iterator[Section]:
    for name, profit in _statements(report).items():
        yield profit_view.by_market(f"{name} by market", profit)
    if paper := report.get("paper"):
        headings = ("Time (UTC)", "Market", "Action", "Profit", "Gas", "On the chain")
        rows = [[*_what(fill), *_money(fill), _rival(fill)] for fill in paper["activity"][:_RECENT]]
        yield Section("On paper", headings, rows)


def _rival(fill: Report) -> Cell:
    if taken := fill["taken"]:
        blocks = taken["blocks_later"]
        later = f"{taken['seconds_later']:,} s and {blocks:,} block{'s' * (blocks != 1)} later"
        return Cell(f"taken by {_shortened(taken['by'])}", note=later)
    return Cell("not taken" if fill["kind"] == Kind.LIQUIDATE else NOTHING)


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
    """The gravest first."""
    holds = [
        (market["name"], hold["reason"], hold["detail"]) for market in markets for hold in market["holds"]
    ]
    return [
        [
            Cell(name),
            Cell(reason, Tone.BAD if reason in _GRAVE else warn_if(reason not in _CALM)),
            Cell(detail),
        ]
        for name, reason, detail in sorted(holds, key=lambda hold: hold[1] not in _GRAVE)
    ]


def _action(action: Report) -> list[Cell]:
    outcome = action["outcome"]
    return [
        *_what(action),
        Cell(outcome, _CAUSE_TONES.get(action["kind"]) or _OUTCOME_TONES.get(outcome, Tone.PLAIN)),
        *_money(action),
        Cell(action["tx"], is_hex=True, is_hash=True) if action.get("tx") else Cell(NOTHING),
    ]


def _what(action: Report) -> list[Cell]:
    steps = action.get("steps", 1)
    run = f"the last of {steps:,} like steps since {_clock(action['since'])[5:16]}" if steps > 1 else ""
    summary = Cell(_shortened(action["summary"]), _CAUSE_TONES.get(action["kind"], Tone.PLAIN), run)
    return [Cell(_clock(action["time"])), Cell(action["market"]), summary]


def _money(action: Report) -> list[Cell]:
    profit = action.get("profit_usd") or None
    return [Cell(dollars(profit), profit_view.loss_tone(profit)), Cell(dollars(action.get("gas_usd")))]


def _shortened(text: str) -> str:
    return re.sub(r"\b(0x[0-9a-f]{4})[0-9a-f]{32}([0-9a-f]{4})\b", r"\1…\2", text)
