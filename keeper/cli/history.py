import asyncio
import heapq
import sys
import time
from datetime import UTC, datetime
from math import inf
from typing import Annotated, Any

import typer

from keeper.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, parsed, print_json, print_table, say
from keeper.config.loader import load_local_settings
from keeper.config.types import parse_duration
from keeper.errors import ConfigError
from keeper.telemetry import profit_view
from keeper.telemetry.cells import dollars, printable

_TABLE_ROWS = 50
_HEADINGS = [heading.lower() for heading in profit_view.HEADINGS]


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    market: Annotated[str | None, typer.Option(metavar="NAME", help="Only this market.")] = None,
    since: Annotated[str | None, typer.Option(metavar="7d", help="Only this far back.")] = None,
    as_json: JsonOption = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    by_day: Annotated[bool, typer.Option("--by-day", help="List the profit of each market and day.")] = False,
) -> None:
    """List the transactions sent, and the profit: booked and marked, after gas. Needs no node or daemon.

    Examples: `keeper history --by-day`, `keeper history --since 30d --csv > ledger.csv`
    """
    from keeper.operations import history
    from keeper.operations.store import store_name
    from keeper.profit import periods

    if as_json and as_csv:
        raise ConfigError("give either --json or --csv")
    store = load_local_settings(config, "store").store
    start = 0 if since is None else time.time() - parsed(parse_duration, since, "--since")
    found = asyncio.run(history.read_history(store, market, start))
    sent, adjusted = found.transaction_rows(), found.adjustment_rows()
    profit, days = periods.summarise(found.charges(), found.samples, start)
    rows = list(heapq.merge(sent, adjusted, key=lambda row: row["block"] or inf))
    if as_json:
        listed = {"transactions": sent, "totals": history.totals(sent), "adjustments": adjusted}
        print_json(listed | {"profit": profit, "days": days})
    elif as_csv and by_day:
        history.write_csv(days, sys.stdout, periods.DAY_COLUMNS)
    elif as_csv:
        # A row without a transaction only where the sums need it: sheets made before had none.
        history.write_csv([row for row in rows if row["nonce"] is not None or row["profit_usd"]], sys.stdout)
    else:
        if by_day and days:
            _print_days(days)
        elif rows:
            _print_rows(rows, len(sent), history.totals(sent))
        else:
            which = "such " if market or since else ""
            say(f"No {which}transactions are in {store_name(store)}. A dry run records none.")
        if days:
            _print_profit(profit)


def _print_rows(rows: list[dict[str, Any]], sent: int, totals: dict[str, float]) -> None:
    print_table(
        ("time", "market", "what", "outcome", "profit", "gas"),
        [
            [printable(row[key]) for key in ("time", "market", "summary", "outcome")]
            + [dollars(row["profit_usd"]), dollars(row["gas_usd"])]
            for row in rows[-_TABLE_ROWS:]
        ],
    )
    if len(rows) > _TABLE_ROWS:
        say(f"\nThese are the last {_TABLE_ROWS}; --csv and --json list them all.")
    profit, gas, net = (dollars(totals[key]) for key in ("profit_usd", "gas_usd", "net_usd"))
    count = "1 transaction" if sent == 1 else f"{sent:,} transactions"
    say(f"\n{count}: profit {profit}, gas {gas}, net {net}, by their receipts alone")


def _print_days(days: list[dict[str, Any]]) -> None:
    def cells(day: dict[str, Any]) -> list[object]:
        unpriced = {day["token"]: day["unpriced_tokens"]} if day["unpriced_tokens"] is not None else {}
        return [day["day"], day["market"], *profit_view.parts(day | {"unpriced": unpriced, "unvalued": []})]

    print_table(
        ("day (UTC)", "market", *_HEADINGS), [[printable(str(c)) for c in cells(day)] for day in days]
    )


def _print_profit(profit: dict[str, Any]) -> None:
    say()
    rows = profit_view.by_market("", profit).rows
    print_table(("market", *_HEADINGS), [[printable(str(cell)) for cell in row] for row in rows])
    say(f"\nProfit: {printable(str(profit_view.headline(profit)))}", "bold")
    if profit["marked_at"]:
        say(f"Positions are as last valued, at {datetime.fromtimestamp(profit['marked_at'], UTC):%F %R} UTC.")
